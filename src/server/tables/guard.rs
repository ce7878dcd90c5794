//! Keeps a broken feed from wiping the targets.
//!
//! It counts the withdrawals that would leave addresses with no route at all. If those of one
//! family come to too large a share of it within a window, it holds them back, and only them. New
//! routes, new hops, blackholes, the other family, and withdrawals that a shorter route or longer
//! ones stand in for, all go through. So does a held withdrawal, once such a route has come.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Routes;
use crate::fib::{Change, Changed, Fib, MutableFib};
use crate::route::{NO_ROUTE, Prefix, RawPrefix, Shift, Via, low_mask};
use crate::server::config::GuardSettings;
use crate::server::targets::Objection;

/// The routes that a family has lost within a sliding window, less those that it has gained since.
#[derive(Debug, Default)]
struct Losses {
    /// Oldest first.
    batches: VecDeque<(Instant, u64)>,
    total: u64,
}

impl Losses {
    fn add(&mut self, routes: u64, now: Instant) {
        self.batches.push_back((now, routes));
        self.total += routes;
    }

    /// Sets gained routes against the newest losses.
    fn repay(&mut self, mut routes: u64) {
        while routes > 0
            && let Some((_, lost)) = self.batches.back_mut()
        {
            let repaid = routes.min(*lost);
            *lost -= repaid;
            routes -= repaid;
            self.total -= repaid;
            if *lost == 0 {
                self.batches.pop_back();
            }
        }
    }

    fn expire(&mut self, window: Duration, now: Instant) {
        while let Some((_, lost)) = self.batches.pop_front_if(|(at, _)| now - *at > window) {
            self.total -= lost;
        }
    }
}

/// Targets have the routes of `selected` and those of `held`. No prefix is in both.
struct Family {
    selected: MutableFib,
    /// The routes whose withdrawal is held back.
    held: BTreeMap<RawPrefix, Via>,
    losses: Losses,
}

impl Family {
    /// Takes changes to this family, and adds those that go through at once to `passed`.
    fn take(&mut self, changes: impl Iterator<Item = Change>, passed: &mut Vec<Change>) {
        let mut withdrawn = Vec::new();
        let mut added = Vec::new();
        for change in changes {
            let prefix = RawPrefix::from(change.prefix);
            let Some(changed) = self.selected.set(prefix, change.via.as_ref()) else {
                continue;
            };
            match (&change.via, self.selected.vias().get(changed.old)) {
                (None, Some(old)) => withdrawn.push((prefix, old.clone())),
                (Some(_), None) => {
                    added.push(prefix);
                    passed.push(change);
                }
                _ => passed.push(change),
            }
        }
        self.selected.release_unused();
        self.settle(added, withdrawn, passed);
    }

    /// Takes a whole new table.
    fn replace(&mut self, fib: &Fib) {
        let earlier = std::mem::replace(&mut self.selected, MutableFib::new(fib));
        let mut withdrawn = Vec::new();
        let mut added = Vec::new();
        earlier.beside(fib, |Changed { prefix, old, new }| {
            if old == NO_ROUTE {
                added.push(prefix);
            } else if new == NO_ROUTE {
                withdrawn.extend(earlier.vias().get(old).map(|via| (prefix, via.clone())));
            }
        });
        self.settle(added, withdrawn, &mut Vec::new());
    }

    /// Decides what is held, now that `selected` has gained and lost these routes.
    fn settle(
        &mut self,
        added: Vec<RawPrefix>,
        withdrawn: Vec<(RawPrefix, Via)>,
        passed: &mut Vec<Change>,
    ) {
        for prefix in &added {
            if self.held.remove(prefix).is_none() {
                self.losses.repay(1);
            }
        }
        for prefix in added {
            self.release_within(prefix, passed);
        }
        for (prefix, via) in withdrawn {
            if self.is_routed(prefix) {
                passed.push(self.withdrawal(prefix));
            } else {
                self.held.insert(prefix, via);
            }
        }
    }

    /// Lets the held withdrawals inside a new route through, since that takes their traffic.
    fn release_within(&mut self, cover: RawPrefix, passed: &mut Vec<Change>) {
        while let Some((&prefix, _)) = self.held.range(cover..).next()
            && cover.covers(prefix)
        {
            self.held.remove(&prefix);
            passed.push(self.withdrawal(prefix));
        }
    }

