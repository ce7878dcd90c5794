//! Why routes do not make a table.

use super::MAX_NAME_BYTES;
use crate::route::{HopTable, KeyKind, ParseError, Prefix};

/// Routes that do not make a table.
#[derive(Debug, Clone, thiserror::Error)]
#[error("table {}: {cause}", table.escape_debug())]
pub struct FibError {
    pub(super) table: String,
    pub(super) cause: Cause,
}

#[derive(Debug, Clone, thiserror::Error)]
pub(super) enum Cause {
    #[error(
        "a name has up to {MAX_NAME_BYTES} ASCII letters, digits, '-' and '_', \
         and starts with a letter"
    )]
    BadName,
    #[error("{prefix} is not an {kind} key")]
    WrongKind { prefix: Prefix, kind: KeyKind },
    #[error("it has more than the limit of {} next hops", HopTable::MAX_HOPS)]
    TooManyHops,
    #[error(transparent)]
    BadHop(#[from] ParseError),
    #[error("{0} has two different next hops")]
    TwoHops(Prefix),
}
