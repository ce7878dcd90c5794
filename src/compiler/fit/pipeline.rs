//! Takes routes through the compressor and the compiler to an image that fits. A batch of changes
//! goes through whole, or not at all.

use std::borrow::Cow;

use rayon::prelude::*;

use super::FitOptions;
use super::census::Census;
use crate::compiler::incremental::is_flood;
use crate::compiler::{BuildError, Compiler, Headroom, Rebuild, Rebuilds, Update, UpdateError};
use crate::fib::{Change, Compressor, Fib, MutableFib, Rewrite, aggregate};
use crate::route::{KeyKind, Prefix, Via};

pub(super) struct Pipeline {
    pub options: FitOptions,
    pub compiler: Compiler,
    /// Each table's compressor, if the table is compressed.
    compressors: Vec<Option<Compressor>>,
    /// What the cards have yet to be sent.
    outbox: Option<Update>,
}

impl Pipeline {
    pub fn new(routes: &[Fib], options: &FitOptions) -> Result<Self, BuildError> {
        let headroom = if options.has_headroom {
            Headroom::IfItFits
        } else {
            Headroom::None
        };
        let compiler = Compiler::new(
            &compressed(routes, options),
            &options.schemes,
            headroom,
            &|image, purpose| options.admit(image, purpose),
        )?;
        let compressor =
            |fib: &Fib| (options.aggregate && fib.kind().is_ip()).then(|| Compressor::new(fib));
        Ok(Self {
            options: FitOptions {
                has_headroom: true,
                ..options.clone()
            },
            compiler,
            compressors: routes.iter().map(compressor).collect(),
            outbox: Some(Update::Rebuilt(Rebuild::Refit)),
        })
    }

    /// The routes that the image stands for, before compression.
    pub fn tables(&self) -> impl Iterator<Item = &MutableFib> {
        let pairs = self.compiler.tables().iter().zip(&self.compressors);
        pairs.map(|(table, compressor)| match compressor {
            Some(compressor) => compressor.source(),
            None => table,
        })
    }

    /// The table that changes of this kind go to.
    pub fn table(&self, kind: KeyKind) -> Option<&MutableFib> {
        self.tables().find(|table| table.kind() == kind)
    }

    /// Whether changes go to the table at `index`, which they do if it is the first of its kind.
    pub fn takes_changes(&self, index: usize) -> bool {
        let tables = self.compiler.tables();
        let kind = tables[index].kind();
        tables[..index].iter().all(|earlier| earlier.kind() != kind)
    }

    /// Where a prefix's own route goes.
    pub fn via(&self, prefix: Prefix) -> Option<&Via> {
        let table = self.table(prefix.kind())?;
        table.vias().get(table.get(prefix.into()))
    }

    /// Applies all of `changes`, or says why it applied none.
    pub fn ship(&mut self, changes: &[Change], rebuilds: Rebuilds) -> Result<(), UpdateError> {
        let changes = if self.options.aggregate {
            Cow::Owned(self.stage(changes))
        } else {
            Cow::Borrowed(changes)
        };
        let outcome = self.compiler.apply(
            &changes,
            &|image, purpose| self.options.admit(image, purpose),
            rebuilds,
        );
        for compressor in self.compressors.iter_mut().flatten() {
            if outcome.is_ok() {
                compressor.commit();
            } else {
                compressor.undo();
            }
        }
        self.enqueue(outcome?);
        Ok(())
    }

    /// Gives ids new hops, or says why it gave none.
    pub fn rewrite(&mut self, rewrite: Rewrite<'_>) -> Result<(), UpdateError> {
        let admit = |image: &_, purpose| self.options.admit(image, purpose);
        let update = self.compiler.rewrite(rewrite, &admit)?;
        for compressor in self.compressors.iter_mut().flatten() {
            compressor.rewrite(rewrite);
        }
        self.enqueue(update);
        Ok(())
    }

    /// Takes new routes for the same tables in one stride, if many of them differ and they fit.
    /// Says whether it has.
    pub fn take_flood(&mut self, routes: &[Fib]) -> bool {
        let mut census = Census::default();
        for (table, fib) in self.tables().zip(routes) {
            census.add(table, fib);
        }
        let changes = census.changes;
        if !is_flood(changes, census.routes) {
            return false;
        }
        if let Some(moves) = census.moves()
            && self.rewrite(&|via| moves.get(via).cloned()).is_ok()
        {
            return true;
        }
        let Ok(fresh) = Self::new(routes, &self.options) else {
            return false;
        };
        tracing::info!("rebuilt the image: {changes} routes changed at once");
        *self = fresh;
        self.outbox = Some(Update::Rebuilt(Rebuild::Flood));
        true
    }

    /// Compiles afresh if the routes have shrunk enough for that to free memory.
    pub fn compact(&mut self) {
        let admit = |image: &_, purpose| self.options.admit(image, purpose);
        if let Some(rebuilt) = self.compiler.compact(&admit) {
            self.enqueue(rebuilt);
        }
    }

    /// Compiles afresh, if that fits, because patches have left much unused.
    pub fn shed_waste(&mut self) {
        let admit = |image: &_, purpose| self.options.admit(image, purpose);
        if let Some(rebuilt) = self.compiler.shed_waste(&admit) {
            self.enqueue(rebuilt);
        }
    }

    /// Returns what takes the cards from the image of the last call to the present one.
    pub fn take_update(&mut self) -> Option<Update> {
        self.outbox.take()
    }

    /// Stages `changes` in the compressors, and returns the changes that the compiler must get.
    fn stage(&mut self, changes: &[Change]) -> Vec<Change> {
        let exact_matches = changes
            .iter()
            .filter(|change| !change.prefix.kind().is_ip());
        let mut staged: Vec<Change> = exact_matches.cloned().collect();
        for (index, output) in self.compiler.tables().iter().enumerate() {
            if self.takes_changes(index)
                && let Some(compressor) = &mut self.compressors[index]
            {
                staged.extend(compressor.stage(changes, output));
            }
        }
        staged
    }

    fn enqueue(&mut self, update: Update) {
        match (&mut self.outbox, update) {
            (_, Update::Patches(patches)) if patches.is_empty() => {}
            (Some(Update::Patches(earlier)), Update::Patches(patches)) => earlier.extend(patches),
            // The image that the cards are due to be sent will already hold this update.
            (Some(Update::Rebuilt(_)), _) => {}
            (outbox, update) => *outbox = Some(update),
        }
    }
}

/// The tables as the compiler gets them.
pub(super) fn compressed<'a>(routes: &'a [Fib], options: &FitOptions) -> Cow<'a, [Fib]> {
    if options.aggregate {
        Cow::Owned(routes.par_iter().map(aggregate).collect())
    } else {
        Cow::Borrowed(routes)
    }
}
