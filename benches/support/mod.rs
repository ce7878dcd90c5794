//! What the benchmarks share: their inputs, and a server with its cards as real processes.

#![allow(dead_code, reason = "each benchmark uses a part")]

pub mod daemon;
pub mod lookups;
pub mod race;
pub mod router;
#[path = "../../src/tools/bench/traffic.rs"]
pub mod traffic;
pub mod update;

use std::env;
use std::time::Duration;

use anyhow::Result;
// `traffic` takes `Fib` and `KeyKind` from its parent module.
use fibforge::{Fib, KeyKind, Loader, Schemes};

/// How long to wait for a server or a card, before giving up.
pub const PATIENCE: Duration = Duration::from_secs(300);
/// How long a server is left alone after a burst of work, before it is measured.
pub const SETTLING_TIME: Duration = Duration::from_secs(1);

/// The IPv4 and the IPv6 table of the file that `FIBFORGE_TABLE` names.
pub fn load_table() -> Result<Vec<Fib>> {
    let path = env::var("FIBFORGE_TABLE").unwrap_or_else(|_| "fixtures/route-server.mrt".into());
    let tables = Loader::new().read_file(&path)?.finish()?;
    let ipv4 = tables[0].iter().len();
    let ipv6 = tables[1].iter().len();
    println!("{path}: {ipv4} IPv4 and {ipv6} IPv6 routes");
    Ok(tables)
}

/// The scheme that `FIBFORGE_SCHEME` names, if any.
fn chosen_scheme() -> Option<String> {
    env::var("FIBFORGE_SCHEME").ok()
}

/// The default schemes, unless `FIBFORGE_SCHEME` names another.
pub fn schemes() -> Result<Schemes> {
    match chosen_scheme() {
        Some(scheme) => Ok(Schemes::default().with_all(&scheme.parse()?)),
        None => Ok(Schemes::default()),
    }
}

/// The value that a `share` of the values, from 0 to 1, do not exceed. Sorts the values.
pub fn percentile(values: &mut [f64], share: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    let last = values.len() - 1;
    values[(last as f64 * share).round() as usize]
}

pub fn median(values: &mut [f64]) -> f64 {
    percentile(values, 0.5)
}
