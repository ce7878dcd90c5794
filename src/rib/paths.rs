//! Where the paths are kept: 41 bytes for a prefix with its first path, and about 13 for each
//! further one.

use std::net::{Ipv4Addr, Ipv6Addr};

use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use smallvec::SmallVec;

use super::intern::AttributesId;
use crate::route::{Prefix, PrefixMap, RawPrefix};

/// An index into the RIB's sources.
pub(super) type SourceId = u16;

#[derive(Debug, Clone, Copy)]
pub(super) struct Path {
    pub source: SourceId,
    /// The snapshot or session in which the path was last announced.
    pub sync: u16,
    pub path_id: u32,
    pub attributes: AttributesId,
}

/// The paths of one prefix, sorted by source and path id.
#[derive(Debug, Default)]
pub(super) struct Paths(SmallVec<[Path; 1]>);

impl Paths {
    pub fn all(&mut self) -> &mut [Path] {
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

    pub fn remove(&mut self, index: usize) -> Path {
        let path = self.0.remove(index);
        self.trim();
        path
    }

    fn trim(&mut self) {
        if self.0.spilled() && self.0.len() <= self.0.capacity() / 2 {
            self.0.shrink_to_fit();
        }
    }
}

/// The prefixes that have a path: IPv4, then IPv6.
#[derive(Debug, Default)]
pub(super) struct Prefixes([PrefixMap<Paths>; 2]);

pub(super) fn family(prefix: &IpNet) -> usize {
    usize::from(matches!(prefix, IpNet::V6(_)))
}

fn network(family: usize, stem: RawPrefix) -> IpNet {
    let length = stem.length() as u8;
    match family {
        0 => Ipv4Net::new_assert(Ipv4Addr::from_bits((stem.first() >> 96) as u32), length).into(),
        _ => Ipv6Net::new_assert(Ipv6Addr::from_bits(stem.first()), length).into(),
    }
}

impl Prefixes {
    pub fn len(&self) -> usize {
        self.0.iter().map(PrefixMap::len).sum()
    }

    pub fn get(&self, prefix: IpNet) -> &[Path] {
        self.0[family(&prefix)]
            .get(Prefix::from(prefix).into())
            .map_or(&[], |paths| &paths.0)
    }

    pub fn iter(&self) -> impl Iterator<Item = (IpNet, &[Path])> {
        let maps = self.0.iter().enumerate();
        maps.flat_map(|(family, map)| {
            map.iter()
                .map(move |(stem, paths)| (network(family, stem), &paths.0[..]))
        })
    }

    pub fn update<T>(&mut self, prefix: IpNet, change: impl FnOnce(&mut Paths) -> T) -> T {
        self.0[family(&prefix)].update(Prefix::from(prefix).into(), |held| {
            let outcome = change(held.get_or_insert_default());
            held.take_if(|paths| paths.0.is_empty());
            outcome
        })
    }

    /// Keeps the paths for which `keep` says so. It may change all but their source and id.
    pub fn retain(&mut self, mut keep: impl FnMut(IpNet, &mut Path) -> bool) {
        for (family, map) in self.0.iter_mut().enumerate() {
            map.retain(|stem, paths| {
                let prefix = network(family, stem);
                paths.0.retain(|path| keep(prefix, path));
                paths.trim();
                !paths.0.is_empty()
            });
        }
    }
}
