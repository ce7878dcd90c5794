//! The one rule for whether an image fits a profile.
//!
//! Each memory is built whole from one pool. The largest goes first, to the pool that it leaves
//! least full. A CAM's keys go to a CAM pool and its data to a RAM pool; registers cost nothing.

use std::cmp::Reverse;
use std::fmt;

use indicatif::HumanCount;
use serde::Serialize;

use super::profile::{Pool, PoolKind, Profile};
use crate::image::{Image, Memory, MemoryKind};
use crate::route::Hop;

/// How an image reaches a card.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// Fresh from the compiler: it must leave the spare room that later patches need.
    Install,
    /// By patches, which may have spent that room.
    Patch,
}

/// How much of one resource an image takes, in all banks together.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub(crate) struct Usage {
    /// A pool's name, `next_hops` or `groups`; or a kind of pool that the profile lacks.
    pub resource: String,
    pub used: u64,
    pub capacity: u64,
    /// `blocks`, `words` or `slots`.
    pub unit: &'static str,
}

/// Where one memory is built.
#[derive(Debug, Clone, Serialize)]
pub(crate) struct Placement {
    pub memory: String,
    pub width: u64,
    pub words: u64,
    pub resource: String,
    pub used: u64,
    pub unit: &'static str,
}

/// A RAM, or one half of a CAM.
#[derive(Clone, Copy)]
struct Part<'a> {
    name: &'a str,
    kind: PoolKind,
    width: u64,
    words: u64,
    /// With the spare room.
    roomy_words: u64,
}

impl Usage {
    pub fn fits(&self) -> bool {
        self.used <= self.capacity
    }

    /// The share in use: above 1 if it does not fit.
    pub fn fill(&self) -> f64 {
        if self.used == 0 {
            0.0
        } else {
            self.used as f64 / self.capacity as f64
        }
    }
}

impl fmt::Display for Usage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { resource, unit, .. } = self;
        let (used, capacity) = (HumanCount(self.used), HumanCount(self.capacity));
        match self.used.saturating_sub(self.capacity) {
            0 => write!(
                f,
                "{resource}: {used} of {capacity} {unit} ({:.0}%)",
                100.0 * self.fill()
            ),
            _ if self.capacity == 0 => write!(f, "{resource}: needs {used} {unit}, has none"),
            over => write!(
                f,
                "{resource}: needs {used} {unit}, has {capacity} ({} short)",
                HumanCount(over)
            ),
        }
    }
}

impl Profile {
    /// Refuses an image that does not fit, naming each resource that is short and by how much.
    pub fn check(&self, image: &Image, purpose: Purpose) -> Result<(), String> {
        let usage = self.usage(image, purpose);
        let short: Vec<String> = usage
            .iter()
            .filter(|usage| !usage.fits())
            .map(Usage::to_string)
            .collect();
        if short.is_empty() {
            return Ok(());
        }
        Err(format!(
            "the image does not fit profile {}: {}",
            self.name(),
            short.join("; ")
        ))
    }

    /// What the image takes of each pool and each kind of slot.
    pub fn usage(&self, image: &Image, purpose: Purpose) -> Vec<Usage> {
        let mut usage = self.pool_usage(image, purpose, Memory::depth);
        let (mut hops, mut groups) = (0, 0);
        for (_, hop) in image.tables.iter().flat_map(|table| table.hops.iter()) {
            *if matches!(hop, Hop::Group(_)) {
                &mut groups
            } else {
                &mut hops
            } += 1;
        }
        for (resource, count, capacity) in [
            ("next_hops", hops, self.next_hops),
            ("groups", groups, self.groups),
        ] {
            let used = self.banks
                * if purpose == Purpose::Install {
                    self.with_spare(count)
                } else {
                    count
                };
            usage.extend(capacity.map(|capacity| Usage {
                resource: resource.into(),
                used,
                capacity,
                unit: "slots",
            }));
        }
        usage
    }

    /// Where each memory of a fresh image goes.
    pub fn placements(&self, image: &Image) -> Vec<Placement> {
        let describe = |(part, pool): (Part<'_>, Option<usize>)| {
            let pool = pool.map(|index| &self.pools[index]);
            Placement {
                memory: part.name.into(),
                width: part.width,
                words: part.words,
                resource: pool.map_or(part.kind.name(), |pool| &pool.name).into(),
                used: self.cost(&part, pool, Purpose::Install),
                unit: pool.map_or("words", Pool::unit),
            }
        };
        self.place(image, Memory::depth)
            .into_iter()
            .map(describe)
            .collect()
    }

    /// What the image would take of each pool if its memories had `depth` words in use.
    pub(super) fn pool_usage(
        &self,
        image: &Image,
        purpose: Purpose,
        depth: impl Fn(&Memory) -> usize,
    ) -> Vec<Usage> {
        let unused = |resource: &str, capacity, unit| Usage {
            resource: resource.into(),
            used: 0,
            capacity,
            unit,
        };
        let mut usage: Vec<Usage> = self
            .pools
            .iter()
            .map(|pool| unused(&pool.name, pool.capacity(), pool.unit()))
            .collect();
        for (part, pool) in self.place(image, depth) {
            let lacking = |usage: &Usage| usage.capacity == 0 && usage.resource == part.kind.name();
            let index = pool
                .or_else(|| usage.iter().position(lacking))
                .unwrap_or_else(|| {
                    usage.push(unused(part.kind.name(), 0, "words"));
                    usage.len() - 1
                });
            let cost = self.cost(&part, pool.map(|index| &self.pools[index]), purpose);
            usage[index].used = usage[index].used.saturating_add(cost);
        }
        usage
    }

