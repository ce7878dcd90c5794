//! Tables shaped like today's, at any size.
//!
//! Lengths follow the real histogram. Prefixes come in runs of neighbours, which lie inside a
//! shorter prefix or in one of a limited set of busy regions, and mostly share a hop. That
//! clustering, more than the number of routes, is what a scheme's size depends on.

use foldhash::HashSet;

use super::Dice;
use super::profile::{self, Profile};
use crate::fib::{Fib, Route};
use crate::route::{HopId, low_mask};

/// The chance that a run inside a prefix keeps that prefix's hop.
const INHERIT_PERCENT: u32 = 80;
/// The chance that one prefix of a run has a hop of its own.
const NOISE_PERCENT: u32 = 10;
/// After so many runs that found their place taken, the next goes anywhere.
const PATIENCE: u32 = 8;

struct Builder {
    dice: Dice,
    profile: &'static Profile,
    regions: Vec<u128>,
    /// Shortest first.
    routes: Vec<Route>,
}

pub(crate) fn like_the_internet(size: usize, dice: Dice) -> Fib {
    let profile = profile::of(dice.kind);
    let mut builder = Builder {
        dice,
        profile,
        regions: Vec::new(),
        routes: Vec::with_capacity(size),
    };
    builder.regions = (0..size.div_ceil(profile.prefixes_per_region))
        .map(|_| builder.anywhere(profile.region_length))
        .collect();

    let total: u64 = profile.lengths.iter().map(|(_, share)| share).sum();
    let mut shares = 0;
    for &(length, share) in profile.lengths {
        shares += share;
        // What a length has no room for passes to the next, as it would on the Internet.
        let due = (size as u64 * shares / total) as usize - builder.routes.len();
        builder.add(length, due.min(builder.room(length)));
    }
    builder.dice.finish(&builder.routes)
}

impl Builder {
    /// Half of all the prefixes of this length, so that a free one is always quick to find.
    fn room(&self, length: u32) -> usize {
        let mut blocks = self.profile.space.to_vec();
        blocks.dedup_by_key(|(top, _)| *top);
        blocks
            .iter()
            .map(|(_, block)| 1_usize << (length - block).min(40))
            .sum::<usize>()
            / 2
    }

    fn anywhere(&mut self, length: u32) -> u128 {
        let (top, block_length) = self.dice.pick(self.profile.space);
        self.dice
            .inside(u128::from(top) << 112, block_length, length)
    }

    fn within(&mut self, block: u128, block_length: u32, length: u32) -> u128 {
        let spread = if self.dice.percent(self.profile.low_end_percent) {
            self.dice.below(9) as u32
        } else {
            length
        };
        self.dice
            .inside(block, block_length.max(length - spread), length)
    }

    fn popular_hop(&mut self) -> HopId {
        self.dice.skewed(self.dice.hops as usize) as HopId
    }

    /// Where a run starts, and its hop. `shorter` is how many routes could cover it.
    fn start_of_run(&mut self, length: u32, shorter: usize, failures: u32) -> (u128, HopId) {
        let (hop, region_length) = (self.popular_hop(), self.profile.region_length);
        if failures < PATIENCE && shorter > 0 && self.dice.percent(self.profile.nested_percent) {
            let outer = self.dice.pick(&self.routes[..shorter]);
            (
                self.within(outer.first, outer.length, length),
                if self.dice.percent(INHERIT_PERCENT) {
                    outer.hop
                } else {
                    hop
                },
            )
        } else if failures < PATIENCE && length > region_length {
            let region = self.dice.pick(&self.regions);
            (self.within(region, region_length, length), hop)
        } else {
            (self.anywhere(length), hop)
        }
    }

    fn add(&mut self, length: u32, count: usize) {
        let (shorter, mut taken, mut failures) = (self.routes.len(), HashSet::default(), 0);
        while taken.len() < count {
            let (mut first, run_hop) = self.start_of_run(length, shorter, failures);
            failures += 1;
            while taken.len() < count && taken.insert(first) {
                failures = 0;
                let hop = if self.dice.percent(NOISE_PERCENT) {
                    self.popular_hop()
                } else {
                    run_hop
                };
                self.routes.push(Route { first, length, hop });
                first = (first | low_mask(length)) + 1;
                if !self.dice.percent(self.profile.adjacent_percent) || !self.is_unicast(first) {
                    break;
                }
            }
        }
    }

    fn is_unicast(&self, key: u128) -> bool {
        self.profile
            .space
            .iter()
            .any(|&(top, length)| key & !low_mask(length) == u128::from(top) << 112)
    }
}
