//! Keeps one class of cards as close to the routes as their hardware allows.

use std::time::{Duration, Instant};

use super::backlog::Backlog;
use super::offload::Offload;
use super::pipeline::{Pipeline, compressed};
use super::status::Gauges;
use super::{FitOptions, FitStatus, Overflow, Purpose, best_schemes};
use crate::compiler::Update;
use crate::fib::{Change, Fib, MutableFib};
use crate::image::{Digest, Image};
use crate::route::{Hop, KeyKind, Prefix};
use crate::scheme::Schemes;

/// After a retry comes a pause of at least this, and of so many times what the retry took.
const MIN_PAUSE: Duration = Duration::from_millis(500);
const PAUSE_FACTOR: u32 = 4;
/// How long to search for changes that fit: in a retry, and before the first image.
const RETRY_TIME: Duration = Duration::from_millis(100);
const START_TIME: Duration = Duration::from_secs(3);

/// Every method that changes it returns what the cards must be sent: nothing, patches, or
/// [`Update::Rebuilt`] for the image as it is when the method returns.
pub(crate) struct Fitter {
    pipeline: Pipeline,
    pub(super) backlog: Backlog,
    /// Only while the IP routes do not all fit.
    offload: Option<Offload>,
    gauges: Gauges,
    next_retry: Option<Instant>,
    /// How many routes there were when the schemes were last chosen.
    chosen_for: usize,
}

