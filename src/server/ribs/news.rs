//! What has happened to the RIBs since the tables last looked.

use foldhash::HashSet;

use super::RibId;

#[derive(Debug, Default)]
pub(crate) enum News {
    /// Any table may have another source, and any RIB other paths.
    #[default]
    Anything,
    /// Paths have come or gone in these RIBs, and nothing else has changed. So a route change costs
    /// the same however many tables there are.
    Paths(HashSet<RibId>),
}

impl News {
    pub(super) fn none() -> Self {
        Self::Paths(HashSet::default())
    }

    pub(super) fn note_paths(&mut self, rib: RibId) {
        if let Self::Paths(ribs) = self {
            ribs.insert(rib);
        }
    }
}
