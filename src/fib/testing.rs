//! For tests: a naive model of a table, and random changes to it.

use std::collections::BTreeMap;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::{Change, Compressor, Fib, MutableFib, aggregate};
use crate::route::{Hop, Key, KeyKind, Prefix};

/// Routes of any kinds, in a form that is too simple to be wrong.
pub(crate) type Routes = BTreeMap<Prefix, Hop>;

pub(crate) fn apply(routes: &mut Routes, changes: &[Change]) {
    for change in changes {
        match &change.via {
            Some(via) => routes.insert(change.prefix, via.hop.clone()),
            None => routes.remove(&change.prefix),
        };
    }
}

/// Of the prefixes that hold a key, the longest sorts last.
pub(crate) fn longest_match(routes: &Routes, key: Key) -> Option<&Hop> {
    let mut candidates = routes.range(..=Prefix::from(key));
    let (_, hop) =
        candidates.rfind(|(prefix, _)| (prefix.first()..=prefix.last()).contains(&key))?;
    Some(hop)
}

/// The first key of a prefix and the first after it: the two at which it can change an answer.
pub(crate) fn edges(prefix: &Prefix) -> [Key; 2] {
    let after = prefix.last().bits().wrapping_add(prefix.kind().step());
    [prefix.first(), Key::new(prefix.kind(), after)]
}

/// The default table of `kind`, with those of `routes` that are of that kind.
pub(crate) fn to_fib(kind: KeyKind, routes: &Routes) -> Fib {
    let own = routes.iter().filter(|(prefix, _)| prefix.kind() == kind);
    Fib::new(kind, own.map(|(prefix, hop)| (*prefix, hop))).unwrap()
}

pub(crate) fn to_routes(fib: &Fib) -> Routes {
    fib.iter()
        .map(|(prefix, hop)| (prefix, hop.clone()))
        .collect()
}

/// The routes that `changes` leave in an empty table.
pub(crate) fn routes_after(changes: &[Change]) -> Routes {
    let mut routes = Routes::new();
    apply(&mut routes, changes);
    routes
}

/// The withdrawal of each prefix of `changes`.
pub(crate) fn withdrawals(changes: &[Change]) -> Vec<Change> {
    changes
        .iter()
        .map(|change| Change {
            prefix: change.prefix,
            via: None,
        })
        .collect()
}

pub(crate) fn label(number: u32) -> Hop {
    Hop::Label(number.to_string().into())
}

/// Random changes that crowd around a few addresses, so that prefixes nest and touch.
pub(crate) struct Churn {
    random: StdRng,
    kind: KeyKind,
    centres: [u128; 4],
    /// The routes after all the changes so far.
    pub routes: Routes,
}

impl Churn {
    pub fn new(seed: u64, kind: KeyKind) -> Self {
        let mut random = StdRng::seed_from_u64(seed);
        let centres = [0, u128::MAX, random.random(), random.random()];
        Self {
            random,
            kind,
            centres,
            routes: Routes::new(),
        }
    }

    /// Makes `count` changes, and returns them.
    pub fn batch(&mut self, count: usize) -> Vec<Change> {
        let changes: Vec<Change> = (0..count).map(|_| self.change()).collect();
        apply(&mut self.routes, &changes);
        changes
    }

    /// Adds, changes or withdraws the default route.
    pub fn change_default(&mut self) -> Change {
        let hop = label(self.random.random_range(10..20));
        let change = Change {
            prefix: Prefix::new(self.kind, 0, 0),
            via: self.random.random_bool(0.8).then_some(hop.into()),
        };
        apply(&mut self.routes, std::slice::from_ref(&change));
        change
    }

    pub fn fib(&self) -> Fib {
        to_fib(self.kind, &self.routes)
    }

    fn change(&mut self) -> Change {
        let hop = Hop::Label(self.random.random_range(0..10).to_string().into());
        if !self.routes.is_empty() && self.random.random_bool(0.45) {
            let index = self.random.random_range(..self.routes.len());
            return Change {
                prefix: *self.routes.keys().nth(index).unwrap(),
                via: self.random.random_bool(0.3).then_some(hop.into()),
            };
        }
        Change {
            prefix: self.prefix(),
            via: Some(hop.into()),
        }
    }

    /// A prefix that differs from one of the centres only in its last few bits.
    fn prefix(&mut self) -> Prefix {
        let usual_length = if self.kind == KeyKind::Ipv4 { 24 } else { 48 };
        let length = if self.random.random() {
            usual_length
        } else {
            self.random.random_range(0..=self.kind.bits())
        };
        let noise: u128 = self.random.random();
        let shared_bits = length
            .saturating_sub(self.random.random_range(0..12))
            .min(127);
        let centre = self.centres[self.random.random_range(..self.centres.len())];
        Prefix::new(self.kind, centre ^ (noise >> shared_bits), length)
    }
}

/// A compressor, and the compressed table that it keeps in step.
pub(crate) struct Compressed {
    pub compressor: Compressor,
    pub output: MutableFib,
}

impl Compressed {
    pub fn new(fib: &Fib) -> Self {
        Self {
            compressor: Compressor::new(fib),
            output: MutableFib::new(&aggregate(fib)),
        }
    }

    /// Applies changes to the original table, and returns how many the compressed one needed.
    pub fn apply(&mut self, changes: &[Change]) -> usize {
        let needed = self.compressor.stage(changes, &self.output);
        for change in &needed {
            let changed = self.output.set(change.prefix.into(), change.via.as_ref());
            assert!(changed.is_some(), "{change:?} changes nothing");
        }
        self.compressor.commit();
        self.output.release_unused();
        needed.len()
    }
}
