//! One table's compilation, shared by all cards that are alike. While it has work it runs on a
//! thread of its own, so one that is slow delays no other. An idle one has no thread.

use std::io;
use std::sync::{Arc, Mutex, MutexGuard, Weak};
use std::time::{Duration, Instant};

use bytes::Bytes;
use tokio::sync::{Semaphore, oneshot, watch};
use tokio::task::JoinSet;
use tracing::Span;

use super::patch_log::{ImageSummary, PatchLog};
use super::rebuilds::RebuildCounts;
use super::route_log::{Base, Edits, RouteLog, Stamp};
use crate::compiler::{FitError, FitOptions, Fitter, Overflow, Rebuild, Update};
use crate::ingest::release_freed_memory;
use crate::lock;
use crate::server::targets::{Delivery, Queue};
use crate::server::worker;

/// A lone change goes out at once. Those that follow it sooner than this go out together, since
/// each patch has a fixed cost on both sides.
const PATCH_SPACING: Duration = Duration::from_millis(3);
/// Memory goes back to the system once a run of batches larger than this has ended.
const LARGE_BATCH: usize = 1024;
/// How often routes that do not fit are considered again, when no change comes.
const TICK: Duration = Duration::from_millis(100);
/// The most threads that compile at once.
const MAX_THREADS: usize = 64;
/// A thread waits this long for the next change, unless half of all the threads are taken.
const LINGER: Duration = Duration::from_secs(2);

static THREADS: Semaphore = Semaphore::const_new(MAX_THREADS);

/// Why the routes could not be compiled at all.
#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error("cannot start a compiler: {0}")]
    NoThread(io::Error),
    #[error(transparent)]
    Unfit(#[from] FitError),
}

/// A whole image, ready to ship.
pub(super) struct ImageFile {
    pub summary: Arc<ImageSummary>,
    pub bytes: Bytes,
    pub is_patched: bool,
}

/// Locks are taken in the order of the fields.
pub(super) struct Compilation {
    pub options: FitOptions,
    queue: Arc<Queue>,
    rebuilds: Arc<RebuildCounts>,
    /// `None` until routes have come and compiled.
    fitter: Mutex<Option<Fitter>>,
    /// Cards that need an image at about the same time share one.
    file: Mutex<Weak<ImageFile>>,
    failure: Mutex<Option<Failure>>,
    log: Mutex<PatchLog>,
    route_log: Mutex<RouteLog>,
    published: watch::Sender<()>,
    /// The task that starts its threads. It ends when this is dropped.
    _starter: JoinSet<()>,
}

impl Compilation {
    /// Starts compiling what comes through `queue`, until the last user drops the compilation.
    pub fn start(
        options: FitOptions,
        queue: Arc<Queue>,
        rebuilds: Arc<RebuildCounts>,
    ) -> Arc<Self> {
        Arc::new_cyclic(|weak| {
            let mut starter = JoinSet::new();
            starter.spawn(start_threads(Weak::clone(weak), Arc::clone(&queue)));
            Self {
                options,
                queue,
                rebuilds,
                fitter: Mutex::default(),
                file: Mutex::default(),
                failure: Mutex::default(),
                log: Mutex::default(),
                route_log: Mutex::default(),
                published: watch::Sender::default(),
                _starter: starter,
            }
        })
    }

    /// A receiver that is told of each new entry of the log.
    pub fn subscribe(&self) -> watch::Receiver<()> {
        self.published.subscribe()
    }

