//! A table as it lies in an image, with checked access to its settings and memories.

use std::any::Any;
use std::ops::Range;
use std::sync::Arc;

use super::{Engine, InvalidTable, Scheme, Updater, default_route};
use crate::image::{Image, Memory, MemoryKind, TableEntry, Touched};
use crate::route::{HopId, KeyKind};

/// A word that names a hop that its table lacks.
#[derive(Debug, thiserror::Error)]
#[error("hop id {id} is out of bounds; the last is {last}")]
struct UnknownHop {
    id: u64,
    last: HopId,
}

/// How much of a table to check when opening it.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Scrutiny<'a> {
    Whole,
    /// The table was sound until these words were written. A scheme may still check it whole.
    Patched {
        touched: &'a Touched,
        /// The [index](Engine::index) of its engine from before.
        index: Option<&'a dyn Any>,
    },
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
    /// Parses the table's scheme, and checks that it agrees with the directory.
    pub fn new(image: &'a Image, entry: &'a TableEntry) -> Result<Self, InvalidTable> {
        let scheme: Scheme = entry.scheme.parse()?;
        if !scheme.supports(entry.kind) {
            return Err(InvalidTable::Unsupported {
                scheme,
                kind: entry.kind,
            });
        }
        if scheme.number("hop") != Some(entry.id_width) {
            return Err(InvalidTable::IdWidth {
                scheme,
                id_width: entry.id_width,
            });
        }
        Ok(Self {
            scheme,
            image,
            entry,
            scrutiny: Scrutiny::Whole,
        })
    }

    pub fn with_scrutiny(self, scrutiny: Scrutiny<'a>) -> Self {
        Self { scrutiny, ..self }
    }

    /// Checks the table's words, and makes the engine that searches them.
    pub fn open(&self) -> Result<Box<dyn Engine>, InvalidTable> {
        let engine = (self.scheme.definition.open)(self)?;
        match self.entry.default_register() {
            Some(_) => default_route::open(self, engine),
            None => Ok(engine),
        }
    }

    /// Makes the updater that changes the table's words in place.
    pub fn adopt(&self) -> Result<Box<dyn Updater>, InvalidTable> {
        (self.scheme.definition.adopt)(self)
    }

    /// Whether the table has never been checked. Only then must a scheme check what no single
    /// word shows, such as that no two pointers meet.
    pub(super) fn is_new(&self) -> bool {
        matches!(self.scrutiny, Scrutiny::Whole)
    }

    /// Whether to check anything at all.
    pub(super) fn is_checked(&self) -> bool {
        matches!(self.scrutiny, Scrutiny::Whole | Scrutiny::Patched { .. })
    }

    /// The addresses of the words of a role's memory that have not been checked before.
    pub(super) fn unchecked(
        &self,
        role: &str,
    ) -> Result<impl Iterator<Item = usize> + use<'a>, InvalidTable> {
        let index = self.index(role)?;
        let (all, touched): (Range<usize>, &[Range<usize>]) = match self.scrutiny {
            Scrutiny::Whole => (0..self.image.memories[index].depth(), &[]),
            Scrutiny::Patched { touched, .. } => (0..0, touched.words(index)),
            #[cfg(test)]
            Scrutiny::None => (0..0, &[]),
        };
        Ok(all.chain(touched.iter().cloned().flatten()))
    }

    /// The index that the table had before the words that are [unchecked](Self::unchecked).
    pub(super) fn earlier_index<T: Any>(&self) -> Option<&'a T> {
        match self.scrutiny {
            Scrutiny::Patched { index, .. } => index?.downcast_ref(),
            _ => None,
        }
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
    pub(super) fn index(&self, role: &str) -> Result<usize, InvalidTable> {
        match self.entry.memories.iter().find(|(other, _)| other == role) {
            Some((_, index)) => Ok(*index),
            None => Err(InvalidTable::MissingMemory {
                role: role.to_owned(),
            }),
        }
    }

    pub(super) fn kind(&self) -> KeyKind {
        self.entry.kind
    }

    pub(super) fn id_width(&self) -> u32 {
        self.entry.id_width
    }

    /// The value of a numeric setting. A stored table must spell out every one that it uses.
    pub(super) fn number(&self, key: &'static str) -> Result<u32, InvalidTable> {
        self.text(key)?
            .parse()
            .map_err(|_| InvalidTable::NotANumber { key })
    }

    /// The value of a setting.
    pub(super) fn text(&self, key: &'static str) -> Result<&str, InvalidTable> {
        self.scheme
            .text(key)
            .ok_or_else(|| InvalidTable::MissingSetting {
                scheme: self.scheme.clone(),
                key,
            })
    }

    /// The memory that plays `role`, if it is of the kind and width that the layout calls for.
    pub(super) fn memory(
        &self,
        role: &str,
        kind: MemoryKind,
        width: u32,
    ) -> Result<Arc<Memory>, InvalidTable> {
        let memory = &self.image.memories[self.index(role)?];
        if memory.kind() != kind || memory.width() != width {
            return Err(InvalidTable::WrongMemory {
                role: role.to_owned(),
                kind,
                width,
                found: memory.summary(),
            });
        }
        Ok(Arc::clone(memory))
    }

    /// Like [`Self::memory`], for a RAM.
    pub(super) fn ram(&self, role: &str, width: u32) -> Result<Arc<Memory>, InvalidTable> {
        self.memory(role, MemoryKind::Ram, width)
    }

    /// Like [`Self::memory`], where the layout also fixes the depth.
    pub(super) fn sized(
        &self,
        role: &str,
        kind: MemoryKind,
        width: u32,
        depth: usize,
    ) -> Result<Arc<Memory>, InvalidTable> {
        let memory = self.memory(role, kind, width)?;
        if memory.depth() != depth {
            return Err(InvalidTable::WrongDepth {
                role: role.to_owned(),
                depth,
                found: memory.depth(),
            });
        }
        Ok(memory)
    }

    /// Checks an id that was read from a word.
    #[inline]
    pub(super) fn check_id(
        &self,
        memory: &Memory,
        address: usize,
        id: u64,
    ) -> Result<(), InvalidTable> {
        let last = self.entry.hops.last_id();
        if id > last.into() {
            return Err(InvalidTable::word(memory, address, UnknownHop { id, last }));
        }
        Ok(())
    }
}
