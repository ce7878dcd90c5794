//! The patches that take an image from some routes to later ones, as `serve` would make them.

use std::fmt::Write;

use super::steps::{self, ListError};
use super::vectors;
use crate::compiler::{ADMIT_ALL, BuildError, Compiler, Headroom, Rebuilds, Update, UpdateError};
use crate::fib::{Change, Fib, MutableFib};
use crate::image::ImageError;
use crate::route::{HopId, Key, NO_ROUTE, Prefix, RawPrefix};
use crate::scheme::Schemes;
use crate::scheme::dataplane::Dataplane;

const MAX_VECTORS_PER_PATCH: usize = 1 << 10;
/// An update moves the entries near it, so routes this many places away are tested too.
const NEIGHBOURS: [isize; 11] = [-128, -32, -8, -2, -1, 0, 1, 2, 8, 32, 128];

/// Why no patches lead from the earlier routes to the later ones.
#[derive(Debug, thiserror::Error)]
pub(crate) enum HistoryError {
    #[error("the earlier and the later routes do not have the same tables")]
    DifferentTables,
    #[error(transparent)]
    Build(#[from] BuildError),
    #[error(transparent)]
    Image(#[from] ImageError),
    #[error(
        "table {table} cannot be patched from {prefix} on: {cause}. A server would rebuild the \
         image here; export fewer changes, or choose settings with more room"
    )]
    Unpatchable {
        table: String,
        prefix: Prefix,
        cause: Box<BatchError>,
    },
}

/// Why one batch of changes has no patch that can be listed.
#[derive(Debug, thiserror::Error)]
pub(crate) enum BatchError {
    #[error(transparent)]
    Update(#[from] UpdateError),
    #[error("it was rebuilt")]
    Rebuilt,
    #[error(transparent)]
    Step(#[from] ListError),
}

/// An image, and the patches that follow it.
pub(crate) struct History {
    /// The image that the patches start from. It has room to grow.
    pub start: Dataplane,
    /// The image after the last patch.
    pub(super) end: Dataplane,
    /// A list for each of the image's tables, in order.
    pub(super) lists: Vec<PatchList>,
}

/// One table's patches, as the text of their files.
#[derive(Default)]
pub(super) struct PatchList {
    pub steps: String,
    pub vectors: String,
    pub patches: usize,
    pub changes: usize,
}

impl History {
    /// Makes a patch of every `batch` changes. Fails if one would need the image to be rebuilt.
    pub fn new(
        from: &[Fib],
        to: &[Fib],
        schemes: &Schemes,
        batch: usize,
    ) -> Result<Self, HistoryError> {
        if !from.iter().map(Fib::name).eq(to.iter().map(Fib::name)) {
            return Err(HistoryError::DifferentTables);
        }
        let mut compiler = Compiler::new(from, schemes, Headroom::IfItFits, ADMIT_ALL)?;
        let start = Dataplane::new(compiler.image().clone())?;
        let mut lists = Vec::new();
        for (table, later) in to.iter().enumerate() {
            let mut list = PatchList::default();
            for changes in compiler.tables()[table].diff(later).chunks(batch) {
                if let Err(cause) = list.add_batch(&mut compiler, table, changes, later) {
                    return Err(HistoryError::Unpatchable {
                        table: later.name().into(),
                        prefix: changes[0].prefix,
                        cause: Box::new(cause),
                    });
                }
            }
            lists.push(list);
        }
        let end = Dataplane::new(compiler.image().clone())?;
        Ok(Self { start, end, lists })
    }
}

impl PatchList {
    /// Applies `changes` to the compiler, and lists the patches that result with their vectors.
    fn add_batch(
        &mut self,
        compiler: &mut Compiler,
        table: usize,
        changes: &[Change],
        later: &Fib,
    ) -> Result<(), BatchError> {
        let keys = keys_near(changes, later);
        let old_hops = expected_hops(&compiler.tables()[table], &keys);
        let update = compiler.apply(changes, ADMIT_ALL, Rebuilds::Forbidden)?;
        let Update::Patches(patches) = update else {
            return Err(BatchError::Rebuilt);
        };
        let new_hops = expected_hops(&compiler.tables()[table], &keys);

        let image = compiler.image();
        for (index, patch) in patches.iter().enumerate() {
            self.patches += 1;
            let _ = writeln!(self.steps, "patch {:x}", self.patches);
            for step in &patch.steps {
                steps::list(step, image, &image.tables[table], &mut self.steps)?;
            }
            // Only the last patch changes any key's hop id. The others change what ids stand for.
            let is_last = index + 1 == patches.len();
            let hops_after = if is_last { &new_hops } else { &old_hops };
            self.add_vectors(&keys, &old_hops, hops_after);
        }
        self.changes += changes.len();
        Ok(())
    }

    /// Lists each key with its hop id before and after the latest patch.
    fn add_vectors(&mut self, keys: &[Key], hops_before: &[HopId], hops_after: &[HopId]) {
        let patch = self.patches;
        for ((&key, before), after) in keys.iter().zip(hops_before).zip(hops_after) {
            let hex = vectors::hex(key);
            let _ = writeln!(
                self.vectors,
                "{patch:x} {hex} {before:x} {after:x} // {key}"
            );
        }
    }
}

/// Finds each key's longest match in the routes, so that the vectors do not depend on the patch
/// that they test.
fn expected_hops(table: &MutableFib, keys: &[Key]) -> Vec<HopId> {
    let longest_match = |key: &Key| table.cover(RawPrefix::new(key.bits(), key.kind().bits()));
    keys.iter()
        .map(|key| longest_match(key).map_or(NO_ROUTE, |route| route.hop))
        .collect()
}

/// The keys on both sides of both ends of each changed prefix, and at the ends of nearby routes.
fn keys_near(changes: &[Change], later: &Fib) -> Vec<Key> {
    let routes = later.routes();
    let mut boundaries: Vec<u128> = Vec::new();
    for change in changes {
        let prefix = RawPrefix::from(change.prefix);
        boundaries.extend([
            prefix.first().saturating_sub(1),
            prefix.first(),
            prefix.last(),
            prefix.last().saturating_add(1),
        ]);
        let position = routes.partition_point(|route| route.raw_prefix() < prefix);
        for offset in NEIGHBOURS {
            if let Some(index) = position.checked_add_signed(offset)
                && let Some(route) = routes.get(index)
            {
                boundaries.extend([route.first, route.last()]);
            }
        }
    }
    boundaries.sort_unstable();
    let mut keys: Vec<Key> = boundaries
        .into_iter()
        .map(|bits| Key::new(later.kind(), bits))
        .collect();
    keys.dedup();
    vectors::spread(&keys, MAX_VECTORS_PER_PATCH).collect()
}
