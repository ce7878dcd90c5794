//! Changes that wait for room, and the search for those among them that fit.
//!
//! The backlog holds at most one change for each prefix, and none that the card already agrees
//! with. A search ships them in runs, which grow while they fit and shrink when they do not. It
//! stops when its time is up, and the next retry goes on from there.
//!
//! A run that may rebuild the image costs a whole compilation each time that it fails, so such a
//! search passes only a few changes a second. A second search therefore tries patches alone, and
//! finds a change that fits behind many that do not.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::time::{Duration, Instant, SystemTime};

use super::pipeline::Pipeline;
use crate::compiler::{Rebuilds, UpdateError};
use crate::fib::Change;
use crate::route::{Key, Prefix, Shift, Via};

/// How long new changes are searched for those that fit. The rest are left to the retries.
const SALVAGE_TIME: Duration = Duration::from_millis(50);
/// A thorough search by patches makes this many attempts, however long they take.
const THOROUGH_ATTEMPTS: usize = 128;
/// After a thorough search, the next waits for this many times as long as it took.
const THOROUGH_PAUSE_FACTOR: u32 = 4;
/// A search by patches tries no longer runs than this. Larger ones are quicker to compile afresh.
const MAX_PATCH_RUN: usize = 256;

#[derive(Default)]
pub(super) struct Backlog {
    waiting: BTreeMap<Prefix, Waiting>,
    /// How many prefixes have waited since each time.
    ages: BTreeMap<SystemTime, usize>,
    /// Why the last attempt failed. There is always one while anything waits.
    cause: Option<UpdateError>,
    /// Whether anything has changed since all that waits was last tried as one batch.
    needs_batch: bool,
    by_rebuilds: Sweep,
    by_patches: Sweep,
    /// When new changes may next be searched thoroughly.
    next_thorough: Option<Instant>,
}

/// A search of the whole backlog, which may take many retries.
#[derive(Clone, Copy, Default)]
struct Sweep {
    /// Whether anything has changed since it last began.
    is_needed: bool,
    /// Where it goes on, if it is unfinished.
    resume: Option<Resume>,
}

impl Sweep {
    fn is_finished(self) -> bool {
        !self.is_needed && self.resume.is_none()
    }
}

/// How a search ships its runs, and when it stops.
#[derive(Clone, Copy)]
struct Effort {
    rebuilds: Rebuilds,
    max_run_length: usize,
    time: Duration,
    /// It makes this many attempts even if its time is up.
    min_attempts: usize,
}

impl Effort {
    fn new(rebuilds: Rebuilds, time: Duration) -> Self {
        Self {
            rebuilds,
            max_run_length: usize::MAX,
            time,
            min_attempts: 1,
        }
    }

    fn by_patches(min_attempts: usize) -> Self {
        Self {
            rebuilds: Rebuilds::Forbidden,
            max_run_length: MAX_PATCH_RUN,
            time: SALVAGE_TIME,
            min_attempts,
        }
    }
}

