//! Measures the compiler and the emulator on the user's own table and machine.

mod traffic;

use std::hint::black_box;
use std::time::{Duration, Instant};

use prost::Message;
use serde::Serialize;

use crate::compiler::{Compiler, Update};
use crate::fib::{Change, Fib};
use crate::route::{Hop, HopId, Key, KeyKind, Prefix};
use crate::rpc::proto::ImagePatch;
use crate::scheme::Schemes;
use crate::scheme::dataplane::{Dataplane, Table};
use traffic::Traffic;

/// Far more than a branch predictor can learn.
const ADDRESSES: usize = 1 << 22;
const BATCH: usize = 64;
/// How many routes are changed, withdrawn and announced again.
const CHURNED_ROUTES: usize = 20_000;
const CHANGES_IN_A_BATCH: usize = 1000;

#[derive(Debug, Serialize)]
pub(crate) struct TableRates {
    pub name: String,
    pub scheme: String,
    pub routes: usize,
    pub bytes: u64,
    pub compile_seconds: f64,
    pub lookups: Vec<LookupRates>,
    /// `None` for a table that is not patched.
    pub updates: Option<UpdateRates>,
}

/// Lookups a second, on one core.
#[derive(Debug, Serialize)]
pub(crate) struct LookupRates {
    pub traffic: &'static str,
    pub batched: f64,
    pub single: f64,
}

/// Route changes a second, from routes to patches, with any rebuilds that they cause.
#[derive(Debug, Serialize)]
pub(crate) struct UpdateRates {
    pub batched: f64,
    pub single: f64,
    /// Of the patch for one change, on the wire.
    pub median_patch_bytes: usize,
    pub rebuilds: usize,
}

/// Each rate is measured for about `time`.
pub(crate) fn measure(fib: &Fib, schemes: &Schemes, time: Duration) -> anyhow::Result<TableRates> {
    let (tables, start) = (std::slice::from_ref(fib), Instant::now());
    let image = crate::compile(tables, schemes)?;
    let (compile_seconds, bytes) = (start.elapsed().as_secs_f64(), image.bits().div_ceil(8));
    let dataplane = Dataplane::new(image)?;
    let table = &dataplane.tables()[0];
    let lookups = Traffic::suited_to(fib)
        .iter()
        .map(|&traffic| look_up(table, traffic, traffic.draw(fib, ADDRESSES), time));
    Ok(TableRates {
        name: fib.name().into(),
        scheme: table.scheme().to_string(),
        routes: fib.routes().len(),
        bytes,
        compile_seconds,
        lookups: lookups.collect(),
        updates: fib
            .kind()
            .is_ip()
            .then(|| update(fib, schemes, time))
            .transpose()
            .map_err(anyhow::Error::msg)?,
    })
}

/// Gives `work` one piece of `items` after another, round and round, and returns the items a
/// second.
fn rate<T>(items: &[T], piece: usize, time: Duration, mut work: impl FnMut(&[T])) -> f64 {
    let (start, mut done) = (Instant::now(), 0);
    for piece in items.chunks(piece).cycle() {
        work(piece);
        done += piece.len();
        if start.elapsed() >= time {
            break;
        }
    }
    done as f64 / start.elapsed().as_secs_f64()
}

fn look_up(table: &Table, traffic: Traffic, values: Vec<u128>, time: Duration) -> LookupRates {
    fn rates<A: Copy>(
        addresses: &[A],
        time: Duration,
        batch: impl Fn(&[A], &mut [HopId]),
        one: impl Fn(A) -> HopId,
    ) -> [f64; 2] {
        let mut hops = [0; BATCH];
        let batched = rate(addresses, 1 << 14, time, |piece| {
            piece
                .chunks(BATCH)
                .for_each(|keys| batch(keys, black_box(&mut hops)))
        });
        let single = rate(addresses, 1 << 14, time, |piece| {
            hops[0] ^= black_box(piece.iter().fold(0, |sum, address| sum ^ one(*address)))
        });
        [batched, single]
    }
    let one = |value: u128| table.lookup(Key::from_value(table.kind(), value));
    let [batched, single] = if table.kind() == KeyKind::Ipv4 {
        let addresses: Vec<u32> = values.into_iter().map(|value| value as u32).collect();
        let one = |address: u32| table.lookup(Key::from_value(KeyKind::Ipv4, address.into()));
        rates(
            &addresses,
            time,
            |batch, hops| table.lookup_ipv4(batch, hops),
            one,
        )
    } else if table.kind() == KeyKind::Ipv6 {
        let one = |address: u128| table.lookup(Key::from_value(KeyKind::Ipv6, address));
        rates(
            &values,
            time,
            |batch, hops| table.lookup_ipv6(batch, hops),
            one,
        )
    } else {
        rates(
            &values,
            time,
            |batch, hops| {
                batch
                    .iter()
                    .zip(hops)
                    .for_each(|(value, hop)| *hop = one(*value))
            },
            one,
        )
    };
    LookupRates {
        traffic: traffic.name(),
        batched,
        single,
    }
}

fn update(fib: &Fib, schemes: &Schemes, time: Duration) -> Result<UpdateRates, String> {
    let sample = fib.sample(CHURNED_ROUTES);
    let mut routes: Vec<(Prefix, &Hop)> = sample.iter().collect();
    rand::seq::SliceRandom::shuffle(
        routes.as_mut_slice(),
        &mut <rand::rngs::StdRng as rand::SeedableRng>::seed_from_u64(1),
    );
    let changes = |routes: &[(Prefix, &Hop)]| -> Vec<Change> {
        let moved = routes
            .iter()
            .zip(routes.iter().cycle().skip(1))
            .map(|((prefix, _), (_, hop))| (*prefix, Some(*hop)));
        let withdrawn = routes.iter().map(|(prefix, _)| (*prefix, None));
        let restored = routes.iter().map(|(prefix, hop)| (*prefix, Some(*hop)));
        moved
            .chain(withdrawn)
            .chain(restored)
            .map(|(prefix, hop)| Change {
                prefix,
                hop: hop.cloned(),
            })
            .collect()
    };
    let changes: Vec<Change> = routes
        .chunks(CHANGES_IN_A_BATCH)
        .flat_map(changes)
        .collect();
    let mut compiler = Compiler::new(std::slice::from_ref(fib), schemes, true, &|_, _| Ok(()))?;
    let (mut sizes, mut rebuilds, mut outcome) = (Vec::new(), 0, Ok(()));
    let [batched, single] = [CHANGES_IN_A_BATCH.min(routes.len()), 1].map(|batch| {
        sizes.clear();
        rate(&changes, batch, time, |changes| {
            match compiler.update(changes, &|_, _| Ok(()), true) {
                Ok(Update::Patches(patches)) => sizes.extend(
                    patches
                        .into_iter()
                        .map(|patch| ImagePatch::from(patch).encoded_len()),
                ),
                Ok(Update::Rebuilt) => rebuilds += 1,
                Err(cause) => outcome = Err(cause),
            }
        })
    });
    sizes.sort_unstable();
    outcome.map(|()| UpdateRates {
        batched,
        single,
        median_patch_bytes: sizes.get(sizes.len() / 2).copied().unwrap_or(0),
        rebuilds,
    })
}
