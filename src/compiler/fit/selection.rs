//! Which routes go to hardware when not all can.
//!
//! A chosen route must not answer for the routes inside it. So each one directly inside it is
//! either chosen too or punted, and a default route punts everything else.

use std::cmp::Reverse;

use super::Weights;
use crate::fib::{Fib, MutableFib, Route};
use crate::route::{Hop, Prefix};

/// The routes of some IP tables, ranked.
pub(super) struct Selection {
    tables: Vec<Fib>,
    /// Those of all the tables, one table after the other.
    routes: Vec<Candidate>,
    /// Indices into `routes`, best first.
    ranking: Vec<usize>,
}

#[derive(Clone, Default)]
struct Candidate {
    parent: Option<usize>,
    children: usize,
    is_pinned: bool,
    weight: f64,
}

impl Selection {
    /// A count goes to the route that carries its prefix. A pin takes that, and all inside the
    /// prefix.
    pub fn new(sources: &[MutableFib], pinned: &[Prefix], weights: &Weights) -> Self {
        let tables: Vec<Fib> = sources.iter().map(MutableFib::to_fib).collect();
        let mut routes: Vec<Candidate> = Vec::new();
        for (source, fib) in sources.iter().zip(&tables) {
            let start = routes.len();
            let mut open: Vec<(usize, &Route)> = Vec::new();
            for route in fib.routes() {
                while open
                    .pop_if(|(_, outer)| outer.last() < route.first)
                    .is_some()
                {}
                let parent = open.last().map(|(index, _)| *index);
                parent
                    .into_iter()
                    .for_each(|parent| routes[parent].children += 1);
                open.push((routes.len(), route));
                routes.push(Candidate {
                    parent,
                    ..Candidate::default()
                });
            }
            let index = |route: Route| {
                start
                    + fib
                        .routes()
                        .partition_point(|other| other.raw_prefix() < route.raw_prefix())
            };
            for &prefix in pinned.iter().filter(|prefix| prefix.kind() == fib.kind()) {
                source
                    .deciding(prefix.into())
                    .into_iter()
                    .for_each(|route| routes[index(route)].is_pinned = true);
            }
            for &(prefix, weight) in weights
                .0
                .iter()
                .filter(|(prefix, _)| prefix.kind() == fib.kind())
            {
                source
                    .cover(prefix.into())
                    .into_iter()
                    .for_each(|route| routes[index(route)].weight += weight);
            }
        }
        let mut ranking: Vec<usize> = (0..routes.len()).collect();
        // The bits of numbers that are not negative sort as the numbers do.
        ranking.sort_by_key(|&index| {
            Reverse((routes[index].is_pinned, routes[index].weight.to_bits()))
        });
        Self {
            tables,
            routes,
            ranking,
        }
    }

    /// The tables with nothing left out.
    pub fn whole(&self) -> &[Fib] {
        &self.tables
    }

    /// A budget that is enough for every route.
    pub fn full_budget(&self) -> usize {
        self.routes.iter().map(|route| 1 + route.children).sum()
    }

    /// The tables for hardware, and how many pinned routes they lack. A route costs one, and one
    /// more for each punt that it needs; one that costs more than is left is passed over.
    pub fn choose(&self, mut budget: usize) -> (Vec<Fib>, usize) {
        let mut costs: Vec<usize> = self.routes.iter().map(|route| 1 + route.children).collect();
        let (mut is_chosen, mut pins_missed) = (vec![false; self.routes.len()], 0);
        for &index in &self.ranking {
            let Some(left) = budget.checked_sub(costs[index]) else {
                pins_missed += usize::from(self.routes[index].is_pinned);
                continue;
            };
            (budget, is_chosen[index]) = (left, true);
            self.routes[index]
                .parent
                .into_iter()
                .for_each(|parent| costs[parent] -= 1);
        }
        let mut candidates = self.routes.iter().zip(&is_chosen);
        let table = |fib: &Fib| {
            let mut entries: Vec<(Prefix, &Hop)> = Vec::new();
            for ((prefix, hop), (route, &is_own_choice)) in fib.iter().zip(&mut candidates) {
                if is_own_choice || route.parent.is_some_and(|parent| is_chosen[parent]) {
                    entries.push((prefix, if is_own_choice { hop } else { &Hop::Punt }));
                }
            }
            if entries
                .first()
                .is_none_or(|(prefix, _)| prefix.length() > 0)
            {
                entries.push((Prefix::new(fib.kind(), 0, 0), &Hop::Punt));
            }
            Fib::named(fib.name(), fib.kind(), entries).expect("each prefix is there once")
        };
        (self.tables.iter().map(table).collect(), pins_missed)
    }
}
