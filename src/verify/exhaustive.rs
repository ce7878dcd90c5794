//! Runs the real lookup on every IPv4 address.

use std::array;

use rayon::prelude::*;

use super::{Check, Comparison, Difference, Progress, Stretch};
use crate::route::HopId;

/// The addresses in one lookup call: few enough to stay in the first-level cache with the answers.
const BATCH: usize = 2048;
const BATCHES_PER_BLOCK: usize = 512;
/// The addresses that one thread checks at a time, which make a /12.
const BLOCK: u32 = (BATCH * BATCHES_PER_BLOCK) as u32;
/// How far up in a key an IPv4 address lies.
const ADDRESS_SHIFT: u32 = u128::BITS - u32::BITS;

/// The first wrong answer of each block that has one.
pub(super) fn sweep(comparison: &Comparison<'_>, progress: Progress<'_>) -> Vec<Difference> {
    let check_block = |block: u32| {
        let wrong = first_wrong(comparison, block * BLOCK);
        progress(BLOCK.into());
        wrong
    };
    (0..=u32::MAX / BLOCK)
        .into_par_iter()
        .filter_map(check_block)
        .collect()
}

/// The first wrong answer in the block that begins at the address `start`.
pub(super) fn first_wrong(comparison: &Comparison<'_>, start: u32) -> Option<Difference> {
    let stretches = comparison.expected.stretches();
    let before = stretches.partition_point(|stretch| stretch.last < to_key(start));
    let mut stretches = &stretches[before..];
    let mut answers = [0; BATCH];
    for batch in 0..BATCHES_PER_BLOCK {
        let base = start + (batch * BATCH) as u32;
        let addresses: [u32; BATCH] = array::from_fn(|index| base + index as u32);
        comparison.table.lookup_ipv4(&addresses, &mut answers);
        // Each turn checks the answers that fall in one stretch.
        let mut done = 0;
        while done < BATCH {
            let stretch = &stretches[0];
            let stretch_end = ((stretch.last >> ADDRESS_SHIFT) as u32 - base) as usize + 1;
            let run = &answers[done..stretch_end.min(BATCH)];
            if let Some(index) = position_of_wrong(comparison, run, stretch) {
                let key = to_key(base + (done + index) as u32);
                return Some(comparison.difference(
                    Check::Exhaustive,
                    stretch.only(key),
                    run[index],
                ));
            }
            done += run.len();
            if done == stretch_end {
                stretches = &stretches[1..];
            }
        }
    }
    None
}

/// The index of the first of `answers` that is not the hop of `stretch`.
#[inline]
fn position_of_wrong(
    comparison: &Comparison<'_>,
    answers: &[HopId],
    stretch: &Stretch,
) -> Option<usize> {
    let first = answers[0];
    // Folding with no early exit lets the compiler compare whole vectors.
    let differing_bits = answers.iter().fold(0, |bits, id| bits | (id ^ first));
    if differing_bits == 0 && comparison.is_right(first, stretch) {
        return None;
    }
    answers
        .iter()
        .position(|&id| !comparison.is_right(id, stretch))
}

fn to_key(address: u32) -> u128 {
    u128::from(address) << ADDRESS_SHIFT
}
