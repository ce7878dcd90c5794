//! Keeps a table compressed while it changes.
//!
//! Each change has ORTC run again in a small prefix around it, under the hop that the compressed
//! table gives from above. That is always exact, and the best there is for that prefix. What it
//! misses are savings across such prefixes, so now and then a change gets a larger one.

use super::ortc::compress;
use crate::fib::{Change, Changed, Fib, MutableFib, RangeList, Route};
use crate::route::{NO_ROUTE, Prefix, RawPrefix};

/// How many routes a region may have, for every change, every 32nd and every 1,024th.
const REGION_ROUTES: [usize; 3] = [24, 512, 16_384];

/// An IP table as it is before compression. The compressed one is the caller's.
pub(crate) struct Compressor {
    source: MutableFib,
    /// What [`Self::undo`] would take back.
    staged: Vec<Changed>,
    regions: u64,
}

impl Compressor {
    /// The compressed table starts as [`aggregate`](super::aggregate) makes it.
    pub fn new(fib: &Fib) -> Self {
        Self {
            source: MutableFib::new(fib),
            staged: Vec::new(),
            regions: 0,
        }
    }

    pub fn source(&self) -> &MutableFib {
        &self.source
    }

    /// Takes the changes of its own kind, and gives those that `output` needs to keep up.
    ///
    /// [`Self::commit`] or [`Self::undo`] must follow.
    pub fn stage(&mut self, changes: &[Change], output: &MutableFib) -> Vec<Change> {
        for Change { prefix, hop } in changes
            .iter()
            .filter(|change| change.prefix.kind() == output.kind())
        {
            self.staged
                .extend(self.source.set((*prefix).into(), hop.as_ref()));
        }
        let mut stems: Vec<RawPrefix> = self.staged.iter().map(|changed| changed.stem).collect();
        stems.sort_unstable();
        let mut regions: Vec<(RawPrefix, Vec<Route>)> = Vec::new();
        for stem in stems {
            if !regions
                .last()
                .is_some_and(|(region, _)| region.covers(stem))
            {
                let region = self.region_around(stem);
                let (region, routes) = self.recompress(region, output);
                while regions
                    .pop_if(|(earlier, _)| region.covers(*earlier))
                    .is_some()
                {}
                regions.push((region, routes));
            }
        }
        regions
            .iter()
            .flat_map(|(region, routes)| self.difference(*region, routes, output))
            .collect()
    }

    pub fn commit(&mut self) {
        self.staged = Vec::new();
        self.source.release_unused();
    }

    pub fn undo(&mut self) {
        self.source.revert(&self.staged);
        self.commit();
    }

    /// The shortest prefix around `stem` with few enough routes, or else `stem` itself.
    fn region_around(&mut self, stem: RawPrefix) -> RawPrefix {
        self.regions += 1;
        let most = REGION_ROUTES
            [(self.regions.trailing_zeros() as usize / 5).min(REGION_ROUTES.len() - 1)];
        let (mut low, mut high) = (0, stem.length());
        while low < high {
            let middle = u32::midpoint(low, high);
            if self
                .source
                .has_more_than(most, RawPrefix::new(stem.first(), middle))
            {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        RawPrefix::new(stem.first(), high)
    }

    /// The routes that a region should have. If it has unrouted keys, the compressed routes above
    /// it must go, and so it grows to take them in.
    fn recompress(&self, region: RawPrefix, output: &MutableFib) -> (RawPrefix, Vec<Route>) {
        let deciding = self.source.deciding(region);
        let ranges = RangeList::from_routes(&deciding);
        let Some(above) = output.strict_cover(region) else {
            return (
                region,
                compress(ranges.span(region.first(), region.length()), NO_ROUTE),
            );
        };
        let is_gap = |first: u128| ranges.hop_at(first) == NO_ROUTE;
        let starts = ranges
            .as_slice()
            .iter()
            .map(|range| range.first.clamp(region.first(), region.last()));
        if starts.into_iter().any(is_gap) {
            let outermost = std::iter::successors(Some(above.raw_prefix()), |&stem| {
                Some(output.strict_cover(stem)?.raw_prefix())
            });
            return self.recompress(outermost.last().unwrap_or(region), output);
        }
        // The two tables number their hops differently. A hop that no route here has is of no use.
        let hop = output.hops().get(above.hop);
        let inherited = deciding
            .iter()
            .map(|route| route.hop)
            .find(|&id| self.source.hops().get(id) == hop);
        (
            region,
            compress(
                ranges.span(region.first(), region.length()),
                inherited.unwrap_or(NO_ROUTE),
            ),
        )
    }

    fn difference(&self, region: RawPrefix, routes: &[Route], output: &MutableFib) -> Vec<Change> {
        let prefix = |route: &Route| Prefix::new(output.kind(), route.first, route.length);
        let withdrawal = |route: Route| Change {
            prefix: prefix(&route),
            hop: None,
        };
        let (mut changes, mut held) = (Vec::new(), output.within(region).peekable());
        for route in routes {
            changes.extend(
                std::iter::from_fn(|| held.next_if(|old| old.raw_prefix() < route.raw_prefix()))
                    .map(withdrawal),
            );
            let old = held
                .next_if(|old| old.raw_prefix() == route.raw_prefix())
                .and_then(|old| output.hops().get(old.hop));
            let hop = self.source.hops().get(route.hop);
            if old != hop {
                changes.push(Change {
                    prefix: prefix(route),
                    hop: hop.cloned(),
                });
            }
        }
        changes.extend(held.map(withdrawal));
        changes
    }
}
