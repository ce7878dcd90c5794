//! Partial offload: the card has some of the routes, and punts every other address.
//!
//! A plan chooses the routes that the card gets. Between plans, changes only ever turn addresses to
//! `punt` or give a chosen route its new hop. That is cheap, and never wrong. The next plan puts
//! the best routes back.

use super::Weights;
use super::pipeline::Pipeline;
use super::selection::{Choice, Selection};
use crate::compiler::{BuildError, Rebuilds};
use crate::fib::{Change, Fib, MutableFib, Rewrite};
use crate::route::{Hop, Prefix};

/// The search for the largest budget ends within one part in this many.
const PRECISION: usize = 32;

pub(super) struct Offload {
    /// Every route of the IP tables that take changes.
    sources: Vec<MutableFib>,
    /// What the last plan could spend, in the unit of [`Selection::choose`].
    budget: usize,
    /// Whether routes have changed since the last plan.
    pub is_stale: bool,
    /// How many pinned routes the card lacks.
    pub pins_missed: usize,
    /// Why the whole table does not fit. The first plan finds out.
    pub cause: Option<BuildError>,
    /// Why the last plan failed, if the card had no room even to punt everything.
    pub failure: Option<BuildError>,
}

/// How many of the routes a plan gave the card.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Coverage {
    Whole,
    Partial,
}

/// A choice of routes that is known to fit.
struct Plan {
    budget: usize,
    choice: Choice,
    /// A fresh pipeline that holds the chosen routes.
    pipeline: Pipeline,
}

impl Plan {
    fn new(current: &Pipeline, selection: &Selection, budget: usize) -> Result<Self, BuildError> {
        let choice = selection.choose(budget);
        let pipeline = build(current, &choice.tables)?;
        Ok(Self {
            budget,
            choice,
            pipeline,
        })
    }
}

impl Offload {
    /// Takes over from a pipeline that has all the routes. A plan must follow.
    pub fn new(pipeline: &Pipeline) -> Self {
        let mut sources = Vec::new();
        for (index, table) in pipeline.tables().enumerate() {
            if pipeline.takes_changes(index) && table.kind().is_ip() {
                sources.push(table.clone());
            }
        }
        Self {
            budget: sources.iter().map(MutableFib::len).sum(),
            sources,
            is_stale: true,
            pins_missed: 0,
            cause: None,
            failure: None,
        }
    }

    pub fn sources(&self) -> &[MutableFib] {
        &self.sources
    }

    /// How many routes are left to the slow path.
    pub fn punted(&self, pipeline: &Pipeline) -> usize {
        let mut punted = 0;
        for source in &self.sources {
            let forwarded = pipeline.table(source.kind()).map_or(0, forwarded_routes);
            punted += source.len().saturating_sub(forwarded);
        }
        punted
    }

    /// Takes changes to IP routes, and returns the changes that keep the card right.
    pub fn absorb(&mut self, pipeline: &Pipeline, changes: Vec<Change>) -> Vec<Change> {
        let mut for_card = Vec::with_capacity(changes.len());
        for change in changes {
            let kind = change.prefix.kind();
            let Some(source) = self.sources.iter_mut().find(|source| source.kind() == kind) else {
                continue;
            };
            let changed = source.set(change.prefix.into(), change.via.as_ref());
            if changed.is_some() {
                self.is_stale = true;
                for_card.extend(translate(pipeline, change));
            }
        }
        for source in &mut self.sources {
            source.release_unused();
        }
        for_card
    }

    /// Follows a rewrite of the card's routes.
    pub fn rewrite(&mut self, rewrite: Rewrite<'_>) {
        for source in &mut self.sources {
            source.rewrite(rewrite);
        }
    }

    /// Gives the card as many routes as fit.
    pub fn plan(
        &mut self,
        pipeline: &mut Pipeline,
        pinned: &[Prefix],
        weights: &Weights,
    ) -> Coverage {
        self.is_stale = false;
        self.failure = None;
        let selection = Selection::new(&self.sources, pinned, weights);
        match build(pipeline, selection.whole()) {
            Ok(whole) => {
                move_to(pipeline, whole, selection.whole());
                return Coverage::Whole;
            }
            Err(cause) => self.cause = Some(cause),
        }
        match self.largest_plan(pipeline, &selection) {
            Ok(plan) => {
                self.budget = plan.budget;
                self.pins_missed = plan.choice.pins_missed;
                move_to(pipeline, plan.pipeline, &plan.choice.tables);
            }
            Err(cause) => self.failure = Some(cause),
        }
        Coverage::Partial
    }

    /// Bisects for the largest budget whose routes fit. Fails if not even a budget of 0 does.
    fn largest_plan(&self, pipeline: &Pipeline, selection: &Selection) -> Result<Plan, BuildError> {
        // The answer is mostly near the last one, so the search starts there.
        let step = self.budget / PRECISION + 1;
        let guesses = [
            self.budget,
            self.budget + step,
            self.budget.saturating_sub(4 * step),
        ];
        let mut guesses = guesses.into_iter();

        let mut low = 0;
        let mut high = selection.full_budget();
        let mut best = None;
        while high - low > low / PRECISION + 1 {
            let guess = guesses.find(|guess| (low + 1..high).contains(guess));
            let budget = guess.unwrap_or(usize::midpoint(low, high));
            match Plan::new(pipeline, selection, budget) {
                Ok(plan) => {
                    low = budget;
                    best = Some(plan);
                }
                Err(_) => high = budget,
            }
        }
        match best {
            Some(plan) => Ok(plan),
            None => Plan::new(pipeline, selection, 0),
        }
    }
}

/// How many routes of a table do not punt.
fn forwarded_routes(table: &MutableFib) -> usize {
    let forwarding = table.vias().iter().filter(|(_, via)| via.hop != Hop::Punt);
    forwarding.map(|(id, _)| table.uses(id) as usize).sum()
}

/// What the card gets for a change: a chosen route's new hop, or else a change that punts the
/// prefix.
fn translate(pipeline: &Pipeline, change: Change) -> Option<Change> {
    let prefix = change.prefix;
    if change.via.is_some() && pipeline.via(prefix).is_some_and(|via| via.hop != Hop::Punt) {
        return Some(change);
    }
    let card = pipeline.table(prefix.kind())?;
    let cover = card.strict_cover(prefix.into());
    let via = match cover.and_then(|route| card.vias().get(route.hop)) {
        // The cover punts, so the prefix needs no route of its own.
        Some(via) if via.hop == Hop::Punt && via.list.is_none() => None,
        _ => Some(Hop::Punt.into()),
    };
    Some(Change { prefix, via })
}

/// A fresh pipeline like `current`, with `tables` in place of those of their names.
fn build(current: &Pipeline, tables: &[Fib]) -> Result<Pipeline, BuildError> {
    let mut routes = Vec::new();
    for held in current.tables() {
        match tables.iter().find(|fib| fib.name() == held.name()) {
            Some(fib) => routes.push(fib.clone()),
            None => routes.push(held.to_fib()),
        }
    }
    Pipeline::new(&routes, &current.options)
}

/// Brings `pipeline` to `tables`, which `fresh` already holds. It uses patches if they fit, since
/// that spares the cards a whole image.
fn move_to(pipeline: &mut Pipeline, fresh: Pipeline, tables: &[Fib]) {
    let mut changes = Vec::new();
    for fib in tables {
        if let Some(held) = pipeline.table(fib.kind()) {
            changes.extend(held.diff(fib));
        }
    }
    if pipeline.ship(&changes, Rebuilds::Forbidden).is_err() {
        *pipeline = fresh;
    }
}
