//! Proves what cards really hold: for a client that asks, and now and then unasked.
//!
//! One proof runs at a time, on one thread. It takes no lock that a patch would wait for long, and
//! reads the card over a connection of its own.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use rayon::{ThreadPoolBuildError, ThreadPoolBuilder};
use tokio::sync::OwnedMutexGuard;
use tokio::task::JoinError;
use tonic::Code;

use super::compilation::Compilation;
use super::report::parse_digest;
use super::route_log::{Snapshot, Stamp};
use super::slot::{ImageCause, Slot};
use super::{Fleet, REVIEW_INTERVAL};
use crate::ingest::release_freed_memory;
use crate::route::{Prefix, TableName, Timestamp};
use crate::rpc::{CardClient, Pulled, RpcError};
use crate::verify::{Difference, Proof, Verdict, verify, verify_allowing_punts};

/// A card that has passed is proved again after this many audit periods.
const AUDITS_PER_PROOF: u32 = 10;
/// After a proof the server rests this many times as long, so that proofs take 2% of its time.
const REST_FACTOR: u32 = 49;
/// For a card that is connected but does not answer.
const PULL_TIMEOUT: Duration = Duration::from_secs(120);

/// Why there is no proof either way. The message does not name the card.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ProofError {
    #[error("the server has compiled no routes to compare with")]
    NoRoutes,
    #[error("{}", .0.cause())]
    Pull(#[from] RpcError),
    #[error("reading it back took more than {} seconds", PULL_TIMEOUT.as_secs())]
    Timeout,
    #[error("it holds no image that this server has made lately")]
    UnknownImage,
    #[error("cannot start a thread: {0}")]
    NoThread(#[from] ThreadPoolBuildError),
    #[error("the proof broke off: {0}")]
    Panicked(#[from] JoinError),
}

/// How a card has fared in the server's own proofs.
#[derive(Debug, Clone, Default)]
pub(crate) struct Proofs {
    /// Those that came to a verdict.
    pub made: u64,
    pub failed: u64,
    /// What the last of them found wrong.
    pub failure: Option<String>,
    pub last_at: Option<Timestamp>,
}

/// When a card's next proof is due.
#[derive(Debug, Clone, Copy)]
pub(super) struct Schedule {
    since: Instant,
    audit_periods: u32,
}

impl Schedule {
    pub fn after(audit_periods: u32) -> Self {
        Self {
            since: Instant::now(),
            audit_periods,
        }
    }

    /// For how long it has been due, if it is.
    fn overdue(self, audit: Duration) -> Option<Duration> {
        let wait = audit.saturating_mul(self.audit_periods);
        self.since.elapsed().checked_sub(wait)
    }
}

/// What is to blame for a failed proof.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Fault {
    /// The card does not hold the image that it was sent.
    Memories,
    /// The image that it was sent is wrong.
    Image,
}

impl Fleet {
    /// Proves an image `file` that a client has read from a card, which believes it to have the
    /// digest `believed`. The client's word raises no alarm, but brings our own proofs forward.
    pub async fn prove_for_client(
        &self,
        table: &TableName,
        file: Bytes,
        believed: String,
    ) -> Result<Proof, ProofError> {
        let turn = Arc::clone(&self.proof_turn).lock_owned().await;
        let Some((compilation, routes)) = self.maker_of(table, &believed) else {
            let routes = self.present_routes(table).ok_or(ProofError::NoRoutes)?;
            let proof = in_turn(turn, move || prove(&file, &believed, &routes)).await?;
            return Ok(Proof {
                unknown_image: true,
                ..proof
            });
        };
        let stamp = routes.stamp.clone();
        let proof = in_turn(turn, move || prove(&file, &believed, &routes)).await?;
        if fault(&proof, &stamp).is_some() {
            for slot in self.cards().iter().filter_map(|card| card.slot(table)) {
                let mut record = slot.record();
                if Arc::ptr_eq(&record.compilation, &compilation) {
                    record.next_proof = Schedule::after(0);
                }
            }
        }
        Ok(proof)
    }

    /// The compilation that has lately made the image of this digest, and that image's routes.
    fn maker_of(&self, table: &TableName, digest: &str) -> Option<(Arc<Compilation>, Snapshot)> {
        let digest = parse_digest(digest)?;
        for compilation in self.compilations_of(table) {
            let routes = compilation.route_log().routes_of(digest, Instant::now());
            if let Some(routes) = routes {
                return Some((compilation, routes));
            }
        }
        None
    }

    /// All a table's compilations get the same routes. What one of them lacks excuses no other image.
    fn present_routes(&self, table: &TableName) -> Option<Snapshot> {
        let compilations = self.compilations_of(table);
        let mut routes = compilations
            .iter()
            .find_map(|compilation| compilation.route_log().newest())?;
        routes.stamp.may_punt = false;
        routes.stamp.waiting = 0;
        Some(routes)
    }

    /// Proves each card that this server programs, as it falls due.
    pub(super) async fn keep_proving(&self) -> ! {
        loop {
            tokio::time::sleep(REVIEW_INTERVAL).await;
            if let Some((slot, place)) = self.most_overdue_slot() {
                let work = self.prove_and_mend(&slot, &place).await;
                tokio::time::sleep(work * REST_FACTOR).await;
            }
        }
    }

    /// Also gives the name under which the card holds the slot's table.
    fn most_overdue_slot(&self) -> Option<(Arc<Slot>, TableName)> {
        let audit = self.config.settings().timers.audit;
        let mut due = Vec::new();
        for card in self
            .cards()
            .iter()
            .filter(|card| card.runner.status().is_following())
            .filter(|card| self.frozen_since(&card.address).is_none())
        {
            for slot in card.slots(None) {
                let record = slot.record();
                let overdue = record
                    .next_proof
                    .overdue(audit)
                    .filter(|_| record.version > 0);
                drop(record);
                if let Some(overdue) = overdue
                    && slot.runner.status().is_following()
                    && let Some(place) = card.place_of(&slot.table)
                {
                    due.push((overdue, slot, place));
                }
            }
        }
        let (_, slot, place) = due.into_iter().max_by_key(|(overdue, ..)| *overdue)?;
        Some((slot, place))
    }

    /// Proves a slot, and has it mended if it fails. Returns for how long the server has worked,
    /// which leaves out waiting for the card: a slow one must not put off the others' proofs.
    pub(super) async fn prove_and_mend(&self, slot: &Slot, place: &TableName) -> Duration {
        let name = slot.name();
        let mut work = Duration::ZERO;
        let outcome = match self.pull(slot, place).await {
            Ok(pulled) => {
                let start = Instant::now();
                let outcome = self.judge(slot, pulled).await;
                work = start.elapsed();
                outcome
            }
            Err(error) => Err(error),
        };
        let audit_periods = match outcome {
            Ok(None) => AUDITS_PER_PROOF,
            Ok(Some(_)) => 1,
            Err(ProofError::Pull(error)) if error.code() == Some(Code::Unimplemented) => {
                let was_known = std::mem::replace(&mut slot.record().lacks_pull, true);
                if !was_known {
                    tracing::info!("{name} is audited, but not proved: {}", error.cause());
                }
                AUDITS_PER_PROOF
            }
            Err(error) => {
                tracing::warn!("{name} could not be proved: {error}");
                1
            }
        };
        slot.record().next_proof = Schedule::after(audit_periods);
        work
    }

    async fn pull(&self, slot: &Slot, place: &TableName) -> Result<Pulled, ProofError> {
        let credentials = self.credentials_for(&slot.card);
        let pull = async {
            let mut client = CardClient::connect_with(slot.card.as_str(), credentials).await?;
            client.pull(place).await
        };
        let pulled = tokio::time::timeout(PULL_TIMEOUT, pull).await;
        Ok(pulled.map_err(|_| ProofError::Timeout)??)
    }

    /// Proves what was read from a card, records the outcome, and starts any repair.
    async fn judge(&self, slot: &Slot, pulled: Pulled) -> Result<Option<Fault>, ProofError> {
        let generation = pulled.generation;
        let (compilation, routes) = self
            .maker_of(&slot.table, &pulled.digest)
            .ok_or(ProofError::UnknownImage)?;
        let stamp = routes.stamp.clone();
        let turn = Arc::clone(&self.proof_turn).lock_owned().await;
        let proof = in_turn(turn, move || prove(&pulled.file, &pulled.digest, &routes)).await?;

        let fault = fault(&proof, &stamp);
        let failure = fault.map(|_| {
            let summary = proof.summary();
            format!("generation {generation} failed its proof: {summary}")
        });
        note_outcome(slot, failure);
        match fault {
            None => {}
            Some(Fault::Memories) => {
                slot.record().needs_image = Some(ImageCause::FailedProof);
                slot.doubt.notify_one();
            }
            Some(Fault::Image) => {
                tokio::task::spawn_blocking(move || compilation.recompile()).await?;
            }
        }
        Ok(fault)
    }
}

fn note_outcome(slot: &Slot, failure: Option<String>) {
    let name = slot.name();
    let proofs = &mut slot.record().proofs;
    proofs.made += 1;
    proofs.last_at = Some(Timestamp::now());
    if let Some(failure) = &failure {
        proofs.failed += 1;
        tracing::error!("{name}: {failure}");
    } else if proofs.failure.is_some() {
        tracing::info!("{name} passes its proof again");
    }
    proofs.failure = failure;
}

/// Runs a proof on one thread, which leaves the others to the compilers. The turn lasts until the
/// proof has ended, even if its caller has gone.
async fn in_turn(
    turn: OwnedMutexGuard<()>,
    prove: impl FnOnce() -> Proof + Send + 'static,
) -> Result<Proof, ProofError> {
    let pool = ThreadPoolBuilder::new().num_threads(1).build()?;
    let proving = tokio::task::spawn_blocking(move || {
        let proof = pool.install(prove);
        release_freed_memory();
        drop(turn);
        proof
    });
    Ok(proving.await?)
}

fn prove(file: &[u8], believed: &str, routes: &Snapshot) -> Proof {
    let tables = routes.tables();
    let proof = Proof::new(file, believed, |dataplane| {
        if routes.stamp.may_punt {
            verify_allowing_punts(dataplane, &tables)
        } else {
            verify(dataplane, &tables)
        }
    });
    Proof {
        waiting: routes.stamp.waiting,
        ..proof
    }
}

fn fault(proof: &Proof, stamp: &Stamp) -> Option<Fault> {
    if proof.damage.is_some() {
        Some(Fault::Memories)
    } else if proof.passed() || is_due_to_waiting(&proof.verdict, stamp) {
        None
    } else {
        Some(Fault::Image)
    }
}

/// Whether the changes that wait for room may account for all that differs. They have an alarm of
/// their own, and another image would have no room for them either.
fn is_due_to_waiting(verdict: &Verdict, stamp: &Stamp) -> bool {
    if !verdict.missing_tables.is_empty() || !verdict.unexpected_tables.is_empty() {
        return false;
    }
    let are_all_named = stamp.waiting_prefixes.len() as u64 == stamp.waiting;
    let mut differences = verdict.tables.iter().flat_map(|table| &table.differences);
    !are_all_named || differences.all(|difference| is_within(difference, &stamp.waiting_prefixes))
}

/// Whether `prefixes` together cover the whole of a range.
fn is_within(range: &Difference, prefixes: &[Prefix]) -> bool {
    let mut key = range.first.value();
    loop {
        let covers_key = |prefix: &&Prefix| {
            let keys = prefix.first().value()..=prefix.last().value();
            prefix.kind() == range.first.kind() && keys.contains(&key)
        };
        let Some(cover) = prefixes.iter().find(covers_key) else {
            return false;
        };
        if cover.last().value() >= range.last.value() {
            return true;
        }
        key = cover.last().value() + 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ingest::Loader;
    use crate::scheme::{Schemes, compile};

    /// The fault of a sound card that has only 10.0.0.0/8, while three more routes have come.
    fn fault_while(waiting: u64, named: &[&str]) -> Option<Fault> {
        let load = |text: &str| {
            let loader = Loader::new().read("routes", text.as_bytes()).unwrap();
            loader.finish().unwrap()
        };
        let image = compile(&load("10.0.0.0/8 a"), &Schemes::default()).unwrap();
        let routes = load("10.0.0.0/8 a\n10.1.0.0/16 b\n10.2.0.0/16 b\n10.3.0.0/16 b");
        let digest = image.digest();
        let proof = Proof::new(&image.to_bytes(), &digest.to_string(), |dataplane| {
            verify(dataplane, &routes)
        });
        let stamp = Stamp {
            digest,
            may_punt: false,
            waiting,
            waiting_prefixes: named.iter().map(|text| text.parse().unwrap()).collect(),
        };
        fault(&proof, &stamp)
    }

    #[test]
    fn waiting_changes_excuse_only_their_own_addresses() {
        let all = ["10.1.0.0/16", "10.2.0.0/16", "10.3.0.0/16"];
        assert_eq!(fault_while(3, &all), None);
        assert_eq!(fault_while(3, &all[..1]), None);
        assert_eq!(fault_while(2, &[all[0], all[2]]), Some(Fault::Image));
        assert_eq!(fault_while(0, &[]), Some(Fault::Image));
    }
}
