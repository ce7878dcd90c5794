//! Runs the core on a thread: gives it messages and the time, and carries out its effects.

use std::collections::{HashMap, VecDeque};
use std::io;
use std::net::IpAddr;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender, SyncSender};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tokio::sync::{oneshot, watch};

use super::config::Settings;
use super::core::{Core, CoreStatus, Effect, Input};
use super::history::History;
use super::ribs::{Batch, ConnectionId, FeedInput, Order, Recall, RouterId};
use super::tables::{Catalogue, Update};
use super::targets::Queues;
use super::timeline::Timeline;
use super::worker;
use crate::lock;
use crate::route::Timestamp;

/// How often timers run and the status is published.
const TICK: Duration = Duration::from_millis(50);
/// A tick looks at every table, while changes wait. So each further this many make the pause between
/// ticks one [`TICK`] longer, up to [`MAX_TICK`].
const TABLES_PER_TICK: u32 = 100;
const MAX_TICK: Duration = Duration::from_millis(500);
/// With thousands of tables the status takes a while to make. It then waits this many times as long.
const STATUS_PAUSE_FACTOR: u32 = 50;
const MAX_STATUS_PAUSE: Duration = Duration::from_millis(500);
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
    /// Does something to the core on its own thread, and sends the answer.
    Call(Box<dyn FnOnce(&mut Driver) + Send>),
}

/// The `since` of each batch that is on its way through the core.
type Backlog = Arc<Mutex<VecDeque<Instant>>>;

/// The way to a running core. Its plain methods block while the core's queue is full.
#[derive(Clone)]
pub(crate) struct CoreHandle {
    pub history: Arc<History>,
    pub timeline: Arc<Timeline>,
    messages: SyncSender<Message>,
    status: watch::Receiver<CoreStatus>,
    catalogue: watch::Receiver<Catalogue>,
    backlog: Backlog,
}

impl CoreHandle {
    /// Starts the core's thread. It sends its updates to `queues`.
    pub fn spawn(core: Core, queues: Queues) -> io::Result<Self> {
        let (messages, receiver) = mpsc::sync_channel(QUEUE_LENGTH);
        let driver = Driver::new(core, queues);
        driver.history.keep_current()?;
        let handle = driver.handle_over(messages);
        worker::spawn("core", move || driver.run(&receiver))?;
        Ok(handle)
    }

    /// The tables that there are. It tells of each change.
    pub fn catalogue(&self) -> watch::Receiver<Catalogue> {
        self.catalogue.clone()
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

    /// Connects the BGP speaker, for good. Returns the way on which its peers are recalled.
    pub fn speaker_connected(
        &self,
        connection: ConnectionId,
        router: RouterId,
    ) -> Result<Receiver<(IpAddr, Recall)>, Stopped> {
        let (speaker, recalls) = mpsc::channel();
        self.send(Message::Call(Box::new(|driver| {
            driver.speaker = Some(speaker);
        })))?;
        self.feed(FeedInput::Connected { connection, router })?;
        Ok(recalls)
    }

    pub fn received(
        &self,
        connection: ConnectionId,
        mut batch: Batch,
        since: Instant,
    ) -> Result<(), Stopped> {
        let now = Timestamp::now();
        for event in &mut batch.events {
            event.date(now);
        }
        lock(&self.backlog).push_back(since);
        self.send(Message::Received {
            connection,
            batch,
            since,
        })
    }

    pub fn reload(&self, settings: Settings) -> Result<(), Stopped> {
        self.history.resize(settings.limits.history_bytes);
        self.send(Message::Input(Input::Reload(Box::new(settings))))
    }

    /// Asks the core something.
    pub async fn read<T: Send + 'static>(
        &self,
        question: impl FnOnce(&Core) -> T + Send + 'static,
    ) -> Result<T, Stopped> {
        self.call(|driver| {
            driver.carry_out_effects(Instant::now());
            question(&driver.core)
        })
        .await
    }

    /// Changes the core, and returns once the targets' queues and the status show that.
    pub async fn change<T: Send + 'static>(
        &self,
        change: impl FnOnce(&mut Core, Instant) -> T + Send + 'static,
    ) -> Result<T, Stopped> {
        self.call(|driver| {
            let now = Instant::now();
            let outcome = change(&mut driver.core, now);
            driver.carry_out_effects(now);
            driver.publish_status();
            outcome
        })
        .await
    }

    fn send(&self, message: Message) -> Result<(), Stopped> {
        self.messages.send(message).map_err(|_| Stopped)
    }

    async fn call<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Driver) -> T + Send + 'static,
    ) -> Result<T, Stopped> {
        let (reply, answer) = oneshot::channel();
        let message = Message::Call(Box::new(|driver| {
            // This fails only if the caller has stopped waiting.
            let _ = reply.send(work(driver));
        }));
        let handle = self.clone();
        let sending = tokio::task::spawn_blocking(move || handle.send(message));
        sending.await.map_err(|_| Stopped)??;
        answer.await.map_err(|_| Stopped)
    }
}

