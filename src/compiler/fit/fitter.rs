//! Keeps the image of one compilation group as close to the routes as its cards' hardware allows.

use std::time::{Duration, Instant};

use foldhash::HashSet;

use super::backlog::Backlog;
use super::offload::{Coverage, Offload};
use super::pipeline::{Pipeline, compressed};
use super::status::Gauges;
use super::{FitOptions, FitStatus, Overflow, best_schemes};
use crate::compiler::{BuildError, NoTable, Purpose, Rebuild, Rebuilds, Update};
use crate::fib::{Change, Fib, MutableFib};
use crate::image::{Digest, Image};
use crate::route::{KeyKind, Prefix, Shift, Via};
use crate::scheme::Schemes;

/// The shortest pause after a retry.
const MIN_PAUSE: Duration = Duration::from_millis(500);
/// The pause after a retry is also at least this many times as long as the retry took.
const PAUSE_FACTOR: u32 = 4;
/// How long a retry searches for changes that fit.
const RETRY_TIME: Duration = Duration::from_millis(100);
/// How long to search for routes that fit before the first image.
const START_TIME: Duration = Duration::from_secs(3);
/// An image is rebuilt once it has been wasteful for this long. Routes that go in a flood mostly
/// come back, and would need the room again.
const WASTE_PATIENCE: Duration = Duration::from_secs(30);

