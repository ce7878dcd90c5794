//! The changes of all tables, in the order of their times, within a budget of memory.
//!
//! They lie in chunks, and the oldest chunk goes when the budget is spent. A chunk numbers its own
//! hops and causes. So a change takes 32 bytes, and nothing outlives the chunk that needs it.

use std::collections::VecDeque;

use foldhash::fast::RandomState;
use indexmap::IndexSet;

use crate::route::{Hop, KeyKind, Prefix, RawPrefix, TableName, Timestamp};
use crate::server::tables::Cause;

/// Each may bring two hops, whose numbers must stay below [`NO_HOP`].
const MAX_CHUNK_ENTRIES: usize = 1 << 14;
/// No chunk takes more than this part of the budget, so little of the past goes at once.
const MIN_CHUNKS: usize = 16;
const NO_HOP: u16 = u16::MAX;
/// What a set keeps beside each item, and as spare room.
const SET_OVERHEAD_BYTES: usize = 48;

/// A prefix has gone from one hop to another. `None` is no route.
#[derive(Debug, Clone, Copy)]
pub(super) struct Logged<'a> {
    pub time: Timestamp,
    pub prefix: Prefix,
    pub old: Option<&'a Hop>,
    pub new: Option<&'a Hop>,
    pub cause: &'a Cause,
}

struct Entry {
    time: Timestamp,
    prefix: RawPrefix,
    kind: KeyKind,
    old: u16,
    new: u16,
    cause: u16,
}

#[derive(Default)]
struct Chunk {
    entries: Vec<Entry>,
    tables: IndexSet<TableName, RandomState>,
    hops: IndexSet<Hop, RandomState>,
    /// Each with the number of its table.
    causes: IndexSet<(usize, Cause), RandomState>,
    bytes: usize,
}

impl Chunk {
    fn push(&mut self, table: &TableName, change: Logged<'_>) {
        let entry = Entry {
            time: change.time,
            prefix: change.prefix.into(),
            kind: change.prefix.kind(),
            old: change.old.map_or(NO_HOP, |hop| self.number_hop(hop)),
            new: change.new.map_or(NO_HOP, |hop| self.number_hop(hop)),
            cause: self.number_cause(table, change.cause),
        };
        self.entries.push(entry);
        self.bytes += size_of::<Entry>();
    }

    fn number_hop(&mut self, hop: &Hop) -> u16 {
        let number = self.hops.get_index_of(hop).unwrap_or_else(|| {
            self.bytes += SET_OVERHEAD_BYTES + size_of::<Hop>() + hop.bytes();
            self.hops.insert_full(hop.clone()).0
        });
        number as u16
    }

    fn number_cause(&mut self, table: &TableName, cause: &Cause) -> u16 {
        let table = self.tables.get_index_of(table).unwrap_or_else(|| {
            self.bytes += SET_OVERHEAD_BYTES + size_of::<TableName>();
            self.tables.insert_full(table.clone()).0
        });
        let (number, is_new) = self.causes.insert_full((table, cause.clone()));
        if is_new {
            self.bytes += SET_OVERHEAD_BYTES + size_of::<(usize, Cause)>() + cause.bytes();
        }
        number as u16
    }

    fn of_table<'a>(&'a self, table: usize, entry: &Entry) -> Option<Logged<'a>> {
        let (its_table, cause) = &self.causes[usize::from(entry.cause)];
        (*its_table == table).then(|| Logged {
            time: entry.time,
            prefix: Prefix::new(entry.kind, entry.prefix.first(), entry.prefix.length()),
            old: self.hops.get_index(entry.old.into()),
            new: self.hops.get_index(entry.new.into()),
            cause,
        })
    }
}

#[derive(Default)]
pub(super) struct Log {
    /// The oldest first. None is empty.
    chunks: VecDeque<Chunk>,
    bytes: usize,
    budget: usize,
    /// The time of the last change that has gone. Every later one is here.
    pub forgotten_until: Timestamp,
}

impl Log {
    pub fn resize(&mut self, budget: usize) {
        self.budget = budget;
        self.trim();
    }

    /// No change may be earlier than the last.
    pub fn push(&mut self, table: &TableName, change: Logged<'_>) {
        let has_room = |chunk: &Chunk| {
            chunk.entries.len() < MAX_CHUNK_ENTRIES && chunk.bytes < self.budget / MIN_CHUNKS
        };
        if !self.chunks.back().is_some_and(has_room) {
            if let Some(full) = self.chunks.back_mut() {
                full.entries.shrink_to_fit();
            }
            self.chunks.push_back(Chunk::default());
        }
        if let Some(chunk) = self.chunks.back_mut() {
            let before = chunk.bytes;
            chunk.push(table, change);
            self.bytes += chunk.bytes - before;
        }
        self.trim();
    }

    fn trim(&mut self) {
        while self.bytes > self.budget
            && let Some(mut oldest) = self.chunks.pop_front()
        {
            self.bytes -= oldest.bytes;
            if let Some(last) = oldest.entries.pop() {
                self.forgotten_until = last.time;
            }
        }
    }

    /// One table's changes that are later than `time`, and whose prefixes `is_wanted` accepts.
    pub fn after<'a>(
        &'a self,
        time: Timestamp,
        table: &TableName,
        is_wanted: impl Fn(KeyKind, RawPrefix) -> bool + Copy,
    ) -> impl Iterator<Item = Logged<'a>> {
        let chunks = self.chunks.iter();
        chunks
            .filter_map(|chunk| Some((chunk, chunk.tables.get_index_of(table)?)))
            .flat_map(move |(chunk, table)| {
                let start = chunk.entries.partition_point(|entry| entry.time <= time);
                chunk.entries[start..]
                    .iter()
                    .filter(move |entry| is_wanted(entry.kind, entry.prefix))
                    .filter_map(move |entry| chunk.of_table(table, entry))
            })
    }
}
