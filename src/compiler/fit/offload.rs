//! Partial offload: the card has some of the routes, and punts every other address.
//!
//! Between plans, changes only ever turn addresses to `punt` or give a chosen route its new hop.
//! That is cheap, and never wrong. The next plan puts the best routes back.

use super::Weights;
use super::pipeline::Pipeline;
use super::selection::Selection;
use crate::fib::strict_cover;
use crate::fib::{Change, Fib, MutableFib};
use crate::route::{Hop, Prefix};

/// The search for the largest budget ends within one part in this many.
const PRECISION: usize = 32;

pub(super) struct Offload {
    /// Every route of the IP tables that take changes.
    sources: Vec<MutableFib>,
    /// What the last plan could spend.
    budget: usize,
    /// Whether routes have changed since.
    pub is_stale: bool,
    pub pins_missed: usize,
    /// Why the whole table does not fit.
    pub cause: String,
    /// Why the card has not even the punts that it should, if so.
    pub failure: Option<String>,
}

impl Offload {
    /// Takes over from a pipeline that has all the routes. A plan must follow.
    pub fn new(pipeline: &Pipeline) -> Self {
        let tables = pipeline
            .tables()
            .enumerate()
            .filter(|(index, table)| pipeline.is_live(*index) && table.kind().is_ip());
        let sources: Vec<MutableFib> = tables.map(|(_, table)| table.clone()).collect();
        let budget = sources.iter().map(MutableFib::len).sum();
        Self {
            sources,
            budget,
            is_stale: true,
            pins_missed: 0,
            cause: String::new(),
            failure: None,
        }
    }

    pub fn sources(&self) -> &[MutableFib] {
        &self.sources
    }

    /// How many routes are left to the slow path.
    pub fn punted(&self, pipeline: &Pipeline) -> usize {
        let forwarded = |table: &MutableFib| -> usize {
            table
                .hops()
                .iter()
                .filter(|(_, hop)| **hop != Hop::Punt)
                .map(|(id, _)| table.uses(id) as usize)
                .sum()
        };
        let punted = |source: &MutableFib| {
            source
                .len()
                .saturating_sub(pipeline.table(source.kind()).map_or(0, forwarded))
        };
        self.sources.iter().map(punted).sum()
    }

    /// Takes changes to IP routes, and gives those that keep the card right.
    pub fn absorb(&mut self, pipeline: &Pipeline, changes: Vec<Change>) -> Vec<Change> {
        let translate = |Change { prefix, hop }: Change| {
            let source = self
                .sources
                .iter_mut()
                .find(|source| source.kind() == prefix.kind())?;
            source.set(prefix.into(), hop.as_ref())?;
            self.is_stale = true;
            if hop.is_some() && pipeline.hop(prefix).is_some_and(|held| *held != Hop::Punt) {
                return Some(Change { prefix, hop });
            }
            let card = pipeline.table(prefix.kind())?;
            let inherited =
                strict_cover(card, prefix.into()).and_then(|route| card.hops().get(route.hop));
            Some(Change {
                prefix,
                hop: (inherited != Some(&Hop::Punt)).then_some(Hop::Punt),
            })
        };
        let translated = changes.into_iter().filter_map(translate).collect();
        self.sources
            .iter_mut()
            .for_each(|source| drop(source.release_unused()));
        translated
    }

    /// Gives the card as many routes as fit. Returns whether that is all of them.
    pub fn plan(&mut self, pipeline: &mut Pipeline, pinned: &[Prefix], weights: &Weights) -> bool {
        (self.is_stale, self.failure) = (false, None);
        let selection = Selection::new(&self.sources, pinned, weights);
        match build(pipeline, selection.whole()) {
            Ok(whole) => {
                move_to(pipeline, whole, selection.whole());
                return true;
            }
            Err(cause) => self.cause = cause,
        }
        let attempt = |budget: usize| {
            let (tables, pins_missed) = selection.choose(budget);
            build(pipeline, &tables).map(|built| (built, tables, pins_missed))
        };
        // The answer is mostly near the last one.
        let step = self.budget / PRECISION + 1;
        let mut guesses = [
            self.budget,
            self.budget + step,
            self.budget.saturating_sub(4 * step),
        ]
        .into_iter();
        let (mut low, mut high, mut best) = (0, selection.full_budget(), None);
        while high - low > low / PRECISION + 1 {
            let budget = guesses
                .find(|guess| (low + 1..high).contains(guess))
                .unwrap_or(usize::midpoint(low, high));
            match attempt(budget) {
                Ok(found) => (low, best) = (budget, Some(found)),
                Err(_) => high = budget,
            }
        }
        match best.map_or_else(|| attempt(0), Ok) {
            Ok((built, tables, pins_missed)) => {
                (self.budget, self.pins_missed) = (low, pins_missed);
                move_to(pipeline, built, &tables);
            }
            Err(cause) => self.failure = Some(cause),
        }
        false
    }
}

/// A fresh pipeline, with `tables` in place of those of their names.
fn build(pipeline: &Pipeline, tables: &[Fib]) -> Result<Pipeline, String> {
    let pick = |held: &MutableFib| {
        tables
            .iter()
            .find(|fib| fib.name() == held.name())
            .map_or_else(|| held.to_fib(), Fib::clone)
    };
    Pipeline::new(
        &pipeline.tables().map(pick).collect::<Vec<Fib>>(),
        &pipeline.options,
    )
}

/// By patches if they fit, which spares the cards a whole image.
fn move_to(pipeline: &mut Pipeline, built: Pipeline, tables: &[Fib]) {
    let changes: Vec<Change> = tables
        .iter()
        .filter_map(|fib| Some(pipeline.table(fib.kind())?.diff(fib)))
        .flatten()
        .collect();
    if pipeline.ship(&changes, false).is_err() {
        *pipeline = built;
    }
}
