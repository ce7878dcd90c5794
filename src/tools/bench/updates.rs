//! Measures how fast route changes become patches.

use std::slice;
use std::time::Duration;

use prost::Message;
use rand::SeedableRng;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use serde::Serialize;

use super::{BenchError, items_per_second};
use crate::compiler::{ADMIT_ALL, Compiler, Headroom, Rebuilds, Update};
use crate::fib::{Change, Fib};
use crate::route::{Hop, Prefix};
use crate::rpc::proto::ImagePatch;
use crate::scheme::Schemes;

/// How many routes are changed, withdrawn and announced again.
const CHURNED_ROUTES: usize = 20_000;
const CHANGES_PER_BATCH: usize = 1000;

/// Route changes a second, from routes to patches, with any rebuilds that they cause.
#[derive(Debug, Serialize)]
pub(crate) struct UpdateRates {
    pub batched: f64,
    pub single: f64,
    /// The median size on the wire of the patch for one change.
    pub median_patch_bytes: usize,
    pub rebuilds: usize,
}

/// One timed run of changes.
struct Run {
    changes_per_second: f64,
    patch_bytes: Vec<usize>,
    rebuilds: usize,
}

pub(super) fn measure(
    fib: &Fib,
    schemes: &Schemes,
    time: Duration,
) -> Result<UpdateRates, BenchError> {
    let sample = fib.sample(CHURNED_ROUTES);
    let mut routes: Vec<(Prefix, &Hop)> = sample.iter().collect();
    routes.shuffle(&mut StdRng::seed_from_u64(1));
    let changes: Vec<Change> = routes.chunks(CHANGES_PER_BATCH).flat_map(churn).collect();

    let mut compiler = Compiler::new(slice::from_ref(fib), schemes, Headroom::IfItFits, ADMIT_ALL)?;
    let batched = run(
        &mut compiler,
        &changes,
        CHANGES_PER_BATCH.min(routes.len()),
        time,
    )?;
    let single = run(&mut compiler, &changes, 1, time)?;
    Ok(UpdateRates {
        batched: batched.changes_per_second,
        single: single.changes_per_second,
        median_patch_bytes: median(single.patch_bytes),
        rebuilds: batched.rebuilds + single.rebuilds,
    })
}

/// Changes that give each route the hop of the next, then withdraw them all, and then restore them.
fn churn(routes: &[(Prefix, &Hop)]) -> Vec<Change> {
    let mut changes = Vec::new();
    for (index, &(prefix, _)) in routes.iter().enumerate() {
        let (_, hop) = routes[(index + 1) % routes.len()];
        changes.push(Change {
            prefix,
            via: Some(hop.clone().into()),
        });
    }
    for &(prefix, _) in routes {
        changes.push(Change { prefix, via: None });
    }
    for &(prefix, hop) in routes {
        changes.push(Change {
            prefix,
            via: Some(hop.clone().into()),
        });
    }
    changes
}

fn run(
    compiler: &mut Compiler,
    changes: &[Change],
    batch_size: usize,
    time: Duration,
) -> Result<Run, BenchError> {
    let mut patch_bytes = Vec::new();
    let mut rebuilds = 0;
    let mut failure = None;
    let changes_per_second = items_per_second(changes, batch_size, time, |batch| {
        match compiler.apply(batch, ADMIT_ALL, Rebuilds::Allowed) {
            Ok(Update::Patches(patches)) => {
                for patch in patches {
                    patch_bytes.push(ImagePatch::from(patch).encoded_len());
                }
            }
            Ok(Update::Rebuilt(_)) => rebuilds += 1,
            Err(cause) => failure = Some(cause),
        }
    });
    if let Some(cause) = failure {
        return Err(BenchError::Update(cause));
    }
    Ok(Run {
        changes_per_second,
        patch_bytes,
        rebuilds,
    })
}

/// The middle value, or 0 if there are none.
fn median(mut values: Vec<usize>) -> usize {
    values.sort_unstable();
    values.get(values.len() / 2).copied().unwrap_or(0)
}
