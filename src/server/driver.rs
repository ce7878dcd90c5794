//! Runs the core on a thread: gives it messages and the time, and carries out its effects.

use std::collections::{HashMap, VecDeque};
use std::io;
use std::net::IpAddr;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tokio::sync::{oneshot, watch};

use super::config::Settings;
use super::core::{Core, CoreStatus, Effect, FeedInUse, Input};
use super::ribs::{Batch, ConnectionId, FeedInput, RouterId};
use super::tables::{Explanation, Routes};
use super::targets::Queues;
use super::worker;
use crate::lock;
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

/// Closes a connection. It runs on the core's thread, and so must not wait.
type HangUp = Box<dyn FnOnce() + Send>;

enum Message {
    Input(Input),
    Connected {
        connection: ConnectionId,
        router: RouterId,
        hang_up: HangUp,
    },
    /// A router's messages, with when the oldest of them may have reached its socket.
    Received {
        connection: ConnectionId,
        batch: Batch,
        since: Instant,
    },
    Release(oneshot::Sender<bool>),
    LoadSnapshot(Box<Rib>, oneshot::Sender<Result<(), FeedInUse>>),
    Explain(IpAddr, oneshot::Sender<Explanation>),
    Resync(Option<String>, oneshot::Sender<Vec<RouterId>>),
    FrozenRoutes(oneshot::Sender<Option<Routes>>),
}

/// The `since` of each batch that is on its way through the core.
type Backlog = Arc<Mutex<VecDeque<Instant>>>;

/// The way to a running core. Its plain methods block while the core's queue is full.
#[derive(Clone)]
pub(crate) struct CoreHandle {
    messages: SyncSender<Message>,
    status: watch::Receiver<CoreStatus>,
    backlog: Backlog,
}

impl CoreHandle {
    /// Starts the core's thread. It sends its updates to `queues`.
    pub fn spawn(core: Core, queues: Queues) -> io::Result<Self> {
        let (messages, receiver) = mpsc::sync_channel(QUEUE_LENGTH);
        let (publisher, status) = watch::channel(core.status());
        let backlog = Backlog::default();
        let driver = Driver {
            core,
            queues,
            hang_ups: HashMap::new(),
            status: publisher,
            backlog: Arc::clone(&backlog),
            taken: Vec::new(),
        };
        worker::spawn("core", move || driver.run(&receiver))?;
        Ok(Self {
            messages,
            status,
            backlog,
        })
    }

    /// The age of the oldest message that the core has not dealt with.
    pub fn lag(&self) -> Duration {
        let oldest = lock(&self.backlog).iter().min().copied();
        oldest.map_or(Duration::ZERO, |since| since.elapsed())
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
        hang_up: impl FnOnce() + Send + 'static,
    ) -> Result<(), Stopped> {
        self.send(Message::Connected {
            connection,
            router,
            hang_up: Box::new(hang_up),
        })
    }

    pub fn received(
        &self,
        connection: ConnectionId,
        batch: Batch,
        since: Instant,
    ) -> Result<(), Stopped> {
        lock(&self.backlog).push_back(since);
        self.send(Message::Received {
            connection,
            batch,
            since,
        })
    }

    /// Lets through the withdrawals that the guard is holding back. Says whether there were any.
    pub async fn release(&self) -> Result<bool, Stopped> {
        self.ask(Message::Release).await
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
    hang_ups: HashMap<ConnectionId, HangUp>,
    status: watch::Sender<CoreStatus>,
    backlog: Backlog,
    /// The entries of the backlog whose batches the core has taken, but not yet passed on.
    taken: Vec<Instant>,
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
                hang_up,
            } => {
                self.hang_ups.insert(connection, hang_up);
                self.core.handle(
                    Input::Feed(FeedInput::Connected { connection, router }),
                    now,
                );
            }
            Message::Received {
                connection,
                batch,
                since,
            } => {
                self.taken.push(since);
                self.core
                    .handle(Input::Feed(FeedInput::Received { connection, batch }), now);
            }
            Message::Release(reply) => {
                let was_holding = self.core.release();
                self.carry_out_effects(now);
                self.publish_status();
                let _ = reply.send(was_holding);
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

    /// `start` is when the core turned to these inputs. Lag counts from then, or from their sockets.
    fn carry_out_effects(&mut self, start: Instant) {
        let now = Instant::now();
        let since = self.taken.iter().copied().fold(start, Instant::min);
        for table in self.queues.tables_to_resend() {
            self.core.handle(Input::Resend(table), now);
        }
        for effect in self.core.poll(now) {
            match effect {
                Effect::Send(update) => self.queues.send(&update, since),
                Effect::Close(connection) => self.close(connection),
            }
        }
        let mut backlog = lock(&self.backlog);
        for since in self.taken.drain(..) {
            if let Some(index) = backlog.iter().position(|entry| *entry == since) {
                backlog.remove(index);
            }
        }
    }

    fn close(&mut self, connection: ConnectionId) {
        if let Some(hang_up) = self.hang_ups.remove(&connection) {
            hang_up();
        }
    }

    fn publish_status(&self) {
        self.status.send_replace(self.core.status());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::server::config::Config;
    use crate::server::tables::{Mode, TableId};

    #[test]
    fn lag_counts_from_the_socket_while_a_batch_waits_and_after() {
        let (messages, receiver) = mpsc::sync_channel(1);
        let core = Core::new(&Config::default(), None, Mode::Follow);
        let (publisher, status) = watch::channel(core.status());
        let handle = CoreHandle {
            messages,
            status,
            backlog: Backlog::default(),
        };
        let queues = Queues::default();
        let queue = queues.subscribe(TableId::DEFAULT);
        let mut driver = Driver {
            core,
            queues,
            hang_ups: HashMap::new(),
            status: publisher,
            backlog: Arc::clone(&handle.backlog),
            taken: Vec::new(),
        };
        let age = Duration::from_secs(5);
        let since = Instant::now() - age;

        handle
            .received(ConnectionId(0), Batch::default(), since)
            .unwrap();
        assert!(handle.lag() >= age);

        driver.handle(receiver.recv().unwrap());
        driver.carry_out_effects(Instant::now());
        assert_eq!(handle.lag(), Duration::ZERO);
        assert_eq!(queue.oldest(), Some(since));
    }
}
