//! Makes a prefix's path list: the paths that win, and those that would after each single loss.

use foldhash::HashSet;

use super::Criteria;
use super::best::{self, Candidate};
use super::resolve::distant_gateway;
use crate::route::{Anchor, Backup, Loss, Source, Via, Way};

/// Chooses for one prefix after another. Those that go the same way share one list.
pub(super) struct Chooser<'a> {
    criteria: Criteria<'a>,
    lists: HashSet<Via>,
    running: Vec<Candidate<'a>>,
}

impl<'a> Chooser<'a> {
    pub fn new(criteria: Criteria<'a>) -> Self {
        Self {
            criteria,
            lists: HashSet::default(),
            running: Vec::new(),
        }
    }

    /// Where a prefix goes that has these usable paths. It may remove any of them.
    pub fn choose(&mut self, paths: &mut Vec<Candidate<'a>>) -> Option<Via> {
        let policy = self.criteria.policy;
        let has_id = |path: &Candidate<'_>| path.attributes.next_hop_id.is_some();
        if !policy.backup && !paths.iter().any(has_id) {
            return Some(
                best::select(paths, policy.further_paths)?
                    .into_owned()
                    .into(),
            );
        }
        let ways = self.winners(paths, None);
        let mut backups: Vec<Backup> = Vec::new();
        for loss in ways.iter().flat_map(Way::losses) {
            if backups.iter().all(|backup| backup.loss != loss) {
                let ways = self.winners(paths, Some(loss));
                backups.push(Backup { loss, ways });
            }
        }
        backups.retain(|backup| !backup.ways.is_empty());
        let via = Via::listed(ways, backups)?;
        if let Some(known) = self.lists.get(&via) {
            return Some(known.clone());
        }
        self.lists.insert(via.clone());
        Some(via)
    }

    /// The ways that carry traffic, now or after a loss.
    fn winners(&mut self, paths: &[Candidate<'a>], loss: Option<Loss>) -> Vec<Way> {
        let criteria = self.criteria;
        let is_lost = |path: &&Candidate<'_>| match loss {
            None => false,
            Some(Loss::Peer(peer)) => *path.source == Source::Peer(peer),
            Some(Loss::Gateway(lost)) => anchor(criteria, path) == Some(Anchor::Gateway(lost)),
        };
        self.running.clear();
        self.running
            .extend(paths.iter().filter(|path| !is_lost(path)));
        best::eliminate(&mut self.running, |_, _| {});
        let sharing = best::sharing(&self.running, criteria.policy.further_paths);
        let winners = sharing.into_iter().map(|index| &self.running[index]);
        winners.map(|path| way(criteria, path)).collect()
    }
}

fn way(criteria: Criteria<'_>, path: &Candidate<'_>) -> Way {
    let peer = match path.source {
        Source::Peer(peer) => Some(*peer),
        Source::Static => None,
    };
    Way {
        peer,
        anchor: anchor(criteria, path),
        hop: path.hop.clone(),
    }
}

fn anchor(criteria: Criteria<'_>, path: &Candidate<'_>) -> Option<Anchor> {
    let attributes = path.attributes;
    if *path.source == Source::Static {
        return attributes.next_hop_id.map(Anchor::NextHopId);
    }
    if criteria.gateways.is_none() || criteria.policy.drops(attributes) {
        return None;
    }
    distant_gateway(attributes.hop.as_ref()?).map(Anchor::Gateway)
}
