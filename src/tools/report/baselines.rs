//! The structures that the papers measure themselves against. They are calculated, never built.

use serde::Serialize;

use crate::fib::Fib;
use crate::image::bits_for;
use crate::route::{KeyKind, key_bits};

/// A DIR entry is a flag and a hop or a block's number: 16 bits, or more if the table needs them.
const DIR_ENTRY_BITS: u64 = 16;
const TREE_BITMAP_STRIDE: u32 = 4;

/// What one such structure would cost for a table.
#[derive(Debug, Clone, Serialize)]
pub(crate) struct Baseline {
    pub name: &'static str,
    pub bytes: u64,
    pub worst_reads: u64,
}

pub(super) fn baselines(fib: &Fib) -> Vec<Baseline> {
    let mut baselines = vec![tcam(fib)];
    if fib.kind() == KeyKind::Ipv4 {
        baselines.push(dir(fib, "DIR-24-8", &[24, 32]));
        baselines.push(dir(fib, "DIR-21-3-8", &[21, 24, 32]));
    }
    if fib.kind().is_ip() {
        baselines.push(tree_bitmap(fib));
    }
    baselines
}

fn id_bits(fib: &Fib) -> u64 {
    bits_for(fib.hops().last_id().into()).into()
}

/// How many different values the first `depth` bits take among prefixes of at least `length` bits.
fn nodes(fib: &Fib, depth: u32, length: u32) -> u64 {
    let mut count = 0;
    let mut previous = None;
    // The routes are sorted, so those with the same first bits are adjacent.
    for route in fib.routes().iter().filter(|route| route.length >= length) {
        let head = Some(key_bits(route.first, 0, depth));
        if head != previous {
            count += 1;
            previous = head;
        }
    }
    count
}

/// A TCAM with a word for each prefix, sized as ours are: a valid bit, a key, a mask and a hop.
fn tcam(fib: &Fib) -> Baseline {
    let word = 1 + 2 * u64::from(fib.kind().bits()) + id_bits(fib);
    Baseline {
        name: "TCAM",
        bytes: (fib.routes().len() as u64 * word).div_ceil(8),
        worst_reads: 1,
    }
}

/// Directly indexed tables whose levels end at `depths`. An entry that has longer prefixes under it
/// points to a block of the next level.
fn dir(fib: &Fib, name: &'static str, depths: &[u32]) -> Baseline {
    let mut bits = 0;
    let mut reads = 0;
    let mut blocks = 1;
    let mut start = 0;
    for &end in depths {
        let next_blocks = nodes(fib, end, end + 1);
        let entry_bits = if end == fib.kind().bits() {
            id_bits(fib)
        } else {
            let pointer_bits = u64::from(bits_for(next_blocks));
            DIR_ENTRY_BITS.max(1 + id_bits(fib).max(pointer_bits))
        };
        bits += (blocks << (end - start)) * entry_bits;
        reads += u64::from(blocks > 0);
        blocks = next_blocks;
        start = end;
    }
    Baseline {
        name,
        bytes: bits.div_ceil(8),
        worst_reads: reads,
    }
}

/// Tree Bitmap. A node has a bitmap of its prefixes, a bitmap of its children, and a pointer for
/// each bitmap. The hops are in an array of their own, which costs one more read.
fn tree_bitmap(fib: &Fib) -> Baseline {
    let depths = (0..=fib.kind().bits()).step_by(TREE_BITMAP_STRIDE as usize);
    let levels: Vec<u64> = depths
        .map(|depth| nodes(fib, depth, depth))
        .take_while(|&nodes| nodes > 0)
        .collect();
    let nodes: u64 = levels.iter().sum();
    let routes = fib.routes().len() as u64;
    let bitmap_bits = (2 << TREE_BITMAP_STRIDE) - 1;
    let node_bits = bitmap_bits + u64::from(bits_for(nodes) + bits_for(routes));
    Baseline {
        name: "Tree Bitmap",
        bytes: (nodes * node_bits + routes * id_bits(fib)).div_ceil(8),
        worst_reads: levels.len() as u64 + 1,
    }
}
