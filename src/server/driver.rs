//! Runs the core on a thread: gives it messages and the time, and carries out its effects.

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, Shutdown, TcpStream};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::thread;
use std::time::{Duration, Instant};

use tokio::sync::{oneshot, watch};

use super::config::Settings;
use super::core::{Core, CoreStatus, Effect, FeedInUse, Input};
use super::ribs::{ConnectionId, FeedInput, RouterId};
use super::tables::{Explanation, Routes};
use super::targets::Queues;
use crate::rib::Rib;

/// How often timers run and the status is published.
const TICK: Duration = Duration::from_millis(50);
/// Under a flood, what has come so far goes to the targets this often.
const MAX_GATHERING: Duration = Duration::from_millis(5);
/// How many messages may wait for the core. Past this, feeds wait.
const QUEUE_LENGTH: usize = 32;

/// The core's thread has ended, which happens only as the process does.
#[derive(Debug, thiserror::Error)]
#[error("the server is stopping")]
pub(crate) struct Stopped;

enum Message {
    Input(Input),
    /// A new connection, with the socket by which the core can have it closed.
    Connected {
        connection: ConnectionId,
        router: RouterId,
        socket: TcpStream,
    },
    LoadSnapshot(Box<Rib>, oneshot::Sender<Result<(), FeedInUse>>),
    Explain(IpAddr, oneshot::Sender<Explanation>),
    Resync(Option<String>, oneshot::Sender<Vec<RouterId>>),
    FrozenRoutes(oneshot::Sender<Option<Routes>>),
}

/// The way to a running core. Its plain methods block while the core's queue is full.
#[derive(Clone)]
pub(crate) struct CoreHandle {
    messages: SyncSender<Message>,
    status: watch::Receiver<CoreStatus>,
}

impl CoreHandle {
    /// Starts the core's thread. It sends its updates to `queues`.
    pub fn spawn(core: Core, queues: Queues) -> io::Result<Self> {
        let (messages, receiver) = mpsc::sync_channel(QUEUE_LENGTH);
        let (publisher, status) = watch::channel(core.status());
        let driver = Driver {
            core,
            queues,
            sockets: HashMap::new(),
            status: publisher,
        };
        thread::Builder::new()
            .name("core".into())
            .spawn(move || driver.run(&receiver))?;
        Ok(Self { messages, status })
    }

    /// The status as of the last tick.
    pub fn status(&self) -> watch::Ref<'_, CoreStatus> {
        self.status.borrow()
    }

    /// Waits until the status meets a condition.
    pub async fn wait_for(&self, condition: impl Fn(&CoreStatus) -> bool) -> Result<(), Stopped> {
        match self.status.clone().wait_for(condition).await {
            Ok(_) => Ok(()),
            Err(_) => Err(Stopped),
        }
    }

    pub fn feed(&self, input: FeedInput) -> Result<(), Stopped> {
        self.send(Message::Input(Input::Feed(input)))
    }

    pub fn connected(
        &self,
        connection: ConnectionId,
        router: RouterId,
        socket: TcpStream,
    ) -> Result<(), Stopped> {
        self.send(Message::Connected {
            connection,
            router,
            socket,
        })
    }

    pub fn reload(&self, settings: Settings) -> Result<(), Stopped> {
        self.send(Message::Input(Input::Reload(Box::new(settings))))
    }

    /// Returns once the targets' queues have the snapshot's routes.
    pub async fn load_snapshot(&self, rib: Box<Rib>) -> Result<Result<(), FeedInUse>, Stopped> {
        self.ask(|reply| Message::LoadSnapshot(rib, reply)).await
    }

    pub async fn explain(&self, address: IpAddr) -> Result<Explanation, Stopped> {
        self.ask(|reply| Message::Explain(address, reply)).await
    }

    /// Hangs up on the router of this name or address, or on all. Returns those that it has.
    pub async fn resync(&self, router: Option<String>) -> Result<Vec<RouterId>, Stopped> {
        self.ask(|reply| Message::Resync(router, reply)).await
    }

    pub async fn frozen_routes(&self) -> Result<Option<Routes>, Stopped> {
        self.ask(Message::FrozenRoutes).await
    }

    fn send(&self, message: Message) -> Result<(), Stopped> {
        self.messages.send(message).map_err(|_| Stopped)
    }

    async fn ask<T>(
        &self,
        question: impl FnOnce(oneshot::Sender<T>) -> Message,
    ) -> Result<T, Stopped> {
        let (reply, answer) = oneshot::channel();
        let message = question(reply);
        let handle = self.clone();
        let sending = tokio::task::spawn_blocking(move || handle.send(message));
        sending.await.map_err(|_| Stopped)??;
        answer.await.map_err(|_| Stopped)
    }
}

struct Driver {
    core: Core,
    queues: Queues,
    sockets: HashMap<ConnectionId, TcpStream>,
    status: watch::Sender<CoreStatus>,
}

impl Driver {
    fn run(mut self, messages: &Receiver<Message>) {
        let mut next_tick = Instant::now();
        loop {
            let first = messages.recv_timeout(next_tick.saturating_duration_since(Instant::now()));
            let start = Instant::now();
            match first {
                Ok(message) => self.handle(message),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
            while start.elapsed() < MAX_GATHERING
                && let Ok(message) = messages.try_recv()
            {
                self.handle(message);
            }
            if start < next_tick {
                self.carry_out_effects(start);
                continue;
            }
            self.core.handle(Input::Tick, Instant::now());
            self.carry_out_effects(start);
            self.publish_status();
            next_tick = Instant::now() + TICK;
        }
    }

    /// A reply that cannot be sent is one that its caller has stopped waiting for.
    fn handle(&mut self, message: Message) {
        let now = Instant::now();
        match message {
            Message::Input(input) => self.core.handle(input, now),
            Message::Connected {
                connection,
                router,
                socket,
            } => {
                self.sockets.insert(connection, socket);
                self.core.handle(
                    Input::Feed(FeedInput::Connected { connection, router }),
                    now,
                );
            }
            Message::LoadSnapshot(rib, reply) => {
                let outcome = self.core.load_snapshot(rib);
                self.carry_out_effects(now);
                self.publish_status();
                let _ = reply.send(outcome);
            }
            Message::Explain(address, reply) => {
                let _ = reply.send(self.core.explain(address));
            }
            Message::Resync(router, reply) => {
                let _ = reply.send(self.core.resync(router.as_deref(), now));
            }
            Message::FrozenRoutes(reply) => {
                let _ = reply.send(self.core.frozen_routes());
            }
        }
    }

    /// `since` is when the oldest of the inputs came, which lag is counted from.
    fn carry_out_effects(&mut self, since: Instant) {
        for table in self.queues.tables_to_resend() {
            self.core.handle(Input::Resend(table), since);
        }
        for effect in self.core.poll() {
            match effect {
                Effect::Send(update) => self.queues.send(&update, since),
                Effect::Close(connection) => self.close(connection),
            }
        }
    }

    fn close(&mut self, connection: ConnectionId) {
        if let Some(socket) = self.sockets.remove(&connection) {
            // It fails only if the connection is gone already.
            let _ = socket.shutdown(Shutdown::Both);
        }
    }

    fn publish_status(&self) {
        self.status.send_replace(self.core.status());
    }
}
