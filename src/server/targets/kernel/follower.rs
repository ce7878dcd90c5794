//! A Linux routing table as a [`Target`].

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tokio::task::block_in_place;

use super::table::{KernelStatus, KernelTable};
use super::{KernelError, KernelSettings};
use crate::fib::aggregate;
use crate::lock;
use crate::route::{KeyKind, TableName};
use crate::server::config::SharedConfig;
use crate::server::targets::runner::Runner;
use crate::server::targets::{
    Delivery, Plan, Progress, Queue, Queues, TableSize, Target, TargetName,
};

/// How often links are checked, when no change comes.
const TICK: Duration = Duration::from_millis(100);
/// After a write that was held or has failed, all the routes are looked at again this much later.
const RETRY_INTERVAL: Duration = Duration::from_secs(1);

/// A kernel table that this server keeps, as the rest of the server sees it.
pub(crate) struct ManagedKernel {
    pub table: TableName,
    pub settings: KernelSettings,
    pub runner: Arc<Runner>,
    status: Mutex<KernelStatus>,
    /// It is locked during each write, so that none follows [`Self::retire`].
    is_retired: Mutex<bool>,
}

impl ManagedKernel {
    pub(super) fn new(table: TableName, settings: KernelSettings) -> Arc<Self> {
        Arc::new(Self {
            table,
            settings,
            runner: Runner::new(TargetName::Kernel(settings.table)),
            status: Mutex::default(),
            is_retired: Mutex::new(false),
        })
    }

    /// Waits for a write in progress, and allows no other. It blocks.
    pub(super) fn retire(&self) {
        *lock(&self.is_retired) = true;
    }

    /// Keeps the table current until the future is dropped.
    pub(super) async fn maintain(self: Arc<Self>, config: Arc<SharedConfig>, queues: Queues) {
        let new_follower = || Follower {
            kernel: Arc::clone(&self),
            table: None,
            queue: queues.subscribe(self.table.clone()),
            state: State::Following,
            delivery: None,
        };
        Arc::clone(&self.runner)
            .supervise(config, new_follower)
            .await;
    }

    pub fn status(&self) -> KernelStatus {
        lock(&self.status).clone()
    }

    /// What needs an operator. The lines do not name the table.
    pub fn alarms(&self) -> Vec<String> {
        let target = self.runner.status();
        let mut alarms = Vec::new();
        if let Some(objection) = target.held {
            alarms.push(format!("it is held: {objection}"));
        }
        alarms.extend(target.failure);
        let status = self.status();
        if status.rejected > 0 {
            let examples = status.examples.join("; ");
            alarms.push(format!(
                "the kernel rejects {} routes: {examples}",
                status.rejected
            ));
        }
        alarms
    }
}

enum State {
    /// The table takes whatever the queue brings.
    Following,
    /// It has missed a delivery, so changes are of no use. At this time it asks for all the routes.
    Paused(Instant),
}

struct Follower {
    kernel: Arc<ManagedKernel>,
    /// It is opened on first use.
    table: Option<KernelTable>,
    queue: Arc<Queue>,
    state: State,
    /// What the last plan proposed to write.
    delivery: Option<Delivery>,
}

impl Follower {
    /// Does something to the table, and publishes its status. Netlink calls block.
    fn with_table(
        &mut self,
        work: impl FnOnce(&mut KernelTable) -> Result<(), KernelError>,
    ) -> Result<(), KernelError> {
        let table = match &mut self.table {
            Some(table) => table,
            closed => closed.insert(KernelTable::open(self.kernel.settings)?),
        };
        let outcome = block_in_place(|| {
            let is_retired = lock(&self.kernel.is_retired);
            if *is_retired { Ok(()) } else { work(table) }
        });
        *lock(&self.kernel.status) = table.status();
        outcome
    }

    /// Asks for all the routes, and waits for them.
    async fn start_over(&mut self) -> Delivery {
        self.queue.start_over();
        loop {
            self.wait_for_queue().await;
            if let Some(delivery) = self.queue.take()
                && delivery.routes.is_some()
            {
                return delivery;
            }
        }
    }

    async fn wait_for_queue(&mut self) {
        let _ = tokio::time::timeout(TICK, self.queue.arrival()).await;
    }

    fn pause(&mut self) {
        self.delivery = None;
        self.state = State::Paused(Instant::now() + RETRY_INTERVAL);
    }
}

impl Target for Follower {
    type Error = KernelError;

    async fn plan(&mut self) -> Result<Plan, KernelError> {
        let delivery = match self.state {
            State::Following => self.queue.take(),
            State::Paused(until) => {
                tokio::time::sleep_until(until.into()).await;
                Some(self.start_over().await)
            }
        };
        let Some(delivery) = delivery else {
            self.with_table(|table| table.tick(Instant::now()))?;
            return Ok(Plan::Wait);
        };
        let mut holds = Vec::new();
        let mut next = Vec::new();
        self.with_table(|table| {
            if let Some(routes) = delivery.routes.as_ref().filter(|_| !table.is_started()) {
                // What an earlier server has left is compressed, so the new routes count so too.
                for kind in [KeyKind::Ipv4, KeyKind::Ipv6] {
                    holds.push(size(kind, table.count_installed(kind)?));
                    let fib = routes.iter().find(|fib| fib.kind() == kind);
                    next.push(size(
                        kind,
                        fib.map_or(0, |fib| aggregate(fib).routes().len() as u64),
                    ));
                }
            }
            Ok(())
        })?;
        self.delivery = Some(delivery);
        Ok(Plan::Write { holds, next })
    }

    async fn write(&mut self) -> Result<Progress, KernelError> {
        if let Some(delivery) = self.delivery.take() {
            self.with_table(|table| {
                if let Some(routes) = &delivery.routes {
                    table.replace(routes)?;
                }
                for shift in &delivery.shifts {
                    table.shift(shift)?;
                }
                table.update(delivery.changes)?;
                table.tick(Instant::now())
            })?;
            self.state = State::Following;
            self.queue.finish();
        }
        Ok(Progress::Written)
    }

    fn discard(&mut self) {
        self.pause();
    }

    async fn changed(&mut self) {
        if matches!(self.state, State::Following) {
            self.wait_for_queue().await;
        }
    }

    fn reset(&mut self) {
        self.pause();
    }
}

fn size(kind: KeyKind, routes: u64) -> TableSize {
    TableSize {
        name: kind.name().into(),
        routes,
    }
}
