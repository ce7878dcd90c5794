//! DXR, after Zec, Rizzo and Mikuc, "DXR: Towards a Billion Routing Lookups per Second in
//! Software", with the two stages of its later form.
//!
//! An address's first bits find a descriptor, which holds a hop, or a chunk of ranges to search by
//! halves. A range takes two bytes if all of its chunk's start at a /24, and else four. Equal chunks
//! are shared, and so are equal blocks of descriptors.

use std::collections::HashMap;

use anyhow::{Result, ensure};
use fibforge::HopId;

use crate::intervals::{Interval, index_of};
use crate::support::race::{BATCH, prefetch};

/// A descriptor is │ ranges (11) │ is short (1) │ hop, or the chunk's first halfword (20) │.
const COUNT_BITS: u32 = 11;
const IS_SHORT: u32 = 1 << COUNT_BITS;
const BASE_SHIFT: u32 = COUNT_BITS + 1;

pub struct Dxr {
    /// The bits of an address that lie in its chunk.
    chunk_bits: u32,
    /// Those above them that choose a descriptor in a block.
    block_bits: u32,
    blocks: Vec<u16>,
    descriptors: Vec<u32>,
    /// A short range is its start's third byte and a hop. A long one is its start, and then a hop.
    ranges: Vec<u16>,
}

impl Dxr {
    /// The two stages take 16 to 20 bits together.
    pub fn new(intervals: &[Interval], first_bits: u32, block_bits: u32) -> Result<Self> {
        let mut table = Self {
            chunk_bits: 32 - first_bits - block_bits,
            block_bits,
            blocks: Vec::new(),
            descriptors: Vec::new(),
            ranges: Vec::new(),
        };
        let mut known_chunks = HashMap::new();
        let mut descriptors = Vec::new();
        for chunk in 0..1 << (first_bits + block_bits) {
            descriptors.push(table.add_chunk(
                intervals,
                chunk << table.chunk_bits,
                &mut known_chunks,
            )?);
        }
        let mut known_blocks = HashMap::new();
        for block in descriptors.chunks(1 << block_bits) {
            let next = known_blocks.len();
            let number = *known_blocks.entry(block).or_insert(next);
            if number == next {
                table.descriptors.extend(block);
            }
            table.blocks.push(number.try_into()?);
        }
        Ok(table)
    }

    /// Returns the descriptor of the chunk that starts at `first`.
    fn add_chunk(
        &mut self,
        intervals: &[Interval],
        first: u128,
        known: &mut HashMap<Vec<u16>, u32>,
    ) -> Result<u32> {
        let last = first + (1 << self.chunk_bits) - 1;
        let own = &intervals[index_of(intervals, first)..=index_of(intervals, last)];
        if let [only] = own {
            return Ok(only.hop << BASE_SHIFT);
        }
        let start = |interval: &Interval| interval.first.saturating_sub(first) as u16;
        let is_short = own.iter().all(|it| start(it) % 256 == 0 && it.hop < 256);
        let mut words = Vec::new();
        for interval in own {
            let hop = u16::try_from(interval.hop)?;
            if is_short {
                words.push(start(interval) | hop);
            } else {
                words.extend([start(interval), hop]);
            }
        }
        let base = *known.entry(words).or_insert_with_key(|words| {
            self.ranges.extend(words);
            (self.ranges.len() - words.len()) as u32
        });
        ensure!(
            own.len() < 1 << COUNT_BITS && base < 1 << (32 - BASE_SHIFT),
            "the table is too large for DXR"
        );
        Ok((base << BASE_SHIFT) | (u32::from(is_short) * IS_SHORT) | own.len() as u32)
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.blocks[..])
            + size_of_val(&self.descriptors[..])
            + size_of_val(&self.ranges[..])
    }

    /// Reads all of a batch's descriptors first, so that those reads overlap.
    pub fn lookup(&self, addresses: &[u32], hops: &mut [HopId]) {
        let mut descriptors = [0; BATCH];
        for (descriptor, address) in descriptors.iter_mut().zip(addresses) {
            let chunk = (address >> self.chunk_bits) as usize;
            let block = usize::from(self.blocks[chunk >> self.block_bits]);
            *descriptor = self.descriptors
                [(block << self.block_bits) + (chunk & ((1 << self.block_bits) - 1))];
            prefetch(
                self.ranges
                    .as_ptr()
                    .wrapping_add((*descriptor >> BASE_SHIFT) as usize),
            );
        }
        for ((hop, address), descriptor) in hops.iter_mut().zip(addresses).zip(descriptors) {
            *hop = self.search(descriptor, (address & ((1 << self.chunk_bits) - 1)) as u16);
        }
    }

    #[inline(always)]
    fn search(&self, descriptor: u32, address: u16) -> HopId {
        let count = (descriptor % IS_SHORT) as usize;
        if count == 0 {
            return descriptor >> BASE_SHIFT;
        }
        let chunk = &self.ranges[(descriptor >> BASE_SHIFT) as usize..];
        if descriptor & IS_SHORT != 0 {
            return (last_reached(&chunk[..count], |range| range <= address | 0xff) & 0xff).into();
        }
        let (ranges, _) = chunk[..2 * count].as_chunks();
        let [_, hop] = last_reached(ranges, |[start, _]| start <= address);
        hop.into()
    }
}

#[inline(always)]
fn last_reached<T: Copy>(ranges: &[T], is_reached: impl Fn(T) -> bool) -> T {
    ranges[ranges.partition_point(|range| is_reached(*range)) - 1]
}