impl Fitter {
    /// Routes that do not fit are dealt with as any overflow. It fails only if empty tables do not
    /// fit.
    pub fn new(routes: &[Fib], mut options: FitOptions) -> Result<Self, String> {
        let chosen_for = routes.iter().map(|fib| fib.routes().len()).sum();
        if options.is_auto && chosen_for > 0 {
            options.schemes = choose_schemes(routes, &options);
        }
        let (pipeline, cause) = match Pipeline::new(routes, &options) {
            Ok(pipeline) => (pipeline, None),
            Err(cause) => (
                Pipeline::new(&emptied(routes), &options).map_err(|_| cause.clone())?,
                Some(cause),
            ),
        };
        let (backlog, gauges) = (Backlog::default(), Gauges::default());
        let mut fitter = Self {
            pipeline,
            backlog,
            offload: None,
            gauges,
            next_retry: None,
            chosen_for,
        };
        if let Some(cause) = cause {
            let changes = fitter
                .difference(routes)
                .expect("the tables were made from these routes");
            let rest = fitter.offload_ip_routes(changes);
            fitter.backlog.hold(&fitter.pipeline, &rest, cause);
            fitter.backlog.retry(&mut fitter.pipeline, START_TIME);
        }
        fitter.finish();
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

    /// Each change goes to the first table of its kind. It fails, and takes none, only if there is
    /// no such table.
    pub fn update(
        &mut self,
        mut changes: Vec<Change>,
        now: Instant,
    ) -> Result<Vec<Update>, String> {
        if let Some(Change { prefix, .. }) = changes
            .iter()
            .find(|change| self.pipeline.table(change.prefix.kind()).is_none())
        {
            return Err(format!("there is no {} table for {prefix}", prefix.kind()));
        }
        if self.offload.is_some() {
            changes = self.offload_ip_routes(changes);
        }
        // On a full card a rebuild is likely to fail, so a few changes leave it to the retries.
        let may_rebuild = changes.len() > self.backlog.len();
        match self.pipeline.ship(&changes, may_rebuild) {
            Ok(()) => self.backlog.supersede(&changes),
            Err(cause) => {
                let rest = self.offload_ip_routes(changes);
                self.backlog.hold(&self.pipeline, &rest, cause);
                self.backlog.salvage(&mut self.pipeline, &rest, may_rebuild);
                if may_rebuild {
                    self.next_retry = Some(now + MIN_PAUSE);
                }
            }
        }
        Ok(self.finish())
    }

    /// Takes whole new tables, and ships only what differs.
    pub fn replace(&mut self, routes: &[Fib], now: Instant) -> Result<Vec<Update>, String> {
        match self.difference(routes) {
            Some(changes) => self.update(changes, now),
            None => {
                *self = Self::new(routes, self.pipeline.options.clone())?;
                Ok(vec![Update::Rebuilt])
            }
        }
    }

    /// Retries what waits or is punted, if that is due. It costs nothing while everything fits.
    pub fn tick(&mut self, now: Instant) -> Vec<Update> {
        // Patches never give memory back, so only a rebuild can show that a nearly full card has
        // room again.
        if self.gauges.alarms().next().is_some() {
            self.pipeline.compact();
        }
        let is_stale = self
            .offload
            .as_ref()
            .is_some_and(|offload| offload.is_stale);
        if self.next_retry.is_some_and(|next| now < next)
            || !(is_stale || self.backlog.is_worth_retrying())
        {
            return self.finish();
        }
        let start = Instant::now();
        if is_stale {
            self.plan();
        }
        if self.backlog.is_worth_retrying() {
            self.backlog.retry(&mut self.pipeline, RETRY_TIME);
        }
        let took = start.elapsed();
        self.next_retry = Some(now + took + MIN_PAUSE.max(took * PAUSE_FACTOR));
        self.choose_again();
        self.finish()
    }

    fn finish(&mut self) -> Vec<Update> {
        let update = self.pipeline.take_update();
        if let (Some(_), Some(profile)) = (&update, &self.pipeline.options.profile) {
            self.gauges
                .read(profile.usage(self.pipeline.compiler.image(), Purpose::Patch));
        }
        update.into_iter().collect()
    }

    /// Under partial offload, deals with the changes to IP routes. Returns those that are left.
    fn offload_ip_routes(&mut self, changes: Vec<Change>) -> Vec<Change> {
        if self.pipeline.options.overflow == Overflow::Hold
            || !changes.iter().any(|change| change.prefix.kind().is_ip())
        {
            return changes;
        }
        let (ip, rest) = changes
            .into_iter()
            .partition(|change| change.prefix.kind().is_ip());
        let has_plan = self
            .offload
            .as_ref()
            .is_some_and(|offload| offload.failure.is_none());
        let translated = self
            .offload
            .get_or_insert_with(|| Offload::new(&self.pipeline))
            .absorb(&self.pipeline, ip);
        if !has_plan || self.pipeline.ship(&translated, true).is_err() {
            self.plan();
        }
        rest
    }

    fn plan(&mut self) {
        if let Overflow::Partial { pinned, weights } = self.pipeline.options.overflow.clone() {
            self.offload
                .take_if(|offload| offload.plan(&mut self.pipeline, &pinned, &weights));
        }
    }

    /// The tables as they would be if everything fitted, but for the backlog.
    fn sources(&self) -> impl Iterator<Item = &MutableFib> {
        let offloaded = self.offload.as_ref().map_or(&[][..], Offload::sources);
        self.pipeline.tables().map(move |table| {
            offloaded
                .iter()
                .find(|source| source.name() == table.name())
                .unwrap_or(table)
        })
    }

    /// The changes that lead to `routes`, if changes can.
    fn difference(&self, routes: &[Fib]) -> Option<Vec<Change>> {
        if !self
            .sources()
            .map(|table| (table.name(), table.kind()))
            .eq(routes.iter().map(|fib| (fib.name(), fib.kind())))
        {
            return None;
        }
        // Whatever waits is called off, unless a later change asks for it again.
        let call_off = |prefix: Prefix| Change {
            prefix,
            hop: self.pipeline.hop(prefix).cloned(),
        };
        let mut changes: Vec<Change> = self.backlog.prefixes().map(call_off).collect();
        let mut differences = Vec::new();
        for (index, (table, fib)) in self.sources().zip(routes).enumerate() {
            let difference = table.diff(fib);
            if !difference.is_empty() && !self.pipeline.is_live(index) {
                return None;
            }
            differences.extend(difference);
        }
        if !changes.is_empty() {
            let again: foldhash::HashSet<Prefix> =
                differences.iter().map(|change| change.prefix).collect();
            changes.retain(|change| !again.contains(&change.prefix));
        }
        changes.extend(differences);
        Some(changes)
    }

    /// On overflow, moves to other schemes if they hold everything. Choosing is slow, so it waits
    /// until the number of routes has moved by a tenth.
    fn choose_again(&mut self) {
        let count = self.sources().map(MutableFib::len).sum::<usize>() + self.backlog.len();
        let overflows = self.offload.is_some() || !self.backlog.is_empty();
        if !self.pipeline.options.is_auto
            || !overflows
            || count.abs_diff(self.chosen_for) <= self.chosen_for / 10
        {
            return;
        }
        self.chosen_for = count;
        let mut tables: Vec<MutableFib> = self.sources().cloned().collect();
        for Change { prefix, hop } in self.backlog.changes() {
            let table = tables
                .iter_mut()
                .find(|table| table.kind() == prefix.kind());
            table.and_then(|table| table.set(prefix.into(), hop.as_ref()));
        }
        let routes: Vec<Fib> = tables.iter().map(MutableFib::to_fib).collect();
        let schemes = choose_schemes(&routes, &self.pipeline.options);
        if let Ok(pipeline) = Pipeline::new(
            &routes,
            &FitOptions {
                schemes,
                ..self.pipeline.options.clone()
            },
        ) {
            (self.pipeline, self.backlog, self.offload) = (pipeline, Backlog::default(), None);
        }
    }
}

fn choose_schemes(routes: &[Fib], options: &FitOptions) -> Schemes {
    let families = [KeyKind::Ipv4, KeyKind::Ipv6];
    best_schemes(
        &compressed(routes, options),
        &options.schemes,
        &families,
        options.profile.as_deref(),
    )
}

/// The same tables, with no routes in those that take changes.
fn emptied(routes: &[Fib]) -> Vec<Fib> {
    let empty = |(index, fib): (usize, &Fib)| {
        if routes[..index]
            .iter()
            .any(|earlier| earlier.kind() == fib.kind())
        {
            return fib.clone();
        }
        Fib::named(fib.name(), fib.kind(), std::iter::empty::<(Prefix, Hop)>())
            .expect("the name is a table's")
    };
    routes.iter().enumerate().map(empty).collect()
}
