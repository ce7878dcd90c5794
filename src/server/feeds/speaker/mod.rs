//! A BGP speaker that only receives. It listens, dials, and gives each connection a thread.
//!
//! To the core it is one router on one connection, and its sessions are that router's peers. So
//! they share a RIB. The core never hangs up on it: for a resync, it recalls each peer.

mod link;
mod md5;
mod seats;
mod session;

use std::io;
use std::net::{IpAddr, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use ipnet::IpNet;
use link::Link;
use seats::{Direction, Seats};
use socket2::{Domain, SockRef, Socket, Type};
use tokio::sync::Semaphore;

use super::{ACCEPT_PAUSE, next_connection_id};
use crate::feed::Tally;
use crate::feed::speaker::{Local, Notification};
use crate::server::config::{BgpSettings, Endpoints, Neighbour};
use crate::server::driver::CoreHandle;
use crate::server::ribs::{ConnectionId, FeedInput, NoSession, Protocol, RouterId};
use crate::server::worker;

const MAX_INCOMING: usize = 1024;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// The pause between two attempts to dial doubles from the first of these to the second.
const SHORTEST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(16);

struct Speaker {
    local: Local,
    neighbours: Vec<Neighbour>,
    allow: Vec<IpNet>,
    core: CoreHandle,
    connection: ConnectionId,
    seats: Seats,
    /// What all sessions together have left out.
    tally: Mutex<Tally>,
}

/// Gives a listener the neighbours' passwords, without which the kernel drops their segments.
pub(in crate::server) fn protect(listener: SockRef<'_>, settings: &BgpSettings) -> io::Result<()> {
    for neighbour in &settings.neighbours {
        md5::set_password(&listener, neighbour)?;
    }
    Ok(())
}

/// Keeps sessions for as long as the process lives.
pub(in crate::server) fn speak(
    listener: Option<TcpListener>,
    local: Local,
    endpoints: &Endpoints,
    core: CoreHandle,
) -> io::Result<()> {
    let speaker = Arc::new(Speaker {
        local,
        neighbours: endpoints.bgp.neighbours.clone(),
        allow: endpoints.allow.clone(),
        core,
        connection: next_connection_id(),
        seats: Seats::default(),
        tally: Mutex::default(),
    });
    let router = RouterId {
        protocol: Protocol::Bgp,
        address: IpAddr::V4(local.bgp_id.into()),
        name: None,
    };
    let recalls = speaker.core.speaker_connected(speaker.connection, router);
    let recalls = recalls.map_err(io::Error::other)?;
    for neighbour in &speaker.neighbours {
        speaker.report(neighbour.address, None);
        if neighbour.is_dialled {
            let speaker = Arc::clone(&speaker);
            let neighbour = neighbour.clone();
            worker::spawn("dialler", move || speaker.keep_dialling(&neighbour))?;
        }
    }
    if let Some(listener) = listener {
        listener.set_nonblocking(false)?;
        let speaker = Arc::clone(&speaker);
        worker::spawn("speaker", move || speaker.accept_all(&listener))?;
    }
    worker::spawn("resync", move || {
        for (peer, recall) in recalls {
            speaker.seats.recall(peer, recall);
        }
    })
}

impl Speaker {
    fn neighbour(&self, address: IpAddr) -> Option<&Neighbour> {
        self.neighbours
            .iter()
            .find(|neighbour| neighbour.address == address)
    }

    /// Tells the core that a peer has no session, and why, unless it has never tried.
    fn report(&self, address: IpAddr, cause: Option<String>) {
        let input = FeedInput::NoSession(NoSession {
            address,
            cause,
            is_configured: self.neighbour(address).is_some(),
        });
        // The core is gone only when the process is ending.
        let _ = self.core.feed(input);
    }

    fn accept_all(self: &Arc<Self>, listener: &TcpListener) {
        let room = Arc::new(Semaphore::new(MAX_INCOMING));
        loop {
            if let Err(error) = self.accept(listener, &room) {
                tracing::warn!("cannot accept a BGP connection: {error}");
                thread::sleep(ACCEPT_PAUSE);
            }
        }
    }

    fn accept(self: &Arc<Self>, listener: &TcpListener, room: &Arc<Semaphore>) -> io::Result<()> {
        let (socket, from) = listener.accept()?;
        let address = from.ip().to_canonical();
        if let Some(reason) = self.reason_to_refuse(address) {
            self.refuse(socket, address, reason, FeedInput::Refused);
            return Ok(());
        }
        let Ok(permit) = Arc::clone(room).try_acquire_owned() else {
            let reason = format!("the limit of {MAX_INCOMING} connections is reached");
            self.refuse(socket, address, &reason, FeedInput::Crowded);
            return Ok(());
        };
        let speaker = Arc::clone(self);
        thread::Builder::new().name("bgp".into()).spawn(move || {
            session::run(&speaker, socket, address, Direction::Accepted);
            drop(permit);
        })?;
        Ok(())
    }

    fn reason_to_refuse(&self, address: IpAddr) -> Option<&'static str> {
        if !self.neighbours.is_empty() {
            return self
                .neighbour(address)
                .is_none()
                .then_some("it is not a configured neighbour");
        }
        let is_allowed =
            self.allow.is_empty() || self.allow.iter().any(|network| network.contains(&address));
        (!is_allowed).then_some("it is not on the allow-list")
    }

    fn refuse(&self, socket: TcpStream, address: IpAddr, reason: &str, input: FeedInput) {
        tracing::warn!("bgp from {address}: refused: {reason}");
        // The peer is told as a courtesy, and the core is gone only when the process is ending.
        let _ = Link::new(socket).and_then(|link| link.send(&Notification::REJECTED.to_bytes()));
        let _ = self.core.feed(input);
    }

    fn keep_dialling(&self, neighbour: &Neighbour) {
        let address = neighbour.address;
        let mut pause = SHORTEST_PAUSE;
        loop {
            let has_been_up = self.seats.is_taken(address)
                || match dial(neighbour) {
                    Ok(socket) => session::run(self, socket, address, Direction::Dialled),
                    Err(error) => {
                        let cause = format!("cannot connect: {error}");
                        self.seats
                            .if_free(address, || self.report(address, Some(cause)));
                        false
                    }
                };
            pause = if has_been_up {
                SHORTEST_PAUSE
            } else {
                LONGEST_PAUSE.min(2 * pause)
            };
            thread::sleep(pause);
        }
    }
}

fn dial(neighbour: &Neighbour) -> io::Result<TcpStream> {
    let address = SocketAddr::new(neighbour.address, neighbour.port);
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    md5::set_password(&socket, neighbour)?;
    if let Some(source) = neighbour.local_address {
        socket.bind(&SocketAddr::new(source, 0).into())?;
    }
    socket.connect_timeout(&address.into(), CONNECT_TIMEOUT)?;
    Ok(socket.into())
}
