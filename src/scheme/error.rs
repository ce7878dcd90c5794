//! The errors that all schemes share: a table that cannot be compiled, one that cannot be opened,
//! a change that cannot be made in place, and a table that is not there.

use std::error::Error;
use std::panic::RefUnwindSafe;
use std::sync::Arc;

use super::range::CommandError;
use super::{Scheme, SchemeError};
use crate::image::{Cause, Memory, MemoryKind, MemorySummary, Overflow};
use crate::route::{HopId, KeyKind, list_names, quote};

/// Why a table's routes do not fit a scheme with its settings.
#[derive(Debug, Clone, thiserror::Error)]
pub(super) enum Misfit {
    #[error(transparent)]
    Overflow(#[from] Overflow),
    #[error("it cannot hold {0} keys")]
    Unsupported(KeyKind),
    #[error("it needs a {key} field of {needed} bits, not {width}")]
    NarrowField {
        key: &'static str,
        needed: u32,
        width: u32,
    },
    #[error(
        "its sub-tries and hop ids need a pointer field of at least {needed} bits, not {width}"
    )]
    NarrowPointer { needed: u32, width: u32 },
    #[error("an engine's scheme gives every setting, such as {0}")]
    Unsettled(String),
    #[error("its engine needs the depths of just these memories, and may have `default`: {0}")]
    OtherRoles(String),
    #[error("table {table} needs {needed} units, not {units}")]
    TooFewUnits {
        table: String,
        needed: usize,
        units: usize,
    },
    #[error("table {table} needs {units} units, past the limit of {limit}; give it more columns")]
    TooManyUnits {
        table: String,
        units: usize,
        limit: u32,
    },
}

/// A stored table that its scheme refuses to search or to update.
///
/// The faults that are particular to a layout are an enum of that scheme's own, which it wraps
/// with [`Self::word`] or [`Self::structure`].
#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum InvalidTable {
    #[error(transparent)]
    Overflow(#[from] Overflow),
    #[error(transparent)]
    Scheme(#[from] SchemeError),
    #[error("{scheme} cannot hold {kind} keys")]
    Unsupported { scheme: Scheme, kind: KeyKind },
    #[error("{scheme} disagrees with the id width of {id_width}")]
    IdWidth { scheme: Scheme, id_width: u32 },
    #[error("{scheme} lacks its {key} setting")]
    MissingSetting { scheme: Scheme, key: &'static str },
    #[error("{key} is not a number")]
    NotANumber { key: &'static str },
    #[error("it has no {role} memory")]
    MissingMemory { role: String },
    #[error("its {role} must be a {} of {width}-bit words, not {found}", kind.name())]
    WrongMemory {
        role: String,
        kind: MemoryKind,
        width: u32,
        found: MemorySummary,
    },
    #[error("its {role} must have {depth} words, not {found}")]
    WrongDepth {
        role: String,
        depth: usize,
        found: usize,
    },
    #[error("memory {memory}, word {address}: {fault}")]
    Word {
        memory: String,
        address: usize,
        fault: Cause,
    },
    #[error("{0}")]
    Structure(Cause),
}

impl InvalidTable {
    /// The error for a fault in one word.
    #[cold]
    pub(super) fn word(
        memory: &Memory,
        address: usize,
        fault: impl Error + Send + Sync + RefUnwindSafe + 'static,
    ) -> Self {
        Self::Word {
            memory: memory.name().to_owned(),
            address,
            fault: Arc::new(fault),
        }
    }

    /// The error for a fault that no single word is to blame for.
    #[cold]
    pub(super) fn structure(fault: impl Error + Send + Sync + RefUnwindSafe + 'static) -> Self {
        Self::Structure(Arc::new(fault))
    }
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
    #[error("there is no table {}; there are {}", quote(name), list_names(known))]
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
