//! Reduces the path attributes that bgpkit-parser gives to those that policy and selection read.

use std::net::IpAddr;

use bgpkit_parser::models::{
    self as bgpkit, AsPath, AsPathSegment, AttributeValue, NextHopAddress,
};

use super::{code, wire};
use crate::feed::workarounds::ODD_NEXT_HOP;
use crate::route::{self, Attributes, Community, Hop, SegmentKind};

// The well-known communities of RFC 1997.
pub const NO_EXPORT: Community = Community::Standard(0xffff, 0xff01);
pub const NO_ADVERTISE: Community = Community::Standard(0xffff, 0xff02);
pub const NO_EXPORT_SUBCONFED: Community = Community::Standard(0xffff, 0xff03);

/// The attributes of one UPDATE or RIB entry, before a gateway is chosen for each kind of prefix.
#[derive(Debug, Default)]
pub struct PathAttributes {
    /// What all its prefixes share. The caller fills in `hop` and `internal`.
    pub common: Attributes,
    /// The gateway in NEXT_HOP.
    pub plain_gateway: Option<IpAddr>,
    /// The gateway in MP_REACH.
    pub multiprotocol_gateway: Option<IpAddr>,
    /// Whether it has ORIGIN and AS_PATH.
    pub is_complete: bool,
    /// The name of the first attribute that withdraws its route by being malformed (RFC 7606,
    /// section 7; RFC 8092).
    pub malformed: Option<&'static str>,
}

impl PathAttributes {
    /// `own_as` is taken off the front of the AS path, where FRR puts it when it reports an eBGP
    /// path.
    pub fn new(parsed: &bgpkit::Attributes, own_as: Option<u32>, keeps_details: bool) -> Self {
        let mut path = Self::default();
        let mut communities = Vec::new();
        let mut origin = None;
        let mut as_path = None;
        let mut as4_path = None;
        for value in parsed {
            match value {
                AttributeValue::Origin(value) => origin = Some(*value),
                AttributeValue::AsPath(value) => as_path = Some(value),
                AttributeValue::As4Path(value) => as4_path = Some(value),
                AttributeValue::LocalPreference(value) => path.common.local_pref = Some(*value),
                AttributeValue::MultiExitDiscriminator(med) => path.common.med = Some(*med),
                AttributeValue::OriginatorId(id) => path.common.originator_id = Some(id.to_bits()),
                AttributeValue::Clusters(list) => {
                    path.common.cluster_list_length = list.len() as u32;
                }
                AttributeValue::Communities(list) => {
                    communities.extend(list.iter().map(standard_community));
                }
                AttributeValue::LargeCommunities(list) => {
                    communities.extend(list.iter().map(large_community));
                }
                AttributeValue::NextHop(address) => path.plain_gateway = Some(*address),
                AttributeValue::MpReachNlri(reach) => {
                    path.multiprotocol_gateway = reach.next_hop.map(gateway);
                }
                AttributeValue::Raw(raw) if raw.code == ODD_NEXT_HOP => {
                    path.plain_gateway = wire::gateway(&raw.bytes);
                }
                // The parser hands back raw what it could not read.
                AttributeValue::Raw(raw) => {
                    path.malformed = path.malformed.or(essential_name(raw.code));
                }
                _ => {}
            }
        }
        if let Some(as_path) = as_path {
            let merged = as4_path.map(|tail| AsPath::merge_aspath_as4path(as_path, tail));
            let merged = merged.as_ref().unwrap_or(as_path);
            let skipped = path.measure_as_path(as_path, merged, own_as);
            if keeps_details {
                path.common.as_path = whole_path(merged, skipped);
            }
        }
        path.is_complete = origin.is_some() && as_path.is_some();
        path.common.origin = origin.unwrap_or(bgpkit::Origin::INCOMPLETE) as u8;
        path.common.communities = communities.into();
        path
    }

    /// Discards what an eBGP peer has no right to send, well formed or not (RFC 7606, 7.5, 7.9 and
    /// 7.10). A member of our confederation may send it, and its paths start with a segment that
    /// says so.
    pub fn discard_internal_attributes(&mut self, parsed: &bgpkit::Attributes) {
        let first_segment = parsed.iter().find_map(|value| match value {
            AttributeValue::AsPath(path) => path.iter_segments().next(),
            _ => None,
        });
        if first_segment.is_some_and(AsPathSegment::is_confed) {
            return;
        }
        self.common.local_pref = None;
        self.common.originator_id = None;
        self.common.cluster_list_length = 0;
        if self.malformed.is_some() {
            let discarded = [code::LOCAL_PREF, code::ORIGINATOR_ID, code::CLUSTER_LIST];
            self.malformed = parsed.iter().find_map(|value| match value {
                AttributeValue::Raw(raw) if !discarded.contains(&raw.code) => {
                    essential_name(raw.code)
                }
                _ => None,
            });
        }
    }

    /// Returns how many ASes it has taken off the front.
    fn measure_as_path(&mut self, as_path: &AsPath, merged: &AsPath, own_as: Option<u32>) -> usize {
        let mut leading = leading_asns(merged).peekable();
        let is_prepended = leading.next_if(|first| own_as == Some(*first)).is_some();
        let skipped = usize::from(is_prepended);
        self.common.as_path_length = as_path.route_len().saturating_sub(skipped) as u32;
        self.common.neighbour_as = leading.next();
        skipped
    }
}

