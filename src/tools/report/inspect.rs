//! What an image holds, and what a lookup in it costs.

use indexmap::IndexMap;
use rayon::prelude::*;
use serde::Serialize;

use crate::fib::Range;
use crate::image::{Digest, Image, Memory, TableEntry};
use crate::route::{KeyKind, NO_ROUTE};
use crate::scheme::dataplane::{Dataplane, Table};
use crate::scheme::{Probe, Statistic, TimingModel, Trace};

#[derive(Debug, Serialize)]
pub(crate) struct Inspection {
    pub digest: Digest,
    pub bytes: u64,
    pub tables: Vec<TableReport>,
    pub memories: Vec<MemoryUse>,
}

#[derive(Debug, Serialize)]
pub(crate) struct TableReport {
    pub name: String,
    pub kind: KeyKind,
    pub scheme: String,
    pub settings: IndexMap<&'static str, String>,
    pub routes: u32,
    pub hops: usize,
    pub id_width: u32,
    /// Ranges with equal neighbours merged, unrouted ones included.
    pub ranges: usize,
    pub memories: Vec<String>,
    pub bytes: u64,
    pub bytes_per_prefix: f64,
    pub worst_reads: u64,
    /// Otherwise it is only the most seen at the start of any range.
    pub worst_reads_is_exact: bool,
    /// Over the first key of each routed range, which is the same set for every scheme.
    pub mean_reads: f64,
    pub statistics: Vec<Statistic>,
    pub timing_model: Option<TimingModel>,
}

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

impl TableReport {
    pub(super) fn new(image: &Image, entry: &TableEntry, table: &Table) -> Self {
        let engine = table.engine();
        let ranges = engine.decode();
        let reads = |key: u128| {
            let mut trace = Trace::default();
            engine.search(key, &mut Probe(Some(&mut trace)));
            trace.ram_reads
        };
        let (routed, unrouted): (Vec<Range>, Vec<Range>) = ranges
            .as_slice()
            .iter()
            .partition(|range| range.hop != NO_ROUTE);
        let routed: Vec<u128> = routed.into_iter().map(|range| range.first).collect();
        let routed_reads: Vec<u64> = routed.par_iter().map(|&key| reads(key)).collect();
        let most_seen = || {
            unrouted
                .iter()
                .map(|range| reads(range.first))
                .chain(routed_reads.iter().copied())
                .fold(0, u64::max)
        };
        let figures = engine.figures(&routed);
        let memories = entry
            .memories
            .iter()
            .map(|(_, index)| &image.memories[*index]);
        let bytes = (memories.clone().map(|memory| memory.size()).sum::<u64>()
            - figures.foreign_bits)
            .div_ceil(8);
        Self {
            name: entry.name.clone(),
            kind: entry.kind,
            scheme: entry.scheme.clone(),
            settings: table
                .scheme()
                .given()
                .map(|(key, value)| (key, value.into()))
                .collect(),
            routes: entry.routes,
            hops: entry.hops.iter().count(),
            id_width: entry.id_width,
            ranges: ranges.as_slice().len(),
            memories: memories.map(|memory| memory.name().into()).collect(),
            bytes,
            bytes_per_prefix: if entry.routes == 0 {
                0.0
            } else {
                bytes as f64 / f64::from(entry.routes)
            },
            worst_reads: figures.worst_reads.map_or_else(most_seen, u64::from),
            worst_reads_is_exact: figures.worst_reads.is_some(),
            mean_reads: routed_reads.iter().sum::<u64>() as f64 / routed.len().max(1) as f64,
            statistics: figures.statistics,
            timing_model: figures.model,
        }
    }
}
