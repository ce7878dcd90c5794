//! Tables shaped like today's Internet table, at any size.
//!
//! Lengths follow the real histogram. Prefixes come in runs of neighbours, which lie inside a
//! shorter prefix or in one of a limited set of busy regions, and mostly share a hop. That
//! clustering, more than the number of routes, is what a scheme's size depends on.

use foldhash::HashSet;

use super::profile::{self, Profile};
use super::{Block, Generator};
use crate::fib::{Fib, Route};
use crate::route::{HopId, low_mask};

/// The chance that a run inside a prefix keeps that prefix's hop.
const INHERIT_PERCENT: u32 = 80;
/// The chance that one prefix of a run has a hop of its own.
const NOISE_PERCENT: u32 = 10;
/// After this many runs have found their place taken, the next may start anywhere.
const MAX_COLLISIONS: u32 = 8;
/// A run at the low end of a block starts among its first 2^n prefixes, with n up to this.
const MAX_LOW_END_BITS: usize = 8;
/// A block is counted as holding at most 2^40 prefixes, which is ample and cannot overflow.
const MAX_ROOM_BITS: u32 = 40;

struct Builder {
    generator: Generator,
    profile: &'static Profile,
    /// The busy regions.
    regions: Vec<Block>,
    /// The routes so far, shortest first.
    routes: Vec<Route>,
}

/// Makes a table of `size` routes of the generator's family.
pub(crate) fn like_the_internet(size: usize, generator: Generator) -> Fib {
    let profile = profile::of(generator.kind);
    let mut builder = Builder {
        generator,
        profile,
        regions: Vec::new(),
        routes: Vec::with_capacity(size),
    };
    for _ in 0..size.div_ceil(profile.prefixes_per_region) {
        builder.add_region();
    }

    let all_shares: u64 = profile.lengths.iter().map(|(_, share)| share).sum();
    let mut shares_so_far = 0;
    for &(length, share) in profile.lengths {
        shares_so_far += share;
        // What a length has no room for passes to the next, as it would on the Internet.
        let due = (size as u64 * shares_so_far / all_shares) as usize - builder.routes.len();
        builder.add_routes(length, due.min(builder.room(length)));
    }
    builder.generator.finish(&builder.routes)
}

impl Builder {
    fn add_region(&mut self) {
        let length = self.profile.region_length;
        let first = self.anywhere(length);
        self.regions.push(Block { first, length });
    }

    /// Adds `count` routes of this length, run by run.
    fn add_routes(&mut self, length: u32, count: usize) {
        let shorter_routes = self.routes.len();
        let mut taken = HashSet::default();
        let mut collisions = 0;
        while taken.len() < count {
            let start = self.start_of_run(length, shorter_routes, collisions);
            let mut first = start.first;
            // This counts as a collision unless the run gets its first prefix.
            collisions += 1;
            while taken.len() < count && taken.insert(first) {
                collisions = 0;
                let hop = if self.generator.percent(NOISE_PERCENT) {
                    self.popular_hop()
                } else {
                    start.hop
                };
                self.routes.push(Route { first, length, hop });
                first = (first | low_mask(length)) + 1;
                if !self.generator.percent(self.profile.adjacent_percent) || !self.is_unicast(first)
                {
                    break;
                }
            }
        }
    }

    /// Draws the first route of a run. Only the first `shorter_routes` routes can cover it.
    fn start_of_run(&mut self, length: u32, shorter_routes: usize, collisions: u32) -> Route {
        let mut hop = self.popular_hop();
        let may_cluster = collisions < MAX_COLLISIONS;
        if may_cluster && shorter_routes > 0 && self.generator.percent(self.profile.nested_percent)
        {
            let outer = self.generator.pick(&self.routes[..shorter_routes]);
            let first = self.within(Block::from(&outer), length);
            if self.generator.percent(INHERIT_PERCENT) {
                hop = outer.hop;
            }
            return Route { first, length, hop };
        }
        let first = if may_cluster && length > self.profile.region_length {
            let region = self.generator.pick(&self.regions);
            self.within(region, length)
        } else {
            self.anywhere(length)
        };
        Route { first, length, hop }
    }

    /// How many prefixes of this length may be used: half of all, so that a free one is always
    /// quick to find.
    fn room(&self, length: u32) -> usize {
        let mut blocks = self.profile.space.to_vec();
        blocks.dedup_by_key(|block| block.first);
        let prefixes_in = |block: &Block| 1_usize << (length - block.length).min(MAX_ROOM_BITS);
        blocks.iter().map(prefixes_in).sum::<usize>() / 2
    }

    /// The first key of a random prefix anywhere in the unicast space.
    fn anywhere(&mut self, length: u32) -> u128 {
        let block = self.generator.pick(self.profile.space);
        self.generator.inside(block, length)
    }

    /// The first key of a random prefix in `block`, which is often near the block's low end.
    fn within(&mut self, mut block: Block, length: u32) -> u128 {
        if self.generator.percent(self.profile.low_end_percent) {
            let random_bits = self.generator.below(MAX_LOW_END_BITS + 1) as u32;
            block.length = block.length.max(length - random_bits);
        }
        self.generator.inside(block, length)
    }

    fn popular_hop(&mut self) -> HopId {
        self.generator.skewed(self.generator.hops as usize) as HopId
    }

    fn is_unicast(&self, key: u128) -> bool {
        self.profile.space.iter().any(|block| block.contains(key))
    }
}
