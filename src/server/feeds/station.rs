//! Listens for routers. Each connection has a thread that only turns bytes into events.
//!
//! The queue to the core is bounded, so a fast router is slowed by TCP rather than buffered.

use std::cell::{Cell, RefCell};
use std::io::{self, BufReader, Read};
use std::net::{IpAddr, Shutdown, TcpListener, TcpStream};
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use ipnet::IpNet;
use socket2::{SockRef, TcpKeepalive};
use tokio::sync::Semaphore;

use super::{ACCEPT_PAUSE, next_connection_id};
use crate::feed::{AddPath, Bmp, Fault, Feed, Fpm, Tally};
use crate::route::{Event, Scope};
use crate::server::config::Endpoints;
use crate::server::driver::{CoreHandle, Stopped};
use crate::server::ribs::{Batch, ConnectionId, FeedInput, Omissions, Protocol, RouterId};
use crate::server::worker;

const MAX_CONNECTIONS: usize = 256;
/// Neither protocol has a keepalive of its own.
const KEEPALIVE: TcpKeepalive = TcpKeepalive::new()
    .with_time(Duration::from_secs(30))
    .with_interval(Duration::from_secs(10));
/// For the whole of the first message, so that trickling bytes cannot keep a place.
const FIRST_MESSAGE_TIMEOUT: Duration = Duration::from_secs(15);
const READ_BUFFER_BYTES: usize = 64 << 10;

/// Why a connection never got as far as being a router's.
#[derive(Debug, thiserror::Error)]
enum Refusal {
    #[error("it is not on the allow-list")]
    NotAllowed,
    #[error("the limit of {MAX_CONNECTIONS} connections is reached")]
    TooMany,
    #[error("{0}")]
    Malformed(Fault),
    #[error(transparent)]
    Socket(#[from] io::Error),
    #[error(transparent)]
    Stopped(#[from] Stopped),
}

/// Accepts routers for as long as the process lives.
pub(in crate::server) fn listen(
    listener: TcpListener,
    protocol: Protocol,
    endpoints: &Endpoints,
    core: CoreHandle,
) -> io::Result<()> {
    listener.set_nonblocking(false)?;
    let station = Arc::new(Station {
        protocol,
        add_path: endpoints.add_path,
        allow: endpoints.allow.clone(),
        room: Arc::new(Semaphore::new(MAX_CONNECTIONS)),
        core,
    });
    worker::spawn("station", move || station.accept_all(&listener))
}

struct Station {
    protocol: Protocol,
    add_path: AddPath,
    allow: Vec<IpNet>,
    /// One permit for each connection that may be open.
    room: Arc<Semaphore>,
    core: CoreHandle,
}

impl Station {
    fn accept_all(self: &Arc<Self>, listener: &TcpListener) {
        loop {
            if let Err(error) = self.accept(listener) {
                tracing::warn!("cannot accept a {} connection: {error}", self.protocol);
                thread::sleep(ACCEPT_PAUSE);
            }
        }
    }

    fn accept(self: &Arc<Self>, listener: &TcpListener) -> io::Result<()> {
        let (socket, from) = listener.accept()?;
        let address = from.ip().to_canonical();
        if !self.allow.is_empty() && !self.allow.iter().any(|network| network.contains(&address)) {
            self.refuse(address, &Refusal::NotAllowed);
            return Ok(());
        }
        let Ok(permit) = Arc::clone(&self.room).try_acquire_owned() else {
            self.refuse(address, &Refusal::TooMany);
            return Ok(());
        };
        let station = Arc::clone(self);
        let read = move || {
            if let Err(refusal) = station.read(&socket, address) {
                station.refuse(address, &refusal);
            }
            drop(permit);
        };
        thread::Builder::new()
            .name(self.protocol.to_string())
            .spawn(read)?;
        Ok(())
    }

    fn refuse(&self, address: IpAddr, refusal: &Refusal) {
        tracing::warn!("{} from {address}: refused: {refusal}", self.protocol);
        let input = match refusal {
            Refusal::TooMany => FeedInput::Crowded,
            _ => FeedInput::Refused,
        };
        // The core is gone only when the process is ending.
        let _ = self.core.feed(input);
    }

    /// Reads a connection to its end. The first message says who the router is.
    fn read(&self, socket: &TcpStream, address: IpAddr) -> Result<(), Refusal> {
        SockRef::from(socket).set_tcp_keepalive(&KEEPALIVE)?;
        let connection = next_connection_id();
        let outbox = Outbox::new(&self.core, connection);
        let deadline = Cell::new(Some(Instant::now() + FIRST_MESSAGE_TIMEOUT));
        let reader = SocketReader {
            socket,
            outbox: &outbox,
            deadline: &deadline,
            has_backlog: false,
        };
        let input = BufReader::with_capacity(READ_BUFFER_BYTES, reader);
        let mut feed: Box<dyn Feed> = if self.protocol == Protocol::Fpm {
            Box::new(Fpm::new(input).keeping_ids())
        } else {
            Box::new(Bmp::new(input, self.add_path))
        };
        let mut tally = Tally::default();
        let mut first = Vec::new();
        if !feed
            .next_batch(&mut first, &mut tally)
            .map_err(Refusal::Malformed)?
        {
            return Ok(());
        }

        let router = RouterId {
            protocol: self.protocol,
            address,
            name: router_name(&first),
        };
        deadline.set(None);
        socket.set_read_timeout(None)?;
        tracing::info!("{router}: connected");
        let handle = socket.try_clone()?;
        // It fails only if the connection is gone already.
        let hang_up = move || drop(handle.shutdown(Shutdown::Both));
        self.core.connected(connection, router.clone(), hang_up)?;
        outbox.push(&mut first, &tally);
        // After a message that cannot be read, only a new sync can say what the router holds.
        let relay = AssertUnwindSafe(|| relay(&mut *feed, tally, &outbox, &router));
        // A fault of ours in reading one router must cost no more than a fault of that router.
        let error = match panic::catch_unwind(relay) {
            Ok(outcome) => outcome.err().map(|fault| fault.to_string()),
            Err(_) => Some("its reader has panicked".into()),
        };
        outbox.flush();
        tracing::warn!(
            "{router}: closed: {}",
            error.as_deref().unwrap_or("the stream ended")
        );
        self.core.feed(FeedInput::Closed { connection, error })?;
        Ok(())
    }
}

fn router_name(first_message: &[Event]) -> Option<String> {
    match first_message.last() {
        Some(Event::Router { name }) if !name.is_empty() => Some(name.clone()),
        _ => None,
    }
}

/// Passes messages on until the stream ends.
fn relay(
    feed: &mut dyn Feed,
    mut tally: Tally,
    outbox: &Outbox<'_>,
    router: &RouterId,
) -> Result<(), Fault> {
    let mut message = Vec::new();
    let mut reported = 0;
    loop {
        if tally.malformed > 2 * reported {
            reported = tally.malformed;
            tracing::warn!(
                "{router}: {reported} routes so far treated as withdrawn for a malformed attribute"
            );
        }
        if !feed.next_batch(&mut message, &mut tally)? {
            return Ok(());
        }
        feed.time().date(&mut message);
        outbox.push(&mut message, &tally);
    }
}

/// Whole messages on their way to the core.
struct Outbox<'a> {
    core: &'a CoreHandle,
    connection: ConnectionId,
    batch: RefCell<Batch>,
    /// The view that the core has last been told to enter.
    scope: Cell<Option<Scope>>,
    /// What the core has been told of the feed's omissions.
    omissions: RefCell<Omissions>,
    /// When the bytes that are being read may have reached the socket, at the earliest.
    since: Cell<Instant>,
}

impl<'a> Outbox<'a> {
    fn new(core: &'a CoreHandle, connection: ConnectionId) -> Self {
        Self {
            core,
            connection,
            batch: RefCell::default(),
            scope: Cell::default(),
            omissions: RefCell::default(),
            since: Cell::new(Instant::now()),
        }
    }

