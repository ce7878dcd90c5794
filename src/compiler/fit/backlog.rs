//! Changes that wait for room, and the search for those among them that fit.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::time::{Duration, Instant, SystemTime};

use super::pipeline::Pipeline;
use crate::fib::Change;
use crate::route::{Hop, Key, Prefix};

/// How long new changes are searched for those that fit. The rest are left to the retries.
const SORTING_TIME: Duration = Duration::from_millis(50);

/// Withdrawals, then new hops for routes that are there, then new routes. Among those a prefix
/// follows the ones inside it, which would otherwise take its hop while they wait.
type Turn = (u8, Key, Reverse<u32>);

#[derive(Default)]
pub(super) struct Backlog {
    /// The latest change to each prefix, and since when the card has lagged in it.
    waiting: BTreeMap<Prefix, (Option<Hop>, SystemTime)>,
    /// How many of them have waited since each time.
    ages: BTreeMap<SystemTime, usize>,
    /// Why the last attempt failed.
    pub cause: String,
    /// Whether anything has changed since all of them were last tried together.
    is_stale: bool,
    /// Where an unfinished search goes on, and how many changes it tries at once.
    resume: Option<(Turn, usize)>,
    /// Whether anything has changed since that search began.
    needs_search: bool,
}

impl Backlog {
    pub fn len(&self) -> usize {
        self.waiting.len()
    }

    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    pub fn since(&self) -> Option<SystemTime> {
        self.ages.keys().next().copied()
    }

    pub fn prefixes(&self) -> impl Iterator<Item = Prefix> {
        self.waiting.keys().copied()
    }

    pub fn changes(&self) -> impl Iterator<Item = Change> {
        self.waiting.iter().map(|(&prefix, (hop, _))| Change {
            prefix,
            hop: hop.clone(),
        })
    }

    /// Whether a retry could get any further than the last.
    pub fn is_worth_retrying(&self) -> bool {
        !self.is_empty() && (self.is_stale || self.needs_search || self.resume.is_some())
    }

    /// Forgets whatever waits for these prefixes, since the card has a later word on them.
    pub fn supersede(&mut self, shipped: &[Change]) {
        (self.is_stale, self.needs_search) = (true, true);
        if !self.is_empty() {
            shipped.iter().for_each(|change| self.remove(change.prefix));
        }
    }

    /// Keeps changes for later, but for those that the card already agrees with.
    pub fn hold(&mut self, pipeline: &Pipeline, changes: &[Change], cause: String) {
        (self.cause, self.is_stale, self.needs_search) = (cause, true, true);
        let now = SystemTime::now();
        for Change { prefix, hop } in changes {
            if pipeline.hop(*prefix) == hop.as_ref() {
                self.remove(*prefix);
            } else if let Some((waiting, _)) = self.waiting.get_mut(prefix) {
                waiting.clone_from(hop);
            } else {
                self.waiting.insert(*prefix, (hop.clone(), now));
                *self.ages.entry(now).or_default() += 1;
            }
        }
    }

    /// Ships what it quickly can of changes that have just been held. Withdrawals are worth a
    /// rebuild at any time.
    pub fn salvage(&mut self, pipeline: &mut Pipeline, held: &[Change], may_rebuild: bool) {
        let latest = |change: &Change| {
            Some(Change {
                prefix: change.prefix,
                hop: self.waiting.get(&change.prefix)?.0.clone(),
            })
        };
        let (turns, changes) = in_turn(pipeline, held.iter().filter_map(latest));
        let mut start = 0;
        for class in turns.chunk_by(|one, other| one.0 == other.0) {
            let (changes, may_rebuild) = (
                &changes[start..][..class.len()],
                may_rebuild || class[0].0 == 0,
            );
            self.search(pipeline, changes, class.len(), may_rebuild, SORTING_TIME);
            start += class.len();
        }
    }

    /// Tries all that waits together, and failing that searches for about `time`.
    pub fn retry(&mut self, pipeline: &mut Pipeline, time: Duration) {
        let (turns, changes) = in_turn(pipeline, self.changes());
        if std::mem::take(&mut self.is_stale) {
            match pipeline.ship(&changes, true) {
                Ok(()) => return *self = Self::default(),
                Err(cause) => self.cause = cause,
            }
        }
        let (start, stride) = match self.resume {
            Some((turn, stride)) => (turns.partition_point(|other| *other < turn), stride),
            None => {
                self.needs_search = false;
                (0, changes.len().div_ceil(2))
            }
        };
        let (done, stride) = self.search(pipeline, &changes[start..], stride, true, time);
        self.resume = turns.get(start + done).map(|&turn| (turn, stride));
    }

    /// Ships runs of changes: shorter ones after a failure, and passing over a single change that
    /// fails. Returns how many it has dealt with, and the length of the next run.
    fn search(
        &mut self,
        pipeline: &mut Pipeline,
        changes: &[Change],
        mut stride: usize,
        may_rebuild: bool,
        time: Duration,
    ) -> (usize, usize) {
        let (start, mut done, mut had_failed) = (Instant::now(), 0, false);
        while done < changes.len() {
            let run = &changes[done..changes.len().min(done + stride)];
            let has_failed = pipeline.ship(run, may_rebuild).is_err();
            if !has_failed {
                run.iter().for_each(|change| self.remove(change.prefix));
            }
            done += if has_failed && run.len() > 1 {
                0
            } else {
                run.len()
            };
            stride = if has_failed || had_failed {
                run.len().div_ceil(2)
            } else {
                run.len() * 2
            };
            had_failed = has_failed;
            if start.elapsed() > time {
                break;
            }
        }
        (done, stride)
    }

    fn remove(&mut self, prefix: Prefix) {
        let Some((_, since)) = self.waiting.remove(&prefix) else {
            return;
        };
        match self.ages.get_mut(&since) {
            Some(count @ 2..) => *count -= 1,
            _ => drop(self.ages.remove(&since)),
        }
    }
}

fn in_turn(pipeline: &Pipeline, changes: impl Iterator<Item = Change>) -> (Vec<Turn>, Vec<Change>) {
    let turn = |Change { prefix, hop }: &Change| {
        let class = if hop.is_none() {
            0
        } else {
            1 + u8::from(pipeline.hop(*prefix).is_none())
        };
        (class, prefix.last(), Reverse(prefix.length()))
    };
    changes
        .map(|change| (turn(&change), change))
        .collect::<BTreeMap<Turn, Change>>()
        .into_iter()
        .unzip()
}
