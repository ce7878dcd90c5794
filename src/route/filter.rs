//! Which routes or paths of a table an operator wants to see.

use std::net::IpAddr;
use std::ops::RangeInclusive;

use ipnet::IpNet;

use super::{Attributes, Hop, KeyKind, Prefix, RawPrefix, Source};

/// Conditions, all of which must be met if they are set.
#[derive(Debug, Clone, Default)]
pub(crate) struct Filter {
    /// The prefix is this one, or lies inside it.
    pub within: Option<IpNet>,
    /// The prefix sorts after this one, with which an earlier listing has ended.
    pub after: Option<Prefix>,
    pub via: Option<Hop>,
    pub peer: Option<IpAddr>,
    pub origin_as: Option<u32>,
}

impl Filter {
    /// Whether it asks for what only paths have, and selected routes do not.
    pub fn reads_paths(&self) -> bool {
        self.peer.is_some() || self.origin_as.is_some()
    }

    /// In a sorted table of this kind, all the prefixes that it admits lie in this range.
    pub fn range(&self, kind: KeyKind) -> Option<RangeInclusive<RawPrefix>> {
        let outer = self.within.map_or(Prefix::new(kind, 0, 0), Prefix::from);
        let first = self.after.map_or(outer, |after| after.max(outer));
        if outer.kind() != kind || first.kind() != kind {
            return None;
        }
        let last = RawPrefix::new(RawPrefix::from(outer).last(), u128::BITS);
        Some(first.into()..=last).filter(|range| !range.is_empty())
    }

    pub fn admits_prefix(&self, prefix: Prefix) -> bool {
        let is_in_range = |range: RangeInclusive<_>| range.contains(&RawPrefix::from(prefix));
        self.after != Some(prefix) && self.range(prefix.kind()).is_some_and(is_in_range)
    }

    pub fn admits_hop(&self, hop: Option<&Hop>) -> bool {
        let via = self.via.as_ref();
        via.is_none_or(|wanted| hop.is_some_and(|hop| hop.goes_via(wanted)))
    }

    pub fn admits_source(&self, source: &Source) -> bool {
        self.peer
            .is_none_or(|wanted| matches!(source, Source::Peer(peer) if peer.has_address(wanted)))
    }

    pub fn admits_origin(&self, attributes: &Attributes) -> bool {
        self.origin_as
            .is_none_or(|asn| attributes.as_path.origin() == Some(asn))
    }
}
