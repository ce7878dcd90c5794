//! The operator's import policy.
//!
//! It is applied at selection, and the RIB keeps every path as it came. So a new policy takes
//! effect without the routers sending their routes again.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::ops::RangeInclusive;

use ipnet::IpNet;

use crate::route::{Attributes, Community, Hop, Peer, Source};

const DEFAULT_LOCAL_PREF: u32 = 100;

/// Which paths may be selected, and how they compete.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Policy {
    /// If this is set, every other peer's paths are rejected.
    pub only_peer: Option<IpAddr>,
    /// The first rule that matches a BGP path decides. If none does, the path is accepted as it is.
    pub rules: Vec<Rule>,
    /// Whether the BLACKHOLE community turns a path's hop into drop.
    pub blackhole: bool,
    /// How many further paths, as good as the best, may share its traffic.
    pub further_paths: usize,
    /// Static routes, which beat every path.
    pub statics: BTreeMap<IpNet, Hop>,
    pub resolve: Resolve,
    /// Whether each route gets a path list, with the paths that would win after a loss.
    pub backup: bool,
}

/// Whether a gateway is followed through the table's other routes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Resolve {
    #[default]
    Off,
    /// Through any but a default route.
    On,
    ViaDefault,
}

/// Conditions on a path, and what to do with a path that meets all those that are set.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Rule {
    pub peer: Option<IpAddr>,
    /// The path's prefix is this one, or lies inside it.
    pub prefix: Option<IpNet>,
    pub length: Option<RangeInclusive<u8>>,
    pub community: Option<Community>,
    pub origin_as: Option<u32>,
    /// An AS that is anywhere in the path.
    pub as_in_path: Option<u32>,
    /// The path's gateway, as it came, lies in this prefix.
    pub next_hop: Option<IpNet>,
    /// Whether a matching path is rejected.
    pub reject: bool,
    /// The local preference that a matching path gets in place of its own.
    pub local_pref: Option<u32>,
}

impl Rule {
    fn matches(&self, prefix: &IpNet, peer: &Peer, attributes: &Attributes) -> bool {
        self.peer.is_none_or(|wanted| peer.has_address(wanted))
            && self.prefix.is_none_or(|outer| outer.contains(prefix))
            && self
                .length
                .as_ref()
                .is_none_or(|lengths| lengths.contains(&prefix.prefix_len()))
            && self
                .community
                .is_none_or(|community| attributes.communities.contains(&community))
            && self
                .origin_as
                .is_none_or(|asn| attributes.as_path.origin() == Some(asn))
            && self
                .as_in_path
                .is_none_or(|asn| attributes.as_path.contains(asn))
            && self
                .next_hop
                .is_none_or(|network| has_gateway_in(attributes, network))
    }
}

fn has_gateway_in(attributes: &Attributes, network: IpNet) -> bool {
    matches!(&attributes.hop, Some(Hop::Gateway { address, .. }) if network.contains(address))
}

impl Policy {
    /// Whether `only_peer` rules a source out.
    pub fn excludes(&self, source: &Source) -> bool {
        matches!((source, self.only_peer), (Source::Peer(peer), Some(only)) if !peer.has_address(only))
    }

    /// Whether a path can fare differently for one prefix than for another.
    pub(super) fn reads_prefixes(&self) -> bool {
        let reads_prefix = |rule: &Rule| rule.prefix.is_some() || rule.length.is_some();
        self.resolve != Resolve::Off || self.rules.iter().any(reads_prefix)
    }

    pub(super) fn drops(&self, attributes: &Attributes) -> bool {
        self.blackhole && attributes.communities.contains(&Community::BLACKHOLE)
    }

    /// The hop and the local preference that a path competes with, or `None` if it is rejected
    /// or has no hop.
    pub(super) fn admit<'a>(
        &self,
        prefix: &IpNet,
        source: &Source,
        attributes: &'a Attributes,
    ) -> Option<(&'a Hop, u32)> {
        if self.excludes(source) {
            return None;
        }
        let rule = match source {
            Source::Peer(peer) => self
                .rules
                .iter()
                .find(|rule| rule.matches(prefix, peer, attributes)),
            Source::Static => None,
        };
        if rule.is_some_and(|rule| rule.reject) {
            return None;
        }
        let hop = if self.drops(attributes) {
            &Hop::Drop
        } else {
            attributes.hop.as_ref()?
        };
        let local_pref = rule
            .and_then(|rule| rule.local_pref)
            .or(attributes.local_pref);
        Some((hop, local_pref.unwrap_or(DEFAULT_LOCAL_PREF)))
    }
}
