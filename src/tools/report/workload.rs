//! What a scheme costs under a user's own addresses and route changes.

use std::slice;

use rayon::prelude::*;
use serde::Serialize;

use super::ram_reads;
use crate::compiler::{ADMIT_ALL, Compiler, Headroom, Rebuilds, Update, UpdateError};
use crate::fib::{Change, Fib};
use crate::route::Key;
use crate::scheme::dataplane::Table;
use crate::scheme::{DefaultRoute, Schemes, Step};
use crate::tools::addresses::Addresses;

/// A scheme is stopped after this many. Each takes as long as a compile.
const MAX_REBUILDS: u64 = 100;

/// What the schemes are put through, besides holding the routes.
#[derive(Default)]
pub(crate) struct Workload {
    pub traffic: Option<Addresses>,
    /// Changes to the IPv4 and the IPv6 table, in their order.
    pub updates: Vec<Change>,
}

/// The reads of RAM words that some addresses take.
#[derive(Debug, Serialize)]
pub(crate) struct TrafficCost {
    pub addresses: usize,
    pub mean_reads: f64,
    pub worst_reads: u64,
}

/// The cost of taking route changes one at a time. A write is a word, a command or a hop.
#[derive(Debug, Default, Serialize)]
pub(crate) struct UpdateCost {
    pub changes: usize,
    /// How many of them it took before it was stopped, or met one that it could not hold.
    pub applied: usize,
    /// Of the changes that were patches.
    pub mean_writes: f64,
    pub worst_writes: u64,
    pub rebuilds: u64,
    /// Why it could not hold the next change.
    pub refusal: Option<String>,
}

impl Workload {
    /// `None` if there is no address of the table's kind.
    pub(super) fn traffic_cost(&self, table: &Table) -> Option<TrafficCost> {
        let keys = self.traffic.as_ref()?.of_kind(table.kind());
        let reads = |key: &Key| ram_reads(table, key.bits());
        let reads: Vec<u64> = keys.par_iter().map(reads).collect();
        Some(TrafficCost {
            addresses: keys.len(),
            worst_reads: *reads.iter().max()?,
            mean_reads: reads.iter().sum::<u64>() as f64 / reads.len() as f64,
        })
    }

    /// The table is compiled as a server would. `None` if no change is to it.
    pub(super) fn update_cost(&self, fib: &Fib, schemes: &Schemes) -> Option<UpdateCost> {
        let is_own = |change: &&Change| change.prefix.kind().name() == fib.name();
        let changes: Vec<&Change> = self.updates.iter().filter(is_own).collect();
        if changes.is_empty() {
            return None;
        }
        let mut cost = UpdateCost {
            changes: changes.len(),
            ..UpdateCost::default()
        };
        let outcome = cost.measure(fib, schemes, &changes);
        cost.refusal = outcome.err().map(|cause| cause.to_string());
        Some(cost)
    }
}

impl UpdateCost {
    fn measure(
        &mut self,
        fib: &Fib,
        schemes: &Schemes,
        changes: &[&Change],
    ) -> Result<(), UpdateError> {
        let schemes = schemes.clone().with_default_route(DefaultRoute::Entry);
        let mut compiler = Compiler::new(
            slice::from_ref(fib),
            &schemes,
            Headroom::IfItFits,
            ADMIT_ALL,
        )?;
        let mut all_writes = 0;
        for change in changes {
            let update = compiler.apply(slice::from_ref(*change), ADMIT_ALL, Rebuilds::Allowed)?;
            self.applied += 1;
            match update {
                Update::Patches(patches) => {
                    let writes = patches
                        .iter()
                        .flat_map(|patch| &patch.steps)
                        .map(writes)
                        .sum();
                    all_writes += writes;
                    self.worst_writes = self.worst_writes.max(writes);
                    self.mean_writes =
                        all_writes as f64 / (self.applied as u64 - self.rebuilds) as f64;
                }
                Update::Rebuilt(_) => self.rebuilds += 1,
            }
            if self.rebuilds == MAX_REBUILDS {
                break;
            }
        }
        Ok(())
    }
}

fn writes(step: &Step) -> u64 {
    match step {
        Step::Write { count, .. } | Step::Fill { count, .. } => *count as u64,
        Step::SetHop { .. } | Step::Command { .. } => 1,
        Step::Grow { .. } | Step::Fence => 0,
    }
}