    /// Takes the events of one message.
    fn push(&self, message: &mut Vec<Event>, tally: &Tally) {
        let mut batch = self.batch.borrow_mut();
        for event in message.drain(..) {
            if !matches!(event, Event::Enter(scope) if self.scope.replace(Some(scope)) == Some(scope))
            {
                batch.events.push(event);
            }
        }
        batch.messages += 1;
        if !self.omissions.borrow().are_those_of(tally) {
            self.omissions.replace(tally.into());
            batch.omissions = Some(tally.into());
        }
    }

    fn flush(&self) {
        let batch = self.batch.take();
        if batch.messages > 0 {
            // If the core is gone the process is ending, and what is sent no longer matters.
            let _ = self.core.received(self.connection, batch, self.since.get());
        }
    }
}

/// Flushes the outbox just before each read of the socket. So messages that came together go to the
/// core together, and none waits for a later one.
struct SocketReader<'a> {
    socket: &'a TcpStream,
    outbox: &'a Outbox<'a>,
    deadline: &'a Cell<Option<Instant>>,
    /// Whether the last read filled the buffer, and so left bytes waiting.
    has_backlog: bool,
}

impl Read for SocketReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.outbox.flush();
        let length = match self.deadline.get() {
            Some(deadline) => read_before(self.socket, buffer, deadline)?,
            None => self.socket.read(buffer)?,
        };
        // Under a flood, bytes wait in the socket and at the router. Their age is unknown, so it
        // counts from when the socket was last seen empty.
        if !self.has_backlog || length < buffer.len() {
            self.outbox.since.set(Instant::now());
        }
        self.has_backlog = length == buffer.len();
        Ok(length)
    }
}

fn read_before(mut socket: &TcpStream, buffer: &mut [u8], deadline: Instant) -> io::Result<usize> {
    let too_slow = || {
        let seconds = FIRST_MESSAGE_TIMEOUT.as_secs();
        io::Error::other(format!(
            "its first message has not come within the limit of {seconds} s"
        ))
    };
    let left = deadline.saturating_duration_since(Instant::now());
    if left.is_zero() {
        return Err(too_slow());
    }
    socket.set_read_timeout(Some(left))?;
    socket.read(buffer).map_err(|error| match error.kind() {
        io::ErrorKind::WouldBlock | io::ErrorKind::TimedOut => too_slow(),
        _ => error,
    })
}
