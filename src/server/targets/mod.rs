//! Where tables go: to line cards, and to a Linux routing table.
//!
//! Each is a [`Target`], which only reads back what it holds and writes what it lacks. The
//! [`runner`] does the rest for all of them alike: the guard, release, retries and status.

pub(crate) mod cards;
mod crew;
mod guard;
pub(crate) mod kernel;
mod queue;
pub(crate) mod runner;
mod supervisor;

use std::fmt;

pub(crate) use guard::{Objection, TableSize};
pub(crate) use queue::{Delivery, Queue, Queues};
pub(crate) use supervisor::{Supervisor, TargetStatus, Verdict};

use crate::route::TableName;
use crate::rpc::HostPort;

/// Something that forwards by a table's routes. It keeps what it has when the server stops.
pub(crate) trait Target: Send + 'static {
    type Error: std::error::Error + Send;

    /// Reads back what the target holds, as far as that is due, and says what to do next.
    fn plan(&mut self) -> impl Future<Output = Result<Plan, Self::Error>> + Send;

    /// Writes what the last plan proposed.
    fn write(&mut self) -> impl Future<Output = Result<Progress, Self::Error>> + Send;

    /// Gives up what the last plan proposed, because the guard holds it back.
    fn discard(&mut self);

    /// Waits until there may be something new to plan. It may be cancelled at any time.
    fn changed(&mut self) -> impl Future<Output = ()> + Send;

    /// Forgets whatever a failure may have made untrue, such as a connection.
    fn reset(&mut self);
}

/// What a target would do next.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Plan {
    /// It has nothing to write yet.
    Wait,
    /// It cannot be reached now, and another runner is dealing with that.
    Unreachable,
    /// This other controller programs it.
    LeaveTo(String),
    /// It would go from the tables that it `holds` to the `next` ones. The sizes matter only until
    /// it has taken its first write.
    Write {
        holds: Vec<TableSize>,
        next: Vec<TableSize>,
    },
}

/// How far a write has got.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Progress {
    /// The target holds what the plan proposed.
    Written,
    /// It has only made something ready, which the next plan will propose.
    Staged,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum TargetName {
    Card(HostPort),
    /// One of the tables that a card should hold.
    Slot(HostPort, TableName),
    /// The kernel's routing table of this number.
    Kernel(u32),
}

impl fmt::Display for TargetName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Card(address) => write!(f, "card {address}"),
            Self::Slot(address, table) if table.is_default() => write!(f, "card {address}"),
            Self::Slot(address, table) => write!(f, "card {address}, table {table}"),
            Self::Kernel(table) => write!(f, "kernel table {table}"),
        }
    }
}
