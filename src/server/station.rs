//! Listens for routers. Each connection has a thread that only turns bytes into events.
//!
//! The queue to the core is bounded, so a fast router is slowed by TCP rather than buffered.

use std::cell::RefCell;
use std::fmt;
use std::io::{self, BufReader, Read};
use std::net::{IpAddr, Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::mpsc::SyncSender;
use std::thread;
use std::time::Duration;

use socket2::{SockRef, TcpKeepalive};
use tokio::sync::Semaphore;

use super::Input;
use super::config::Endpoints;
use crate::feed::{AddPath, Bmp, Feed, Fpm, Tally};
use crate::route::Event;

const MAX_CONNECTIONS: usize = 256;
/// Neither protocol has a keepalive of its own.
const KEEPALIVE: TcpKeepalive = TcpKeepalive::new()
    .with_time(Duration::from_secs(30))
    .with_interval(Duration::from_secs(10));
const FIRST_MESSAGE_TIMEOUT: Duration = Duration::from_secs(60);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Protocol {
    Bmp,
    Fpm,
}

impl Protocol {
    pub fn name(self) -> &'static str {
        match self {
            Self::Bmp => "bmp",
            Self::Fpm => "fpm",
        }
    }
}

/// A connection that has sent a first well-formed message.
#[derive(Debug)]
pub(crate) struct Connection {
    pub protocol: Protocol,
    pub address: IpAddr,
    /// From BMP's Initiation; else empty.
    pub name: String,
    socket: TcpStream,
}

impl Connection {
    pub fn is_same_router(&self, other: &Self) -> bool {
        (self.protocol, self.address, &self.name) == (other.protocol, other.address, &other.name)
    }

    pub fn close(&self) {
        // It fails only if the connection is gone already.
        let _ = self.socket.shutdown(Shutdown::Both);
    }
}

impl fmt::Display for Connection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} from {}", self.protocol.name(), self.address)?;
        if self.name.is_empty() {
            Ok(())
        } else {
            write!(f, " {:?}", self.name)
        }
    }
}

/// Accepts routers for as long as the process lives.
pub(super) fn start(
    listener: TcpListener,
    protocol: Protocol,
    endpoints: &Endpoints,
    core: SyncSender<Input>,
) -> io::Result<()> {
    let (add_path, allow) = (endpoints.add_path, endpoints.allow.clone());
    listener.set_nonblocking(false)?;
    let room = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    let accept = move || -> io::Result<()> {
        let (socket, from) = listener.accept()?;
        let (address, core) = (from.ip().to_canonical(), core.clone());
        if !allow.is_empty() && !allow.iter().any(|network| network.contains(&address)) {
            refuse(
                &core,
                protocol,
                address,
                "it is not on the allow-list".into(),
            );
            return Ok(());
        }
        let Ok(seat) = Arc::clone(&room).try_acquire_owned() else {
            refuse(
                &core,
                protocol,
                address,
                format!("the limit of {MAX_CONNECTIONS} connections is reached"),
            );
            return Ok(());
        };
        let reader = move || {
            let _seat = seat;
            read(&socket, protocol, address, add_path, &core)
                .unwrap_or_else(|cause| refuse(&core, protocol, address, cause));
        };
        thread::Builder::new()
            .name(protocol.name().into())
            .spawn(reader)
            .map(drop)
    };
    let listen = move || {
        loop {
            if let Err(error) = accept() {
                tracing::warn!("cannot accept a {} connection: {error}", protocol.name());
                thread::sleep(Duration::from_secs(1));
            }
        }
    };
    thread::Builder::new()
        .name("station".into())
        .spawn(listen)
        .map(drop)
}

fn refuse(core: &SyncSender<Input>, protocol: Protocol, address: IpAddr, cause: String) {
    tracing::warn!("{} from {address}: refused: {cause}", protocol.name());
    // The core is gone only when the process is ending.
    let _ = core.send(Input::Refused);
}

/// Whole messages on their way to the core.
struct Outbox<'a> {
    core: &'a SyncSender<Input>,
    connection: Option<Arc<Connection>>,
    events: Vec<Event>,
    messages: u64,
}

impl Outbox<'_> {
    fn flush(&mut self) {
        if let Some(connection) = self.connection.clone().filter(|_| self.messages > 0) {
            // If the core is gone the process is ending, and what is sent no longer matters.
            let _ = self.core.send(Input::Batch(
                connection,
                std::mem::take(&mut self.events),
                std::mem::take(&mut self.messages),
            ));
        }
    }
}

/// Hands messages on just before each read of the socket: those that came together go together, and
/// none waits.
struct Flushing<'a, 'b>(&'a TcpStream, &'a RefCell<Outbox<'b>>);

impl Read for Flushing<'_, '_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.1.borrow_mut().flush();
        self.0.read(buffer)
    }
}

/// Fails only if the connection never got as far as being a router's.
fn read(
    socket: &TcpStream,
    protocol: Protocol,
    address: IpAddr,
    add_path: AddPath,
    core: &SyncSender<Input>,
) -> Result<(), String> {
    let describe = |error: io::Error| error.to_string();
    SockRef::from(socket)
        .set_tcp_keepalive(&KEEPALIVE)
        .and_then(|()| socket.set_read_timeout(Some(FIRST_MESSAGE_TIMEOUT)))
        .map_err(describe)?;
    let outbox = RefCell::new(Outbox {
        core,
        connection: None,
        events: Vec::new(),
        messages: 0,
    });
    let input = BufReader::with_capacity(1 << 16, Flushing(socket, &outbox));
    let mut feed: Box<dyn Feed> = match protocol {
        Protocol::Bmp => Box::new(Bmp::new(input, add_path)),
        Protocol::Fpm => Box::new(Fpm::new(input)),
    };
    let (mut tally, mut message) = (Tally::default(), Vec::new());
    if !feed
        .next_batch(&mut message, &mut tally)
        .map_err(|fault| fault.to_string())?
    {
        return Ok(());
    }
    let name = if let Some(Event::Router { name }) = message.last() {
        name.clone()
    } else {
        String::new()
    };
    let socket = socket
        .set_read_timeout(None)
        .and_then(|()| socket.try_clone())
        .map_err(describe)?;
    let connection = Arc::new(Connection {
        protocol,
        address,
        name,
        socket,
    });
    tracing::info!("{connection}: connected");
    let _ = core.send(Input::Connected(Arc::clone(&connection)));
    outbox.borrow_mut().connection = Some(Arc::clone(&connection));

    let mut reported = 0;
    let error = loop {
        outbox.borrow_mut().events.append(&mut message);
        outbox.borrow_mut().messages += 1;
        if tally.malformed > 2 * reported {
            reported = tally.malformed;
            tracing::warn!(
                "{connection}: {reported} routes so far treated as withdrawn for a malformed attribute"
            );
        }
        // After a message that cannot be read, only a new sync can say what the router holds.
        match feed.next_batch(&mut message, &mut tally) {
            Ok(true) => {}
            ended => break ended.err().map(|fault| fault.to_string()),
        }
    };
    outbox.borrow_mut().flush();
    tracing::warn!(
        "{connection}: closed: {}",
        error.as_deref().unwrap_or("the stream ended")
    );
    let _ = core.send(Input::Closed(connection, error));
    Ok(())
}
