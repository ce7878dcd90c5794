//! The structures that the papers measure themselves against. They are calculated, never built.

use serde::Serialize;

use crate::fib::Fib;
use crate::image::bits_for;
use crate::route::{KeyKind, key_bits};

/// A DIR entry is a flag and a hop or a block's number: 16 bits, or more if the table needs them.
const DIR_ENTRY_BITS: u64 = 16;
const TREE_BITMAP_STRIDE: u32 = 4;

#[derive(Debug, Clone, Serialize)]
pub(crate) struct Baseline {
    pub name: &'static str,
    pub bytes: u64,
    pub worst_reads: u64,
}

pub(super) fn baselines(fib: &Fib) -> Vec<Baseline> {
    let mut baselines = vec![tcam(fib)];
    if fib.kind() == KeyKind::Ipv4 {
        baselines.extend([
            dir(fib, "DIR-24-8", &[24, 32]),
            dir(fib, "DIR-21-3-8", &[21, 24, 32]),
        ]);
    }
    baselines.extend(fib.kind().is_ip().then(|| tree_bitmap(fib)));
    baselines
}

fn id_bits(fib: &Fib) -> u64 {
    bits_for(fib.hops().last_id().into()).into()
}

/// How many different values the first `depth` bits take among prefixes of at least `length` bits.
fn nodes(fib: &Fib, depth: u32, length: u32) -> u64 {
    let mut heads = fib
        .routes()
        .iter()
        .filter(|route| route.length >= length)
        .map(|route| key_bits(route.first, 0, depth));
    let Some(first) = heads.next() else { return 0 };
    heads
        .fold((1, first), |(count, previous), head| {
            (count + u64::from(head != previous), head)
        })
        .0
}

/// A word a prefix, counted as our own TCAMs are: valid bit, key, mask and hop.
fn tcam(fib: &Fib) -> Baseline {
    let word = 1 + 2 * u64::from(fib.kind().bits()) + id_bits(fib);
    Baseline {
        name: "TCAM",
        bytes: (fib.routes().len() as u64 * word).div_ceil(8),
        worst_reads: 1,
    }
}

/// Directly indexed tables that end at `depths`, with a block of the next for each longer prefix.
fn dir(fib: &Fib, name: &'static str, depths: &[u32]) -> Baseline {
    let (mut bits, mut reads, mut blocks, mut start) = (0, 0, 1, 0);
    for &end in depths {
        let next_blocks = nodes(fib, end, end + 1);
        let entry = match end {
            32 => id_bits(fib),
            _ => DIR_ENTRY_BITS.max(1 + id_bits(fib).max(bits_for(next_blocks).into())),
        };
        bits += (blocks << (end - start)) * entry;
        reads += u64::from(blocks > 0);
        (blocks, start) = (next_blocks, end);
    }
    Baseline {
        name,
        bytes: bits.div_ceil(8),
        worst_reads: reads,
    }
}

/// A node has a bitmap of its prefixes, one of its children, and a pointer for each. Hops lie
/// apart.
fn tree_bitmap(fib: &Fib) -> Baseline {
    let depths = (0..=fib.kind().bits()).step_by(TREE_BITMAP_STRIDE as usize);
    let levels: Vec<u64> = depths
        .map(|depth| nodes(fib, depth, depth))
        .take_while(|&nodes| nodes > 0)
        .collect();
    let (nodes, routes) = (levels.iter().sum::<u64>(), fib.routes().len() as u64);
    let node_bits = (2 << TREE_BITMAP_STRIDE) - 1 + u64::from(bits_for(nodes) + bits_for(routes));
    Baseline {
        name: "Tree Bitmap",
        bytes: (nodes * node_bits + routes * id_bits(fib)).div_ceil(8),
        worst_reads: levels.len() as u64 + 1,
    }
}
