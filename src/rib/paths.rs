//! Where the paths are kept: 32 bytes for a prefix with its first path, and about 17 for each
//! further one.

use std::net::{Ipv4Addr, Ipv6Addr};

use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use smallvec::SmallVec;

use super::intern::AttributesId;
use crate::route::{Filter, KeyKind, Prefix, PrefixMap, RawPrefix, Seconds};

/// An index into the RIB's sources.
pub(super) type SourceId = u16;

#[derive(Debug, Clone, Copy)]
pub(super) struct Path {
    pub source: SourceId,
    /// The snapshot or session in which the path was last announced.
    pub generation: u16,
    pub path_id: u32,
    pub attributes: AttributesId,
    /// Since when it has had those, if that is known.
    pub since: Option<Seconds>,
}

/// The paths of one prefix, sorted by source and path id.
#[derive(Debug, Default)]
pub(super) struct Paths(SmallVec<[Path; 1]>);

impl Paths {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn as_slice(&self) -> &[Path] {
        &self.0
    }

    pub fn as_mut_slice(&mut self) -> &mut [Path] {
        &mut self.0
    }

    /// Where a path is, or where it belongs.
    pub fn position(&self, source: SourceId, path_id: u32) -> Result<usize, usize> {
        self.0
            .binary_search_by_key(&(source, path_id), |path| (path.source, path.path_id))
    }

    /// Grows by an eighth, because doubling would waste a quarter of a RIB with many peers.
    pub fn insert(&mut self, index: usize, path: Path) {
        if self.0.len() == self.0.capacity() {
            self.0.reserve_exact(1 + self.0.len() / 8);
        }
        self.0.insert(index, path);
    }

    pub fn remove(&mut self, source: SourceId, path_id: u32) -> Option<Path> {
        let index = self.position(source, path_id).ok()?;
        let path = self.0.remove(index);
        self.trim();
        Some(path)
    }

    /// Says whether any are left.
    fn retain(&mut self, keep: impl FnMut(&mut Path) -> bool) -> bool {
        self.0.retain(keep);
        self.trim();
        !self.0.is_empty()
    }

    /// Gives memory back once half of it is unused.
    fn trim(&mut self) {
        if self.0.spilled() && self.0.len() <= self.0.capacity() / 2 {
            self.0.shrink_to_fit();
        }
    }
}

/// A place among the prefixes, which stays good while they change. The default is their start.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Place {
    family: usize,
    key: RawPrefix,
}

/// The prefixes that have a path, in one map for each family.
#[derive(Debug, Default)]
pub(super) struct Prefixes([PrefixMap<Paths>; 2]);

// The indices of the maps.
const IPV4: usize = 0;
const IPV6: usize = 1;

fn family_of(prefix: &IpNet) -> usize {
    match prefix {
        IpNet::V4(_) => IPV4,
        IpNet::V6(_) => IPV6,
    }
}

fn key_of(prefix: IpNet) -> RawPrefix {
    Prefix::from(prefix).into()
}

/// The prefix that has `key` in the map of `family`.
fn prefix_of(family: usize, key: RawPrefix) -> IpNet {
    let length = key.length() as u8;
    if family == IPV4 {
        // A key holds its address in its highest bits.
        let bits = key.first() >> (Ipv6Addr::BITS - Ipv4Addr::BITS);
        Ipv4Net::new_assert(Ipv4Addr::from_bits(bits as u32), length).into()
    } else {
        Ipv6Net::new_assert(Ipv6Addr::from_bits(key.first()), length).into()
    }
}

impl Prefixes {
    pub fn len(&self) -> usize {
        self.0.iter().map(PrefixMap::len).sum()
    }

    pub fn get(&self, prefix: IpNet) -> &[Path] {
        match self.0[family_of(&prefix)].get(key_of(prefix)) {
            Some(paths) => &paths.0,
            None => &[],
        }
    }

    /// Each prefix with its paths, sorted, IPv4 before IPv6.
    pub fn iter(&self) -> impl Iterator<Item = (IpNet, &[Path])> {
        let maps = self.0.iter().enumerate();
        maps.flat_map(|(family, map)| {
            map.iter()
                .map(move |(key, paths)| (prefix_of(family, key), &paths.0[..]))
        })
    }

    /// Like [`Self::iter`], for the prefixes that a filter admits.
    pub fn admitted<'a>(
        &'a self,
        filter: &Filter,
    ) -> impl Iterator<Item = (IpNet, &'a [Path])> + use<'a> {
        let ranges = [KeyKind::Ipv4, KeyKind::Ipv6].map(|kind| filter.range(kind));
        let after = filter.after.and_then(Prefix::to_network);
        let maps = self.0.iter().zip(ranges).enumerate();
        maps.filter_map(|(family, (map, range))| Some((family, map, range?)))
            .flat_map(|(family, map, range)| {
                map.starting_at(*range.start())
                    .take_while(move |(key, _)| key <= range.end())
                    .map(move |(key, paths)| (prefix_of(family, key), &paths.0[..]))
            })
            .skip_while(move |(prefix, _)| Some(*prefix) == after)
    }

    /// The prefixes of one family.
    pub fn of(&self, family: KeyKind) -> &PrefixMap<Paths> {
        &self.0[if family == KeyKind::Ipv4 { IPV4 } else { IPV6 }]
    }

    /// Lets `change` edit the paths of `prefix`. The prefix is held afterwards only if it has any.
    pub fn update<T>(&mut self, prefix: IpNet, change: impl FnOnce(&mut Paths) -> T) -> T {
        self.0[family_of(&prefix)].update(key_of(prefix), |held| {
            let paths = held.get_or_insert_default();
            let outcome = change(paths);
            if paths.0.is_empty() {
                *held = None;
            }
            outcome
        })
    }

    /// Whether `source` has any path to `prefix`.
    pub fn has_path(&self, prefix: IpNet, source: SourceId) -> bool {
        let paths = self.get(prefix);
        paths
            .binary_search_by_key(&source, |path| path.source)
            .is_ok()
    }

    /// As [`Self::retain`], but it visits only `prefixes`.
    pub fn retain_among(
        &mut self,
        prefixes: &[IpNet],
        mut keep: impl FnMut(IpNet, &mut Path) -> bool,
    ) {
        for &prefix in prefixes {
            self.update(prefix, |paths| paths.retain(|path| keep(prefix, path)));
        }
    }

    /// Keeps the paths that `keep` accepts. It may change any field but the source and the path id.
    pub fn retain(&mut self, mut keep: impl FnMut(IpNet, &mut Path) -> bool) {
        for (family, map) in self.0.iter_mut().enumerate() {
            map.retain(|key, paths| {
                let prefix = prefix_of(family, key);
                paths.retain(|path| keep(prefix, path))
            });
        }
    }

    /// As [`Self::retain`], for about `count` prefixes from `start` on. Returns where the rest
    /// start, if there may be any.
    pub fn retain_from(
        &mut self,
        start: Place,
        count: usize,
        mut keep: impl FnMut(IpNet, &mut Path) -> bool,
    ) -> Option<Place> {
        let family = start.family;
        let rest = self.0[family].retain_from(start.key, count, |key, paths| {
            let prefix = prefix_of(family, key);
            paths.retain(|path| keep(prefix, path))
        });
        match rest {
            Some(key) => Some(Place { family, key }),
            None => (family == IPV4).then_some(Place {
                family: IPV6,
                key: RawPrefix::default(),
            }),
        }
    }
}
