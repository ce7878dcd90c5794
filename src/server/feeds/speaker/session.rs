//! One connection, through the states OpenSent, OpenConfirm and Established (RFC 4271, 8).

use std::net::{IpAddr, TcpStream};
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};
use std::{io, mem, thread};

use super::Speaker;
use super::link::{Inbox, Link};
use super::seats::Direction;
use crate::feed::Tally;
use crate::feed::speaker::{
    Ending, Established, Fault, Local, Notification, Open, Received, keepalive,
};
use crate::lock;
use crate::route::{Event, Peer, Scope, View, Vrf};
use crate::server::ribs::{Batch, Recall};

/// For each of the peer's first two messages, so that trickling bytes cannot keep a place.
const OPEN_TIMEOUT: Duration = Duration::from_secs(15);
const SCOPE: Scope = Scope {
    view: View::Bgp,
    vrf: Vrf::Global,
};

/// Why a connection has ended.
#[derive(Debug, thiserror::Error)]
enum End {
    #[error(transparent)]
    Fault(#[from] Fault),
    #[error(transparent)]
    Lost(#[from] io::Error),
    #[error("its reader has panicked")]
    Panicked,
}

impl End {
    fn ending(&self) -> Ending {
        match self {
            Self::Lost(_) => Ending::Silent,
            Self::Fault(Fault::Found(sent)) if *sent == Notification::RESET => Ending::Reset,
            Self::Fault(_) | Self::Panicked => Ending::Failed,
        }
    }
}

impl From<Notification> for End {
    fn from(notification: Notification) -> Self {
        Self::Fault(notification.into())
    }
}

/// Serves a connection to its end. Says whether it got as far as Established.
pub(super) fn run(
    speaker: &Speaker,
    socket: TcpStream,
    address: IpAddr,
    direction: Direction,
) -> bool {
    let Ok(link) = Link::new(socket).map(Arc::new) else {
        return false;
    };
    let hold_time = speaker
        .neighbour(address)
        .and_then(|neighbour| neighbour.hold_time);
    let mut session = Session {
        speaker,
        local: Local {
            hold_time: hold_time.unwrap_or(speaker.local.hold_time),
            ..speaker.local
        },
        address,
        link: &link,
        inbox: Inbox::new(),
        batch: Batch::default(),
        tally: Tally::default(),
    };
    let outcome = session.open(direction);
    let was_established = outcome.is_ok();
    let (Ok(end) | Err(end)) = outcome;
    // Losing to another connection with the same peer is no failure.
    speaker.seats.if_free(address, || {
        tracing::warn!("bgp with {address}: closed: {end}");
        speaker.report(address, Some(end.to_string()));
    });
    if let End::Fault(Fault::Found(notification)) = &end {
        link.notify(notification);
    }
    was_established
}

struct Session<'a> {
    speaker: &'a Speaker,
    local: Local,
    address: IpAddr,
    link: &'a Arc<Link>,
    inbox: Inbox,
    // These are on their way to the core.
    batch: Batch,
    tally: Tally,
}

impl Session<'_> {
    /// Opens the session and keeps it. It is `Ok` if it was established before it ended.
    fn open(&mut self, direction: Direction) -> Result<End, End> {
        self.link.send(&self.local.open())?;
        let open = self.wait_for(|message| message.into_open())?;
        let neighbour = self.speaker.neighbour(self.address);
        open.check(self.local, neighbour.map(|neighbour| neighbour.asn))?;

        // The side with the higher id keeps the connection that it has dialled (RFC 6286, 2.3).
        let preferred = if (self.local.bgp_id, self.local.asn) > (open.bgp_id, open.asn) {
            Direction::Dialled
        } else {
            Direction::Accepted
        };
        let seat = self
            .speaker
            .seats
            .take(self.address, self.link, direction, preferred)?;
        self.link.send(&keepalive())?;
        self.wait_for(|message| message.confirm())?;
        let recalls = seat.establish(open.restarts_gracefully());
        Ok(self.keep(open, &recalls))
    }

