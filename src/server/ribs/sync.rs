//! Decides when a feed has finished sending its table.
//!
//! End-of-RIB may never come, FPM has none, and a real feed is never silent. So the sync is over
//! when the last quiet period brought under a hundredth of all that has come. Where every peer has
//! sent its End-of-RIB, a tenth of that period will do.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use foldhash::HashMap;

use crate::route::{Event, KeyKind, Peer, Scope, Source};

/// A longer gap between two ticks was a stall of the server, and says nothing of the feed.
const MAX_GAP: Duration = Duration::from_millis(100);

/// Something that an End-of-RIB is expected for.
#[derive(Debug, PartialEq, Eq, Hash)]
enum Expected {
    /// A peer that has come up, whatever it will send.
    Peer(Peer),
    /// A family that a peer has begun to send.
    Family(Peer, Scope, KeyKind),
}

#[derive(Debug, Default, PartialEq, Eq)]
enum Progress {
    #[default]
    Sending,
    Ended,
}

/// How many routes had come after so much time of watching.
#[derive(Debug)]
struct Sample {
    watched: Duration,
    routes: u64,
}

#[derive(Debug, Default)]
pub(super) struct InitialSync {
    routes: u64,
    last_tick: Option<Instant>,
    /// The time since the first route, less the server's own stalls.
    watched: Duration,
    /// They span one quiet period, oldest first.
    samples: VecDeque<Sample>,
    progress: HashMap<Expected, Progress>,
}

impl InitialSync {
    pub fn observe(&mut self, scope: Scope, event: &Event) {
        match event {
            Event::Announce {
                source, prefixes, ..
            } => {
                self.routes += prefixes.len() as u64;
                if let (Source::Peer(peer), Some(nlri)) = (source, prefixes.first()) {
                    let family = Expected::Family(*peer, scope, nlri.family());
                    self.progress.entry(family).or_default();
                }
            }
            Event::PeerUp { peer, .. } => {
                self.progress.entry(Expected::Peer(*peer)).or_default();
            }
            Event::EndOfRib(peer, family) => {
                self.progress.insert(Expected::Peer(*peer), Progress::Ended);
                self.progress
                    .insert(Expected::Family(*peer, scope, *family), Progress::Ended);
            }
            Event::PeerDown(down) => self.progress.retain(|expected, _| {
                let (Expected::Peer(peer) | Expected::Family(peer, ..)) = expected;
                peer != down
            }),
            _ => {}
        }
    }

    /// Call it on every tick, which is its clock. A feed that has sent no route has not synced.
    pub fn is_over(&mut self, now: Instant, quiet: Duration) -> bool {
        if self.routes == 0 {
            return false;
        }
        self.take_sample(now, quiet);
        let period = if self.has_every_end_of_rib() {
            quiet / 10
        } else {
            quiet
        };
        let mut newest_first = self.samples.iter().rev();
        let before = newest_first.find(|sample| self.watched - sample.watched >= period);
        before.is_some_and(|before| (self.routes - before.routes) * 100 < self.routes)
    }

    fn take_sample(&mut self, now: Instant, quiet: Duration) {
        if let Some(last) = self.last_tick {
            self.watched += MAX_GAP.min(now - last);
        }
        self.last_tick = Some(now);
        let watched = self.watched;
        let age = |sample: &Sample| watched - sample.watched;
        if self
            .samples
            .back()
            .is_none_or(|last| age(last) >= quiet / 100)
        {
            self.samples.push_back(Sample {
                watched,
                routes: self.routes,
            });
        }
        while self
            .samples
            .get(1)
            .is_some_and(|second| age(second) >= quiet)
        {
            self.samples.pop_front();
        }
    }

    fn has_every_end_of_rib(&self) -> bool {
        let has_ended = |progress: &Progress| *progress == Progress::Ended;
        !self.progress.is_empty() && self.progress.values().all(has_ended)
    }
}
