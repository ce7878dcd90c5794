//! The reading side of a scheme: what a card runs.

use std::ops::Range;
use std::sync::Arc;

use super::{Adopted, Figures, Opened, Probe, Scheme};
use crate::fib::RangeList;
use crate::image::{Image, Memory, MemoryKind, TableEntry, Touched};
use crate::route::{HopId, KeyKind};

/// One table's checked memories, and the logic that searches them.
///
/// Keys have their first bit at the top of the `u128`, and zeros after their last.
pub(crate) trait Engine: Send + Sync {
    /// Reads the words that hardware would, telling `probe` of each.
    ///
    /// Mark it `#[inline(always)]`: the methods below then compile to code with no probe in it.
    fn search(&self, key: u128, probe: &mut Probe<'_>) -> HopId;

    /// What the words say for every key, found by walking them rather than by searching.
    fn decode(&self) -> RangeList;

    /// What the table costs. `sample` is routed keys, for figures that depend on traffic.
    fn figures(&self, sample: &[u128]) -> Figures;

    fn lookup(&self, key: u128) -> HopId {
        self.search(key, &mut Probe(None))
    }

    fn lookup_batch(&self, keys: &[u128], hops: &mut [HopId]) {
        super::cpu::with_best_instructions(
            #[inline(always)]
            || {
                for (&key, hop) in keys.iter().zip(hops) {
                    *hop = self.search(key, &mut Probe(None));
                }
            },
        );
    }

    fn lookup_ipv4(&self, addresses: &[u32], hops: &mut [HopId]) {
        /// A whole number of the blocks in which a scheme may take a batch.
        const KEYS: usize = 64;
        let mut keys = [0; KEYS];
        for (addresses, hops) in addresses.chunks(KEYS).zip(hops.chunks_mut(KEYS)) {
            keys.iter_mut()
                .zip(addresses)
                .for_each(|(key, &address)| *key = u128::from(address) << 96);
            self.lookup_batch(&keys[..addresses.len()], hops);
        }
    }
}

/// How much of a table to check when opening it.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Scrutiny<'a> {
    Whole,
    /// The table was sound until these words were written. A scheme may still check it whole.
    Patched(&'a Touched),
    /// Lets a test search a table in the middle of a patch, as hardware would.
    #[cfg(test)]
    None,
}

/// A table of an image, about to be opened. None of it has been checked by its scheme yet.
pub(crate) struct Stored<'a> {
    pub scheme: Scheme,
    image: &'a Image,
    entry: &'a TableEntry,
    scrutiny: Scrutiny<'a>,
}

impl<'a> Stored<'a> {
    pub fn new(image: &'a Image, entry: &'a TableEntry) -> Result<Self, String> {
        let scheme = entry
            .scheme
            .parse::<Scheme>()
            .map_err(|error| error.to_string())?;
        if !scheme.supports(entry.kind) {
            return Err(format!("{scheme} cannot hold {} keys", entry.kind));
        }
        if scheme.number("hop") != Some(entry.id_width) {
            return Err(format!(
                "{scheme} disagrees with the id width of {}",
                entry.id_width
            ));
        }
        Ok(Self {
            scheme,
            image,
            entry,
            scrutiny: Scrutiny::Whole,
        })
    }

    pub fn under(self, scrutiny: Scrutiny<'a>) -> Self {
        Self { scrutiny, ..self }
    }

    pub fn adopt(&self) -> Adopted {
        (self.scheme.definition.adopt)(self)
    }

    /// Whether to check what no single word shows, such as that no two pointers meet.
    pub(super) fn is_new(&self) -> bool {
        matches!(self.scrutiny, Scrutiny::Whole)
    }

    /// Whether to check anything at all.
    pub(super) fn is_checked(&self) -> bool {
        matches!(self.scrutiny, Scrutiny::Whole | Scrutiny::Patched(_))
    }

    /// The addresses of the words of a role's memory that have not been checked before.
    pub(super) fn unchecked(
        &self,
        role: &str,
    ) -> Result<impl Iterator<Item = usize> + use<'a>, String> {
        let index = self.index(role)?;
        let (all, touched): (Range<usize>, &[Range<usize>]) = match self.scrutiny {
            Scrutiny::Whole => (0..self.image.memories[index].depth(), &[]),
            Scrutiny::Patched(touched) => (0..0, touched.words(index)),
            #[cfg(test)]
            Scrutiny::None => (0..0, &[]),
        };
        Ok(all.chain(touched.iter().cloned().flatten()))
    }

    /// The table's place in the image.
    pub(super) fn position(&self) -> usize {
        self.image
            .tables
            .iter()
            .take_while(|table| table.name != self.entry.name)
            .count()
    }

    /// The place in the image of the memory that plays `role`.
    pub(super) fn index(&self, role: &str) -> Result<usize, String> {
        let found = self.entry.memories.iter().find(|(other, _)| other == role);
        found
            .map(|(_, index)| *index)
            .ok_or_else(|| format!("it has no {role} memory"))
    }

    pub fn open(&self) -> Opened {
        (self.scheme.definition.open)(self)
    }

    pub(super) fn kind(&self) -> KeyKind {
        self.entry.kind
    }

    pub(super) fn id_width(&self) -> u32 {
        self.entry.id_width
    }

    pub(super) fn number(&self, key: &str) -> Result<u32, String> {
        self.text(key)?
            .parse()
            .map_err(|_| format!("{key} is not a number"))
    }

    pub(super) fn text(&self, key: &str) -> Result<&str, String> {
        self.scheme
            .text(key)
            .ok_or_else(|| format!("{} lacks its {key} setting", self.scheme))
    }

    /// The memory that plays `role`, if it is of the kind and width that the layout calls for.
    pub(super) fn memory(
        &self,
        role: &str,
        kind: MemoryKind,
        width: u32,
    ) -> Result<Arc<Memory>, String> {
        let memory = &self.image.memories[self.index(role)?];
        if (memory.kind(), memory.width()) != (kind, width) {
            return Err(format!(
                "its {role} must be a {} of {width}-bit words, not {memory:?}",
                kind.name()
            ));
        }
        Ok(Arc::clone(memory))
    }

    pub(super) fn ram(&self, role: &str, width: u32) -> Result<Arc<Memory>, String> {
        self.memory(role, MemoryKind::Ram, width)
    }

    /// Like [`Self::memory`], where the layout also fixes the depth.
    pub(super) fn sized(
        &self,
        role: &str,
        kind: MemoryKind,
        width: u32,
        depth: usize,
    ) -> Result<Arc<Memory>, String> {
        let memory = self.memory(role, kind, width)?;
        if memory.depth() == depth {
            Ok(memory)
        } else {
            Err(format!(
                "its {role} must have {depth} words, not {}",
                memory.depth()
            ))
        }
    }

    /// Checks an id that was read from a word.
    #[inline]
    pub(super) fn check_id(&self, memory: &Memory, address: usize, id: u64) -> Result<(), String> {
        match self.entry.hops.last_id() {
            last if id <= last.into() => Ok(()),
            last => Err(bad_word(
                memory,
                address,
                format!("hop id {id} is out of bounds; the last is {last}"),
            )),
        }
    }
}

/// The message for a word that an engine cannot accept.
pub(super) fn bad_word(memory: &Memory, address: usize, cause: impl std::fmt::Display) -> String {
    format!("memory {}, word {address}: {cause}", memory.name())
}
