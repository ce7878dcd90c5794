//! Why an address goes where it does: its paths, and the rule that each lost by.

use std::net::IpAddr;

use ipnet::IpNet;

use super::{Policy, Rib, best};
use crate::route::{Attributes, Hop, Source};

/// One path to a prefix that covers the address.
#[derive(Debug)]
pub(crate) struct JudgedPath<'a> {
    pub prefix: IpNet,
    pub source: Source,
    pub path_id: u32,
    pub attributes: &'a Attributes,
    /// The hop and the local preference that the policy left it with, unless it refused the path.
    pub admitted: Option<(&'a Hop, u32)>,
    /// `None` for a path that is selected for its prefix.
    pub lost_by: Option<&'static str>,
}

impl Rib {
    /// The paths of every prefix that covers `address`: the longest prefix first, and its winners
    /// first.
    pub fn explain(&self, address: IpAddr, policy: &Policy) -> Vec<JudgedPath<'_>> {
        let host = IpNet::from(address);
        std::iter::successors(Some(host), IpNet::supernet)
            .flat_map(|prefix| self.judge(prefix, policy))
            .collect()
    }

    fn judge(&self, prefix: IpNet, policy: &Policy) -> Vec<JudgedPath<'_>> {
        let (mut judged, mut running) = (Vec::new(), Vec::new());
        for path in self.prefixes.get(prefix) {
            let (attributes, candidate) = (
                self.attributes.get(path.attributes),
                self.candidate(&prefix, path, policy),
            );
            let refusal = if attributes.hop.is_none() {
                "it has no next hop"
            } else {
                "the policy rejects it"
            };
            judged.push(JudgedPath {
                prefix,
                source: *self.source(path).0,
                path_id: path.path_id,
                attributes,
                admitted: candidate
                    .as_ref()
                    .map(|candidate| (candidate.hop, candidate.local_pref)),
                lost_by: candidate.is_none().then_some(refusal),
            });
            running.extend(candidate);
        }
        let mut note_losers = |reason: &'static str, left: &[best::Candidate<'_>]| {
            for path in judged.iter_mut().filter(|path| path.lost_by.is_none()) {
                let is_left = left
                    .iter()
                    .any(|other| (*other.source, other.path_id) == (path.source, path.path_id));
                path.lost_by = (!is_left).then_some(reason);
            }
        };
        best::eliminate(&mut running, &mut note_losers);
        let sharing = best::sharing(&running, policy.further_paths);
        for index in (1..running.len())
            .rev()
            .filter(|index| !sharing.contains(index))
        {
            let loser = running.remove(index);
            note_losers(best::tie_break(&running[0], &loser), &running);
        }
        judged.sort_by_key(|path| path.lost_by.is_some());
        judged
    }
}
