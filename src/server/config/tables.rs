//! The entries `[[table]]`: which tables there are, and the rules that make one of every VRF or
//! every peer.

use std::collections::BTreeMap;
use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;
use std::sync::Arc;

use ipnet::IpNet;
use serde::Deserialize;
use toml::Spanned;

use super::error::{Mistake, TableMistake};
use super::policy::{PolicyTable, Statics, static_routes};
use super::value::Text;
use super::{Settings, SourceChoice};
use crate::rib::Policy;
use crate::route::{Hop, MAX_NAMED_TABLES, ScopeChoice, TableName, TableNameError, View, Vrf};
use crate::rpc::HostPort;
use crate::server::targets::kernel::KernelSettings;

/// A rule's kernel tables start no lower, so that they cannot be those of the VRFs themselves.
pub(super) const MIN_KERNEL_OFFSET: u32 = 100_000;
/// The id of the kernel's main table, which is the global VRF.
const MAIN_TABLE: u32 = 254;
/// The longest texts that a rule puts into a name.
const LONGEST_VRF: &str = "255.255.255.255:65535";
const LONGEST_PEER: &str = "ffff:ffff:ffff:ffff:ffff:ffff:ffff:ffff";

/// What a rule makes a table of.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Each {
    Vrf,
    Peer,
}

/// What one of a rule's tables is of.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Subject {
    Vrf(Vrf),
    Peer(IpAddr),
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Vrf(vrf) => vrf.fmt(f),
            Self::Peer(address) => address.fmt(f),
        }
    }
}

/// The key `name`. With `{vrf}` or `{peer}` in it, the entry is a rule.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Naming {
    Fixed(TableName),
    Rule {
        each: Each,
        before: String,
        after: String,
    },
}

impl FromStr for Naming {
    type Err = TableNameError;

    fn from_str(text: &str) -> Result<Self, TableNameError> {
        let blanks = [
            (Each::Vrf, "{vrf}", LONGEST_VRF),
            (Each::Peer, "{peer}", LONGEST_PEER),
        ];
        for (each, blank, longest) in blanks {
            let Some((before, after)) = text.split_once(blank) else {
                continue;
            };
            if format!("{before}{longest}{after}")
                .parse::<TableName>()
                .is_err()
            {
                return Err(TableNameError::Malformed(text.into()));
            }
            return Ok(Self::Rule {
                each,
                before: before.into(),
                after: after.into(),
            });
        }
        text.parse().map(Self::Fixed)
    }
}

impl Naming {
    /// What a rule calls the table of `subject`, if it is a rule for such.
    pub fn name_for(&self, subject: Subject) -> Option<TableName> {
        let Self::Rule {
            each,
            before,
            after,
        } = self
        else {
            return None;
        };
        let is_for_such = matches!(
            (each, subject),
            (Each::Vrf, Subject::Vrf(_)) | (Each::Peer, Subject::Peer(_))
        );
        // A name cannot start with the colons of an address such as ::1.
        let zero = if before.is_empty() && subject.to_string().starts_with(':') {
            "0"
        } else {
            ""
        };
        format!("{before}{zero}{subject}{after}")
            .parse()
            .ok()
            .filter(|_| is_for_such)
    }

    /// Whether it is a rule that could come to make a table of this name.
    pub fn may_make(&self, name: &TableName) -> bool {
        matches!(self, Self::Rule { before, after, .. }
            if name.as_str().starts_with(before) && name.as_str().ends_with(after))
    }
}

/// One entry. What it leaves out is taken from the rest of the file.
#[derive(Debug, Clone)]
pub(crate) struct TableEntry {
    pub naming: Naming,
    pub router: Option<String>,
    pub scope: ScopeChoice,
    pub peer: Option<IpAddr>,
    /// Without static routes.
    pub policy: Option<Policy>,
    pub statics: BTreeMap<IpNet, Hop>,
    /// `None` is every card.
    pub cards: Option<Arc<[HostPort]>>,
    /// For a rule, what is added to the id of each VRF's table.
    pub kernel_table: Option<u32>,
}

impl From<Naming> for TableEntry {
    fn from(naming: Naming) -> Self {
        Self {
            naming,
            router: None,
            scope: ScopeChoice::default(),
            peer: None,
            policy: None,
            statics: BTreeMap::new(),
            cards: None,
            kernel_table: None,
        }
    }
}

/// All that defines one table.
#[derive(Debug, Clone)]
pub(crate) struct Definition {
    pub listing: Listing,
    pub choice: SourceChoice,
    pub policy: Policy,
}

/// What targets must know of a table.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Listing {
    pub name: TableName,
    /// What a rule has made it of.
    pub subject: Option<Subject>,
    /// `None` is every card.
    pub cards: Option<Arc<[HostPort]>>,
    pub kernel_table: Option<u32>,
}

impl Settings {
    /// The tables that are there whatever the feeds send, in the file's order.
    pub fn fixed_tables(&self) -> Vec<Definition> {
        let only = [TableEntry::from(Naming::Fixed(TableName::default()))];
        let entries = if self.tables.is_empty() {
            &only[..]
        } else {
            &self.tables
        };
        let define = |entry: &TableEntry| match &entry.naming {
            Naming::Fixed(name) => Some(self.define(entry, name.clone(), None)),
            Naming::Rule { .. } => None,
        };
        entries.iter().filter_map(define).collect()
    }