/// A path without the first `skipped` ASes of its first sequence.
fn whole_path(path: &AsPath, mut skipped: usize) -> route::AsPath {
    route::AsPath::new(path.iter_segments().map(|segment| {
        let (kind, skipped) = match segment {
            AsPathSegment::AsSequence(_) => (SegmentKind::Sequence, std::mem::take(&mut skipped)),
            AsPathSegment::AsSet(_) => (SegmentKind::Set, 0),
            AsPathSegment::ConfedSequence(_) => (SegmentKind::ConfederationSequence, 0),
            AsPathSegment::ConfedSet(_) => (SegmentKind::ConfederationSet, 0),
        };
        let asns = segment.into_iter().skip(skipped);
        (kind, asns.map(|&asn| u32::from(asn)))
    }))
}

/// Whether a path has been through `own_as` (RFC 4271, 9.1.2), past its first `skipped` ASes.
pub fn has_loop(parsed: &bgpkit::Attributes, own_as: u32, skipped: usize) -> bool {
    parsed.iter().any(|value| match value {
        AttributeValue::AsPath(path) | AttributeValue::As4Path(path) => {
            let mut later = path.iter_segments().flatten().skip(skipped);
            later.any(|&asn| u32::from(asn) == own_as)
        }
        _ => false,
    })
}

/// The hop through `gateway`. A router's own routes carry an unspecified one, and have none.
pub fn hop_through(gateway: Option<IpAddr>) -> Option<Hop> {
    gateway
        .filter(|address| !address.is_unspecified())
        .map(Hop::from)
}

/// The name of an attribute that must not be malformed.
fn essential_name(code: u8) -> Option<&'static str> {
    Some(match code {
        code::ORIGIN => "ORIGIN",
        code::AS_PATH => "AS_PATH",
        code::NEXT_HOP => "NEXT_HOP",
        code::MED => "MULTI_EXIT_DISC",
        code::LOCAL_PREF => "LOCAL_PREF",
        code::COMMUNITIES => "COMMUNITIES",
        code::ORIGINATOR_ID => "ORIGINATOR_ID",
        code::CLUSTER_LIST => "CLUSTER_LIST",
        code::EXTENDED_COMMUNITIES => "EXTENDED COMMUNITIES",
        code::LARGE_COMMUNITIES => "LARGE_COMMUNITY",
        _ => return None,
    })
}

fn standard_community(community: &bgpkit::Community) -> Community {
    match *community {
        bgpkit::Community::NoExport => NO_EXPORT,
        bgpkit::Community::NoAdvertise => NO_ADVERTISE,
        bgpkit::Community::NoExportSubConfed => NO_EXPORT_SUBCONFED,
        bgpkit::Community::Custom(asn, value) => Community::Standard(u32::from(asn) as u16, value),
    }
}

fn large_community(community: &bgpkit::LargeCommunity) -> Community {
    let [first, second] = community.local_data;
    Community::Large(community.global_admin, first, second)
}

fn gateway(next_hop: NextHopAddress) -> IpAddr {
    match next_hop {
        NextHopAddress::Ipv6LinkLocal(first, second) => wire::prefer_global(first, second),
        other => other.addr(),
    }
}

/// The ASes outside our confederation (RFC 5065, 5.3), up to the first set.
fn leading_asns(path: &AsPath) -> impl Iterator<Item = u32> {
    let outside = path.iter_segments().filter(|segment| !segment.is_confed());
    outside
        .take_while(|segment| matches!(segment, AsPathSegment::AsSequence(_)))
        .flatten()
        .map(|&asn| asn.into())
}

#[cfg(test)]
mod tests {
    use bgpkit_parser::{BgpElem, BgpkitParser};

    use crate::feed::{AddPath, Tally, open};
    use crate::route::{Attributes, Community, Event};

    const INCOMPLETE: u8 = 2;

    fn assert_same_attributes(ours: &Attributes, theirs: BgpElem) {
        let as_path = theirs.as_path.unwrap_or_default();
        let asns = as_path.to_u32_vec_opt(false).unwrap_or_default();
        assert_eq!(ours.as_path_length as usize, as_path.route_len());
        assert_eq!(ours.neighbour_as, asns.first().copied());
        let segments = ours.as_path.segments();
        assert!(segments.flat_map(|(_, asns)| asns).eq(&asns));

        let origin = theirs.origin.map_or(INCOMPLETE, |origin| origin as u8);
        assert_eq!(ours.origin, origin);
        assert_eq!(ours.med.unwrap_or(0), theirs.med.unwrap_or(0));
        assert_eq!(ours.local_pref.unwrap_or(0), theirs.local_pref.unwrap_or(0));

        let communities = theirs.communities.iter().flatten().map(ToString::to_string);
        assert!(
            ours.communities
                .iter()
                .map(Community::to_string)
                .eq(communities)
        );
    }

    #[test]
    fn sifting_keeps_what_the_parser_finds_in_whole_records() {
        let file = &include_bytes!("../../../fixtures/route-server.mrt")[..];
        let mut feed = open(file, AddPath::Auto).unwrap();
        let mut events = Vec::new();
        while feed.next_batch(&mut events, &mut Tally::default()).unwrap() {}

        let mut expected = BgpkitParser::from_reader(file)
            .into_iter()
            .filter(|path| path.is_announcement());
        for event in events {
            let Event::Announce {
                prefixes,
                attributes,
                ..
            } = event
            else {
                continue;
            };
            for nlri in prefixes {
                let path = expected.next().unwrap();
                assert_eq!(nlri.prefix, path.prefix.prefix);
                assert_same_attributes(&attributes, path);
            }
        }
        assert!(expected.next().is_none());
    }
}
