//! A RIB that is read whole from files: the followed dumps, or a snapshot.

use std::time::{Duration, Instant};

use super::{Dump, ErrorCount, FeedState, FeedStatus, Omissions, Origin, Resyncs};
use crate::rib::Rib;
use crate::server::config::Timers;
use crate::server::health::Concern;

/// Dumps are overdue once this many in a row have not come.
const MISSED_DUMPS: u32 = 3;
/// Finding a dump and seeing that it is finished takes a few seconds.
const MIN_DUMP_AGE: Duration = Duration::from_secs(5);

#[derive(Default)]
pub(super) struct Files {
    names: Vec<String>,
    /// Its `age` grows with each tick.
    dump: Option<Dump>,
    aged_at: Option<Instant>,
    is_overdue: bool,
    loads: u64,
    /// Its `last` is cleared by a good read.
    errors: ErrorCount,
}

impl Files {
    pub fn named(names: Vec<String>) -> Self {
        Self {
            names,
            ..Self::default()
        }
    }

    pub fn name(&self) -> String {
        self.names.join(", ")
    }

    pub fn rib(&self) -> Option<&Rib> {
        Some(&self.dump.as_ref()?.rib)
    }

    pub fn rib_mut(&mut self) -> Option<&mut Rib> {
        Some(&mut self.dump.as_mut()?.rib)
    }

    pub fn omissions(&self) -> Option<&Omissions> {
        Some(&self.dump.as_ref()?.omissions)
    }

    pub fn replace(&mut self, dump: Dump) {
        self.dump = Some(dump);
        self.aged_at = None;
        self.loads += 1;
        self.errors.last = None;
    }

    /// Notes a read that failed. The RIB that was read before stays.
    pub fn fail(&mut self, error: String) {
        tracing::warn!("{error}");
        self.errors.note(error);
    }

    /// Ages followed dumps. A snapshot is meant as it is, and is never overdue.
    pub fn tick(&mut self, timers: &Timers, now: Instant) {
        let Some(dump) = &mut self.dump else { return };
        dump.age += now - self.aged_at.unwrap_or(now);
        self.aged_at = Some(now);
        let by_period = dump.period.unwrap_or_default().saturating_mul(MISSED_DUMPS);
        let limit = timers
            .dump_age
            .unwrap_or(timers.hold.max(by_period).max(MIN_DUMP_AGE));
        self.is_overdue = dump.age > limit;
    }

    pub fn state(&self) -> FeedState {
        match &self.dump {
            None => FeedState::Syncing,
            Some(_) if self.is_overdue || self.errors.last.is_some() => FeedState::Stale,
            Some(_) => FeedState::Live,
        }
    }

    pub fn concerns(&self, concerns: &mut Vec<Concern>) {
        concerns.extend(self.errors.last.clone().map(Concern::DumpUnusable));
        if self.is_overdue {
            concerns.push(Concern::DumpOverdue {
                name: self.name(),
                age: self.age(),
            });
        }
    }

    fn age(&self) -> Duration {
        self.dump.as_ref().map_or(Duration::ZERO, |dump| dump.age)
    }

    /// One status for each file.
    pub fn status(&self, origin: fn(String) -> Origin) -> impl Iterator<Item = FeedStatus> {
        self.names.iter().map(move |name| FeedStatus {
            origin: origin(name.clone()),
            state: self.state(),
            messages: self.loads,
            errors: self.errors.clone(),
            paths: Vec::new(),
            age: self.age(),
            stale_paths: 0,
            resyncs: Resyncs::default(),
        })
    }
}
