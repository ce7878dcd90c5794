//! What a table tells its targets.

use std::sync::Arc;

use super::Causes;
use crate::fib::{Change, Fib};
use crate::route::{Shift, TableName};

/// All the routes of a table: IPv4, IPv6, and then any further tables of the inputs.
pub(crate) type Routes = Arc<[Fib]>;

#[derive(Debug)]
pub(crate) struct Update {
    pub table: TableName,
    pub content: Content,
    pub causes: Causes,
}

#[derive(Debug)]
pub(crate) enum Content {
    /// These prefixes have changed since the last update.
    Changes(Vec<Change>),
    /// The path lists of all the routes so far follow this.
    Shifted(Arc<Shift>),
    /// Any prefix may have changed, so every target starts from these routes.
    Replaced(Routes),
    /// The routes as they stand, for the targets that have asked for them.
    Resent(Routes),
    /// The routes cannot be made into a table. Targets take no changes until they can.
    Broken,
}
