//! The open connections of a listener, and which of them it closes.

use std::collections::{BTreeMap, HashMap};
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tokio::net::TcpStream;
use tokio::sync::oneshot;
use tonic::transport::server::{Connected, TcpConnectInfo};

use super::Limits;
use super::budget::{Account, Pool};
use super::socket::Socket;
use crate::lock;

/// How often the deadlines are checked.
const SWEEP_INTERVAL: Duration = Duration::from_millis(500);
/// Connections that have made no call may push out others until they are this part of the limit.
const NEWCOMERS_DIVISOR: usize = 8;

/// Which of the two pools a call borrows from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Lane {
    Read,
    Write,
}

/// Why the listener closes a connection.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
enum Dismissal {
    #[error("it made no call within the limit of {0:?}")]
    NoCall(Duration),
    #[error("a request did not arrive, or a reply was not read, within the limit of {0:?}")]
    Overdue(Duration),
    #[error("it stalled for the limit of {0:?} with memory that other calls need")]
    Stalled(Duration),
    #[error("the limit of {0} connections is reached, and it was the least active")]
    Crowded(usize),
}

#[derive(Debug)]
pub(super) struct Connection {
    reads: Arc<Account>,
    writes: Arc<Account>,
    activity: Mutex<Activity>,
}

#[derive(Debug)]
struct Activity {
    has_called: bool,
    /// When it was opened, or last began a call or a message.
    latest: Instant,
    /// When each message that is on its way in or out began, by serial number.
    in_transit: BTreeMap<u64, Instant>,
    next_serial: u64,
}

/// A message counts as being on its way until this is dropped.
pub(super) struct InTransit {
    connection: Arc<Connection>,
    serial: u64,
}

impl Drop for InTransit {
    fn drop(&mut self) {
        let mut activity = lock(&self.connection.activity);
        activity.in_transit.remove(&self.serial);
    }
}

impl Connection {
    pub fn account(&self, lane: Lane) -> &Arc<Account> {
        match lane {
            Lane::Read => &self.reads,
            Lane::Write => &self.writes,
        }
    }

    pub fn note_call(&self) {
        let mut activity = lock(&self.activity);
        activity.has_called = true;
        activity.latest = Instant::now();
    }

    pub fn begin_message(self: &Arc<Self>) -> InTransit {
        let now = Instant::now();
        let mut activity = lock(&self.activity);
        let serial = activity.next_serial;
        activity.next_serial += 1;
        activity.in_transit.insert(serial, now);
        activity.latest = now;
        InTransit {
            connection: Arc::clone(self),
            serial,
        }
    }

    fn has_called(&self) -> bool {
        lock(&self.activity).has_called
    }

    /// The lower this is, the sooner the connection makes way. Those that write go last.
    fn standing(&self) -> (bool, Instant) {
        (self.writes.is_borrowing(), lock(&self.activity).latest)
    }

    fn missed_deadline(&self, limits: &Limits, now: Instant) -> Option<Dismissal> {
        let activity = lock(&self.activity);
        if !activity.has_called {
            let is_late = now > activity.latest + limits.first_call;
            return is_late.then_some(Dismissal::NoCall(limits.first_call));
        }
        let oldest = activity.in_transit.values().next().copied();
        let is_borrowing = self.reads.is_borrowing() || self.writes.is_borrowing();
        if is_borrowing && oldest.is_some_and(|began| now > began + limits.message) {
            return Some(Dismissal::Overdue(limits.message));
        }
        // An idle stream of lookups keeps its buffers, so it counts as stalled too. An idle stream
        // of patches is a controller with nothing to say.
        let reads_stalled = oldest.unwrap_or(activity.latest) + limits.stall;
        let is_in_the_way = self.reads.is_in_the_way_since(reads_stalled)
            || oldest.is_some_and(|began| self.writes.is_in_the_way_since(began + limits.stall));
        is_in_the_way.then_some(Dismissal::Stalled(limits.stall))
    }
}

