//! Feeds a Linux routing table, on a thread of its own, under the same guard as the cards.

use std::io;
use std::sync::{Arc, Mutex};

use tokio::sync::watch;

use super::core::State;
use super::inbox::Outlets;
use crate::lock;
use crate::rpc::proto::KernelStatus;
use crate::server::targets::kernel::KernelSettings;

/// How the kernel table is doing.
#[derive(Default)]
pub(super) struct Report {
    pub status: KernelStatus,
    pub alarms: Vec<String>,
    is_held: bool,
    is_released: bool,
}

pub(super) type SharedReport = Arc<Mutex<Report>>;

/// Lets through what the guard is holding back. Says whether it was.
pub(super) fn release(report: &SharedReport) -> bool {
    let mut report = lock(report);
    report.is_released = report.is_held;
    report.is_held
}

#[cfg(not(target_os = "linux"))]
pub(super) fn start(
    _: KernelSettings,
    _: &Outlets,
    _: watch::Receiver<State>,
) -> io::Result<SharedReport> {
    Err(io::Error::other("a kernel table needs Linux"))
}

#[cfg(target_os = "linux")]
pub(super) fn start(
    settings: KernelSettings,
    outlets: &Outlets,
    state: watch::Receiver<State>,
) -> io::Result<SharedReport> {
    let (table, report) = (
        crate::server::targets::kernel::KernelTable::open(settings).map_err(io::Error::other)?,
        SharedReport::default(),
    );
    lock(&report).status.table = settings.table;
    let feeder = linux::Feeder::new(table, outlets.add(), state, Arc::clone(&report));
    std::thread::Builder::new()
        .name("kernel".into())
        .spawn(|| feeder.run())?;
    Ok(report)
}

#[cfg(target_os = "linux")]
mod linux {
    use std::time::{Duration, Instant};

    use super::*;
    use crate::route::KeyKind;
    use crate::rpc::proto::TableStatus;
    use crate::server::guard::Guard;
    use crate::server::inbox::{Delivery, Inbox};
    use crate::server::targets::kernel::KernelTable;

    const TICK: Duration = Duration::from_millis(100);
    /// After an objection or a failure, all the routes are looked at again this often.
    const RETRY_INTERVAL: Duration = Duration::from_secs(1);

    pub(super) struct Feeder {
        table: KernelTable,
        inbox: Arc<Inbox>,
        state: watch::Receiver<State>,
        report: SharedReport,
        guard: Guard,
        /// Why the table has stopped following. While it has, it takes only whole tables.
        trouble: Option<String>,
    }

    impl Feeder {
        pub fn new(
            table: KernelTable,
            inbox: Arc<Inbox>,
            state: watch::Receiver<State>,
            report: SharedReport,
        ) -> Self {
            Self {
                table,
                inbox,
                state,
                report,
                guard: Guard::default(),
                trouble: None,
            }
        }

        pub fn run(mut self) {
            while self.state.has_changed().is_ok() {
                let delivery = self
                    .inbox
                    .take(TICK)
                    .filter(|delivery| self.trouble.is_none() || delivery.whole.is_some());
                let outcome = match delivery {
                    Some(delivery) => self.take(delivery),
                    None if self.trouble.is_some() => continue,
                    None => Ok(()),
                };
                let trouble = outcome.and_then(|()| self.table.tick(Instant::now())).err();
                trouble
                    .iter()
                    .filter(|_| self.trouble.is_none())
                    .for_each(|trouble| tracing::error!("kernel table: {trouble}"));
                self.trouble = trouble;
                self.publish();
                if self.trouble.is_some() {
                    std::thread::sleep(RETRY_INTERVAL);
                    self.inbox.start_over();
                }
            }
        }

        fn take(&mut self, Delivery { whole, changes, .. }: Delivery) -> Result<(), String> {
            let held = self.table.route_counts();
            let left = |&(kind, count): &(KeyKind, usize)| {
                let given = whole
                    .iter()
                    .flat_map(|fibs| fibs.iter())
                    .find(|fib| fib.kind() == kind);
                let withdrawn = changes
                    .iter()
                    .filter(|change| change.prefix.kind() == kind && change.hop.is_none())
                    .count();
                (
                    kind,
                    given
                        .map_or(count, |fib| fib.routes().len())
                        .saturating_sub(withdrawn),
                )
            };
            let status = |(kind, routes): (KeyKind, usize)| TableStatus {
                name: kind.name().into(),
                routes: routes as u64,
                ..TableStatus::default()
            };
            let next: Vec<TableStatus> = held.iter().map(left).map(status).collect();
            let held: Vec<TableStatus> = held.into_iter().map(status).collect();

            let (settings, mut report) = (self.state.borrow().guard, lock(&self.report));
            let is_released = std::mem::take(&mut report.is_released);
            if is_released {
                self.guard = Guard::default();
            }
            let objection = settings.filter(|_| !is_released).and_then(|settings| {
                self.guard
                    .objection(&settings, Instant::now(), &held, &next)
            });
            report.is_held = objection.is_some();
            drop(report);
            objection.map_or(Ok(()), |objection| Err(format!("it is held: {objection}")))?;
            whole.map_or(Ok(()), |routes| self.table.replace(&routes))?;
            self.table.update(changes)
        }

        fn publish(&self) {
            let (status, mut report) = (self.table.status(), lock(&self.report));
            (report.status.routes, report.status.rejected) = (status.routes, status.rejected);
            let rejected = (status.rejected > 0).then(|| {
                format!(
                    "the kernel rejects {} routes: {}",
                    status.rejected,
                    status.examples.join("; ")
                )
            });
            let table = report.status.table;
            report.alarms = self
                .trouble
                .iter()
                .cloned()
                .chain(rejected)
                .map(|alarm| format!("kernel table {table}: {alarm}"))
                .collect();
        }
    }
}