    pub fn log(&self) -> MutexGuard<'_, PatchLog> {
        lock(&self.log)
    }

    pub fn route_log(&self) -> MutexGuard<'_, RouteLog> {
        lock(&self.route_log)
    }

    pub fn newest(&self) -> Option<Arc<ImageSummary>> {
        self.log().newest().cloned()
    }

    /// Whether it has an image with every route.
    pub fn is_complete(&self) -> bool {
        self.newest().is_some_and(|newest| newest.is_complete())
    }

    fn is_large(&self) -> bool {
        self.newest()
            .is_some_and(|newest| newest.routes() > LARGE_BATCH as u64)
    }

    /// Whether it has had routes, and has dealt with every change so far.
    pub fn is_settled(&self) -> bool {
        self.queue.is_settled()
    }

    /// When the oldest change came that is not in the newest image yet.
    pub fn uncompiled_since(&self) -> Option<Instant> {
        self.queue.oldest()
    }

    pub fn alarms(&self) -> Vec<String> {
        let mut alarms: Vec<String> = lock(&self.failure).iter().map(Failure::to_string).collect();
        if let Some(newest) = self.newest() {
            alarms.extend_from_slice(&newest.fit.alarms);
        }
        alarms
    }

    /// How soon it needs a thread even if no change comes, if it does.
    fn next_tick(&self) -> Option<Duration> {
        if !self.alarms().is_empty() {
            return Some(TICK);
        }
        // Whoever has the lock is not the compiler, whose thread has ended. It may take long.
        let is_wasteful = |fitter: MutexGuard<'_, Option<Fitter>>| {
            fitter.as_ref().is_some_and(Fitter::is_wasteful)
        };
        self.fitter
            .try_lock()
            .map_or(true, is_wasteful)
            .then_some(LINGER)
    }

    /// The size of the newest image's file. It blocks while the compiler works.
    pub fn file_bytes(&self) -> Option<u64> {
        Some(lock(&self.fitter).as_ref()?.image().file_bytes())
    }

    /// An image from which the logged patches lead to the newest. It blocks while the compiler
    /// works.
    pub fn image_file(&self) -> Option<Arc<ImageFile>> {
        let fitter = lock(&self.fitter);
        let mut shared = lock(&self.file);
        if let Some(file) = shared.upgrade()
            && self.log().patches_from(file.summary.digest).is_some()
        {
            return Some(file);
        }
        let fitter = fitter.as_ref()?;
        let file = Arc::new(ImageFile {
            summary: self.newest()?,
            bytes: fitter.image().to_bytes_with(fitter.digest()).into(),
            is_patched: fitter.is_patched(),
        });
        *shared = Arc::downgrade(&file);
        Some(file)
    }

    /// Compiles a delivery, retries what did not fit, and publishes the outcome. Says whether the
    /// image was rebuilt.
    fn step(&self, delivery: Option<Delivery>) -> bool {
        let mut fitter = lock(&self.fitter);
        let now = Instant::now();
        let since = delivery.as_ref().map_or(now, |delivery| delivery.since);
        let alarms_before = self.alarms().len();
        // An alarm's figures may change although the image does not.
        let is_news = delivery.is_some() || alarms_before > 0;

        let routes = delivery
            .as_ref()
            .and_then(|taken| taken.routes.as_deref().map(Base::new));
        let edits = delivery.as_ref().map(|taken| Edits {
            shifts: taken.shifts.clone(),
            changes: taken.changes.clone(),
        });

        let mut updates = Vec::new();
        // If not even an empty table fitted, changes cannot help, and that failure stands.
        if let Some(delivery) = delivery
            && (fitter.is_some() || delivery.routes.is_some())
        {
            let outcome = self.compile(&mut fitter, delivery, &mut updates);
            *lock(&self.failure) = outcome.err().map(Failure::Unfit);
        }
        let mut is_rebuilt = false;
        if let Some(fitter) = fitter.as_mut() {
            updates.extend(fitter.tick(now));
            is_rebuilt = updates
                .iter()
                .any(|update| matches!(update, Update::Rebuilt(_)));
            if is_news || !updates.is_empty() {
                self.publish(fitter, updates, routes, edits.unwrap_or_default(), since);
            }
        }
        self.log_alarms(alarms_before);
        is_rebuilt
    }

    /// Logs the image that `fitter` has made of `routes` and `edits`, and wakes the cards.
    fn publish(
        &self,
        fitter: &Fitter,
        updates: Vec<Update>,
        routes: Option<Base>,
        edits: Edits,
        since: Instant,
    ) {
        for update in &updates {
            if let Update::Rebuilt(cause) = update {
                self.rebuilds.add(*cause);
            }
        }
        // No card gets the image before its routes are logged, since this lock is held until then.
        let mut log = self.log();
        let fit = &log.record(fitter, updates, since).fit;
        let is_partial = matches!(self.options.overflow, Overflow::Partial { .. });
        let stamp = Stamp {
            digest: fitter.digest(),
            // Partial offload raises an alarm for as long as it lasts, even with no route punted.
            may_punt: is_partial && !fit.alarms.is_empty(),
            waiting: fit.waiting,
            waiting_prefixes: fit.waiting_prefixes.clone(),
        };
        self.route_log()
            .record(routes, edits, stamp, Instant::now());
        drop(log);
        self.published.send_replace(());
    }

    /// Compiles the logged routes afresh, because the image has failed a proof. It blocks.
    pub fn recompile(&self) {
        let mut fitter = lock(&self.fitter);
        let logged = self.route_log().newest();
        let (Some(fitter), Some(logged)) = (fitter.as_mut(), logged) else {
            return;
        };
        let routes = logged.tables();
        let now = Instant::now();
        let updates = match Fitter::new(&routes, self.options.clone()) {
            Ok(fresh) if fresh.status().waiting == 0 && fresh.status().punted == 0 => {
                tracing::info!("rebuilt the image: it failed a proof");
                *fitter = fresh;
                Ok(vec![Update::Rebuilt(Rebuild::FailedProof)])
            }
            // A fresh start on a full card could drop routes that it has now.
            _ => fitter.replace(&routes, now),
        };
        match updates {
            Ok(updates) => self.publish(fitter, updates, None, Edits::default(), now),
            Err(cause) => *lock(&self.failure) = Some(cause.into()),
        }
    }

    /// Folds old changes into the route log's tables, if that is due. That reads every route, so
    /// it has a thread of its own, and patches go on.
    fn fold_route_log(self: &Arc<Self>) {
        let Some(old) = self.route_log().start_fold() else {
            return;
        };
        let compilation = Arc::clone(self);
        let fold = move || {
            let tables = Base::new(&old.tables());
            compilation.route_log().finish_fold(&old, tables);
        };
        if let Err(error) = worker::spawn("route log", fold) {
            tracing::warn!("cannot start a thread for the route log: {error}");
            self.route_log().cancel_fold();
        }
    }

    /// Adds to `updates` what the cards must be sent, even if it then fails.
    fn compile(
        &self,
        fitter: &mut Option<Fitter>,
        delivery: Delivery,
        updates: &mut Vec<Update>,
    ) -> Result<(), FitError> {
        if let Some(routes) = &delivery.routes {
            if let Some(fitter) = fitter {
                updates.extend(fitter.replace(routes, delivery.since)?);
            } else {
                *fitter = Some(Fitter::new(routes, self.options.clone())?);
                updates.push(Update::Rebuilt(Rebuild::First));
            }
        }
        let Some(fitter) = fitter else {
            return Ok(());
        };
        for shift in &delivery.shifts {
            updates.extend(fitter.shift(shift, Instant::now())?);
        }
        if !delivery.changes.is_empty() {
            updates.extend(fitter.update(delivery.changes, Instant::now())?);
        }
        Ok(())
    }

    /// The figures in alarms change all the time, so only their coming and going is logged.
    fn log_alarms(&self, count_before: usize) {
        let alarms = self.alarms();
        if alarms.len() > count_before {
            for alarm in &alarms {
                tracing::error!("{alarm}");
            }
        } else if alarms.is_empty() && count_before > 0 {
            tracing::info!("the routes fit again");
        }
    }
}