    fn wait_for<T>(
        &mut self,
        read: impl Fn(Received<'_>) -> Result<T, Notification>,
    ) -> Result<T, End> {
        let deadline = Instant::now() + OPEN_TIMEOUT;
        while Instant::now() < deadline {
            if let Some(message) = self.inbox.take()? {
                return Ok(read(message)?);
            }
            self.inbox.fill(self.link)?;
        }
        Err(Notification::HOLD_TIMER_EXPIRED.into())
    }

    fn keep(&mut self, open: Open, recalls: &Receiver<Recall>) -> End {
        let hold_time = open.hold_time(self.local);
        let peer = Peer {
            address: self.address,
            asn: open.asn,
        };
        let mut state = Established::new(self.local, peer, open);
        self.begin(&state);
        let link = self.link;
        let end = thread::scope(|scope| {
            // Keepalives have a thread, since this one waits whenever the core is busy.
            let (_running, ended) = mpsc::channel();
            if let Some(hold_time) = hold_time {
                let keep_alive = move || send_keepalives(link, hold_time / 3, &ended);
                if let Err(error) = thread::Builder::new().spawn_scoped(scope, keep_alive) {
                    return error.into();
                }
            }
            // A fault of ours in reading one peer must cost no more than a fault of that peer.
            let receive = || self.receive(&mut state, hold_time, recalls);
            match panic::catch_unwind(AssertUnwindSafe(receive)) {
                Ok(Err(end)) => end,
                Err(_) => End::Panicked,
            }
        });
        state.end(end.ending(), &mut self.batch.events);
        self.flush();
        end
    }

    fn receive(
        &mut self,
        state: &mut Established,
        hold_time: Option<Duration>,
        recalls: &Receiver<Recall>,
    ) -> Result<std::convert::Infallible, End> {
        self.link.send(&state.greeting())?;
        let mut heard_at = Instant::now();
        let mut events = Vec::new();
        loop {
            while let Some(message) = self.inbox.take()? {
                state.receive(&message, &mut events, &mut self.tally)?;
                self.batch.events.append(&mut events);
                self.batch.messages += 1;
            }
            if self.batch.messages > 0 {
                self.flush();
                heard_at = Instant::now();
            } else if hold_time.is_some_and(|hold_time| heard_at.elapsed() > hold_time) {
                return Err(Notification::HOLD_TIMER_EXPIRED.into());
            }
            for recall in recalls.try_iter() {
                let requests = match recall {
                    Recall::Refresh => state.refresh_requests(),
                    Recall::Reset => None,
                };
                self.link.send(&requests.ok_or(Notification::RESET)?)?;
            }
            self.inbox.fill(self.link)?;
        }
    }

    fn begin(&mut self, state: &Established) {
        self.batch.events.push(Event::Enter(SCOPE));
        state.begin(&mut self.batch.events);
        self.flush();
    }

    fn flush(&mut self) {
        let mut batch = mem::take(&mut self.batch);
        let tally = mem::take(&mut self.tally);
        if tally.malformed + tally.looped + tally.other_families > 0 {
            let mut total = lock(&self.speaker.tally);
            total.malformed += tally.malformed;
            total.looped += tally.looped;
            total.labelled += tally.labelled;
            total.other_families += tally.other_families;
            batch.omissions = Some((&*total).into());
        }
        // If the core is gone the process is ending, and what is sent no longer matters.
        let _ = self
            .speaker
            .core
            .received(self.speaker.connection, batch, self.inbox.since);
    }
}

fn send_keepalives(link: &Link, interval: Duration, ended: &Receiver<()>) {
    while ended.recv_timeout(interval) == Err(RecvTimeoutError::Timeout) {
        if link.send(&keepalive()).is_err() {
            return link.interrupt();
        }
    }
}
