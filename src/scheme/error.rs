//! The errors that all schemes share.

use super::range::CommandError;
use crate::image::Overflow;
use crate::route::{HopId, KeyKind, quote};

/// A stored table that its scheme refuses to search or to update.
#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum InvalidTable {
    // BRIDGE: until the schemes have their own variants.
    #[error("{0}")]
    Text(String),
}

/// Why a change cannot be made in place. The table must then be compiled afresh.
#[derive(Debug, thiserror::Error)]
pub(crate) enum UpdateError {
    #[error(transparent)]
    Overflow(#[from] Overflow),
    #[error(transparent)]
    Invalid(#[from] InvalidTable),
    #[error(transparent)]
    Command(#[from] CommandError),
    #[error("exact-match tables are not patched")]
    ExactMatch,
    #[error("column {0} and its neighbours are full")]
    ColumnsFull(usize),
    #[error("the directory has no room for another subdivided segment")]
    DirectoryFull,
    #[error("the trie needs another node")]
    NeedsNode,
    #[error("port {0} needs a wider index")]
    IndexTooNarrow(HopId),
    #[error("a prefix has lost its unit")]
    LostUnit,
}

/// A request for a table that a dataplane does not have.
#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum UnknownTable {
    #[error("there is no table {}; there are {}", quote(name), known.join(", "))]
    Name { name: String, known: Vec<String> },
    #[error("there is no {0} table")]
    Kind(KeyKind),
    #[error("table {name} has {actual} keys, not {wanted}")]
    WrongKind {
        name: String,
        actual: KeyKind,
        wanted: KeyKind,
    },
}
