//! Best-path selection, after RFC 4271 section 9.1.2.2 and RFC 4456 section 9.
//!
//! Each rule removes paths from the running, rather than comparing them in pairs. MED orders only
//! paths from one neighbour AS, so the winner of pairwise comparisons would depend on their order.

use std::borrow::Cow;
use std::cmp::Reverse;

use crate::route::{Attributes, Hop, Source};

/// A path that the policy has admitted.
pub(super) struct Candidate<'a> {
    pub source: &'a Source,
    pub bgp_id: Option<u32>,
    pub path_id: u32,
    pub attributes: &'a Attributes,
    pub hop: &'a Hop,
    pub local_pref: u32,
}

impl Candidate<'_> {
    /// What orders paths that are otherwise as good as each other.
    fn tie_break(&self) -> (u32, u32, Source, u32) {
        // An update log may never show a peer's id. Such a peer loses to those whose id is known.
        let bgp_id = self
            .attributes
            .originator_id
            .or(self.bgp_id)
            .unwrap_or(u32::MAX);
        (
            bgp_id,
            self.attributes.cluster_list_length,
            *self.source,
            self.path_id,
        )
    }
}

/// The hop of the best path, shared with up to `further_paths` that lose to it only on a tie-break.
pub(super) fn select<'a>(
    paths: &mut Vec<Candidate<'a>>,
    further_paths: usize,
) -> Option<Cow<'a, Hop>> {
    eliminate(paths, &mut |_, _| {});
    let best = paths.first()?.hop;
    if paths.len() == 1 || further_paths == 0 {
        return Some(Cow::Borrowed(best));
    }
    Hop::sharing(
        sharing(paths, further_paths)
            .into_iter()
            .map(|index| (paths[index].hop.clone(), 1)),
    )
    .map(Cow::Owned)
}

/// Leaves the paths that tie, the best first. After each rule, `report` hears why it removes paths.
pub(super) fn eliminate<'a>(
    paths: &mut Vec<Candidate<'a>>,
    report: &mut impl FnMut(&'static str, &[Candidate<'a>]),
) {
    if paths.len() <= 1 {
        return;
    }
    keep_lowest(paths, |path| *path.source != Source::Static);
    report("a static route wins", paths);
    keep_lowest(paths, |path| Reverse(path.local_pref));
    report("its LOCAL_PREF is lower", paths);
    keep_lowest(paths, |path| path.attributes.as_path_length);
    report("its AS_PATH is longer", paths);
    keep_lowest(paths, |path| path.attributes.origin);
    report("its ORIGIN is higher", paths);
    keep_lowest_med_of_each_neighbour(paths);
    report("its MED is higher than another's from the same AS", paths);
    keep_lowest(paths, |path| path.attributes.internal);
    report("it is iBGP, and another is eBGP", paths);
    paths.sort_unstable_by_key(Candidate::tie_break);
}

/// The indices of those among tied paths that carry traffic: the best, and others with hops of
/// their own.
pub(super) fn sharing(tied: &[Candidate<'_>], further_paths: usize) -> Vec<usize> {
    let room = if tied.first().is_some_and(|best| *best.hop == Hop::Drop) {
        0
    } else {
        further_paths
    };
    let mut chosen: Vec<usize> = Vec::new();
    for (index, path) in tied.iter().enumerate() {
        if chosen.len() <= room && chosen.iter().all(|&other| tied[other].hop != path.hop) {
            chosen.push(index);
        }
    }
    chosen
}

/// Why `loser` comes after `best`, with which it ties on every other rule.
pub(super) fn tie_break(best: &Candidate<'_>, loser: &Candidate<'_>) -> &'static str {
    match (best.tie_break(), loser.tie_break()) {
        ((ours, ..), (theirs, ..)) if ours != theirs => "its BGP id is higher",
        ((_, ours, ..), (_, theirs, ..)) if ours != theirs => "its CLUSTER_LIST is longer",
        ((.., ours, _), (.., theirs, _)) if ours != theirs => "its peer's address is higher",
        _ => "its path id is higher",
    }
}

fn keep_lowest<'a, K: Ord>(paths: &mut Vec<Candidate<'a>>, rank: impl Fn(&Candidate<'a>) -> K) {
    if let Some(lowest) = paths.iter().map(&rank).min() {
        paths.retain(|path| rank(path) == lowest);
    }
}

