//! Why routes did not become an image, or changes a patch.

use super::DoesNotFit;
use crate::route::Prefix;
use crate::scheme::{self, CompileError};

/// Why routes could not be compiled afresh.
#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum BuildError {
    #[error(transparent)]
    Compile(#[from] CompileError),
    #[error(transparent)]
    DoesNotFit(#[from] DoesNotFit),
}

/// A change is to a prefix of a kind that no table has.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("there is no {} table for {}", .0.kind(), .0)]
pub(crate) struct NoTable(pub Prefix);

/// Why a batch of changes was not applied.
#[derive(Debug, thiserror::Error)]
pub(crate) enum UpdateError {
    #[error(transparent)]
    NoTable(#[from] NoTable),
    /// The patched image is too large for the hardware.
    #[error(transparent)]
    DoesNotFit(#[from] DoesNotFit),
    /// A new hop has an id that the table's words cannot hold.
    #[error("table {table} needs hop ids of more than {bits} bits")]
    IdsTooNarrow { table: String, bits: u32 },
    /// The scheme cannot make the change in place.
    #[error(transparent)]
    Scheme(#[from] scheme::UpdateError),
    /// The changes needed a fresh image, and that failed too.
    #[error(transparent)]
    Build(#[from] BuildError),
}
