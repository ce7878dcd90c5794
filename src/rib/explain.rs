//! Why a prefix goes where it does: its paths, and the rule that each lost by.

use ipnet::IpNet;

use super::best::{self, Candidate};
use super::{Criteria, Rib};
use crate::route::{Attributes, Filter, Hop, Seconds, Source};

/// One path, and how it has fared.
#[derive(Debug)]
pub(crate) struct JudgedPath<'a> {
    pub prefix: IpNet,
    pub source: Source,
    pub path_id: u32,
    pub attributes: &'a Attributes,
    pub since: Option<Seconds>,
    /// The hop and the local preference that the policy left it with, unless it refused the path.
    pub admitted: Option<(&'a Hop, u32)>,
    /// Why the path is not selected for its prefix, or `None` if it is.
    pub lost_by: Option<&'static str>,
}

impl Rib {
    /// The prefixes that have a path and lie strictly inside `outer`, sorted.
    pub fn more_specifics(&self, outer: IpNet) -> impl Iterator<Item = IpNet> {
        let inside = Filter {
            within: Some(outer),
            after: Some(outer.into()),
            ..Filter::default()
        };
        self.prefixes.admitted(&inside).map(|(prefix, _)| prefix)
    }

    /// The paths of one prefix, its winners first.
    pub fn judge<'a>(&'a self, prefix: IpNet, criteria: Criteria<'a>) -> Vec<JudgedPath<'a>> {
        let policy = criteria.policy;
        let mut judged = Vec::new();
        let mut running = Vec::new();
        for path in self.prefixes.get(prefix) {
            let (source, state) = self.source_of(path);
            if state.is_retired() {
                continue;
            }
            let attributes = self.attributes.get(path.attributes);
            let mut verdict = JudgedPath {
                prefix,
                source: *source,
                path_id: path.path_id,
                attributes,
                since: path.since,
                admitted: None,
                lost_by: None,
            };
            if let Some(candidate) = self.candidate(&prefix, path, policy) {
                verdict.admitted = Some((candidate.hop, candidate.local_pref));
                match criteria.resolve(&prefix, candidate) {
                    Ok(resolved) => running.push(resolved),
                    Err(cause) => verdict.lost_by = Some(cause.reason()),
                }
            } else if attributes.hop.is_none() {
                verdict.lost_by = Some("it has no next hop");
            } else if policy.excludes(source) {
                verdict.lost_by = Some("--peer names another peer");
            } else {
                verdict.lost_by = Some("the policy rejects it");
            }
            judged.push(verdict);
        }
        best::eliminate(&mut running, |reason, left| {
            mark_losers(&mut judged, left, reason);
        });

        // The remaining paths tie. Those that carry no traffic lose to the first on a tie-break.
        let sharing = best::sharing(&running, policy.further_paths);
        for index in (1..running.len()).rev() {
            if !sharing.contains(&index) {
                let loser = running.remove(index);
                let reason = best::tie_break_reason(&running[0], &loser);
                mark_losers(&mut judged, &running, reason);
            }
        }
        judged.sort_by_key(|path| path.lost_by.is_some());
        judged
    }
}

/// Gives `reason` to each path that had not lost yet and is not among those `left`.
fn mark_losers(judged: &mut [JudgedPath<'_>], left: &[Candidate<'_>], reason: &'static str) {
    for path in judged {
        let is_same =
            |other: &Candidate<'_>| *other.source == path.source && other.path_id == path.path_id;
        if path.lost_by.is_none() && !left.iter().any(is_same) {
            path.lost_by = Some(reason);
        }
    }
}
