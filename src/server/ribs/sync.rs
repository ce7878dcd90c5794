//! Decides when a router has finished sending, for each peer and family of one view.
//!
//! End-of-RIB may never come, FPM has none, and a real feed is never silent. So a stream has ended
//! once its paths have grown by under a hundredth for a while:
//!
//! | the stream | how long |
//! |---|---|
//! | has had its End-of-RIB | a tenth of `quiet` |
//! | lacks it, in a view that has never had one | `quiet` |
//! | lacks it, in a view that has | [`PATIENCE`] times `quiet`, since routers pause in a dump |

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use foldhash::HashMap;

use crate::rib::Rib;
use crate::route::{KeyKind, Peer, Resend, Source};

/// IOS XR pauses for 30 s in a dump, which is six times the default `quiet`.
pub(super) const PATIENCE: u32 = 8;

/// Tells when a count has stopped growing. Its times are those of the router's clock.
#[derive(Debug, Clone, Copy)]
pub(super) struct Growth {
    mark: u64,
    marked_at: Duration,
}

impl Growth {
    pub fn new(clock: Duration) -> Self {
        Self {
            mark: 0,
            marked_at: clock,
        }
    }

    pub fn observe(&mut self, count: u64, clock: Duration) {
        if count > self.mark && (count - self.mark) * 100 >= self.mark {
            self.mark = count;
            self.marked_at = clock;
        }
    }

    pub fn has_grown(&self) -> bool {
        self.mark > 0
    }

    /// For how long it has grown by under a hundredth.
    pub fn calm(&self, clock: Duration) -> Duration {
        clock - self.marked_at
    }
}

/// How far a stream has got in this session.
#[derive(Debug, Clone, Copy)]
enum Progress {
    /// Nothing of it has come. It is known by its stale paths.
    Silent,
    Sending(Growth),
    /// Its End-of-RIB has come, and the last stragglers may follow.
    Closing(Growth),
    Ended,
}

/// One source's paths of one family.
#[derive(Debug)]
struct Stream {
    progress: Progress,
    /// When its connection was lost, for as long as it may have stale paths.
    stale_since: Option<Instant>,
    resend: Resend,
}

/// How far one peer has got with all its families.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum PeerProgress {
    Whole,
    /// It has sent one family whole, and is sending another.
    FurtherFamily,
    /// Some of its paths are from an earlier session.
    Stale,
    /// It is down, or has sent no family whole.
    Partial,
}

type StreamId = (Source, KeyKind);

/// What decides whether the stale paths of a silent stream must go.
pub(super) struct Expiry<'a> {
    pub now: Instant,
    /// How long they may stay. `None` while a resync is under way, which may yet bring them.
    pub hold: Option<Duration>,
    /// Whether the router has finished its sync without a word of this source.
    pub is_absent: &'a dyn Fn(Source) -> bool,
}

#[derive(Debug, Default)]
pub(super) struct Streams {
    streams: HashMap<StreamId, Stream>,
    /// Whether an End-of-RIB has ever come, in this session or an earlier one.
    has_end_of_rib: bool,
}

impl Streams {
    /// Notes that the connection is lost, just before all the RIB's paths are marked as stale.
    pub fn disconnect(&mut self, rib: &Rib, now: Instant) {
        let earlier = std::mem::take(&mut self.streams);
        for (source, family, count) in rib.counts() {
            // A router that keeps dropping before it has synced does not extend its hold.
            let unfinished = earlier.get(&(source, family)).filter(|stream| {
                count.stale > 0 && !matches!(stream.progress, Progress::Closing(_))
            });
            let since = unfinished.and_then(|stream| stream.stale_since);
            let stream = Stream {
                progress: Progress::Silent,
                stale_since: since.or(Some(now)),
                resend: Resend::Certain,
            };
            self.streams.insert((source, family), stream);
        }
    }

    /// Starts a stream anew, since its peer will send it again. Its paths have been marked as stale.
    pub fn restart(&mut self, id: StreamId, resend: Resend, now: Instant) {
        self.streams.insert(id, Stream::awaited(resend, now));
    }

    /// Notes that these peers are asked for a route refresh, just before their paths are marked as
    /// stale.
    pub fn request(&mut self, rib: &Rib, peers: &BTreeSet<Peer>, now: Instant) {
        for (source, family, _) in rib.counts() {
            if matches!(source, Source::Peer(peer) if peers.contains(&peer)) {
                self.restart((source, family), Resend::Requested, now);
            }
        }
    }

    /// Judges the requests that have had their time. Returns the peers that still have stale paths,
    /// whose time then starts anew.
    pub fn settle_requests(&mut self, rib: &Rib, quiet: Duration, now: Instant) -> BTreeSet<Peer> {
        let mut heedless = BTreeSet::new();
        for (&(source, family), stream) in &mut self.streams {
            let Source::Peer(peer) = source else {
                continue;
            };
            if !stream.is_request_over(quiet, now) {
                continue;
            }
            if rib.count(source, Some(family)).stale == 0 {
                stream.progress = Progress::Ended;
                stream.resend = Resend::Certain;
            } else {
                *stream = Stream::awaited(Resend::Requested, now);
                heedless.insert(peer);
            }
        }
        heedless
    }

    pub fn end_of_rib(&mut self, source: Source, family: KeyKind, clock: Duration) {
        self.has_end_of_rib = true;
        let progress = self.progress((source, family));
        *progress = match *progress {
            Progress::Silent | Progress::Sending(_) => Progress::Closing(Growth::new(clock)),
            later => later,
        };
    }

