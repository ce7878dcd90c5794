//! Which of a paste's tables the present lines are of, and whether that is the one to take.

use indexmap::IndexSet;

use super::TextError;
use super::terminal::Prompt;
use crate::route::quote;

pub(super) const MAX_VRFS: usize = 1 << 14;
const DEFAULT: &str = "default";
/// What routers, BIRD and Linux call their main tables.
const DEFAULT_NAMES: [&str; 8] = [
    DEFAULT, "Default", "global", "main", "254", "master", "master4", "master6",
];
/// A message lists at most this many VRFs.
const VRFS_SHOWN: usize = 20;

#[derive(Debug, Clone, PartialEq, Eq)]
enum Section {
    /// The text is of a kind that need not say. Its routes are taken whichever VRF is wanted.
    Unnamed,
    Vrf(String),
}

impl Section {
    fn named(name: &str) -> Self {
        Self::Vrf(canonical(name).to_owned())
    }
}

fn canonical(name: &str) -> &str {
    if DEFAULT_NAMES.contains(&name) {
        DEFAULT
    } else {
        name
    }
}

/// What becomes of a route.
pub(super) enum Fate {
    Taken,
    /// It is taken if its VRF turns out to be the only one.
    Reserved,
    LeftOut,
}

#[derive(Debug)]
pub(super) struct Vrfs {
    wanted: Option<String>,
    section: Section,
    /// Whether the section has other routes than IPv4 and IPv6 unicast.
    is_other_family: bool,
    /// What the last command named, which holds where the output names nothing.
    commanded: Section,
    /// The unwanted VRFs that have had routes.
    others: IndexSet<String>,
    has_wanted: bool,
    /// The machine of the last prompt, and that of the first routes.
    host: String,
    source: Option<String>,
}

impl Vrfs {
    /// `is_named` says that routes under no name are those of the default VRF.
    pub fn new(wanted: Option<&str>, is_named: bool) -> Self {
        let section = if is_named {
            Section::named(DEFAULT)
        } else {
            Section::Unnamed
        };
        Self {
            wanted: wanted.map(|name| canonical(name).to_owned()),
            commanded: section.clone(),
            section,
            is_other_family: false,
            others: IndexSet::new(),
            has_wanted: false,
            host: String::new(),
            source: None,
        }
    }

    pub fn prompt(&mut self, prompt: &Prompt) {
        self.commanded = Section::named(prompt.vrf.as_deref().unwrap_or(DEFAULT));
        self.host.clone_from(&prompt.host);
        self.leave();
        self.leave_other_family();
    }

    pub fn enter(&mut self, name: &str) {
        if !matches!(&self.section, Section::Vrf(present) if present == canonical(name)) {
            self.section = Section::named(name);
        }
    }

    /// Returns to the VRF of the command.
    pub fn leave(&mut self) {
        self.section = self.commanded.clone();
    }

    pub fn enter_other_family(&mut self) {
        self.is_other_family = true;
    }

    pub fn leave_other_family(&mut self) {
        self.is_other_family = false;
    }

    pub fn is_other_family(&self) -> bool {
        self.is_other_family
    }

    pub fn is_default(&self) -> bool {
        matches!(&self.section, Section::Vrf(name) if name == DEFAULT)
    }

    /// Notes a route of the present section.
    pub fn admit(&mut self) -> Result<Fate, TextError> {
        if !self.host.is_empty() {
            let source = self.source.get_or_insert_with(|| self.host.clone());
            if *source != self.host {
                return Err(TextError::SeveralRouters(
                    [source.clone(), self.host.clone()].into(),
                ));
            }
        }
        let name = match &self.section {
            Section::Vrf(name) if name != self.wanted.as_deref().unwrap_or(DEFAULT) => name,
            Section::Vrf(_) | Section::Unnamed => {
                self.has_wanted = true;
                return Ok(Fate::Taken);
            }
        };
        if !self.others.contains(name) {
            if self.others.len() == MAX_VRFS {
                return Err(TextError::TooManyVrfs);
            }
            self.others.insert(name.clone());
        }
        Ok(if self.takes_reserved() {
            Fate::Reserved
        } else {
            Fate::LeftOut
        })
    }

    /// Whether no VRF was asked for, and there is one only, which is not the default.
    pub fn takes_reserved(&self) -> bool {
        self.wanted.is_none() && !self.has_wanted && self.others.len() == 1
    }

    /// At the end: a note on the choice, if there was one to make.
    pub fn choice(&self) -> Result<Option<String>, TextError> {
        if self.others.is_empty() {
            return Ok(None);
        }
        let shown: Vec<String> = self
            .others
            .iter()
            .take(VRFS_SHOWN)
            .map(|name| quote(name))
            .collect();
        let mut others = shown.join(", ");
        if self.others.len() > VRFS_SHOWN {
            others += &format!(" and {} more", self.others.len() - VRFS_SHOWN);
        }
        let wanted = quote(self.wanted.as_deref().unwrap_or(DEFAULT));
        if self.takes_reserved() {
            Ok(Some(format!("taking its only VRF, {others}")))
        } else if self.has_wanted {
            Ok(Some(format!(
                "taking VRF {wanted}; --vrf can choose instead: {others}"
            )))
        } else {
            Err(TextError::VrfAbsent { wanted, others })
        }
    }
}