struct Driver {
    core: Core,
    queues: Queues,
    history: Arc<History>,
    timeline: Arc<Timeline>,
    hang_ups: HashMap<ConnectionId, HangUp>,
    speaker: Option<Sender<(IpAddr, Recall)>>,
    status: watch::Sender<CoreStatus>,
    next_status: Instant,
    catalogue: watch::Sender<Catalogue>,
    backlog: Backlog,
    /// The entries of the backlog whose batches the core has taken, but not yet passed on.
    taken: Vec<Instant>,
}

impl Driver {
    fn new(core: Core, queues: Queues) -> Self {
        Self {
            status: watch::Sender::new(core.status()),
            next_status: Instant::now(),
            catalogue: watch::Sender::new(core.catalogue()),
            core,
            queues,
            history: Arc::default(),
            timeline: Arc::default(),
            hang_ups: HashMap::new(),
            speaker: None,
            backlog: Backlog::default(),
            taken: Vec::new(),
        }
    }

    fn handle_over(&self, messages: SyncSender<Message>) -> CoreHandle {
        CoreHandle {
            history: Arc::clone(&self.history),
            timeline: Arc::clone(&self.timeline),
            messages,
            status: self.status.subscribe(),
            catalogue: self.catalogue.subscribe(),
            backlog: Arc::clone(&self.backlog),
        }
    }

    fn run(mut self, messages: &Receiver<Message>) {
        let mut next_tick = Instant::now();
        loop {
            let now = Instant::now();
            let due = self
                .core
                .next_poll(now)
                .map_or(next_tick, |poll| poll.min(next_tick));
            let first = messages.recv_timeout(due.saturating_duration_since(now));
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
            if start >= self.next_status {
                self.publish_status();
            }
            next_tick = Instant::now() + self.tick_pause();
        }
    }

    fn tick_pause(&self) -> Duration {
        let tables = u32::try_from(self.core.table_count()).unwrap_or(u32::MAX);
        MAX_TICK.min(TICK * (1 + tables / TABLES_PER_TICK))
    }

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
            Message::Call(work) => work(self),
        }
    }

    /// `start` is when the core turned to these inputs. Lag counts from then, or from their sockets.
    fn carry_out_effects(&mut self, start: Instant) {
        let now = Instant::now();
        let since = self.taken.iter().copied().fold(start, Instant::min);
        for table in self.queues.take_requests() {
            self.core.handle(Input::Resend(table), now);
        }
        for effect in self.core.poll(now) {
            match effect {
                Effect::Send(update) => {
                    let send = |update: &Update| self.queues.send(update, since);
                    self.history.record(update, send);
                }
                Effect::Report(incident) => self.timeline.add(incident),
                Effect::Order(Order::Close(connection)) => self.close(connection),
                Effect::Order(Order::Recall(peer, recall)) => self.recall(peer, recall),
                Effect::List(catalogue) => {
                    // Whoever learns of a table must find it in the status too.
                    self.publish_status();
                    self.history.keep_only(Arc::clone(&catalogue));
                    self.catalogue.send_replace(catalogue);
                }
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

    fn recall(&self, peer: IpAddr, recall: Recall) {
        if let Some(speaker) = &self.speaker {
            // The speaker is gone only when the process is ending.
            let _ = speaker.send((peer, recall));
        }
    }

    fn publish_status(&mut self) {
        let start = Instant::now();
        self.status.send_replace(self.core.status());
        self.next_status = start + MAX_STATUS_PAUSE.min(start.elapsed() * STATUS_PAUSE_FACTOR);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::route::TableName;
    use crate::server::config::Config;
    use crate::server::tables::Mode;

    #[test]
    fn lag_counts_from_the_socket_while_a_batch_waits_and_after() {
        let (messages, receiver) = mpsc::sync_channel(1);
        let core = Core::new(&Config::default(), None, Mode::Follow);
        let queues = Queues::default();
        let queue = queues.subscribe(TableName::default());
        let mut driver = Driver::new(core, queues);
        let handle = driver.handle_over(messages);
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
