//! What the operator makes of the paths. It applies at selection, so a new policy needs no new
//! dump.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::ops::RangeInclusive;

use ipnet::IpNet;

use crate::route::{Attributes, Community, Hop, Source};

const DEFAULT_LOCAL_PREF: u32 = 100;

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Policy {
    /// Every other peer's paths are rejected.
    pub only_peer: Option<IpAddr>,
    /// The first that matches a BGP path decides. With none, it is accepted as it is.
    pub rules: Vec<Rule>,
    /// Whether the BLACKHOLE community turns a path's hop into drop.
    pub blackhole: bool,
    /// How many further paths, as good as the best, may share its traffic.
    pub further_paths: usize,
    /// These beat every path.
    pub statics: BTreeMap<IpNet, Hop>,
}

/// Matches a path that meets every condition that it has.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Rule {
    pub peer: Option<IpAddr>,
    /// The path's prefix is this one, or lies inside it.
    pub prefix: Option<IpNet>,
    pub length: Option<RangeInclusive<u8>>,
    pub community: Option<Community>,
    pub reject: bool,
    pub local_pref: Option<u32>,
}

impl Rule {
    fn matches(&self, prefix: &IpNet, peer: IpAddr, attributes: &Attributes) -> bool {
        self.peer.is_none_or(|wanted| wanted == peer)
            && self.prefix.is_none_or(|outer| outer.contains(prefix))
            && self
                .length
                .as_ref()
                .is_none_or(|lengths| lengths.contains(&prefix.prefix_len()))
            && self
                .community
                .is_none_or(|community| attributes.communities.contains(&community))
    }
}

impl Policy {
    /// The hop and the local preference that a path competes with, unless it is out of the running.
    pub(super) fn admit<'a>(
        &self,
        prefix: &IpNet,
        source: &Source,
        attributes: &'a Attributes,
    ) -> Option<(&'a Hop, u32)> {
        let rule = match source {
            Source::Peer(peer) if self.only_peer.is_some_and(|only| only != peer.address) => {
                return None;
            }
            Source::Peer(peer) => self
                .rules
                .iter()
                .find(|rule| rule.matches(prefix, peer.address, attributes)),
            Source::Static => None,
        };
        if rule.is_some_and(|rule| rule.reject) {
            return None;
        }
        let hop = if self.blackhole && attributes.communities.contains(&Community::BLACKHOLE) {
            &Hop::Drop
        } else {
            attributes.hop.as_ref()?
        };
        Some((
            hop,
            rule.and_then(|rule| rule.local_pref)
                .or(attributes.local_pref)
                .unwrap_or(DEFAULT_LOCAL_PREF),
        ))
    }
}
