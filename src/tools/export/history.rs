//! The patches that take a live image from some routes to later ones, as `serve` would make them.

use std::fmt::Write;

use super::{steps, vectors};
use crate::compiler::{Compiler, Update};
use crate::fib::{Change, MutableFib};
use crate::fib::{Fib, Route};
use crate::route::{HopId, Key, NO_ROUTE, RawPrefix};
use crate::scheme::Schemes;
use crate::scheme::dataplane::Dataplane;

const MAX_VECTORS_A_PATCH: usize = 1 << 10;
/// An update moves the entries near it, so routes this many places away are watched too.
const NEIGHBOURS: [isize; 11] = [-128, -32, -8, -2, -1, 0, 1, 2, 8, 32, 128];

pub(crate) struct History {
    /// The image that the patches start from. It has room to grow.
    pub start: Dataplane,
    pub(super) end: Dataplane,
    /// In the order of the image's tables.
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
    pub fn new(from: &[Fib], to: &[Fib], schemes: &Schemes, batch: usize) -> Result<Self, String> {
        if !from.iter().map(Fib::name).eq(to.iter().map(Fib::name)) {
            return Err("the earlier and the later routes do not have the same tables".into());
        }
        let open = |compiler: &Compiler| {
            Dataplane::new(compiler.image().clone()).map_err(|error| error.to_string())
        };
        let mut compiler = Compiler::new(from, schemes, true, &|_, _| Ok(()))?;
        let start = open(&compiler)?;
        let mut lists = Vec::new();
        for (table, later) in to.iter().enumerate() {
            let mut list = PatchList::default();
            for changes in compiler.tables()[table].diff(later).chunks(batch) {
                list.extend(&mut compiler, table, changes, later).map_err(|cause| {
                    format!("table {} cannot be patched from {} on: {cause}. A server would rebuild the image here; \
                         export fewer changes, or choose settings with more room", later.name(), changes[0].prefix)
                })?;
            }
            lists.push(list);
        }
        Ok(Self {
            start,
            end: open(&compiler)?,
            lists,
        })
    }
}

impl PatchList {
    fn extend(
        &mut self,
        compiler: &mut Compiler,
        table: usize,
        changes: &[Change],
        later: &Fib,
    ) -> Result<(), String> {
        let keys = keys_near(changes, later);
        let old = hops(&compiler.tables()[table], &keys);
        let Update::Patches(patches) = compiler.update(changes, &|_, _| Ok(()), false)? else {
            return Err("it was rebuilt".into());
        };
        let (new, image) = (hops(&compiler.tables()[table], &keys), compiler.image());
        for (index, patch) in patches.iter().enumerate() {
            self.patches += 1;
            let _ = writeln!(self.steps, "patch {:x}", self.patches);
            for step in &patch.steps {
                steps::list(step, image, &image.tables[table], &mut self.steps)?;
            }
            // Those before the last only change what ids stand for.
            let new = if index + 1 == patches.len() {
                &new
            } else {
                &old
            };
            for ((key, old), new) in keys.iter().zip(&old).zip(new) {
                let _ = writeln!(
                    self.vectors,
                    "{:x} {} {old:x} {new:x} // {key}",
                    self.patches,
                    vectors::hex(*key)
                );
            }
        }
        self.changes += changes.len();
        Ok(())
    }
}

/// By longest match in the routes, so that these owe nothing to the patch that they test.
fn hops(table: &MutableFib, keys: &[Key]) -> Vec<HopId> {
    let longest = |key: &Key| table.cover(RawPrefix::new(key.bits(), key.kind().bits()));
    keys.iter()
        .map(|key| longest(key).map_or(NO_ROUTE, |route| route.hop))
        .collect()
}

/// Both sides of both ends of the changed prefixes, and the ends of some routes around them.
fn keys_near(changes: &[Change], later: &Fib) -> Vec<Key> {
    let mut keys: Vec<u128> = Vec::new();
    for Change { prefix, .. } in changes {
        let stem = RawPrefix::from(*prefix);
        keys.extend([
            stem.first().saturating_sub(1),
            stem.first(),
            stem.last(),
            stem.last().saturating_add(1),
        ]);
        let place = later
            .routes()
            .partition_point(|route| route.raw_prefix() < stem);
        let near = NEIGHBOURS
            .iter()
            .filter_map(|&by| later.routes().get(place.checked_add_signed(by)?));
        keys.extend(near.flat_map(|route: &Route| [route.first, route.last()]));
    }
    keys.sort_unstable();
    let mut keys: Vec<Key> = keys
        .into_iter()
        .map(|bits| Key::new(later.kind(), bits))
        .collect();
    keys.dedup();
    vectors::spread(&keys, MAX_VECTORS_A_PATCH).collect()
}
