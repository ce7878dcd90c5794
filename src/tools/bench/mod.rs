//! Measures the compiler and the emulator on the user's own table and machine.

mod lookups;
mod traffic;
mod updates;

use std::slice;
use std::time::{Duration, Instant};

use serde::Serialize;

use crate::compiler::{BuildError, UpdateError};
use crate::fib::Fib;
use crate::image::ImageError;
use crate::route::KeyKind;
use crate::scheme::dataplane::Dataplane;
use crate::scheme::{CompileError, Schemes, compile};
use crate::tools::addresses::Addresses;
use lookups::{LOOKUPS_PER_CLOCK_READ, LookupRates};
use traffic::Traffic;
use updates::UpdateRates;

/// How many addresses are drawn. They are far more than a branch predictor can learn.
const ADDRESSES: usize = 1 << 22;

/// Why a table could not be measured.
#[derive(Debug, thiserror::Error)]
pub(crate) enum BenchError {
    #[error(transparent)]
    Compile(#[from] CompileError),
    #[error(transparent)]
    Image(#[from] ImageError),
    #[error(transparent)]
    Build(#[from] BuildError),
    #[error(transparent)]
    Update(#[from] UpdateError),
}

/// All that was measured of one table.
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

/// Compiles `fib`, and measures each of its rates for about `time`.
pub(crate) fn measure(
    fib: &Fib,
    schemes: &Schemes,
    addresses: Option<&Addresses>,
    time: Duration,
) -> Result<TableRates, BenchError> {
    let start = Instant::now();
    let image = compile(slice::from_ref(fib), schemes)?;
    let compile_seconds = start.elapsed().as_secs_f64();
    let bytes = image.bits().div_ceil(8);

    let dataplane = Dataplane::new(image)?;
    let table = &dataplane.tables()[0];
    let mut lookups = Vec::new();
    for &traffic in Traffic::suited_to(fib) {
        let values = traffic.draw(fib, ADDRESSES);
        lookups.push(lookups::measure(table, traffic.name(), values, time));
    }
    let given = addresses.map_or_else(Vec::new, |all| all.of_kind(fib.kind()));
    if !given.is_empty() {
        // A short list is repeated, so that reading the clock costs as little as for the others.
        let values = given.iter().map(|key| key.value()).cycle();
        let values = values
            .take(given.len().max(LOOKUPS_PER_CLOCK_READ))
            .collect();
        lookups.push(lookups::measure(table, "given", values, time));
    }
    let updates = if fib.kind().is_ip() {
        Some(updates::measure(fib, schemes, time)?)
    } else {
        None
    };
    Ok(TableRates {
        name: fib.name().into(),
        scheme: table.scheme().to_string(),
        routes: fib.routes().len(),
        bytes,
        compile_seconds,
        lookups,
        updates,
    })
}

/// Calls `work` on one chunk of `items` after another until `time` is up, starting over at the end.
fn items_per_second<T>(
    items: &[T],
    chunk_size: usize,
    time: Duration,
    mut work: impl FnMut(&[T]),
) -> f64 {
    let start = Instant::now();
    let mut done = 0;
    for chunk in items.chunks(chunk_size).cycle() {
        work(chunk);
        done += chunk.len();
        if start.elapsed() >= time {
            break;
        }
    }
    done as f64 / start.elapsed().as_secs_f64()
}