    /// Whether every address of a prefix has a selected route.
    fn is_routed(&self, prefix: RawPrefix) -> bool {
        if self.selected.cover(prefix).is_some() {
            return true;
        }
        let last = prefix.first() | low_mask(prefix.length());
        let mut first_unrouted = prefix.first();
        for route in self.selected.within(prefix) {
            if route.first > first_unrouted {
                return false;
            }
            if route.last() == last {
                return true;
            }
            first_unrouted = first_unrouted.max(route.last() + 1);
        }
        false
    }

    /// Lets the held withdrawals through, unless they are too many.
    fn review(&mut self, settings: &GuardSettings, now: Instant, passed: &mut Vec<Change>) {
        self.losses.expire(settings.window, now);
        let Some(fall) = self.fall() else { return };
        if !settings.forbids(fall.peak, fall.left) {
            self.losses.add(self.held.len() as u64, now);
            self.release(passed);
        }
    }

    /// What letting the held withdrawals through would do, if there are any.
    fn fall(&self) -> Option<Objection> {
        let left = self.selected.len() as u64;
        (!self.held.is_empty()).then(|| Objection {
            table: self.selected.name().into(),
            peak: left + self.held.len() as u64 + self.losses.total,
            left,
        })
    }

    fn release(&mut self, passed: &mut Vec<Change>) {
        for prefix in std::mem::take(&mut self.held).into_keys() {
            passed.push(self.withdrawal(prefix));
        }
    }

    fn prefix(&self, raw: RawPrefix) -> Prefix {
        Prefix::new(self.selected.kind(), raw.first(), raw.length())
    }

    fn withdrawal(&self, prefix: RawPrefix) -> Change {
        Change {
            prefix: self.prefix(prefix),
            via: None,
        }
    }
}

/// It guards the first table of each IP family, which are those that feeds change.
pub(super) struct Guard {
    families: [Family; 2],
}

impl Guard {
    /// `routes` start with the IPv4 and the IPv6 table.
    pub fn new(routes: &[Fib]) -> Self {
        let family = |index: usize| Family {
            selected: MutableFib::new(&routes[index]),
            held: BTreeMap::new(),
            losses: Losses::default(),
        };
        Self {
            families: [0, 1].map(family),
        }
    }

    /// Takes the changes since the last call, and returns those that targets may have now.
    pub fn filter(
        &mut self,
        changes: &[Change],
        settings: &GuardSettings,
        now: Instant,
    ) -> Vec<Change> {
        let mut passed = Vec::with_capacity(changes.len());
        for family in &mut self.families {
            let kind = family.selected.kind();
            let own = changes.iter().filter(|change| change.prefix.kind() == kind);
            family.take(own.cloned(), &mut passed);
            family.review(settings, now, &mut passed);
        }
        passed
    }

    /// Follows a shift, as the targets do. That leaves no address without a route.
    pub fn shift(&mut self, shift: &Shift) {
        for family in &mut self.families {
            family.selected.rewrite(&|via| via.after(shift));
            for via in family.held.values_mut() {
                via.shift(shift);
            }
        }
    }

    /// Takes whole new routes, and returns those that targets may have now.
    pub fn replace(&mut self, routes: Routes, settings: &GuardSettings, now: Instant) -> Routes {
        for (family, fib) in self.families.iter_mut().zip(routes.iter()) {
            family.replace(fib);
            family.review(settings, now, &mut Vec::new());
        }
        self.with_held(routes)
    }

    /// The selected `routes`, with those whose withdrawal is held back.
    pub fn with_held(&self, routes: Routes) -> Routes {
        if self.held() == 0 {
            return routes;
        }
        let mut tables = routes.to_vec();
        for (family, table) in self.families.iter().zip(&mut tables) {
            let mut merged = family.selected.clone();
            for (prefix, via) in &family.held {
                merged.set(*prefix, Some(via));
            }
            *table = merged.to_fib();
        }
        Arc::from(tables)
    }

    /// Lets every held withdrawal through. Later losses count from what is left.
    pub fn release(&mut self) -> Vec<Change> {
        let mut passed = Vec::new();
        for family in self
            .families
            .iter_mut()
            .filter(|family| !family.held.is_empty())
        {
            family.release(&mut passed);
            family.losses = Losses::default();
        }
        passed
    }

    /// How many withdrawals it is holding back.
    pub fn held(&self) -> u64 {
        self.families
            .iter()
            .map(|family| family.held.len() as u64)
            .sum()
    }

    /// Why it is holding withdrawals back, for each family of which it is.
    pub fn objections(&self) -> Vec<Objection> {
        self.families.iter().filter_map(Family::fall).collect()
    }
}
