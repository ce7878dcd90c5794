//! What an image holds, and what a lookup in it costs.

use indexmap::IndexMap;
use rayon::prelude::*;
use serde::Serialize;

use crate::image::{Digest, Image, Memory, TableEntry};
use crate::route::{KeyKind, NO_ROUTE};
use crate::scheme::dataplane::{Dataplane, Table};
use crate::scheme::{Probe, Statistic, TimingModel, Trace};

/// The figures of a whole image.
#[derive(Debug, Serialize)]
pub(crate) struct Inspection {
    pub digest: Digest,
    pub bytes: u64,
    pub tables: Vec<TableReport>,
    pub memories: Vec<MemoryUse>,
}

/// The figures of one table.
#[derive(Debug, Serialize)]
pub(crate) struct TableReport {
    pub name: String,
    pub kind: KeyKind,
    pub scheme: String,
    pub settings: IndexMap<&'static str, String>,
    pub routes: u32,
    pub hops: usize,
    pub id_width: u32,
    /// The number of ranges, routed or not, once equal neighbours are merged.
    pub ranges: usize,
    pub memories: Vec<String>,
    pub bytes: u64,
    pub bytes_per_prefix: f64,
    pub worst_reads: u64,
    /// Whether `worst_reads` is a bound. If not, it is the most seen at the start of any range.
    pub worst_reads_is_exact: bool,
    /// The mean over the first keys of the routed ranges, which are the same for every scheme.
    pub mean_reads: f64,
    pub statistics: Vec<Statistic>,
    pub timing_model: Option<TimingModel>,
}

/// The shape of one memory, and how much of it is used.
#[derive(Debug, Clone, Serialize)]
pub(crate) struct MemoryUse {
    pub name: String,
    pub kind: String,
    pub width: u32,
    pub used: u64,
    pub provisioned: u64,
    pub bits: u64,
}

impl Inspection {
    /// Decodes every table, and looks up the first key of each of its ranges.
    pub fn new(dataplane: &Dataplane) -> Self {
        let image = dataplane.image();
        let tables = dataplane
            .tables()
            .iter()
            .zip(&image.tables)
            .map(|(table, entry)| TableReport::new(image, entry, table));
        Self {
            digest: dataplane.digest(),
            bytes: image.file_bytes(),
            tables: tables.collect(),
            memories: memory_use(image),
        }
    }
}

/// Describes each of an image's memories.
pub(crate) fn memory_use(image: &Image) -> Vec<MemoryUse> {
    let describe = |memory: &Memory| MemoryUse {
        name: memory.name().into(),
        kind: memory.kind().name().into(),
        width: memory.width(),
        used: memory.depth() as u64,
        provisioned: memory.provisioned() as u64,
        bits: memory.size(),
    };
    image
        .memories
        .iter()
        .map(|memory| describe(memory))
        .collect()
}

/// How many words of RAM a lookup of `key` reads.
pub(crate) fn ram_reads(table: &Table, key: u128) -> u64 {
    let mut trace = Trace::default();
    table.engine().search(key, &mut Probe(Some(&mut trace)));
    trace.ram_reads
}

/// The settings of a table's scheme, by name.
pub(crate) fn settings(table: &Table) -> IndexMap<&'static str, String> {
    let given = table.scheme().given();
    given.map(|(name, value)| (name, value.into())).collect()
}

impl TableReport {
    pub(super) fn new(image: &Image, entry: &TableEntry, table: &Table) -> Self {
        let ranges = table.engine().decode();
        let mut routed_keys = Vec::new();
        let mut unrouted_keys = Vec::new();
        for range in ranges.as_slice() {
            if range.hop == NO_ROUTE {
                unrouted_keys.push(range.first);
            } else {
                routed_keys.push(range.first);
            }
        }

        let routed_reads: Vec<u64> = routed_keys
            .par_iter()
            .map(|&key| ram_reads(table, key))
            .collect();
        let mean_reads = routed_reads.iter().sum::<u64>() as f64 / routed_reads.len().max(1) as f64;
        let figures = table.engine().figures(&routed_keys);
        let worst_reads = match figures.worst_reads {
            Some(bound) => u64::from(bound),
            None => {
                let unrouted_reads = unrouted_keys.iter().map(|&key| ram_reads(table, key));
                unrouted_reads.chain(routed_reads).max().unwrap_or(0)
            }
        };

        let mut memories = Vec::new();
        let mut bits = 0;
        for (_, index) in &entry.memories {
            let memory = &image.memories[*index];
            memories.push(memory.name().into());
            bits += memory.size();
        }
        let bytes = (bits - figures.foreign_bits).div_ceil(8);
        let bytes_per_prefix = match entry.routes {
            0 => 0.0,
            routes => bytes as f64 / f64::from(routes),
        };

        Self {
            name: entry.name.clone(),
            kind: entry.kind,
            scheme: entry.scheme.clone(),
            settings: settings(table),
            routes: entry.routes,
            hops: entry.hops.iter().count(),
            id_width: entry.id_width,
            ranges: ranges.as_slice().len(),
            memories,
            bytes,
            bytes_per_prefix,
            worst_reads,
            worst_reads_is_exact: figures.worst_reads.is_some(),
            mean_reads,
            statistics: figures.statistics,
            timing_model: figures.model,
        }
    }
}
