//! How much one RIB holds at most. Past a limit it takes no new path, and says so.

use super::router::MAX_SCOPES;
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
pub(crate) enum Excess {
    #[error("there are more than the limit of {0} prefixes")]
    Prefixes(usize),
    #[error("there are more than the limit of {0} paths")]
    Paths(u64),
    #[error("there are more than the limit of {0} paths to one prefix")]
    PathsOfAPrefix(usize),
    #[error("there are more than the limit of {0} bytes of distinct attributes")]
    AttributeBytes(u64),
    #[error("there are more than the limit of {MAX_PEERS} peers")]
    Peers,
    #[error("there are more than the limit of {MAX_SCOPES} views and VRFs")]
    Scopes,
}

impl Limits {
    /// Checks that a RIB with this many `prefixes` and `paths` has room for a further path, to a
    /// prefix that has `siblings` paths already.
    pub(super) fn admit_path(
        &self,
        prefixes: usize,
        paths: u64,
        siblings: usize,
    ) -> Result<(), Excess> {
        if siblings == 0 && prefixes >= self.prefixes {
            return Err(Excess::Prefixes(self.prefixes));
        }
        if siblings >= self.paths_of_a_prefix {
            return Err(Excess::PathsOfAPrefix(self.paths_of_a_prefix));
        }
        if paths >= self.paths {
            return Err(Excess::Paths(self.paths));
        }
        Ok(())
    }

    /// Checks that a RIB whose attributes take `bytes` has room for more.
    pub(super) fn admit_attributes(&self, bytes: u64) -> Result<(), Excess> {
        if bytes >= self.attribute_bytes {
            return Err(Excess::AttributeBytes(self.attribute_bytes));
        }
        Ok(())
    }
}