/// Why a [`Fitter`] took no routes. An overflow is not among the causes: it shows in the status.
#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum FitError {
    /// Not even empty tables fit. The cause is the one that the whole tables gave.
    #[error(transparent)]
    Build(#[from] BuildError),
    #[error(transparent)]
    NoTable(#[from] NoTable),
}

/// The image for cards that are alike, and the routes that it has no room for.
///
/// Every method that changes it returns what the cards must be sent: nothing, patches, or
/// [`Update::Rebuilt`] for the image as it is when the method returns.
pub(crate) struct Fitter {
    pipeline: Pipeline,
    pub(super) backlog: Backlog,
    /// Present only while partial offload is on and the IP routes do not all fit.
    offload: Option<Offload>,
    gauges: Gauges,
    next_retry: Option<Instant>,
    wasteful_since: Option<Instant>,
    /// How many routes there were when the schemes were last chosen.
    routes_at_choice: usize,
}

impl Fitter {
    /// Compiles the first image. Routes that do not fit are dealt with as any overflow, so it fails
    /// only if empty tables do not fit.
    pub fn new(routes: &[Fib], mut options: FitOptions) -> Result<Self, FitError> {
        let count = routes.iter().map(|fib| fib.routes().len()).sum();
        if options.is_auto && count > 0 {
            options.schemes = choose_schemes(routes, &options);
        }
        let mut fitter = match Pipeline::new(routes, &options) {
            Ok(pipeline) => Self::with_pipeline(pipeline),
            Err(cause) => Self::overflowing(routes, &options, cause)?,
        };
        fitter.routes_at_choice = count;
        // The caller sends the first image without being told to.
        fitter.take_updates();
        Ok(fitter)
    }

    fn with_pipeline(pipeline: Pipeline) -> Self {
        Self {
            pipeline,
            backlog: Backlog::default(),
            offload: None,
            gauges: Gauges::default(),
            next_retry: None,
            wasteful_since: None,
            routes_at_choice: 0,
        }
    }

    /// Starts from empty tables, and adds what fits of `routes`, which failed with `cause`.
    fn overflowing(
        routes: &[Fib],
        options: &FitOptions,
        cause: BuildError,
    ) -> Result<Self, BuildError> {
        let Ok(pipeline) = Pipeline::new(&emptied(routes), options) else {
            return Err(cause);
        };
        let mut fitter = Self::with_pipeline(pipeline);
        let changes = fitter
            .changes_to(routes)
            .expect("the tables were made from these routes");
        let rest = fitter.offload_ip_routes(changes);
        fitter.backlog.hold(&fitter.pipeline, &rest, cause.into());
        fitter.backlog.retry(&mut fitter.pipeline, START_TIME);
        Ok(fitter)
    }

    pub fn image(&self) -> &Image {
        self.pipeline.compiler.image()
    }

    pub fn digest(&self) -> Digest {
        self.pipeline.compiler.digest()
    }

    /// Whether the image has been patched since it was last compiled afresh.
    pub fn is_patched(&self) -> bool {
        self.pipeline.compiler.is_patched()
    }

    pub fn status(&self) -> FitStatus {
        FitStatus::new(
            &self.pipeline,
            &self.backlog,
            self.offload.as_ref(),
            &self.gauges,
        )
    }

    /// Gives each change to the first table of its kind. It fails, and takes none, only if there is
    /// no such table.
    pub fn update(
        &mut self,
        mut changes: Vec<Change>,
        now: Instant,
    ) -> Result<Vec<Update>, FitError> {
        for change in &changes {
            if self.pipeline.table(change.prefix.kind()).is_none() {
                return Err(NoTable(change.prefix).into());
            }
        }
        if self.offload.is_some() {
            changes = self.offload_ip_routes(changes);
        }
        // On a full card a rebuild is likely to fail, so a few changes leave it to the retries.
        let rebuilds = if changes.len() > self.backlog.len() {
            Rebuilds::Allowed
        } else {
            Rebuilds::Forbidden
        };
        match self.pipeline.ship(&changes, rebuilds) {
            Ok(()) => self.backlog.supersede(&changes),
            Err(cause) => {
                let rest = self.offload_ip_routes(changes);
                self.backlog.hold(&self.pipeline, &rest, cause);
                self.backlog
                    .salvage(&mut self.pipeline, &rest, rebuilds, now);
                if rebuilds == Rebuilds::Allowed {
                    self.next_retry = Some(now + MIN_PAUSE);
                }
            }
        }
        Ok(self.take_updates())
    }

    /// Rewrites the path lists. It visits no route, unless the new hops do not fit: then it deals
    /// with each as with any change.
    pub fn shift(&mut self, shift: &Shift, now: Instant) -> Result<Vec<Update>, FitError> {
        let rewrite = |via: &Via| via.after(shift);
        self.backlog.shift(shift);
        if self.pipeline.rewrite(&rewrite).is_ok() {
            if let Some(offload) = &mut self.offload {
                offload.rewrite(&rewrite);
            }
            return Ok(self.take_updates());
        }
        let shifted = self.sources().flat_map(|table| table.changes_for(&rewrite));
        // What waits is later, and so must come last.
        let changes = shifted.chain(self.backlog.changes()).collect();
        self.update(changes, now)
    }

    /// Takes whole new tables, and ships only what differs.
    pub fn replace(&mut self, routes: &[Fib], now: Instant) -> Result<Vec<Update>, FitError> {
        let has_all_routes = self.backlog.is_empty() && self.offload.is_none();
        if has_all_routes && self.has_tables_of(routes) && self.pipeline.take_flood(routes) {
            return Ok(self.take_updates());
        }
        if let Some(changes) = self.changes_to(routes) {
            return self.update(changes, now);
        }
        *self = Self::new(routes, self.pipeline.options.clone())?;
        Ok(vec![Update::Rebuilt(Rebuild::First)])
    }

    /// Whether a later [`Self::tick`] is going to rebuild the image, unless changes come first.
    pub fn is_wasteful(&self) -> bool {
        self.wasteful_since.is_some()
    }

    /// Ends waste, and retries what waits or is punted, if that is due. It costs nothing otherwise.
    pub fn tick(&mut self, now: Instant) -> Vec<Update> {
        let since = self.wasteful_since.take().unwrap_or(now);
        if self.pipeline.compiler.is_wasteful() {
            if now.saturating_duration_since(since) < WASTE_PATIENCE {
                self.wasteful_since = Some(since);
            } else {
                self.pipeline.shed_waste();
            }
        }
        // Patches never give memory back, so only a rebuild can show that a nearly full card has
        // room again.
        if self.gauges.is_any_nearly_full() {
            self.pipeline.compact();
        }
        let is_due = self.next_retry.is_none_or(|next| next <= now);
        if is_due && (self.is_plan_stale() || self.backlog.is_worth_retrying()) {
            self.retry(now);
            self.choose_schemes_again();
        }
        self.take_updates()
    }

    fn is_plan_stale(&self) -> bool {
        self.offload
            .as_ref()
            .is_some_and(|offload| offload.is_stale)
    }

    fn retry(&mut self, now: Instant) {
        let start = Instant::now();
        if self.is_plan_stale() {
            self.plan();
        }
        if self.backlog.is_worth_retrying() {
            self.backlog.retry(&mut self.pipeline, RETRY_TIME);
        }
        let took = start.elapsed();
        self.next_retry = Some(now + took + MIN_PAUSE.max(took * PAUSE_FACTOR));
    }

    /// Returns what the cards must be sent, and if the image has changed, measures it again.
    fn take_updates(&mut self) -> Vec<Update> {
        let Some(update) = self.pipeline.take_update() else {
            return Vec::new();
        };
        if let Some(profile) = &self.pipeline.options.profile {
            let usage = profile.usage(self.image(), Purpose::Patch);
            self.gauges.record(usage);
        }
        vec![update]
    }

    /// Under partial offload, deals with the changes to IP routes. Returns those that are left.
    fn offload_ip_routes(&mut self, changes: Vec<Change>) -> Vec<Change> {
        let is_ip = |change: &Change| change.prefix.kind().is_ip();
        if self.pipeline.options.overflow == Overflow::Hold || !changes.iter().any(is_ip) {
            return changes;
        }
        let (ip_changes, rest) = changes.into_iter().partition(is_ip);
        let has_plan = self
            .offload
            .as_ref()
            .is_some_and(|offload| offload.failure.is_none());
        let offload = self
            .offload
            .get_or_insert_with(|| Offload::new(&self.pipeline));
        let for_card = offload.absorb(&self.pipeline, ip_changes);
        if !has_plan || self.pipeline.ship(&for_card, Rebuilds::Allowed).is_err() {
            self.plan();
        }
        rest
    }

    /// Chooses anew which routes the card gets, and ends partial offload if that is all of them.
    fn plan(&mut self) {
        let Overflow::Partial { pinned, weights } = self.pipeline.options.overflow.clone() else {
            return;
        };
        let Some(offload) = &mut self.offload else {
            return;
        };
        if offload.plan(&mut self.pipeline, &pinned, &weights) == Coverage::Whole {
            self.offload = None;
        }
    }

    /// The tables with their punted routes, but without the changes that wait in the backlog.
    fn sources(&self) -> impl Iterator<Item = &MutableFib> {
        let offloaded = match &self.offload {
            Some(offload) => offload.sources(),
            None => &[],
        };
        self.pipeline.tables().map(move |table| {
            let source = offloaded
                .iter()
                .find(|source| source.name() == table.name());
            source.unwrap_or(table)
        })
    }

    fn has_tables_of(&self, routes: &[Fib]) -> bool {
        let held = self.sources().map(|table| (table.name(), table.kind()));
        held.eq(routes.iter().map(|fib| (fib.name(), fib.kind())))
    }

    /// The changes that lead to `routes`. Returns `None` if no changes can: the list of tables is
    /// another, or a table differs that takes no changes.
    fn changes_to(&self, routes: &[Fib]) -> Option<Vec<Change>> {
        if !self.has_tables_of(routes) {
            return None;
        }
        let mut differences = Vec::new();
        for (index, (table, fib)) in self.sources().zip(routes).enumerate() {
            let difference = table.diff(fib);
            if !difference.is_empty() && !self.pipeline.takes_changes(index) {
                return None;
            }
            differences.extend(difference);
        }

        // A change that waits is called off by one to the hop that the card has, unless the new
        // routes differ in that prefix too.
        let mut changes = Vec::new();
        if !self.backlog.is_empty() {
            let differing: HashSet<Prefix> =
                differences.iter().map(|change| change.prefix).collect();
            for prefix in self.backlog.prefixes() {
                if !differing.contains(&prefix) {
                    let via = self.pipeline.via(prefix).cloned();
                    changes.push(Change { prefix, via });
                }
            }
        }
        changes.extend(differences);
        Some(changes)
    }

    /// On overflow, moves to other schemes if they hold everything. Choosing is slow, so it waits
    /// until the number of routes has moved by a tenth.
    fn choose_schemes_again(&mut self) {
        let count = self.sources().map(MutableFib::len).sum::<usize>() + self.backlog.len();
        let overflows = self.offload.is_some() || !self.backlog.is_empty();
        let has_moved = count.abs_diff(self.routes_at_choice) > self.routes_at_choice / 10;
        if !(self.pipeline.options.is_auto && overflows && has_moved) {
            return;
        }
        self.routes_at_choice = count;
        let routes = self.all_routes();
        let options = FitOptions {
            schemes: choose_schemes(&routes, &self.pipeline.options),
            ..self.pipeline.options.clone()
        };
        if let Ok(pipeline) = Pipeline::new(&routes, &options) {
            self.pipeline = pipeline;
            self.backlog = Backlog::default();
            self.offload = None;
        }
    }

    /// The tables as they would be if everything fitted.
    fn all_routes(&self) -> Vec<Fib> {
        let mut tables: Vec<MutableFib> = self.sources().cloned().collect();
        for Change { prefix, via } in self.backlog.changes() {
            if let Some(table) = tables
                .iter_mut()
                .find(|table| table.kind() == prefix.kind())
            {
                table.set(prefix.into(), via.as_ref());
            }
        }
        tables.iter().map(MutableFib::to_fib).collect()
    }
}

fn choose_schemes(routes: &[Fib], options: &FitOptions) -> Schemes {
    best_schemes(
        &compressed(routes, options),
        &options.schemes,
        &[KeyKind::Ipv4, KeyKind::Ipv6],
        options.profile.as_deref(),
    )
}

/// The same tables, with no routes in those that take changes: the first of each kind.
fn emptied(routes: &[Fib]) -> Vec<Fib> {
    let mut tables: Vec<Fib> = Vec::new();
    for fib in routes {
        let is_first = tables.iter().all(|earlier| earlier.kind() != fib.kind());
        tables.push(if is_first { fib.emptied() } else { fib.clone() });
    }
    tables
}
