//! The prefixes of a small source, so that its paths can be removed without visiting all others.

use ipnet::IpNet;

/// A source with more prefixes keeps no list. To visit a million in order costs about as much as to
/// look this many up, and the list would add half to what each path takes.
pub(super) const MAX_LISTED: usize = 1 << 14;
/// A list is tidied once it is longer than twice the source's paths and this.
const SLACK: u64 = 16;

#[derive(Debug)]
pub(super) enum Roll {
    /// Every prefix to which the source has a path, in no order. There may be repeats, and prefixes
    /// that it has withdrawn.
    Listed(Vec<IpNet>),
    /// The source has had too many, and has not been without a path since.
    Unlisted,
}

impl Default for Roll {
    fn default() -> Self {
        Self::Listed(Vec::new())
    }
}

impl Roll {
    /// Notes a new path, with which the source has `paths`. `is_held` says whether it still has one
    /// to a prefix.
    pub fn add(&mut self, prefix: IpNet, paths: u64, is_held: impl Fn(IpNet) -> bool) {
        if paths == 1 {
            *self = Self::default();
        } else if paths > MAX_LISTED as u64 {
            *self = Self::Unlisted;
        }
        let Self::Listed(prefixes) = self else {
            return;
        };
        prefixes.push(prefix);
        if prefixes.len() as u64 > 2 * paths + SLACK {
            prefixes.sort_unstable();
            prefixes.dedup();
            prefixes.retain(|prefix| is_held(*prefix));
        }
    }

    pub fn listed(&self) -> Option<&[IpNet]> {
        match self {
            Self::Listed(prefixes) => Some(prefixes),
            Self::Unlisted => None,
        }
    }
}
