//! The one rule for whether an image fits a profile.
//!
//! Each memory is built whole from one pool. The largest goes first, to the pool that it leaves
//! least full. A CAM's keys go to a CAM pool and its data to a RAM pool; registers cost nothing.

use std::cmp::Reverse;

use serde::Serialize;

use super::profile::{Pool, PoolKind, Profile, Rule};
use crate::compiler::{DoesNotFit, Purpose, Usage};
use crate::image::{Image, Memory, MemoryKind};
use crate::route::Hop;
use crate::scheme::has_fixed_depth;

/// Where one memory is built.
#[derive(Debug, Clone, Serialize)]
pub(crate) struct Placement {
    pub memory: String,
    pub width: u64,
    pub words: u64,
    /// The pool's name, or the kind of pool that the profile lacks.
    pub resource: String,
    /// How much of the pool the memory takes, in `unit`.
    pub used: u64,
    pub unit: &'static str,
}

/// A RAM, or the keys or the data of a CAM.
#[derive(Clone, Copy)]
struct Part<'a> {
    image: &'a Image,
    /// Its memory's place in that.
    index: usize,
    name: &'a str,
    kind: PoolKind,
    width: u64,
    words: u64,
    /// The words that a fresh image must have room for.
    words_with_spare: u64,
    can_grow: bool,
}

/// The table and the role of each use of a memory.
fn uses(image: &Image, memory: usize) -> impl Iterator<Item = (&str, &str)> {
    image.tables.iter().flat_map(move |table| {
        let roles = table
            .memories
            .iter()
            .filter(move |(_, index)| *index == memory);
        roles.map(|(role, _)| (table.name.as_str(), role.as_str()))
    })
}

/// A part and where it goes.
struct Placed<'a> {
    part: Part<'a>,
    /// The index of its pool, if any can hold it.
    pool: Option<usize>,
}

/// A pool that could hold a part, and how it would then stand.
struct Offer {
    pool: usize,
    taken: u64,
    fill: f64,
}

impl Profile {
    /// Refuses an image that does not fit, naming each resource that is short and by how much.
    pub fn check(&self, image: &Image, purpose: Purpose) -> Result<(), DoesNotFit> {
        self.check_usage(self.usage(image, purpose))
    }

    /// Like [`Self::check`], for what several images take together.
    pub fn check_usage(&self, mut short: Vec<Usage>) -> Result<(), DoesNotFit> {
        short.retain(|usage| !usage.fits());
        if short.is_empty() {
            return Ok(());
        }
        Err(DoesNotFit {
            profile: self.name().into(),
            short,
        })
    }

    /// What the image takes of each pool and each kind of slot.
    pub fn usage(&self, image: &Image, purpose: Purpose) -> Vec<Usage> {
        let mut single_hops = 0;
        let mut groups = 0;
        for (_, hop) in image.tables.iter().flat_map(|table| table.hops.iter()) {
            match hop {
                Hop::Group(_) => groups += 1,
                _ => single_hops += 1,
            }
        }
        let mut usage = self.memory_usage(image, purpose, Memory::depth);
        usage.extend(self.engine_usage(image));
        if let Some(capacity) = self.next_hops {
            usage.push(self.slot_usage("next_hops", single_hops, capacity, purpose));
        }
        if let Some(capacity) = self.groups {
            usage.push(self.slot_usage("groups", groups, capacity, purpose));
        }
        usage
    }

    /// Where each memory of a fresh image goes.
    pub fn placements(&self, image: &Image) -> Vec<Placement> {
        let mut placements = Vec::new();
        for Placed { part, pool } in self.place(image, Memory::depth) {
            let pool = pool.map(|index| &self.pools[index]);
            placements.push(Placement {
                memory: part.name.into(),
                width: part.width,
                words: part.words,
                resource: pool.map_or(part.kind.name(), |pool| &pool.name).into(),
                used: self.cost(&part, pool, Purpose::Install),
                unit: pool.map_or("words", Pool::unit),
            });
        }
        placements
    }

    /// What the image would take of each pool, and of each engine's memories, if its own had
    /// `depth` words in use.
    ///
    /// The pools come first, in order. Then comes each kind of pool that the image needs and lacks.
    pub(super) fn memory_usage(
        &self,
        image: &Image,
        purpose: Purpose,
        depth: impl Fn(&Memory) -> usize,
    ) -> Vec<Usage> {
        let mut usage: Vec<Usage> = self.pools.iter().map(Pool::unused).collect();
        for Placed { part, pool } in self.place(image, &depth) {
            let entry = match pool {
                Some(index) => &mut usage[index],
                None => missing_pool_entry(&mut usage, part.kind),
            };
            let cost = self.cost(&part, pool.map(|index| &self.pools[index]), purpose);
            entry.used = entry.used.saturating_add(cost);
            entry.can_grow |= part.can_grow;
        }
        usage.extend(self.engine_memory_usage(image, purpose, depth));
        usage
    }

    fn slot_usage(&self, resource: &str, count: u64, capacity: u64, purpose: Purpose) -> Usage {
        let slots = match purpose {
            Purpose::Install => self.with_spare(count),
            Purpose::Patch => count,
        };
        Usage {
            resource: resource.into(),
            used: self.banks * slots,
            capacity,
            unit: "slots",
            can_grow: true,
        }
    }

