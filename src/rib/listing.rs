//! Lists routes and paths, a page at a time, so that a live RIB can take changes in between.

use std::sync::Arc;

use ipnet::IpNet;

use super::paths::Path;
use super::{Criteria, Rib, best};
use crate::route::{Attributes, Filter, Hop, Prefix, Seconds, Source};

/// A page ends once this many paths have been visited, which takes about a tenth of a millisecond.
const PATHS_PER_PAGE: usize = if cfg!(test) { 16 } else { 2048 };

/// One path, as its source has sent it.
#[derive(Debug, Clone)]
pub(crate) struct HeldPath {
    pub prefix: IpNet,
    pub source: Source,
    pub path_id: u32,
    pub attributes: Arc<Attributes>,
    pub since: Option<Seconds>,
}

/// A part of a listing. It may be empty although more follows.
#[derive(Debug)]
pub(crate) struct Page<T> {
    /// Sorted by prefix.
    pub items: Vec<T>,
    /// The next page needs this as [`Filter::after`]. `None` on the last page.
    pub end: Option<Prefix>,
}

impl Rib {
    /// The sources that `filter` admits and that hold paths, each with its BGP id.
    pub fn list_sources(&self, filter: &Filter) -> Vec<(Source, Option<u32>)> {
        let sources = self.sources.iter();
        sources
            .filter(|(_, source, state)| state.paths() > 0 && filter.admits_source(source))
            .map(|(_, source, state)| (source, state.bgp_id))
            .collect()
    }

    /// Every path that `filter` admits, whether or not it wins.
    pub fn list_paths(&self, filter: &Filter) -> Page<HeldPath> {
        self.page(filter, |prefix, paths, items| {
            for path in paths {
                let (source, state) = self.source_of(path);
                let attributes = self.attributes.get(path.attributes);
                if !state.is_retired()
                    && filter.admits_source(source)
                    && filter.admits_origin(attributes)
                    && filter.admits_hop(attributes.hop.as_ref())
                {
                    items.push(HeldPath {
                        prefix,
                        source: *source,
                        path_id: path.path_id,
                        attributes: self.attributes.share(path.attributes),
                        since: path.since,
                    });
                }
            }
        })
    }

    /// The learnt routes that `filter` admits. If that names a peer, only its paths compete.
    pub fn list_routes(&self, filter: &Filter, criteria: Criteria<'_>) -> Page<(Prefix, Hop)> {
        let policy = criteria.policy;
        let mut running = Vec::new();
        self.page(filter, |prefix, paths, items| {
            if filter.peer.is_none() && policy.statics.contains_key(&prefix) {
                return;
            }
            let wanted = paths
                .iter()
                .filter(|path| filter.admits_source(self.source_of(path).0));
            let admitted = wanted.filter_map(|path| self.candidate(&prefix, path, policy));
            running.clear();
            running.extend(admitted.flat_map(|path| criteria.resolve(&prefix, path)));
            if let Some(hop) = best::select(&mut running, policy.further_paths)
                && filter.admits_origin(running[0].attributes)
                && filter.admits_hop(Some(&hop))
            {
                items.push((prefix.into(), hop.into_owned()));
            }
        })
    }

    fn page<T>(
        &self,
        filter: &Filter,
        mut visit: impl FnMut(IpNet, &[Path], &mut Vec<T>),
    ) -> Page<T> {
        let mut items = Vec::new();
        let mut visited = 0;
        for (prefix, paths) in self.prefixes.admitted(filter) {
            visit(prefix, paths, &mut items);
            visited += paths.len();
            if visited >= PATHS_PER_PAGE {
                let end = Some(prefix.into());
                return Page { items, end };
            }
        }
        Page { items, end: None }
    }
}
