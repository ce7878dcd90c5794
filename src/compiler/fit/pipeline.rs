//! Routes to an image that fits, through the compressor and the compiler: all of a change, or none.

use std::borrow::Cow;

use rayon::prelude::*;

use super::FitOptions;
use crate::compiler::{Compiler, Update};
use crate::fib::{Change, Fib, MutableFib};
use crate::fib::{Compressor, aggregate};
use crate::route::{Hop, KeyKind, Prefix};

pub(super) struct Pipeline {
    pub options: FitOptions,
    pub compiler: Compiler,
    /// For each table, if it is compressed.
    compressors: Vec<Option<Compressor>>,
    /// What the cards have yet to be sent.
    outbox: Option<Update>,
}

impl Pipeline {
    pub fn new(routes: &[Fib], options: &FitOptions) -> Result<Self, String> {
        let admit = |image: &_, is_fresh| options.admit(image, is_fresh);
        let compiler = Compiler::new(
            &compressed(routes, options),
            &options.schemes,
            options.has_headroom,
            &admit,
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
            outbox: Some(Update::Rebuilt),
        })
    }

    /// The routes that the image stands for, before compression.
    pub fn tables(&self) -> impl Iterator<Item = &MutableFib> {
        let pairs = self.compiler.tables().iter().zip(&self.compressors);
        pairs.map(|(table, compressor)| compressor.as_ref().map_or(table, Compressor::source))
    }

    /// The table that changes of this kind go to.
    pub fn table(&self, kind: KeyKind) -> Option<&MutableFib> {
        self.tables().find(|table| table.kind() == kind)
    }

    /// Whether changes go to the table at `index`.
    pub fn is_live(&self, index: usize) -> bool {
        let tables = self.compiler.tables();
        tables[..index]
            .iter()
            .all(|earlier| earlier.kind() != tables[index].kind())
    }

    /// The hop of a prefix's own route.
    pub fn hop(&self, prefix: Prefix) -> Option<&Hop> {
        let table = self.table(prefix.kind())?;
        table.hops().get(table.get(prefix.into()))
    }

    /// Applies all of `changes`, or says why it applied none.
    pub fn ship(&mut self, changes: &[Change], may_rebuild: bool) -> Result<(), String> {
        let mut changes = Cow::Borrowed(changes);
        if self.options.aggregate {
            let mut compressed: Vec<Change> = changes
                .iter()
                .filter(|change| !change.prefix.kind().is_ip())
                .cloned()
                .collect();
            for index in 0..self.compressors.len() {
                if let (true, Some(compressor)) =
                    (self.is_live(index), &mut self.compressors[index])
                {
                    compressed.extend(compressor.stage(&changes, &self.compiler.tables()[index]));
                }
            }
            changes = Cow::Owned(compressed);
        }
        let admit = |image: &_, is_fresh| self.options.admit(image, is_fresh);
        let outcome = self.compiler.update(&changes, &admit, may_rebuild);
        let settle = if outcome.is_ok() {
            Compressor::commit
        } else {
            Compressor::undo
        };
        self.compressors.iter_mut().flatten().for_each(settle);
        match (&mut self.outbox, outcome?) {
            (_, Update::Patches(patches)) if patches.is_empty() => {}
            (Some(Update::Patches(earlier)), Update::Patches(patches)) => earlier.extend(patches),
            // The cards will be sent the image as it is by then.
            (Some(Update::Rebuilt), _) => {}
            (outbox, update) => *outbox = Some(update),
        }
        Ok(())
    }

    /// Compiles afresh if the routes have shrunk enough for that to free memory.
    pub fn compact(&mut self) {
        if self
            .compiler
            .compact(&|image, is_fresh| self.options.admit(image, is_fresh))
        {
            self.outbox = Some(Update::Rebuilt);
        }
    }

    /// What takes the image of the last call to the present one.
    pub fn take_update(&mut self) -> Option<Update> {
        self.outbox.take()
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
