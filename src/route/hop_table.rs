//! Next-hop ids and what they stand for.

use std::{iter, mem};

use super::Hop;

/// What a table stores in place of a hop. It means something only beside that table's [`HopTable`].
pub type HopId = u32;

/// The id of "no route", in every table.
pub const NO_ROUTE: HopId = 0;

/// The hops of one table, by id.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct HopTable {
    /// Entry 0 is always vacant. A vacant entry forwards as no route.
    entries: Vec<Option<Hop>>,
}

impl HopTable {
    /// The widest id that any scheme stores.
    pub(crate) const MAX_ID_WIDTH: u32 = 24;
    /// The most hops in a table. It leaves out the id of no route, and the id of all ones, which a
    /// scheme may reserve.
    pub(crate) const MAX_HOPS: usize = (1 << Self::MAX_ID_WIDTH) - 2;

    /// Numbers the entries from 1.
    pub(crate) fn new(entries: impl IntoIterator<Item = Option<Hop>>) -> Self {
        Self {
            entries: iter::once(None).chain(entries).collect(),
        }
    }

    /// The hop that `id` stands for, or `None` for no route.
    #[inline]
    pub fn get(&self, id: HopId) -> Option<&Hop> {
        self.entries.get(id as usize)?.as_ref()
    }

    /// Every hop with its id, in order of id.
    pub fn iter(&self) -> impl Iterator<Item = (HopId, &Hop)> {
        (0..)
            .zip(&self.entries)
            .filter_map(|(id, entry)| Some((id, entry.as_ref()?)))
    }

    /// Replaces an entry, or adds the next one, and returns what stood there.
    pub(crate) fn set(&mut self, id: HopId, hop: Option<Hop>) -> Option<Hop> {
        if id as usize == self.entries.len() {
            self.entries.push(None);
        }
        mem::replace(&mut self.entries[id as usize], hop)
    }

    /// Forgets the entries after `last_id`.
    pub(crate) fn truncate(&mut self, last_id: HopId) {
        self.entries.truncate(last_id as usize + 1);
    }

    /// The highest id that a table's words may hold.
    pub(crate) fn last_id(&self) -> HopId {
        (self.entries.len() - 1) as HopId
    }
}