fn keep_lowest_med_of_each_neighbour(paths: &mut Vec<Candidate<'_>>) {
    let rank = |path: &Candidate<'_>| {
        (
            path.attributes.neighbour_as,
            path.attributes.med.unwrap_or(0),
        )
    };
    paths.sort_unstable_by_key(rank);
    let mut leader = None;
    paths.retain(|path| {
        let (neighbour, med) = rank(path);
        if leader.is_none_or(|(leading, _)| leading != neighbour) {
            leader = Some((neighbour, med));
        }
        leader == Some((neighbour, med))
    });
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::route::Peer;

    #[derive(Clone)]
    struct Path {
        source: Source,
        bgp_id: u32,
        path_id: u32,
        attributes: Attributes,
    }

    fn peer(n: u8) -> Source {
        Source::Peer(Peer {
            address: [192, 0, 2, n].into(),
            asn: 64500,
        })
    }

    fn path(name: &str) -> Path {
        let attributes = Attributes {
            hop: Some(Hop::Label(name.into())),
            ..Attributes::default()
        };
        Path {
            source: peer(1),
            bgp_id: 1,
            path_id: 0,
            attributes,
        }
    }

    fn winner<'a>(paths: impl IntoIterator<Item = &'a Path>) -> String {
        let candidate = |Path {
                             source,
                             bgp_id,
                             path_id,
                             attributes,
                         }: &'a Path| {
            let (hop, local_pref) = crate::rib::Policy::default().admit(
                &ipnet::IpNet::default(),
                source,
                attributes,
            )?;
            Some(Candidate {
                source,
                bgp_id: Some(*bgp_id),
                path_id: *path_id,
                attributes,
                hop,
                local_pref,
            })
        };
        select(&mut paths.into_iter().filter_map(candidate).collect(), 0)
            .unwrap()
            .to_string()
    }

    #[test]
    fn each_rule_outranks_all_that_follow() {
        let handicaps: [fn(&mut Path); 10] = [
            |path| path.attributes.hop = None,
            |path| path.attributes.local_pref = Some(99),
            |path| path.attributes.as_path_length = 1,
            |path| path.attributes.origin = 1,
            |path| path.attributes.med = Some(1),
            |path| path.attributes.internal = true,
            |path| path.bgp_id = 2,
            |path| path.attributes.cluster_list_length = 1,
            |path| path.source = peer(2),
            |path| path.path_id = 1,
        ];
        for (rule, handicap) in handicaps.iter().enumerate() {
            let (mut better, mut worse) = (path("better"), path("worse"));
            handicap(&mut worse);
            handicaps[rule + 1..]
                .iter()
                .for_each(|later| later(&mut better));
            assert_eq!(
                [winner([&better, &worse]), winner([&worse, &better])],
                ["better", "better"],
                "rule {rule}"
            );
        }
    }

    #[test]
    fn the_originator_stands_in_for_the_bgp_id_and_static_routes_beat_all() {
        let (mut reflected, mut direct, mut fixed) =
            (path("reflected"), path("direct"), path("static"));
        (reflected.attributes.originator_id, direct.bgp_id) = (Some(9), 2);
        assert_eq!(winner([&reflected, &direct]), "direct");
        (fixed.source, direct.attributes.local_pref) = (Source::Static, Some(u32::MAX));
        assert_eq!(winner([&direct, &fixed]), "static");
    }

    #[test]
    fn med_gives_one_winner_in_every_order() {
        // In pairs, a beats b and b beats c by id, while c beats a by MED.
        let paths = [("a", 1, 1, 20), ("b", 2, 2, 50), ("c", 3, 1, 10)].map(
            |(name, bgp_id, neighbour, med)| {
                let mut path = Path {
                    bgp_id,
                    ..path(name)
                };
                (path.attributes.neighbour_as, path.attributes.med) = (Some(neighbour), Some(med));
                path
            },
        );
        for order in [
            [0, 1, 2],
            [0, 2, 1],
            [1, 0, 2],
            [1, 2, 0],
            [2, 0, 1],
            [2, 1, 0],
        ] {
            assert_eq!(winner(order.map(|index| &paths[index])), "b");
        }
    }
}
