//! Changes that wait for room, and the search for those among them that fit.
//!
//! The backlog holds at most one change for each prefix, and none that the card already agrees
//! with. A search ships them in runs, which grow while they fit and shrink when they do not. It
//! stops when its time is up, and the next retry goes on from there.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::time::{Duration, Instant, SystemTime};

use super::pipeline::Pipeline;
use crate::compiler::{Rebuilds, UpdateError};
use crate::fib::Change;
use crate::route::{Hop, Key, Prefix};

/// How long new changes are searched for those that fit. The rest are left to the retries.
const SALVAGE_TIME: Duration = Duration::from_millis(50);

#[derive(Default)]
pub(super) struct Backlog {
    waiting: BTreeMap<Prefix, Waiting>,
    /// How many prefixes have waited since each time.
    ages: BTreeMap<SystemTime, usize>,
    /// Why the last attempt failed. There is always one while anything waits.
    cause: Option<UpdateError>,
    /// Whether anything has changed since all that waits was last tried as one batch.
    needs_batch: bool,
    /// Whether anything has changed since the last search began.
    needs_search: bool,
    /// Where that search goes on, if it is unfinished.
    resume: Option<Resume>,
}

/// The latest change to a prefix.
struct Waiting {
    hop: Option<Hop>,
    /// Since when the card has been out of date for the prefix.
    since: SystemTime,
}

/// What a change does to the card's routes, in the order in which changes are tried.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Effect {
    Withdrawal,
    NewHop,
    NewRoute,
}

/// A change's place in the order of a search.
///
/// Among changes of one effect, a prefix follows the ones inside it, which would otherwise take its
/// hop while they wait.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Turn {
    effect: Effect,
    last: Key,
    length: Reverse<u32>,
}

impl Turn {
    fn new(pipeline: &Pipeline, change: &Change) -> Self {
        let effect = if change.hop.is_none() {
            Effect::Withdrawal
        } else if pipeline.hop(change.prefix).is_some() {
            Effect::NewHop
        } else {
            Effect::NewRoute
        };
        Self {
            effect,
            last: change.prefix.last(),
            length: Reverse(change.prefix.length()),
        }
    }
}

/// Changes in the order of a search, each once.
struct Queue {
    /// The turn of each of `changes`.
    turns: Vec<Turn>,
    changes: Vec<Change>,
}

impl Queue {
    fn new(pipeline: &Pipeline, changes: impl Iterator<Item = Change>) -> Self {
        let by_turn: BTreeMap<Turn, Change> = changes
            .map(|change| (Turn::new(pipeline, &change), change))
            .collect();
        let (turns, changes) = by_turn.into_iter().unzip();
        Self { turns, changes }
    }
}

/// Where a search goes on. It names a turn, not an index, since the backlog changes meanwhile.
#[derive(Clone, Copy)]
struct Resume {
    turn: Turn,
    run_length: usize,
}

/// How far a search got.
struct Progress {
    /// How many changes it shipped or passed over.
    done: usize,
    /// How many it would have tried next.
    run_length: usize,
}

impl Backlog {
    pub fn len(&self) -> usize {
        self.waiting.len()
    }

    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    /// Since when the oldest change has waited.
    pub fn since(&self) -> Option<SystemTime> {
        self.ages.keys().next().copied()
    }

    /// Why the last attempt to ship failed.
    pub fn cause(&self) -> Option<&UpdateError> {
        self.cause.as_ref()
    }

    pub fn prefixes(&self) -> impl Iterator<Item = Prefix> {
        self.waiting.keys().copied()
    }

    pub fn changes(&self) -> impl Iterator<Item = Change> {
        self.waiting.iter().map(|(&prefix, waiting)| Change {
            prefix,
            hop: waiting.hop.clone(),
        })
    }

    /// Whether a retry could get any further than the last.
    pub fn is_worth_retrying(&self) -> bool {
        !self.is_empty() && (self.needs_batch || self.needs_search || self.resume.is_some())
    }

    /// Forgets whatever waits for the prefixes of `shipped`, since those changes are later.
    pub fn supersede(&mut self, shipped: &[Change]) {
        self.note_change();
        if self.is_empty() {
            return;
        }
        for change in shipped {
            self.remove(change.prefix);
        }
    }

