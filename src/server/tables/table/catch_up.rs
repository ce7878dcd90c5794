//! How a table follows the changes of its RIB: prefix by prefix, or after a loss by its path lists
//! first, and by the prefixes later.

use std::sync::Arc;
use std::time::Instant;

use ipnet::IpNet;

use super::{Cause, Causes, Content, Table, Update};
use crate::fib::Change;
use crate::rib::{Action, Changes, Deed, Outcome, Rib, Slice};
use crate::route::{Loss, Peer, Source};
use crate::server::tables::tidying::Reaction;

/// Where more prefixes than this need another hop at once, selecting all is quicker.
const MANY_PREFIXES: u64 = if cfg!(test) { 1 << 10 } else { 1 << 16 };

/// A table has these from a loss until its RIB is tidy.
pub(super) struct Arrears {
    pub since: Instant,
    cause: Cause,
    /// The prefixes that have been found without a path. They are withdrawn together, since the
    /// guard would let half of them through if they came a slice at a time.
    unrouted: Vec<IpNet>,
    /// Whether the RIB must be asked for every prefix.
    needs_revisit: bool,
}

/// What has moved, given that many routes have without a change of their own paths.
pub(super) fn moved(changes: &Changes) -> Cause {
    if changes.moves.is_empty() {
        Cause::GatewayMoved
    } else {
        Cause::NextHopMoved
    }
}

impl Table {
    /// What targets must be told of `changes`, or `None` if they need all the routes.
    pub(super) fn catch_up(
        &mut self,
        rib: &Rib,
        changes: &Changes,
        now: Instant,
    ) -> Option<Vec<Update>> {
        let mut shift = changes.moves.clone();
        let retired = self.retired(changes);
        let lost_paths = self.note_retired(&retired, now);
        let mut selected = Vec::new();
        if let Some(gateways) = &mut self.gateways {
            // Any gateway may resolve through a next hop that has moved.
            if !shift.is_empty() {
                return None;
            }
            if let Outcome::Moved(moved) = gateways.review(rib, &self.policy, changes) {
                if !self.policy.backup {
                    return None;
                }
                shift = moved;
                selected = self.static_routes();
                self.fall_behind(now).needs_revisit = true;
            }
        }
        if self.policy.backup {
            for (peer, _) in retired {
                shift.lose(Loss::Peer(peer));
            }
        } else if lost_paths > MANY_PREFIXES {
            return None;
        }

        let mut updates = Vec::new();
        if !shift.is_empty() {
            if let Some(guard) = &mut self.guard {
                guard.shift(&shift);
            }
            let cause = self.causes(changes, moved(changes)).general;
            updates.push(self.update(Content::Shifted(Arc::new(shift)), cause));
        }
        selected.extend(self.select(rib, &changes.prefixes));
        updates.extend(self.pass(selected, self.causes(changes, Cause::Guard), now));
        Some(updates)
    }

    /// The retired peers that concern it, with how many paths each had.
    fn retired(&self, changes: &Changes) -> Vec<(Peer, u64)> {
        let retired = changes.retired.iter().copied();
        retired
            .filter(|(peer, _)| !self.policy.excludes(&Source::Peer(*peer)))
            .collect()
    }

    /// Falls behind if peers have been retired, and counts their paths.
    fn note_retired(&mut self, retired: &[(Peer, u64)], now: Instant) -> u64 {
        let mut lost_paths = 0;
        for &(peer, paths) in retired {
            lost_paths += paths;
            let cause = &mut self.fall_behind(now).cause;
            let loss = Deed::new(Action::Loss, Source::Peer(peer));
            if let Some(joint) = Cause::of_deeds(cause.deeds().chain([loss])) {
                *cause = joint;
            }
        }
        self.route_changes += lost_paths;
        lost_paths
    }

    fn fall_behind(&mut self, now: Instant) -> &mut Arrears {
        self.arrears.get_or_insert(Arrears {
            since: now,
            cause: Cause::GatewayMoved,
            unrouted: Vec::new(),
            needs_revisit: false,
        })
    }

    /// A prefix that is not among `changes` has changed for its arrears, if it has any, or else for
    /// `otherwise`.
    pub(super) fn causes(&self, changes: &Changes, otherwise: Cause) -> Causes {
        let arrears = self.arrears.as_ref();
        Causes {
            deeds: Some(Arc::clone(&changes.deeds)),
            general: arrears.map_or(otherwise, |arrears| arrears.cause.clone()),
        }
    }

    /// What its latest `updates` mean for the tidying, if anything.
    pub fn reaction(&self, updates: &[Update]) -> Option<Reaction> {
        let is_replacement = |update: &Update| matches!(update.content, Content::Replaced(_));
        match self.arrears {
            Some(_) if self.policy.backup => Some(Reaction::Shift),
            Some(_) => Some(Reaction::None),
            None => updates
                .iter()
                .any(is_replacement)
                .then_some(Reaction::Replacement),
        }
    }

    /// Whether it has come to need every prefix from its RIB's next slices.
    pub fn take_revisit(&mut self) -> bool {
        let arrears = self.arrears.as_mut();
        arrears.is_some_and(|arrears| std::mem::take(&mut arrears.needs_revisit))
    }

    /// What its targets must be told of a slice that its RIB has tidied.
    pub fn revisit(&mut self, rib: &Rib, slice: &Slice, now: Instant) -> Option<Update> {
        let mut arrears = self.arrears.take()?;
        let was_holding = self.objections();
        let mut selected = Vec::new();
        for change in self.select(rib, &slice.prefixes) {
            match change.via {
                Some(_) => selected.push(change),
                None => arrears.unrouted.extend(change.prefix.to_network()),
            }
        }
        let causes = Causes::from(arrears.cause.clone());
        let update = if arrears.unrouted.len() as u64 > MANY_PREFIXES {
            Some(self.replace(Some(rib), causes, now))
        } else {
            if slice.is_last {
                // Any of them may have been announced since.
                let unrouted = std::mem::take(&mut arrears.unrouted);
                selected.extend(self.select(rib, &unrouted));
            }
            self.arrears = rib.is_untidy().then_some(arrears);
            self.pass(selected, causes, now)
        };
        self.log_new_objections(&was_holding);
        update
    }

    fn select(&self, rib: &Rib, prefixes: &[IpNet]) -> Vec<Change> {
        let statics = &self.policy.statics;
        let learnt = prefixes
            .iter()
            .filter(|prefix| !statics.contains_key(prefix));
        let mut changes = Vec::with_capacity(prefixes.len());
        for (prefix, via) in rib.select_each(learnt.copied(), self.criteria()) {
            let prefix = prefix.into();
            changes.push(Change { prefix, via });
        }
        changes
    }

    fn static_routes(&self) -> Vec<Change> {
        let route = |(prefix, hop): (&IpNet, _)| Change {
            prefix: (*prefix).into(),
            via: Some(self.criteria().chosen_hop(prefix, hop).clone().into()),
        };
        self.policy.statics.iter().map(route).collect()
    }

    /// What the guard lets through, if anything.
    fn pass(&mut self, mut changes: Vec<Change>, causes: Causes, now: Instant) -> Option<Update> {
        if let Some(guard) = &mut self.guard {
            changes = guard.filter(&changes, &self.guard_settings, now);
        }
        (!changes.is_empty()).then(|| self.update(Content::Changes(changes), causes))
    }
}
