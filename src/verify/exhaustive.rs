//! Runs the real lookup on every IPv4 address.

use rayon::prelude::*;

use super::{Check, Difference, Expected, Progress};
use crate::route::HopId;
use crate::scheme::dataplane::Table;

/// Small enough that addresses and answers stay in the first-level cache.
const BATCH: usize = 2048;
const BATCHES_PER_TASK: usize = 512;
const TASK: usize = BATCH * BATCHES_PER_TASK;

/// The first wrong answer of each /12 that has one. `ids` translates the table's ids to the
/// routes'.
pub(super) fn sweep(
    table: &Table,
    expected: &Expected<'_>,
    ids: &[HopId],
    progress: Progress<'_>,
) -> Vec<Difference> {
    let task = |task: u32| {
        let wrong = first_wrong(table, expected, ids, task * TASK as u32);
        progress(TASK as u64);
        wrong
    };
    (0..=u32::MAX / TASK as u32)
        .into_par_iter()
        .filter_map(task)
        .collect()
}

pub(super) fn first_wrong(
    table: &Table,
    expected: &Expected<'_>,
    ids: &[HopId],
    start: u32,
) -> Option<Difference> {
    let as_key = |address: u32| u128::from(address) << 96;
    let stretches = expected.stretches();
    let mut stretches =
        &stretches[stretches.partition_point(|stretch| stretch.last < as_key(start))..];
    let mut hops = [0; BATCH];
    for base in (0..BATCHES_PER_TASK).map(|batch| start + (batch * BATCH) as u32) {
        table.lookup_ipv4(
            &std::array::from_fn::<u32, BATCH, _>(|index| base + index as u32),
            &mut hops,
        );
        let mut done = 0;
        while done < BATCH {
            let stretch = stretches[0];
            let stretch_end = ((stretch.last >> 96) as u32 - base) as usize + 1;
            let run = &hops[done..stretch_end.min(BATCH)];
            // Folding with no early exit lets the compiler compare whole vectors.
            let is_right = ids[run[0] as usize] == stretch.hop
                && run.iter().fold(0, |bits, id| bits | id ^ run[0]) == 0;
            if !is_right
                && let Some(index) = run.iter().position(|&id| ids[id as usize] != stretch.hop)
            {
                let key = as_key(base + (done + index) as u32);
                return Some(expected.difference(
                    Check::Exhaustive,
                    key..=key,
                    stretch.hop,
                    table.hops().get(run[index]),
                ));
            }
            done += run.len();
            stretches = &stretches[usize::from(done == stretch_end)..];
        }
    }
    None
}