    /// Gives each part the index of its pool, if any can hold it.
    ///
    /// The spare room always counts here, so that what fits as an install also fits as a patch.
    fn place<'a>(
        &self,
        image: &'a Image,
        depth: impl Fn(&Memory) -> usize,
    ) -> Vec<(Part<'a>, Option<usize>)> {
        let mut parts: Vec<Part<'_>> = image
            .memories
            .iter()
            .flat_map(|memory| self.parts(memory, depth(memory) as u64))
            .collect();
        parts.sort_by_key(|part| (Reverse(part.width.saturating_mul(part.words)), part.name));
        let mut taken = vec![0_u64; self.pools.len()];
        let place = |part: Part<'a>| {
            let is_reserved = self
                .pools
                .iter()
                .any(|pool| pool.suits(&part) && pool.is_reserved_for(&part));
            let is_open = |pool: &Pool| {
                if is_reserved {
                    pool.is_reserved_for(&part)
                } else {
                    pool.holds.is_empty()
                }
            };
            let fill =
                |&(index, total): &(usize, u64)| total as f64 / self.pools[index].capacity() as f64;
            let best = (self.pools.iter().enumerate())
                .filter(|(_, pool)| pool.suits(&part) && is_open(pool))
                .map(|(index, pool)| {
                    (
                        index,
                        taken[index].saturating_add(self.cost(&part, Some(pool), Purpose::Install)),
                    )
                })
                .min_by(|one, other| fill(one).total_cmp(&fill(other)));
            if let Some((index, total)) = best {
                taken[index] = total;
            }
            (part, best.map(|(index, _)| index))
        };
        parts.into_iter().map(place).collect()
    }

    fn parts<'a>(
        &self,
        memory: &'a Memory,
        depth: u64,
    ) -> impl Iterator<Item = Part<'a>> + use<'a> {
        let words = depth.max(memory.provisioned() as u64);
        let roomy_words = self.with_spare(depth).max(words);
        let part = |kind, width: u32| Part {
            name: memory.name(),
            kind,
            width: width.into(),
            words,
            roomy_words,
        };
        let data = part(
            PoolKind::Ram,
            memory.width().saturating_sub(memory.kind().match_bits()),
        );
        let parts = match memory.kind() {
            MemoryKind::Register => [None, None],
            MemoryKind::Ram => [Some(data), None],
            MemoryKind::Bcam { key_bits } => [Some(part(PoolKind::Bcam, key_bits)), Some(data)],
            MemoryKind::Tcam { key_bits } => [Some(part(PoolKind::Tcam, key_bits)), Some(data)],
        };
        parts
            .into_iter()
            .flatten()
            .filter(|part| part.width > 0 && part.words > 0)
    }

    /// In the pool's unit, or in words where there is no pool.
    fn cost(&self, part: &Part<'_>, pool: Option<&Pool>, purpose: Purpose) -> u64 {
        let words = if purpose == Purpose::Install {
            part.roomy_words
        } else {
            part.words
        };
        pool.map_or(words, |pool| pool.cost(part.width, words))
            .saturating_mul(self.banks)
    }

    fn with_spare(&self, count: u64) -> u64 {
        count + (count * self.spare_percent).div_ceil(100)
    }
}

impl Pool {
    fn capacity(&self) -> u64 {
        self.count.unwrap_or(self.depth)
    }

    fn unit(&self) -> &'static str {
        if self.count.is_some() {
            "blocks"
        } else {
            "words"
        }
    }

    fn suits(&self, part: &Part<'_>) -> bool {
        self.kind == part.kind || (self.kind, part.kind) == (PoolKind::Tcam, PoolKind::Bcam)
    }

    /// A pool names a memory in full, as `ipv4.dram`, or for every table, as `dram`.
    fn is_reserved_for(&self, part: &Part<'_>) -> bool {
        let role = part.name.rsplit('.').next();
        self.holds
            .iter()
            .any(|name| name == part.name || Some(name.as_str()) == role)
    }

    /// Wide words take several columns. Narrow ones share a RAM's row, a power of two to each, so
    /// that the low bits of an address pick one.
    fn cost(&self, width: u64, words: u64) -> u64 {
        let to_a_row = if self.kind == PoolKind::Ram {
            1 << (self.width / width).max(1).ilog2()
        } else {
            1
        };
        let rows_to_a_unit = if self.count.is_some() { self.depth } else { 1 };
        words
            .div_ceil(to_a_row)
            .div_ceil(rows_to_a_unit)
            .saturating_mul(width.div_ceil(self.width))
    }
}

impl PoolKind {
    fn name(self) -> &'static str {
        match self {
            Self::Ram => "ram",
            Self::Bcam => "bcam",
            Self::Tcam => "tcam",
        }
    }
}