/// Starts a thread whenever a compilation has something to do.
async fn start_threads(compilation: Weak<Compilation>, queue: Arc<Queue>) {
    loop {
        let pause = compilation.upgrade().and_then(|it| it.next_tick());
        let arrival = tokio::time::timeout(pause.unwrap_or(Duration::MAX), queue.arrival());
        let _ = arrival.await;
        let permit = THREADS.acquire().await;
        let (keep_waiting, ended) = oneshot::channel::<()>();
        let weak = Weak::clone(&compilation);
        // What the compiler logs must say which table it is about.
        let span = match queue.table() {
            table if table.is_default() => Span::none(),
            table => tracing::error_span!("table", name = table.as_str()),
        };
        let work = move || {
            span.in_scope(|| run(&weak));
            drop((permit, keep_waiting));
        };
        if let Err(error) = worker::spawn("compiler", work) {
            if let Some(compilation) = compilation.upgrade() {
                *lock(&compilation.failure) = Some(Failure::NoThread(error));
            }
            tokio::time::sleep(TICK).await;
        }
        let _ = ended.await;
    }
}

/// A compiler's thread.
fn run(compilation: &Weak<Compilation>) {
    let mut has_freed_much = false;
    let mut last_delivery = Instant::now();
    while let Some(compilation) = compilation.upgrade() {
        let delivery = compilation.queue.take();
        let start = Instant::now();
        let is_large = delivery.as_ref().is_some_and(is_large);
        if has_freed_much && !is_large {
            release_freed_memory();
            has_freed_much = false;
        }
        if delivery.is_some() {
            last_delivery = start;
        }
        let is_rebuilt = compilation.step(delivery);
        has_freed_much |= is_large || (is_rebuilt && compilation.is_large());
        compilation.queue.finish();
        compilation.fold_route_log();
        compilation
            .queue
            .gather(PATCH_SPACING.saturating_sub(start.elapsed()));
        let is_crowded = THREADS.available_permits() < MAX_THREADS / 2;
        if is_crowded || start - last_delivery > LINGER {
            break;
        }
        compilation.queue.wait(TICK);
    }
    if has_freed_much {
        release_freed_memory();
    }
}

fn is_large(delivery: &Delivery) -> bool {
    let tables = delivery.routes.iter().flat_map(|routes| routes.iter());
    let routes: usize = tables.map(|fib| fib.routes().len()).sum();
    routes + delivery.changes.len() > LARGE_BATCH
}
