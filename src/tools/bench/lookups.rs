//! Measures lookups, in batches and one by one.

use std::hint::black_box;
use std::time::Duration;

use serde::Serialize;

use super::items_per_second;
use crate::route::{HopId, Key, KeyKind};
use crate::scheme::dataplane::Table;

const BATCH: usize = 64;
/// The clock is read only after this many lookups, so that its cost does not show.
pub(super) const LOOKUPS_PER_CLOCK_READ: usize = 1 << 14;

/// Lookups a second, on one core.
#[derive(Debug, Serialize)]
pub(crate) struct LookupRates {
    pub traffic: &'static str,
    pub batched: f64,
    pub single: f64,
}

/// Measures `table` under one kind of traffic, whose keys are given as numbers.
pub(super) fn measure(
    table: &Table,
    traffic: &'static str,
    values: Vec<u128>,
    time: Duration,
) -> LookupRates {
    match table.kind() {
        KeyKind::Ipv4 => {
            let addresses: Vec<u32> = values.into_iter().map(|value| value as u32).collect();
            let batch = |addresses: &[u32], hops: &mut [HopId]| table.lookup_ipv4(addresses, hops);
            let single =
                |address: u32| table.lookup(Key::from_value(KeyKind::Ipv4, address.into()));
            time_lookups(traffic, &addresses, time, batch, single)
        }
        KeyKind::Ipv6 => {
            let batch = |addresses: &[u128], hops: &mut [HopId]| table.lookup_ipv6(addresses, hops);
            let single = |address: u128| table.lookup(Key::from_value(KeyKind::Ipv6, address));
            time_lookups(traffic, &values, time, batch, single)
        }
        // Tables that match exactly have no batched lookup of their own.
        _ => {
            let single = |value: u128| table.lookup(Key::from_value(table.kind(), value));
            let batch = |values: &[u128], hops: &mut [HopId]| {
                for (value, hop) in values.iter().zip(hops) {
                    *hop = single(*value);
                }
            };
            time_lookups(traffic, &values, time, batch, single)
        }
    }
}

fn time_lookups<A: Copy>(
    traffic: &'static str,
    addresses: &[A],
    time: Duration,
    look_up_batch: impl Fn(&[A], &mut [HopId]),
    look_up_single: impl Fn(A) -> HopId,
) -> LookupRates {
    let mut hops = [0; BATCH];
    let batched = items_per_second(addresses, LOOKUPS_PER_CLOCK_READ, time, |chunk| {
        for batch in chunk.chunks(BATCH) {
            look_up_batch(batch, black_box(&mut hops[..batch.len()]));
        }
    });
    let single = items_per_second(addresses, LOOKUPS_PER_CLOCK_READ, time, |chunk| {
        // Every answer goes into the checksum, so that no lookup can be optimised away.
        let mut checksum = 0;
        for &address in chunk {
            checksum ^= look_up_single(address);
        }
        black_box(checksum);
    });
    LookupRates {
        traffic,
        batched,
        single,
    }
}
