//! The decisions about one target: whether it may be written, and when to try it again. This is
//! part of the pure core.

use std::time::Duration;

use super::guard::review_takeover;
use super::{Objection, Plan, TargetName};
use crate::server::config::GuardSettings;

const FIRST_BACKOFF: Duration = Duration::from_millis(50);
const MAX_BACKOFF: Duration = Duration::from_secs(3);

/// What to do about a plan.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Verdict {
    Wait,
    Write,
    /// The guard holds the write back.
    Hold,
}

#[derive(Debug)]
enum Gate {
    /// The target holds what someone else wrote, so the next write is a takeover.
    Watching,
    /// It holds what this server wrote, which the table's own guard has passed.
    Open,
    Held(Objection),
    /// The operator has let the held write through, and it has not been made yet.
    Released(Objection),
}

/// How a target is doing, whatever its kind.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct TargetStatus {
    /// Why the guard is holding a write back.
    pub held: Option<Objection>,
    /// Who programs it instead of this server.
    pub left_to: Option<String>,
    /// Why the last attempt failed, if it did.
    pub failure: Option<String>,
    pub failures: u64,
}

impl TargetStatus {
    /// Whether nothing keeps it from taking its table's changes.
    pub fn is_following(&self) -> bool {
        self.held.is_none() && self.left_to.is_none() && self.failure.is_none()
    }
}

#[derive(Debug)]
pub(crate) struct Supervisor {
    name: TargetName,
    gate: Gate,
    left_to: Option<String>,
    failure: Option<String>,
    failures: u64,
    backoff: Duration,
}

impl Supervisor {
    pub fn new(name: TargetName) -> Self {
        Self {
            name,
            gate: Gate::Watching,
            left_to: None,
            failure: None,
            failures: 0,
            backoff: FIRST_BACKOFF,
        }
    }

    /// Judges a plan. Without `guard`, every write is allowed.
    pub fn review(&mut self, plan: Plan, guard: Option<&GuardSettings>) -> Verdict {
        let (holds, next) = match plan {
            Plan::Wait | Plan::Unreachable => return Verdict::Wait,
            Plan::LeaveTo(controller) => {
                self.left_to = Some(controller);
                self.gate = Gate::Watching;
                return Verdict::Wait;
            }
            Plan::Write { holds, next } => (holds, next),
        };
        self.left_to = None;
        if matches!(self.gate, Gate::Open | Gate::Released(_)) {
            return Verdict::Write;
        }
        let Some(objection) = guard.and_then(|guard| review_takeover(guard, &holds, &next)) else {
            self.gate = Gate::Watching;
            return Verdict::Write;
        };
        if matches!(self.gate, Gate::Watching) {
            tracing::error!(
                "{} is held at its old table: {objection}; `fibforge release` lets that through",
                self.name
            );
        }
        self.gate = Gate::Held(objection);
        Verdict::Hold
    }

    /// Lets through the write that the guard is holding back. Says whether there is one.
    pub fn release(&mut self) -> bool {
        let (Gate::Held(objection) | Gate::Released(objection)) = &self.gate else {
            return false;
        };
        self.gate = Gate::Released(objection.clone());
        true
    }

    /// Notes that the target has taken a write.
    pub fn written(&mut self) {
        self.gate = Gate::Open;
    }

    /// Notes that a step has ended without an error.
    pub fn succeeded(&mut self) {
        if self.failure.is_some() {
            tracing::info!("{} answers again", self.name);
        }
        self.failure = None;
        self.backoff = FIRST_BACKOFF;
    }

    /// Notes that a step has failed, and returns how long to wait before the next.
    pub fn failed(&mut self, cause: String) -> Duration {
        if self.failure.as_ref() != Some(&cause) {
            tracing::warn!("{}: {cause}", self.name);
        }
        self.failure = Some(cause);
        self.failures += 1;
        let pause = self.backoff;
        self.backoff = MAX_BACKOFF.min(pause * 2);
        pause
    }

    pub fn status(&self) -> TargetStatus {
        let held = match &self.gate {
            Gate::Watching | Gate::Open => None,
            Gate::Held(objection) | Gate::Released(objection) => Some(objection.clone()),
        };
        TargetStatus {
            held,
            left_to: self.left_to.clone(),
            failure: self.failure.clone(),
            failures: self.failures,
        }
    }
}