/// A connection's two addresses, by which its calls are told from those of others.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
struct Ends {
    local: SocketAddr,
    remote: SocketAddr,
}

impl Ends {
    fn new(info: &TcpConnectInfo) -> Option<Self> {
        Some(Self {
            local: info.local_addr?,
            remote: info.remote_addr?,
        })
    }
}

struct Entry {
    connection: Arc<Connection>,
    /// Dropping this closes the socket. It is itself closed once the socket has gone.
    keep_open: oneshot::Sender<()>,
}

pub(in crate::rpc) struct Connections {
    limits: Limits,
    reads: Arc<Pool>,
    writes: Arc<Pool>,
    open: Mutex<HashMap<Ends, Entry>>,
}

impl Connections {
    pub fn new(limits: Limits) -> Arc<Self> {
        Arc::new(Self {
            limits,
            reads: Pool::new(limits.pool_bytes),
            writes: Pool::new(limits.pool_bytes),
            open: Mutex::default(),
        })
    }

    /// Takes a new connection, unless its client has gone already. At the limit another makes way,
    /// since turning the new one away would let idle clients lock a controller out.
    pub fn admit(&self, stream: TcpStream) -> Option<Socket> {
        let ends = Ends::new(&stream.connect_info())?;
        let mut open = lock(&self.open);
        if open.len() >= self.limits.connections {
            open.retain(|_, entry| !entry.keep_open.is_closed());
        }
        if open.len() >= self.limits.connections
            && let Some(least_active) = least_active(&open)
        {
            log(least_active, Dismissal::Crowded(self.limits.connections));
            open.remove(&least_active);
        }
        let (keep_open, closed) = oneshot::channel();
        let entry = Entry {
            connection: Arc::new(self.new_connection()),
            keep_open,
        };
        open.insert(ends, entry);
        Some(Socket::new(stream, closed))
    }

    fn new_connection(&self) -> Connection {
        let limit = self.limits.connection_bytes;
        Connection {
            reads: Account::new(&self.reads, self.limits.allowance_bytes, limit),
            writes: Account::new(&self.writes, 0, limit),
            activity: Mutex::new(Activity {
                has_called: false,
                latest: Instant::now(),
                in_transit: BTreeMap::new(),
                next_serial: 0,
            }),
        }
    }

    pub(super) fn find(&self, info: &TcpConnectInfo) -> Option<Arc<Connection>> {
        let open = lock(&self.open);
        let entry = open.get(&Ends::new(info)?)?;
        Some(Arc::clone(&entry.connection))
    }

    /// Closes each connection that misses a deadline.
    pub async fn enforce_deadlines(&self) -> ! {
        loop {
            tokio::time::sleep(SWEEP_INTERVAL).await;
            self.sweep(Instant::now());
        }
    }

    fn sweep(&self, now: Instant) {
        lock(&self.open).retain(|ends, entry| {
            if entry.keep_open.is_closed() {
                return false;
            }
            let Some(cause) = entry.connection.missed_deadline(&self.limits, now) else {
                return true;
            };
            log(*ends, cause);
            false
        });
    }
}

/// The connection that makes way for a new one. A flood of connections that make no call, as those
/// without a certificate cannot, soon pushes out only its own.
fn least_active(open: &HashMap<Ends, Entry>) -> Option<Ends> {
    let is_newcomer = |entry: &Entry| !entry.connection.has_called();
    let newcomers = open.values().filter(|entry| is_newcomer(entry)).count();
    let is_flooded = newcomers > open.len() / NEWCOMERS_DIVISOR;
    open.iter()
        .filter(|(_, entry)| !is_flooded || is_newcomer(entry))
        .min_by_key(|(_, entry)| entry.connection.standing())
        .map(|(ends, _)| *ends)
}

fn log(ends: Ends, cause: Dismissal) {
    tracing::warn!("grpc from {}: closed: {cause}", ends.remote);
}