    pub fn remove(&mut self, is_down: impl Fn(Source) -> bool) {
        self.streams.retain(|(source, _), _| !is_down(*source));
    }

    fn progress(&mut self, id: StreamId) -> &mut Progress {
        let new = Stream {
            progress: Progress::Silent,
            stale_since: None,
            resend: Resend::Certain,
        };
        &mut self.streams.entry(id).or_insert(new).progress
    }

    /// Notes how far each stream has got. Returns how many fresh paths there are in all.
    pub fn measure(&mut self, rib: &Rib, clock: Duration) -> u64 {
        let mut fresh = 0;
        for (source, family, count) in rib.counts().filter(|(_, _, count)| count.fresh > 0) {
            fresh += count.fresh;
            let progress = self.progress((source, family));
            if matches!(progress, Progress::Silent) {
                *progress = Progress::Sending(Growth::new(clock));
            }
            if let Progress::Sending(growth) | Progress::Closing(growth) = progress {
                growth.observe(count.fresh, clock);
            }
        }
        fresh
    }

    /// Ends the streams that have been calm for long enough.
    pub fn tick(&mut self, quiet: Duration, clock: Duration) {
        let wait = if self.has_end_of_rib {
            quiet * PATIENCE
        } else {
            quiet
        };
        for stream in self.streams.values_mut() {
            let has_ended = match stream.progress {
                Progress::Sending(growth) => growth.calm(clock) >= wait,
                Progress::Closing(growth) => growth.calm(clock) >= quiet / 10,
                Progress::Silent | Progress::Ended => false,
            };
            if has_ended {
                stream.progress = Progress::Ended;
            }
        }
    }

    /// Removes the stale paths whose time has come, and counts them.
    pub fn sweep(&mut self, rib: &mut Rib, expiry: &Expiry<'_>) -> u64 {
        let mut due = foldhash::HashSet::default();
        for (&(source, family), stream) in &mut self.streams {
            if stream.is_due(source, expiry) {
                stream.stale_since = None;
                due.insert((source, family));
            }
        }
        if due.is_empty() {
            return 0;
        }
        self.streams
            .retain(|id, stream| stream.has_begun() || !due.contains(id));
        rib.sweep_stale(|source, family| due.contains(&(source, family)))
    }

    pub fn is_empty(&self) -> bool {
        self.streams.is_empty()
    }

    /// Whether any stream may still have stale paths.
    pub fn has_stale(&self) -> bool {
        self.streams
            .values()
            .any(|stream| stream.stale_since.is_some())
    }

    /// Whether some stream has begun in this session, and all that have begun have ended.
    pub fn have_ended(&self) -> bool {
        self.streams.values().any(Stream::has_begun) && !self.is_sending()
    }

    pub fn is_sending(&self) -> bool {
        self.streams.values().any(Stream::is_sending)
    }

    pub fn progress_of(&self, address: IpAddr) -> PeerProgress {
        let mut has_ended = false;
        let mut is_sending = false;
        for ((source, _), stream) in &self.streams {
            if !matches!(source, Source::Peer(peer) if peer.has_address(address)) {
                continue;
            }
            if stream.stale_since.is_some() {
                return PeerProgress::Stale;
            }
            has_ended |= matches!(stream.progress, Progress::Ended);
            is_sending |= stream.is_sending();
        }
        match (has_ended, is_sending) {
            (true, false) => PeerProgress::Whole,
            (true, true) => PeerProgress::FurtherFamily,
            (false, _) => PeerProgress::Partial,
        }
    }

    /// Whether a source has begun every family that it has stale paths of, and at least one.
    pub fn has_heard(&self, source: Source) -> bool {
        let families = [KeyKind::Ipv4, KeyKind::Ipv6];
        let streams = families.map(|family| self.streams.get(&(source, family)));
        let mut known = streams.into_iter().flatten().peekable();
        known.peek().is_some() && known.all(Stream::has_begun)
    }
}

impl Stream {
    fn awaited(resend: Resend, now: Instant) -> Self {
        Self {
            progress: Progress::Silent,
            stale_since: Some(now),
            resend,
        }
    }

    /// Whether it was asked for, and no more of it is to be expected.
    fn is_request_over(&self, quiet: Duration, now: Instant) -> bool {
        let has_waited = |since: Instant| now - since >= quiet * PATIENCE;
        self.resend == Resend::Requested
            && match self.progress {
                Progress::Silent => self.stale_since.is_some_and(has_waited),
                Progress::Sending(_) | Progress::Closing(_) => false,
                Progress::Ended => true,
            }
    }

    /// Whether its stale paths must go.
    fn is_due(&self, source: Source, expiry: &Expiry<'_>) -> bool {
        let Some(since) = self.stale_since else {
            return false;
        };
        let age = expiry.now - since;
        let is_past_hold = expiry.hold.is_some_and(|hold| age >= hold);
        match (self.progress, self.resend) {
            (_, Resend::Requested) | (Progress::Sending(_) | Progress::Closing(_), _) => false,
            (Progress::Ended, _) => true,
            (Progress::Silent, Resend::Certain) => is_past_hold || (expiry.is_absent)(source),
            (Progress::Silent, Resend::AfterRestart(time)) => age >= time,
            (Progress::Silent, Resend::AfterReset) => is_past_hold,
        }
    }

    fn is_sending(&self) -> bool {
        matches!(self.progress, Progress::Sending(_) | Progress::Closing(_))
    }

    fn has_begun(&self) -> bool {
        !matches!(self.progress, Progress::Silent)
    }
}