    /// Keeps changes for later, except those that the card already agrees with.
    pub fn hold(&mut self, pipeline: &Pipeline, changes: &[Change], cause: UpdateError) {
        self.cause = Some(cause);
        self.note_change();
        let now = SystemTime::now();
        for Change { prefix, hop } in changes {
            if pipeline.hop(*prefix) == hop.as_ref() {
                self.remove(*prefix);
            } else if let Some(waiting) = self.waiting.get_mut(prefix) {
                waiting.hop.clone_from(hop);
            } else {
                let waiting = Waiting {
                    hop: hop.clone(),
                    since: now,
                };
                self.waiting.insert(*prefix, waiting);
                *self.ages.entry(now).or_default() += 1;
            }
        }
    }

    /// Ships what it quickly can of changes that have just been held.
    pub fn salvage(&mut self, pipeline: &mut Pipeline, held: &[Change], rebuilds: Rebuilds) {
        let latest = held
            .iter()
            .filter_map(|change| self.change_for(change.prefix));
        let queue = Queue::new(pipeline, latest);
        let mut start = 0;
        for turns in queue
            .turns
            .chunk_by(|one, other| one.effect == other.effect)
        {
            let changes = &queue.changes[start..start + turns.len()];
            let rebuilds = match turns[0].effect {
                // Withdrawals make room, so they are worth a rebuild at any time.
                Effect::Withdrawal => Rebuilds::Allowed,
                Effect::NewHop | Effect::NewRoute => rebuilds,
            };
            self.search(pipeline, changes, changes.len(), rebuilds, SALVAGE_TIME);
            start += changes.len();
        }
    }

    /// Tries all that waits as one batch, and failing that searches for about `time`.
    pub fn retry(&mut self, pipeline: &mut Pipeline, time: Duration) {
        let Queue { turns, changes } = Queue::new(pipeline, self.changes());
        if self.needs_batch {
            self.needs_batch = false;
            let Err(cause) = pipeline.ship(&changes, Rebuilds::Allowed) else {
                *self = Self::default();
                return;
            };
            self.cause = Some(cause);
        }

        let mut start = 0;
        let mut run_length = changes.len().div_ceil(2);
        if let Some(resume) = self.resume {
            start = turns.partition_point(|turn| *turn < resume.turn);
            run_length = resume.run_length;
        } else {
            self.needs_search = false;
        }
        let rest = &changes[start..];
        let progress = self.search(pipeline, rest, run_length, Rebuilds::Allowed, time);
        self.resume = turns.get(start + progress.done).map(|&turn| Resume {
            turn,
            run_length: progress.run_length,
        });
    }

    /// Ships runs of changes for about `time`. A run that fails is halved, and a single change that
    /// fails is passed over.
    fn search(
        &mut self,
        pipeline: &mut Pipeline,
        changes: &[Change],
        mut run_length: usize,
        rebuilds: Rebuilds,
        time: Duration,
    ) -> Progress {
        let start = Instant::now();
        let mut done = 0;
        let mut previous_failed = false;
        while done < changes.len() {
            let run = &changes[done..changes.len().min(done + run_length)];
            let failed = pipeline.ship(run, rebuilds).is_err();
            if !failed {
                for change in run {
                    self.remove(change.prefix);
                }
                done += run.len();
            } else if run.len() == 1 {
                done += 1;
            }
            // When half of a failed run fits, the obstacle is likely in the other half.
            run_length = if failed || previous_failed {
                run.len().div_ceil(2)
            } else {
                run.len() * 2
            };
            previous_failed = failed;
            if start.elapsed() > time {
                break;
            }
        }
        Progress { done, run_length }
    }

    /// Notes that the card or the backlog has changed, so that what failed before may fit.
    fn note_change(&mut self) {
        self.needs_batch = true;
        self.needs_search = true;
    }

    fn change_for(&self, prefix: Prefix) -> Option<Change> {
        let hop = self.waiting.get(&prefix)?.hop.clone();
        Some(Change { prefix, hop })
    }

    fn remove(&mut self, prefix: Prefix) {
        let Some(waiting) = self.waiting.remove(&prefix) else {
            return;
        };
        if let Some(count @ 2..) = self.ages.get_mut(&waiting.since) {
            *count -= 1;
        } else {
            self.ages.remove(&waiting.since);
        }
    }
}
