//! One of a router's tables: its RIB, and whether that is whole.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use super::Recall;
use super::sync::{Expiry, Growth, PATIENCE, Streams};
use crate::rib::{Excess, Rib};
use crate::route::{Event, Peer, Source};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Phase {
    /// It has never been whole, so it may not feed a table.
    Syncing,
    Whole,
    /// It was whole in an earlier session. Its stale paths keep it so until it has been sent again.
    Resyncing,
    /// Every peer of it has gone down, and none has come back and sent its table.
    Deserted,
    /// It was deserted, and was filling again when its session was lost. It may have been in use,
    /// so its paths stay for their hold, but it is not whole.
    Partial,
    /// It has passed a limit, and has been emptied. It takes nothing until the next session.
    Dropped(Excess),
}

/// What a view must know of its router to tell whether it is whole.
pub(super) struct Surroundings<'a> {
    pub quiet: Duration,
    pub clock: Duration,
    /// For how long none of the router's views has grown.
    pub calm: Duration,
    /// The peers that are up, and so may have a table to send.
    pub peers: &'a BTreeSet<Peer>,
    /// Whether a peer that is configured is not up, and may be about to be.
    pub lacks_peer: bool,
}

#[derive(Debug)]
pub(super) struct View {
    pub rib: Rib,
    pub phase: Phase,
    pub streams: Streams,
    /// Of all its fresh paths together.
    growth: Growth,
    /// Whether paths have come since the streams were last measured.
    has_news: bool,
}

impl View {
    pub fn new(clock: Duration) -> Self {
        Self {
            rib: Rib::default(),
            phase: Phase::Syncing,
            streams: Streams::default(),
            growth: Growth::new(clock),
            has_news: false,
        }
    }

    /// Fails if the event takes the view past a limit.
    pub fn apply(&mut self, event: Event, clock: Duration, now: Instant) -> Result<(), Excess> {
        if matches!(self.phase, Phase::Dropped(_)) {
            return Ok(());
        }
        match event {
            Event::EndOfRib(peer, family) => {
                self.streams.end_of_rib(Source::Peer(peer), family, clock);
            }
            Event::PeerDown(down) => {
                self.streams.remove(
                    |source| matches!(source, Source::Peer(peer) if peer.is_named_by(down)),
                );
                self.rib.retire(down);
                return Ok(());
            }
            Event::Awaited {
                peer,
                family,
                resend,
            } => {
                self.streams
                    .restart((Source::Peer(peer), family), resend, now);
            }
            Event::Announce { .. } => self.has_news = true,
            _ => {}
        }
        self.rib.apply(event);
        self.rib.past_limit().map_or(Ok(()), Err)
    }

    /// Notes that its last peer has gone down.
    pub fn desert(&mut self, clock: Duration) {
        // In a resync, the peers that have stale paths may yet come up.
        if matches!(self.phase, Phase::Whole | Phase::Resyncing | Phase::Partial)
            && self.rib.paths() == 0
        {
            self.phase = Phase::Deserted;
            self.growth = Growth::new(clock);
        }
    }

    /// Prepares for these peers to send their routes again, and says how they must be asked.
    pub fn recall(&mut self, peers: &BTreeSet<Peer>, now: Instant, clock: Duration) -> Recall {
        if matches!(self.phase, Phase::Dropped(_)) {
            // With no stale paths, nothing would show that a refresh was ignored.
            *self = Self::new(clock);
            return Recall::Reset;
        }
        self.streams.request(&self.rib, peers, now);
        self.rib.mark_stale();
        self.await_resend(clock);
        Recall::Refresh
    }

    /// Notes that all its paths are stale, though its connection stays.
    pub fn await_resend(&mut self, clock: Duration) {
        self.growth = Growth::new(clock);
        if self.phase == Phase::Whole {
            self.phase = Phase::Resyncing;
        }
    }

    /// Empties it, since it lacks paths or there is no room for them.
    pub fn drop_paths(&mut self, excess: Excess, clock: Duration) {
        *self = Self {
            phase: Phase::Dropped(excess),
            ..Self::new(clock)
        };
    }

    pub fn disconnect(&mut self, now: Instant, clock: Duration) {
        self.streams.disconnect(&self.rib, now);
        self.rib.mark_stale();
        self.growth = Growth::new(clock);
        self.phase = match self.phase {
            Phase::Whole | Phase::Resyncing => Phase::Resyncing,
            Phase::Deserted | Phase::Partial => Phase::Partial,
            Phase::Syncing | Phase::Dropped(_) => Phase::Syncing,
        };
    }

    /// Measures what has come since the last tick. Returns for how long the view has not grown, if
    /// it has at all in this session.
    pub fn measure(&mut self, quiet: Duration, clock: Duration) -> Option<Duration> {
        if std::mem::take(&mut self.has_news) {
            let fresh = self.streams.measure(&self.rib, clock);
            self.growth.observe(fresh, clock);
        }
        self.streams.tick(quiet, clock);
        self.growth.has_grown().then(|| self.growth.calm(clock))
    }

    /// Whether it is being sent, and is not whole yet.
    pub fn is_filling(&self) -> bool {
        self.phase != Phase::Whole && (self.growth.has_grown() || self.streams.is_sending())
    }

    /// Whether it has become whole just now.
    pub fn completes(&self, router: &Surroundings<'_>) -> bool {
        match self.phase {
            Phase::Whole | Phase::Dropped(_) => return false,
            // A router that has sent no route may only be starting up.
            Phase::Syncing | Phase::Deserted | Phase::Partial if !self.growth.has_grown() => {
                return false;
            }
            _ => {}
        }
        // A peer that keeps flapping never ends its streams, and must not keep the others waiting.
        let is_saturated =
            self.growth.has_grown() && self.growth.calm(router.clock) >= router.quiet * PATIENCE;
        if !self.streams.have_ended() {
            return is_saturated;
        }
        // A peer that has sent nothing may have nothing to send, or not have had its turn.
        let has_heard = |peer: &Peer| self.streams.has_heard(Source::Peer(*peer));
        router.calm >= router.quiet || (!router.lacks_peer && router.peers.iter().all(has_heard))
    }

    /// Removes the stale paths whose time has come, and counts them.
    pub fn sweep(&mut self, expiry: &Expiry<'_>) -> u64 {
        self.streams.sweep(&mut self.rib, expiry)
    }

    /// Whether nothing is left of it that the router has said in this session or that is held.
    pub fn has_expired(&self) -> bool {
        matches!(self.phase, Phase::Resyncing | Phase::Partial)
            && self.streams.is_empty()
            && self.rib.paths() == 0
    }

    pub fn stale_paths(&self) -> u64 {
        self.rib.counts().map(|(_, _, count)| count.stale).sum()
    }
}
