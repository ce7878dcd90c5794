//! Best-path selection, after RFC 4271 section 9.1.2.2 and RFC 4456 section 9.
//!
//! Each rule removes paths from the running, rather than comparing them in pairs. MED orders only
//! paths from one neighbour AS, so the winner of pairwise comparisons would depend on their order.

use std::borrow::Cow;
use std::cmp::Reverse;

use smallvec::SmallVec;

use crate::route::{Attributes, Hop, Source};

/// A path that the policy has admitted.
#[derive(Clone, Copy)]
pub(super) struct Candidate<'a> {
    pub source: &'a Source,
    pub bgp_id: Option<u32>,
    pub path_id: u32,
    pub attributes: &'a Attributes,
    pub hop: &'a Hop,
    pub local_pref: u32,
}

/// What orders paths that are otherwise as good as each other, field by field. The lowest wins.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct TieBreak {
    bgp_id: u32,
    cluster_list_length: u32,
    source: Source,
    path_id: u32,
}

impl Candidate<'_> {
    fn tie_break(&self) -> TieBreak {
        let bgp_id = self.attributes.originator_id.or(self.bgp_id);
        TieBreak {
            // An update log may never show a peer's id. Such a peer loses to those with one.
            bgp_id: bgp_id.unwrap_or(u32::MAX),
            cluster_list_length: self.attributes.cluster_list_length,
            source: *self.source,
            path_id: self.path_id,
        }
    }

    /// A missing MED counts as the lowest.
    fn med(&self) -> u32 {
        self.attributes.med.unwrap_or(0)
    }
}

/// The hop of the best path, shared with up to `further_paths` that lose to it only on a tie-break.
pub(super) fn select<'a>(
    paths: &mut Vec<Candidate<'a>>,
    further_paths: usize,
) -> Option<Cow<'a, Hop>> {
    eliminate(paths, |_, _| {});
    let best = paths.first()?.hop;
    if paths.len() == 1 || further_paths == 0 {
        return Some(Cow::Borrowed(best));
    }
    let members = sharing(paths, further_paths)
        .into_iter()
        .map(|index| (paths[index].hop.clone(), 1));
    Hop::sharing(members).map(Cow::Owned)
}

/// Leaves the paths that tie, the best first.
///
/// After each rule, `report` gets the reason for which a path loses by it, and the paths left.
pub(super) fn eliminate<'a>(
    paths: &mut Vec<Candidate<'a>>,
    mut report: impl FnMut(&'static str, &[Candidate<'a>]),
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

/// The indices of the tied paths that carry traffic: the best, and up to `further_paths` others
/// with hops of their own. A best path that drops its traffic shares it with none.
pub(super) fn sharing(tied: &[Candidate<'_>], further_paths: usize) -> SmallVec<[usize; 4]> {
    let best_drops = tied.first().is_some_and(|best| *best.hop == Hop::Drop);
    let room = if best_drops { 0 } else { further_paths };
    let mut chosen: SmallVec<[usize; 4]> = SmallVec::new();
    for (index, path) in tied.iter().enumerate() {
        if chosen.len() <= room && chosen.iter().all(|&other| tied[other].hop != path.hop) {
            chosen.push(index);
        }
    }
    chosen
}

/// Why `loser` comes after `best`, with which it ties on every other rule.
pub(super) fn tie_break_reason(best: &Candidate<'_>, loser: &Candidate<'_>) -> &'static str {
    let best = best.tie_break();
    let loser = loser.tie_break();
    if loser.bgp_id != best.bgp_id {
        "its BGP id is higher"
    } else if loser.cluster_list_length != best.cluster_list_length {
        "its CLUSTER_LIST is longer"
    } else if loser.source != best.source {
        "its peer's address is higher"
    } else {
        "its path id is higher"
    }
}

fn keep_lowest<'a, K: Ord>(paths: &mut Vec<Candidate<'a>>, rank: impl Fn(&Candidate<'a>) -> K) {
    if let Some(lowest) = paths.iter().map(&rank).min() {
        paths.retain(|path| rank(path) == lowest);
    }
}

fn keep_lowest_med_of_each_neighbour(paths: &mut Vec<Candidate<'_>>) {
    paths.sort_unstable_by_key(|path| (path.attributes.neighbour_as, path.med()));
    // Each neighbour's paths start with its lowest MED, so a path goes if its MED differs from that
    // of the last path that was kept for its neighbour.
    paths.dedup_by(|path, kept| {
        path.attributes.neighbour_as == kept.attributes.neighbour_as && path.med() != kept.med()
    });
}

#[cfg(test)]
mod tests {
    use ipnet::IpNet;

    use super::*;
    use crate::rib::Policy;
    use crate::route::Peer;

    #[derive(Clone)]
    struct Path {
        source: Source,
        bgp_id: u32,
        path_id: u32,
        attributes: Attributes,
    }

    fn peer(host: u8) -> Source {
        Source::Peer(Peer {
            address: [192, 0, 2, host].into(),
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

    fn candidate(path: &Path) -> Option<Candidate<'_>> {
        let policy = Policy::default();
        let (hop, local_pref) = policy.admit(&IpNet::default(), &path.source, &path.attributes)?;
        Some(Candidate {
            source: &path.source,
            bgp_id: Some(path.bgp_id),
            path_id: path.path_id,
            attributes: &path.attributes,
            hop,
            local_pref,
        })
    }

    fn winner<'a>(paths: impl IntoIterator<Item = &'a Path>) -> String {
        let mut candidates = paths.into_iter().filter_map(candidate).collect();
        select(&mut candidates, 0).unwrap().to_string()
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
            let mut worse = path("worse");
            handicap(&mut worse);
            let mut better = path("better");
            for later in &handicaps[rule + 1..] {
                later(&mut better);
            }
            assert_eq!(winner([&better, &worse]), "better", "rule {rule}");
            assert_eq!(winner([&worse, &better]), "better", "rule {rule}");
        }
    }

    #[test]
    fn the_originator_stands_in_for_the_bgp_id_and_static_routes_beat_all() {
        let mut reflected = path("reflected");
        reflected.attributes.originator_id = Some(9);
        let mut direct = path("direct");
        direct.bgp_id = 2;
        assert_eq!(winner([&reflected, &direct]), "direct");

        let mut static_route = path("static");
        static_route.source = Source::Static;
        direct.attributes.local_pref = Some(u32::MAX);
        assert_eq!(winner([&direct, &static_route]), "static");
    }

    #[test]
    fn med_gives_one_winner_in_every_order() {
        let with_med = |name, bgp_id, neighbour_as, med| {
            let mut path = path(name);
            path.bgp_id = bgp_id;
            path.attributes.neighbour_as = Some(neighbour_as);
            path.attributes.med = Some(med);
            path
        };
        // In pairs, a beats b and b beats c by id, while c beats a by MED.
        let paths = [
            with_med("a", 1, 1, 20),
            with_med("b", 2, 2, 50),
            with_med("c", 3, 1, 10),
        ];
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
