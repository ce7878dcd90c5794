//! Keeps a table compressed while it changes.
//!
//! Each change runs ORTC again in a region: a small prefix around the change, under the hop that
//! the compressed table gives it from above. The result is always exact, and the best there is for
//! that region. It misses savings that cross regions, so now and then a change gets a larger one.

use super::ortc::compress;
use crate::fib::{Change, Changed, Fib, MutableFib, RangeList, Rewrite, Route};
use crate::route::{HopId, NO_ROUTE, RawPrefix, Via};

/// The most routes in an ordinary region.
const SMALL_REGION_ROUTES: usize = 24;
/// One region in this many is a medium one.
const MEDIUM_REGION_PERIOD: u64 = 32;
const MEDIUM_REGION_ROUTES: usize = 512;
/// One region in this many is a large one.
const LARGE_REGION_PERIOD: u64 = 1024;
const LARGE_REGION_ROUTES: usize = 16_384;

/// Holds an IP table as it is before compression. The caller holds the compressed one.
pub(crate) struct Compressor {
    source: MutableFib,
    /// What [`Self::undo`] would take back.
    staged: Vec<Changed>,
    /// How many regions have been chosen so far.
    region_count: u64,
}

/// A prefix, and the routes that the compressed table should have in it.
struct Region {
    prefix: RawPrefix,
    /// Sorted, with the hop ids of the source table.
    routes: Vec<Route>,
}

impl Compressor {
    /// The caller's compressed table must start as [`aggregate`](super::aggregate) makes it.
    pub fn new(fib: &Fib) -> Self {
        Self {
            source: MutableFib::new(fib),
            staged: Vec::new(),
            region_count: 0,
        }
    }

    /// The table before compression.
    pub fn source(&self) -> &MutableFib {
        &self.source
    }

    /// Takes the changes of its own kind, and returns those that `output`, the compressed table,
    /// needs to keep up.
    ///
    /// [`Self::commit`] or [`Self::undo`] must follow.
    pub fn stage(&mut self, changes: &[Change], output: &MutableFib) -> Vec<Change> {
        for change in changes {
            if change.prefix.kind() == output.kind() {
                let changed = self.source.set(change.prefix.into(), change.via.as_ref());
                self.staged.extend(changed);
            }
        }
        let mut needed = Vec::new();
        for region in self.recompress_staged(output) {
            let held = output.within(region.prefix);
            needed.extend(output.diff_routes(held, &region.routes, self.source.vias()));
        }
        needed
    }

    /// Follows a rewrite of the compressed table. Routes that went the same way still do, so that
    /// table stays right as it is.
    pub fn rewrite(&mut self, rewrite: Rewrite<'_>) {
        self.source.rewrite(rewrite);
    }

    /// Keeps the staged changes.
    pub fn commit(&mut self) {
        self.staged = Vec::new();
        self.source.release_unused();
    }

    /// Takes the staged changes back.
    pub fn undo(&mut self) {
        self.source.revert(&self.staged);
        self.commit();
    }

    /// Regions, in order and without overlap, that hold all the staged changes.
    fn recompress_staged(&mut self, output: &MutableFib) -> Vec<Region> {
        let mut prefixes: Vec<RawPrefix> =
            self.staged.iter().map(|changed| changed.prefix).collect();
        prefixes.sort_unstable();
        let mut regions: Vec<Region> = Vec::new();
        for prefix in prefixes {
            if regions
                .last()
                .is_some_and(|last| last.prefix.covers(prefix))
            {
                continue;
            }
            let max_routes = self.next_region_size();
            let region = self.recompress(self.widen(prefix, max_routes), output);
            while regions
                .last()
                .is_some_and(|last| region.prefix.covers(last.prefix))
            {
                regions.pop();
            }
            regions.push(region);
        }
        regions
    }

    /// The most routes that the next region may have.
    fn next_region_size(&mut self) -> usize {
        self.region_count += 1;
        if self.region_count.is_multiple_of(LARGE_REGION_PERIOD) {
            LARGE_REGION_ROUTES
        } else if self.region_count.is_multiple_of(MEDIUM_REGION_PERIOD) {
            MEDIUM_REGION_ROUTES
        } else {
            SMALL_REGION_ROUTES
        }
    }

    /// The shortest prefix around `prefix` with at most `max_routes`, or else `prefix` itself.
    fn widen(&self, prefix: RawPrefix, max_routes: usize) -> RawPrefix {
        let mut low = 0;
        let mut high = prefix.length();
        while low < high {
            let length = u32::midpoint(low, high);
            let wider = RawPrefix::new(prefix.first(), length);
            if self.source.has_more_than(max_routes, wider) {
                low = length + 1;
            } else {
                high = length;
            }
        }
        RawPrefix::new(prefix.first(), high)
    }

    /// Compresses the source's routes in `prefix`. If it has unrouted keys, the compressed routes
    /// that cover it must go, and so the region grows to take them in.
    fn recompress(&self, prefix: RawPrefix, output: &MutableFib) -> Region {
        let deciding = self.source.deciding(prefix);
        let ranges = RangeList::from_routes(&deciding);
        let span = ranges.span(prefix.first(), prefix.length());
        let inherited = match output.strict_cover(prefix) {
            None => NO_ROUTE,
            Some(cover) if span.ranges().iter().any(|range| range.hop == NO_ROUTE) => {
                return self.recompress(outermost_cover(output, cover), output);
            }
            Some(cover) => self.source_id(output.vias().get(cover.hop), &deciding),
        };
        Region {
            prefix,
            routes: compress(span, inherited),
        }
    }

    /// The source's id for a hop of the compressed table, which numbers its hops differently.
    ///
    /// A hop that none of `routes` has can save no route, so it counts as [`NO_ROUTE`].
    fn source_id(&self, via: Option<&Via>, routes: &[Route]) -> HopId {
        let mut ids = routes.iter().map(|route| route.hop);
        ids.find(|&id| self.source.vias().get(id) == via)
            .unwrap_or(NO_ROUTE)
    }
}

/// The prefix of the shortest route that covers `route`, which may be `route` itself.
fn outermost_cover(table: &MutableFib, route: Route) -> RawPrefix {
    let mut prefix = route.raw_prefix();
    while let Some(cover) = table.strict_cover(prefix) {
        prefix = cover.raw_prefix();
    }
    prefix
}
