//! Makes a prefix's path list: the paths that win, and those that would after each single loss.

use foldhash::HashSet;
use ipnet::IpNet;

use super::best::{self, Candidate};
use super::paths::Path;
use super::resolve::distant_gateway;
use super::{Criteria, Rib};
use crate::route::{Anchor, Backup, Loss, Source, Via, Way};

/// Chooses for one prefix after another. Those that go the same way share one list.
pub(super) struct Chooser<'a> {
    rib: &'a Rib,
    criteria: Criteria<'a>,
    lists: HashSet<Via>,
    /// These two are buffers.
    usable: Vec<Candidate<'a>>,
    running: Vec<Candidate<'a>>,
}

impl<'a> Chooser<'a> {
    pub fn new(rib: &'a Rib, criteria: Criteria<'a>) -> Self {
        Self {
            rib,
            criteria,
            usable: Vec::new(),
            lists: HashSet::default(),
            running: Vec::new(),
        }
    }

    /// Where a prefix goes that has these paths.
    pub fn choose(&mut self, prefix: &IpNet, paths: &[Path]) -> Option<Via> {
        let policy = self.criteria.policy;
        self.usable.clear();
        for path in paths {
            if let Some(admitted) = self.rib.candidate(prefix, path, policy)
                && let Ok(resolved) = self.criteria.resolve(prefix, admitted)
            {
                self.usable.push(resolved);
            }
        }
        let has_id = |path: &Candidate<'_>| path.attributes.next_hop_id.is_some();
        if !policy.backup && !self.usable.iter().any(has_id) {
            let hop = best::select(&mut self.usable, policy.further_paths)?;
            return Some(hop.into_owned().into());
        }
        let ways = self.winners(None);
        let mut backups: Vec<Backup> = Vec::new();
        for loss in ways.iter().flat_map(Way::losses) {
            if backups.iter().all(|backup| backup.loss != loss) {
                let ways = self.winners(Some(loss));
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
    fn winners(&mut self, loss: Option<Loss>) -> Vec<Way> {
        let criteria = self.criteria;
        let is_lost = |path: &&Candidate<'_>| match loss {
            None => false,
            Some(Loss::Peer(peer)) => *path.source == Source::Peer(peer),
            Some(Loss::Gateway(lost)) => anchor(criteria, path) == Some(Anchor::Gateway(lost)),
        };
        self.running.clear();
        self.running
            .extend(self.usable.iter().filter(|path| !is_lost(path)));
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