    /// Gives each part of the image a pool, largest part first.
    ///
    /// The spare room always counts here, so that what fits as an install also fits as a patch.
    fn place<'a>(&self, image: &'a Image, depth: impl Fn(&Memory) -> usize) -> Vec<Placed<'a>> {
        let mut parts = Vec::new();
        // Engines that name no pool have memories of their own.
        if self.engines.is_empty() || !self.pools.is_empty() {
            for (index, memory) in image.memories.iter().enumerate() {
                parts.extend(self.parts(image, index, depth(memory) as u64));
            }
        }
        parts.sort_by_key(|part| (Reverse(part.width.saturating_mul(part.words)), part.name));

        let mut taken = vec![0; self.pools.len()];
        let mut placed = Vec::with_capacity(parts.len());
        for part in parts {
            let offer = self.best_offer(&part, &taken);
            if let Some(offer) = &offer {
                taken[offer.pool] = offer.taken;
            }
            let pool = offer.map(|offer| offer.pool);
            placed.push(Placed { part, pool });
        }
        placed
    }

    /// The pool that `part` would leave least full, given how much of each is `taken`.
    ///
    /// A part that has pools reserved for it goes only to those, and any other part only to pools
    /// that are not reserved.
    fn best_offer(&self, part: &Part<'_>, taken: &[u64]) -> Option<Offer> {
        let is_own = |pool: &Pool| pool.suits(part) && pool.is_reserved_for(part, self.rule);
        let has_own = self.pools.iter().any(is_own);
        let mut best: Option<Offer> = None;
        for (index, pool) in self.pools.iter().enumerate() {
            let is_open = if has_own {
                is_own(pool)
            } else {
                pool.suits(part) && pool.holds.is_empty()
            };
            if !is_open {
                continue;
            }
            let taken = taken[index].saturating_add(self.cost(part, Some(pool), Purpose::Install));
            let fill = taken as f64 / pool.capacity() as f64;
            if best.as_ref().is_none_or(|best| fill < best.fill) {
                best = Some(Offer {
                    pool: index,
                    taken,
                    fill,
                });
            }
        }
        best
    }

    /// The parts that a memory is built from, if it has `depth` words in use.
    fn parts<'a>(
        &self,
        image: &'a Image,
        index: usize,
        depth: u64,
    ) -> impl Iterator<Item = Part<'a>> + use<'a> {
        let memory = &image.memories[index];
        let is_fixed =
            !self.engines.is_empty() || uses(image, index).any(|(_, role)| has_fixed_depth(role));
        let can_grow = self.rule == Rule::Released || !is_fixed;
        let words = depth.max(memory.provisioned() as u64);
        let words_with_spare = if can_grow {
            self.with_spare(depth).max(words)
        } else {
            words
        };
        let part = |kind, width: u32| Part {
            image,
            index,
            can_grow,
            name: memory.name(),
            kind,
            width: width.into(),
            words,
            words_with_spare,
        };
        let data_bits = memory.width().saturating_sub(memory.kind().match_bits());
        let data = part(PoolKind::Ram, data_bits);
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

    /// What a part takes in all banks: in the pool's unit, or in words where there is no pool.
    fn cost(&self, part: &Part<'_>, pool: Option<&Pool>, purpose: Purpose) -> u64 {
        let words = match purpose {
            Purpose::Install => part.words_with_spare,
            Purpose::Patch => part.words,
        };
        let per_bank = pool.map_or(words, |pool| pool.cost(part.width, words));
        per_bank.saturating_mul(self.banks)
    }

    pub(super) fn with_spare(&self, count: u64) -> u64 {
        count + (count * self.spare_percent).div_ceil(100)
    }
}

/// The entry for a kind of pool that the profile lacks, which is added at its first use.
fn missing_pool_entry(usage: &mut Vec<Usage>, kind: PoolKind) -> &mut Usage {
    let is_entry = |usage: &Usage| usage.capacity == 0 && usage.resource == kind.name();
    let index = usage.iter().position(is_entry).unwrap_or(usage.len());
    if index == usage.len() {
        usage.push(Usage {
            resource: kind.name().into(),
            used: 0,
            capacity: 0,
            unit: "words",
            can_grow: true,
        });
    }
    &mut usage[index]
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

    fn unused(&self) -> Usage {
        Usage {
            resource: self.name.clone(),
            used: 0,
            capacity: self.capacity(),
            unit: self.unit(),
            can_grow: self.holds.is_empty(),
        }
    }

    /// A ternary CAM can also serve as a binary one.
    fn suits(&self, part: &Part<'_>) -> bool {
        self.kind == part.kind || (self.kind == PoolKind::Tcam && part.kind == PoolKind::Bcam)
    }

    /// A pool names a memory by its table and role, as `ipv4.dram`, or for every table, as `dram`.
    fn is_reserved_for(&self, part: &Part<'_>, rule: Rule) -> bool {
        let is_by_name =
            |name: &str| name == part.name || Some(name) == part.name.rsplit('.').next();
        let is_by_role = |name: &str| {
            let mut uses = uses(part.image, part.index);
            uses.any(|(table, role)| name == role || name.rsplit_once('.') == Some((table, role)))
        };
        let mut names = self.holds.iter();
        names.any(|name| is_by_name(name) || (rule == Rule::Present && is_by_role(name)))
    }

    /// What `words` of `width` bits take, in the pool's unit.
    ///
    /// Wide words take several columns. Narrow ones share a RAM's row, a power of two to each, so
    /// that the low bits of an address pick one.
    fn cost(&self, width: u64, words: u64) -> u64 {
        let words_per_row = match self.kind {
            PoolKind::Ram => 1 << (self.width / width).max(1).ilog2(),
            PoolKind::Bcam | PoolKind::Tcam => 1,
        };
        let rows = words.div_ceil(words_per_row);
        let rows_per_unit = if self.count.is_some() { self.depth } else { 1 };
        let columns = width.div_ceil(self.width);
        rows.div_ceil(rows_per_unit).saturating_mul(columns)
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
