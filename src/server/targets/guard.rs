//! Keeps a server that knows little from wiping a target that it takes over.
//!
//! A table's own guard sees every withdrawal, but only from the server's start. What a target held
//! before that is known only by the sizes that it reports. So the first write to it is held back,
//! whole, if it would leave too few routes.

use std::fmt;

use crate::server::config::GuardSettings;

/// How many routes one of a target's tables has.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct TableSize {
    pub name: String,
    pub routes: u64,
}

/// Why a loss of routes is held back.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Objection {
    pub table: String,
    /// How many routes the table had before the loss.
    pub peak: u64,
    /// How many would be left.
    pub left: u64,
}

impl fmt::Display for Objection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { table, peak, left } = self;
        write!(f, "table {table} would fall from {peak} to {left} routes")
    }
}

/// Why a target may not go from the tables that it `holds` to the `next` ones, if it may not.
pub(super) fn review_takeover(
    settings: &GuardSettings,
    holds: &[TableSize],
    next: &[TableSize],
) -> Option<Objection> {
    holds.iter().find_map(|table| {
        let successor = next.iter().find(|next| next.name == table.name);
        let left = successor.map_or(0, |next| next.routes);
        let objection = Objection {
            table: table.name.clone(),
            peak: table.routes,
            left,
        };
        settings.forbids(table.routes, left).then_some(objection)
    })
}