/// The latest change to a prefix.
struct Waiting {
    via: Option<Via>,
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
        let effect = if change.via.is_none() {
            Effect::Withdrawal
        } else if pipeline.via(change.prefix).is_some() {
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
            via: waiting.via.clone(),
        })
    }

    /// Whether a retry could get any further than the last.
    pub fn is_worth_retrying(&self) -> bool {
        let is_searched = self.by_rebuilds.is_finished() && self.by_patches.is_finished();
        !self.is_empty() && (self.needs_batch || !is_searched)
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

    /// Lets what waits follow a shift.
    pub fn shift(&mut self, shift: &Shift) {
        self.note_change();
        for via in self
            .waiting
            .values_mut()
            .flat_map(|waiting| &mut waiting.via)
        {
            via.shift(shift);
        }
    }

    /// Keeps changes for later, except those that the card already agrees with.
    pub fn hold(&mut self, pipeline: &Pipeline, changes: &[Change], cause: UpdateError) {
        self.cause = Some(cause);
        self.note_change();
        let now = SystemTime::now();
        for Change { prefix, via } in changes {
            if pipeline.via(*prefix) == via.as_ref() {
                self.remove(*prefix);
            } else if let Some(waiting) = self.waiting.get_mut(prefix) {
                waiting.via.clone_from(via);
            } else {
                let waiting = Waiting {
                    via: via.clone(),
                    since: now,
                };
                self.waiting.insert(*prefix, waiting);
                *self.ages.entry(now).or_default() += 1;
            }
        }
    }

    /// Ships what it quickly can of changes that have just been held.
    pub fn salvage(
        &mut self,
        pipeline: &mut Pipeline,
        held: &[Change],
        rebuilds: Rebuilds,
        now: Instant,
    ) {
        let latest = held
            .iter()
            .filter_map(|change| self.change_for(change.prefix));
        let queue = Queue::new(pipeline, latest);
        let mut untried = Vec::new();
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
            let effort = Effort::new(rebuilds, SALVAGE_TIME);
            let progress = self.search(pipeline, changes, changes.len(), effort);
            untried.extend_from_slice(&changes[progress.done..]);
            start += changes.len();
        }
        if !untried.is_empty() && self.next_thorough.is_none_or(|next| next <= now) {
            let began = Instant::now();
            let effort = Effort::by_patches(THOROUGH_ATTEMPTS);
            self.search(pipeline, &untried, untried.len(), effort);
            self.next_thorough = Some(now + began.elapsed() * (1 + THOROUGH_PAUSE_FACTOR));
        }
    }

    /// Tries all that waits as one batch, and failing that searches for about `time`.
    pub fn retry(&mut self, pipeline: &mut Pipeline, time: Duration) {
        let queue = Queue::new(pipeline, self.changes());
        if self.needs_batch {
            self.needs_batch = false;
            let Err(cause) = pipeline.ship(&queue.changes, Rebuilds::Allowed) else {
                *self = Self::default();
                return;
            };
            self.cause = Some(cause);
        }

        let effort = Effort::new(Rebuilds::Allowed, time);
        self.by_rebuilds = self.advance(self.by_rebuilds, pipeline, &queue, effort);
        if self.by_rebuilds.is_finished() {
            // It has tried each change as a patch too.
            self.by_patches = Sweep::default();
        } else {
            let effort = Effort::by_patches(1);
            self.by_patches = self.advance(self.by_patches, pipeline, &queue, effort);
        }
    }

    /// Takes a sweep further, or begins it again if it is needed.
    fn advance(
        &mut self,
        mut sweep: Sweep,
        pipeline: &mut Pipeline,
        queue: &Queue,
        effort: Effort,
    ) -> Sweep {
        if sweep.is_finished() {
            return sweep;
        }
        let Queue { turns, changes } = queue;
        let mut start = 0;
        let mut run_length = changes.len().div_ceil(2);
        if let Some(resume) = sweep.resume {
            start = turns.partition_point(|turn| *turn < resume.turn);
            run_length = resume.run_length;
        } else {
            sweep.is_needed = false;
        }
        let progress = self.search(pipeline, &changes[start..], run_length, effort);
        sweep.resume = turns.get(start + progress.done).map(|&turn| Resume {
            turn,
            run_length: progress.run_length,
        });
        sweep
    }

    /// Ships runs of changes. A run that fails is halved, and a single change that fails is passed
    /// over.
    fn search(
        &mut self,
        pipeline: &mut Pipeline,
        changes: &[Change],
        mut run_length: usize,
        effort: Effort,
    ) -> Progress {
        let start = Instant::now();
        let mut done = 0;
        let mut previous_failed = false;
        let mut attempts = 0;
        while done < changes.len() {
            attempts += 1;
            run_length = run_length.min(effort.max_run_length);
            let run = &changes[done..changes.len().min(done + run_length)];
            let failed = pipeline.ship(run, effort.rebuilds).is_err();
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
            if attempts >= effort.min_attempts && start.elapsed() > effort.time {
                break;
            }
        }
        Progress { done, run_length }
    }

    /// Notes that the card or the backlog has changed, so that what failed before may fit.
    fn note_change(&mut self) {
        self.needs_batch = true;
        self.by_rebuilds.is_needed = true;
        self.by_patches.is_needed = true;
    }

    fn change_for(&self, prefix: Prefix) -> Option<Change> {
        let via = self.waiting.get(&prefix)?.via.clone();
        Some(Change { prefix, via })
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
