//! Which routes go to hardware when not all can.
//!
//! A chosen route must not answer for the routes inside it. So each one directly inside it is
//! either chosen too or punted, and a default route punts everything else.

use std::cmp::Reverse;

use super::Weights;
use crate::fib::{Fib, MutableFib, Route};
use crate::route::{Hop, Prefix, Via};

/// The routes of some IP tables, ranked.
pub(super) struct Selection {
    tables: Vec<Fib>,
    /// One for each route of each table, one table after the other.
    candidates: Vec<Candidate>,
    /// Indices into `candidates`, best first.
    ranking: Vec<usize>,
}

/// The routes that one budget buys.
pub(super) struct Choice {
    /// The tables for hardware, punts included.
    pub tables: Vec<Fib>,
    /// How many pinned routes they lack.
    pub pins_missed: usize,
}

#[derive(Clone, Default)]
struct Candidate {
    /// The index of the longest route that covers this one.
    parent: Option<usize>,
    /// How many routes have this one as their parent.
    children: usize,
    is_pinned: bool,
    weight: f64,
}

impl Candidate {
    /// The route's own entry, and a punt for each child, while no child is chosen.
    fn cost(&self) -> usize {
        1 + self.children
    }
}

impl Selection {
    /// Ranks pinned routes first, and then by weight.
    ///
    /// A weight goes to the longest route that covers its prefix. A pin takes that route, and all
    /// those inside the prefix.
    pub fn new(sources: &[MutableFib], pinned: &[Prefix], weights: &Weights) -> Self {
        let tables: Vec<Fib> = sources.iter().map(MutableFib::to_fib).collect();
        let mut candidates = Vec::new();
        for (source, fib) in sources.iter().zip(&tables) {
            let start = candidates.len();
            add_candidates(&mut candidates, fib.routes());
            let own = &mut candidates[start..];
            for &prefix in pinned.iter().filter(|prefix| prefix.kind() == fib.kind()) {
                for route in source.deciding(prefix.into()) {
                    own[index_of(fib, &route)].is_pinned = true;
                }
            }
            for weight in weights.as_slice() {
                if weight.prefix.kind() == fib.kind()
                    && let Some(route) = source.cover(weight.prefix.into())
                {
                    own[index_of(fib, &route)].weight += weight.count;
                }
            }
        }
        let mut ranking: Vec<usize> = (0..candidates.len()).collect();
        ranking.sort_by_key(|&index| {
            let candidate = &candidates[index];
            // The bits of floats that are not negative sort as the floats do.
            Reverse((candidate.is_pinned, candidate.weight.to_bits()))
        });
        Self {
            tables,
            candidates,
            ranking,
        }
    }

    /// The tables with nothing left out.
    pub fn whole(&self) -> &[Fib] {
        &self.tables
    }

    /// A budget that is enough for every route.
    pub fn full_budget(&self) -> usize {
        self.candidates.iter().map(Candidate::cost).sum()
    }

    /// Chooses routes, best first. A route costs one, and one more for each punt that it needs. One
    /// that costs more than is left of `budget` is passed over.
    pub fn choose(&self, mut budget: usize) -> Choice {
        let mut costs: Vec<usize> = self.candidates.iter().map(Candidate::cost).collect();
        let mut is_chosen = vec![false; self.candidates.len()];
        let mut pins_missed = 0;
        for &index in &self.ranking {
            let candidate = &self.candidates[index];
            if costs[index] > budget {
                pins_missed += usize::from(candidate.is_pinned);
                continue;
            }
            budget -= costs[index];
            is_chosen[index] = true;
            if let Some(parent) = candidate.parent {
                costs[parent] -= 1;
            }
        }

        let mut tables = Vec::new();
        let mut start = 0;
        for fib in &self.tables {
            tables.push(self.hardware_table(fib, start, &is_chosen));
            start += fib.routes().len();
        }
        Choice {
            tables,
            pins_missed,
        }
    }

    /// The chosen routes of `fib`, whose candidates begin at `start`, and the punts that they need.
    fn hardware_table(&self, fib: &Fib, start: usize, is_chosen: &[bool]) -> Fib {
        let vias = fib.vias();
        let punt = Via::from(Hop::Punt);
        let mut routes: Vec<(Prefix, &Via)> = Vec::new();
        for (index, route) in (start..).zip(fib.routes()) {
            let prefix = route.prefix(fib.kind());
            let parent = self.candidates[index].parent;
            if is_chosen[index] {
                routes.extend(vias.get(route.hop).map(|via| (prefix, via)));
            } else if parent.is_some_and(|parent| is_chosen[parent]) {
                routes.push((prefix, &punt));
            }
        }
        let has_default = routes
            .first()
            .is_some_and(|(prefix, _)| prefix.length() == 0);
        if !has_default {
            routes.push((Prefix::new(fib.kind(), 0, 0), &punt));
        }
        Fib::with_lists(fib.name(), fib.kind(), routes).expect("each prefix is there once")
    }
}

/// Appends a candidate for each of one table's sorted routes, linked to its parent.
fn add_candidates(candidates: &mut Vec<Candidate>, routes: &[Route]) {
    let start = candidates.len();
    // The indices into `routes` of those that cover the present one, outermost first.
    let mut covers: Vec<usize> = Vec::new();
    for (index, route) in routes.iter().enumerate() {
        while covers
            .last()
            .is_some_and(|&cover| routes[cover].last() < route.first)
        {
            covers.pop();
        }
        let parent = covers.last().map(|cover| start + cover);
        if let Some(parent) = parent {
            candidates[parent].children += 1;
        }
        covers.push(index);
        candidates.push(Candidate {
            parent,
            ..Candidate::default()
        });
    }
}

/// The place among `fib`'s routes of the one with the same prefix as `route`.
fn index_of(fib: &Fib, route: &Route) -> usize {
    fib.routes()
        .partition_point(|other| other.raw_prefix() < route.raw_prefix())
}
