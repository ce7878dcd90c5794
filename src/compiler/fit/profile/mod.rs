//! Hardware profiles: what memories or engines a card has, in TOML.

mod parse;

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

pub(super) use parse::DEFAULT_SPARE_PERCENT;
pub(crate) use parse::ProfileError;
use parse::{MAX_BYTES, Origin};
use serde::Deserialize;

use super::FileError;
use super::engines::Engine;
use crate::feed::decode_text;
use crate::scheme::Scheme;

/// The keys that a server of the first release would refuse.
const NEWER_KEYS: [&str; 3] = ["engine", "schemes", "max_reads"];

/// The memories and slots of one kind of card.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Profile {
    text: String,
    name: String,
    /// How many copies of the image the hardware holds.
    pub banks: u64,
    /// How much room a fresh image must leave for patches.
    pub(super) spare_percent: u64,
    /// The slots for single next hops, if they are limited.
    pub(super) next_hops: Option<u64>,
    /// The slots for ECMP groups, if they are limited.
    pub(super) groups: Option<u64>,
    pub(super) pools: Vec<Pool>,
    /// If there are any, they are all that the hardware can search with.
    pub(super) engines: Vec<Engine>,
    /// The names of the schemes that may be chosen for it. With none, any may.
    schemes: Vec<String>,
    /// No scheme is chosen for it whose lookups make more reads.
    pub(super) max_reads: Option<u32>,
    /// Nor is one tried that was named, if it makes more than these.
    pub(super) max_reads_if_named: Option<u32>,
    pub(super) rule: Rule,
}

/// The version of the rule by which a card decides what fits it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Rule {
    /// That of the first release. It keeps spare room in every memory, and knows those only by name.
    Released,
    Present,
}

/// Equal blocks, from which memories are built.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Pool {
    pub name: String,
    pub kind: PoolKind,
    /// The bits of a RAM's word, or of a CAM's key.
    pub width: u64,
    /// The words of one block.
    pub depth: u64,
    /// How many blocks there are. `None` is a single device, whose words the memories share out.
    pub count: Option<u64>,
    /// The memories that it is reserved for, if any.
    pub holds: Vec<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum PoolKind {
    Ram,
    Bcam,
    Tcam,
}

impl Profile {
    /// Reads a file of UTF-8, or of UTF-16 with a byte-order mark.
    pub fn read(path: &Path) -> Result<Self, FileError<ProfileError>> {
        let text = read_text(path).map_err(|cause| FileError::unreadable(path, cause))?;
        Self::parse_own(&text).map_err(|cause| FileError::invalid(path, cause))
    }

    /// Reads our own user's text, and also checks that its engines and roles are those of a scheme.
    pub fn parse_own(text: &str) -> Result<Self, ProfileError> {
        parse::parse(text, Origin::User)
    }

    /// Reads text that need not be trusted, such as a card's description of itself.
    pub fn parse(text: &str) -> Result<Self, ProfileError> {
        parse::parse(text, Origin::Card)
    }

    /// The same profile on a card of the first release.
    pub fn with_released_rule(self) -> Self {
        let rule = Rule::Released;
        Self { rule, ..self }
    }

    /// The same, but that no scheme is tried for it whose lookups make more reads, named or not.
    pub fn with_max_reads(self, reads: u32) -> Self {
        Self {
            max_reads: Some(reads),
            max_reads_if_named: Some(reads),
            ..self
        }
    }

    /// The TOML that it was read from.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// As much of that as a server of the first release can read, which may be nothing.
    pub fn released_text(&self) -> String {
        if self.pools.is_empty() {
            return String::new();
        }
        if self.engines.is_empty() && self.schemes.is_empty() && self.max_reads.is_none() {
            return self.text.clone();
        }
        let mut document: toml::Table = self.text.parse().unwrap_or_default();
        document.retain(|key, _| !NEWER_KEYS.contains(&key));
        document.to_string()
    }

    /// The profile's name, made only of ASCII letters, digits, `-`, `_` and `.`.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether a scheme may be chosen for it.
    pub(super) fn allows(&self, scheme: &Scheme) -> bool {
        self.schemes.is_empty() || self.schemes.iter().any(|name| name == scheme.name())
    }
}

/// Reads a file up to just past the limit, which is enough for the parser to refuse it.
fn read_text(path: &Path) -> io::Result<String> {
    let mut input = decode_text(File::open(path)?).take(MAX_BYTES as u64 + 1);
    let mut bytes = Vec::new();
    input.read_to_end(&mut bytes)?;
    // Outside a comment, the parser refuses what stands in for a byte that is not UTF-8.
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}
