//! How much one RIB holds at most. Past a limit it takes no new path, and says so.

use crate::route::{MAX_PEERS, MAX_PREFIXES};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Limits {
    pub prefixes: usize,
    pub paths: u64,
    pub paths_of_a_prefix: usize,
    pub attribute_bytes: u64,
}

impl Default for Limits {
    /// The largest public collectors hold some 1.3 million prefixes and 60 million paths.
    fn default() -> Self {
        Self {
            prefixes: MAX_PREFIXES,
            paths: 250_000_000,
            paths_of_a_prefix: 1 << 16,
            attribute_bytes: 8 << 30,
        }
    }
}

/// The limit that a RIB has met. It lacks paths from then on, so it must not be used.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("there are more than the limit of {limit} {what}")]
pub(crate) struct Excess {
    limit: u64,
    what: &'static str,
}

impl Excess {
    pub(super) const PEERS: Self = Self {
        limit: MAX_PEERS as u64,
        what: "peers",
    };
    pub(super) const SCOPES: Self = Self {
        limit: super::router::MAX_SCOPES as u64,
        what: "views and VRFs",
    };
}

impl Limits {
    /// Checks that there is room for a further path, to a prefix that has `siblings` already.
    pub(super) fn admit_path(
        &self,
        prefixes: usize,
        paths: u64,
        siblings: usize,
    ) -> Result<(), Excess> {
        if siblings == 0 {
            below(prefixes as u64, self.prefixes as u64, "prefixes")?;
        }
        below(
            siblings as u64,
            self.paths_of_a_prefix as u64,
            "paths to one prefix",
        )?;
        below(paths, self.paths, "paths")
    }

    pub(super) fn admit_attributes(&self, bytes: u64) -> Result<(), Excess> {
        below(bytes, self.attribute_bytes, "bytes of distinct attributes")
    }
}

fn below(held: u64, limit: u64, what: &'static str) -> Result<(), Excess> {
    if held < limit {
        Ok(())
    } else {
        Err(Excess { limit, what })
    }
}
