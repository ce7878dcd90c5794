//! How each feed is doing.

use std::fmt;
use std::time::Duration;

use super::RouterId;
use crate::route::Scope;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum FeedState {
    /// It has not sent a whole table yet.
    Syncing,
    Live,
    /// It is lost, and its routes are the last that it sent.
    Stale,
    /// It is lost, and so are its routes.
    Lost,
}

impl fmt::Display for FeedState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Syncing => "syncing",
            Self::Live => "live",
            Self::Stale => "stale",
            Self::Lost => "lost",
        })
    }
}

/// Where a feed's routes come from.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Origin {
    /// A file that was read once.
    File(String),
    /// A file or directory that is followed.
    Followed(String),
    Router(RouterId),
}

/// A feed's errors so far.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct ErrorCount {
    pub count: u64,
    pub last: Option<String>,
}

impl ErrorCount {
    pub(super) fn note(&mut self, error: String) {
        self.count += 1;
        self.last = Some(error);
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct FeedStatus {
    pub origin: Origin,
    pub state: FeedState,
    /// For files, how often they have been read.
    pub messages: u64,
    pub errors: ErrorCount,
    /// How many paths each of a router's tables holds.
    pub paths: Vec<(Scope, u64)>,
    /// The time since a router's last message, or the age of the followed dumps.
    pub age: Duration,
    pub stale_paths: u64,
    pub resyncs: Resyncs,
}

/// How often a router has sent its tables again, and how many paths then differed.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Resyncs {
    pub count: u64,
    pub corrected: u64,
}