    /// Whether `name` is among the fixed tables.
    pub fn has_table(&self, name: &TableName) -> bool {
        let is_it = |entry: &TableEntry| entry.naming == Naming::Fixed(name.clone());
        self.tables.iter().any(is_it) || (self.tables.is_empty() && name.is_default())
    }

    /// Which RIBs may feed an entry's table, or a rule's table of `subject`.
    pub fn choice_for(&self, entry: &TableEntry, subject: Option<Subject>) -> SourceChoice {
        let common = &self.source;
        let mut choice = SourceChoice {
            router: entry.router.clone().or_else(|| common.router.clone()),
            scope: ScopeChoice {
                view: entry.scope.view.or(common.scope.view),
                vrf: entry.scope.vrf.clone().or_else(|| common.scope.vrf.clone()),
            },
            peer: entry.peer,
            is_beyond_files: false,
        };
        match subject {
            Some(Subject::Vrf(vrf)) => choice.scope.vrf = Some(vrf.to_string()),
            Some(Subject::Peer(peer)) => choice.peer = Some(peer),
            None => {}
        }
        choice.is_beyond_files = choice.vrf() != common.vrf();
        choice
    }

    pub fn define(
        &self,
        entry: &TableEntry,
        name: TableName,
        subject: Option<Subject>,
    ) -> Definition {
        let choice = self.choice_for(entry, subject);
        let mut policy = entry.policy.as_ref().unwrap_or(&self.policy).clone();
        policy.only_peer = choice.peer.or(self.policy.only_peer);
        // The file's static routes must not leak into other VRFs.
        policy.statics = if choice.is_beyond_files {
            BTreeMap::new()
        } else {
            self.policy.statics.clone()
        };
        policy.statics.extend(entry.statics.clone());
        let kernel_table = entry.kernel_table.and_then(|number| match subject {
            None => Some(number),
            Some(Subject::Vrf(Vrf::Global)) => number.checked_add(MAIN_TABLE),
            Some(Subject::Vrf(Vrf::Table(id))) => number.checked_add(id),
            Some(_) => None,
        });
        let listing = Listing {
            name,
            subject,
            cards: entry.cards.clone(),
            kernel_table,
        };
        Definition {
            listing,
            choice,
            policy,
        }
    }
}

/// An entry as it is written.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct TableTable {
    name: Text<Naming>,
    router: Option<String>,
    view: Option<View>,
    vrf: Option<String>,
    peer: Option<IpAddr>,
    cards: Option<Vec<Text<HostPort>>>,
    kernel_table: Option<u32>,
    policy: Option<PolicyTable>,
    #[serde(default, rename = "static")]
    statics: Statics,
}

pub(super) fn entries(tables: &[Spanned<TableTable>]) -> Result<Vec<TableEntry>, Mistake> {
    let mut entries = Vec::new();
    for table in tables {
        let entry = table.get_ref().entry()?;
        entry
            .check(&entries)
            .map_err(|cause| Mistake::at(table, cause))?;
        entries.push(entry);
    }
    Ok(entries)
}

impl TableTable {
    fn entry(&self) -> Result<TableEntry, Mistake> {
        let no_statics = Statics::new();
        let policy = self.policy.as_ref().map(|table| table.policy(&no_statics));
        let addresses =
            |cards: &Vec<Text<HostPort>>| cards.iter().map(|card| card.0.clone()).collect();
        Ok(TableEntry {
            naming: self.name.0.clone(),
            router: self.router.clone(),
            scope: ScopeChoice {
                view: self.view,
                vrf: self.vrf.clone(),
            },
            peer: self.peer,
            policy: policy.transpose()?,
            statics: static_routes(&self.statics)?,
            cards: self.cards.as_ref().map(addresses),
            kernel_table: self.kernel_table,
        })
    }
}

impl TableEntry {
    pub fn each(&self) -> Option<Each> {
        match self.naming {
            Naming::Fixed(_) => None,
            Naming::Rule { each, .. } => Some(each),
        }
    }

    /// Whether this kernel table is its own, or could be that of one of its VRFs.
    pub fn owns_kernel_table(&self, number: u32) -> bool {
        let is_rule = self.each().is_some();
        self.kernel_table
            .is_some_and(|own| own == number || (is_rule && own < number))
    }

    fn check(&self, earlier: &[Self]) -> Result<(), TableMistake> {
        if earlier.len() == MAX_NAMED_TABLES {
            return Err(TableMistake::TooMany);
        }
        if earlier.iter().any(|other| other.naming == self.naming) {
            return Err(TableMistake::NameTwice);
        }
        match (self.each(), self.kernel_table) {
            (Some(Each::Vrf), _) if self.scope.vrf.is_some() => Err(TableMistake::RuleNames("vrf")),
            (Some(Each::Peer), _) if self.peer.is_some() => Err(TableMistake::RuleNames("peer")),
            (_, None) => Ok(()),
            (Some(Each::Peer), Some(_)) => Err(TableMistake::KernelForPeers),
            (Some(Each::Vrf), Some(..MIN_KERNEL_OFFSET)) => Err(TableMistake::LowKernelOffset),
            (_, Some(number)) => {
                KernelSettings::numbered(number).check()?;
                let clashes = |other: &Self| {
                    other.owns_kernel_table(number)
                        || other
                            .kernel_table
                            .is_some_and(|its| self.owns_kernel_table(its))
                };
                if earlier.iter().any(clashes) {
                    return Err(TableMistake::KernelTwice(number));
                }
                Ok(())
            }
        }
    }
}
