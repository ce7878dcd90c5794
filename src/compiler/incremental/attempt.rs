//! One set of changes on its way into the image. It ends committed or undone, never half way.

use std::collections::BTreeMap;

use super::{Admit, Change, Compiler, MutableFib, weight};
use crate::fib::Changed;
use crate::image::patch::{Editor, Patch, Step, Undo};
use crate::image::{Hashes, Touched};
use crate::route::{Hop, HopId, NO_ROUTE, RawPrefix};
use crate::scheme::{Rebuild, Stored};

/// An id with fewer routes is not worth a patch of its own when they all move.
const MIN_ROUTES_TO_REBIND: u32 = 4;

/// What has been done to one table's routes.
#[derive(Default)]
struct Work {
    /// Ids all of whose routes moved to one new hop, each with the hop that it had.
    rebound: Vec<(HopId, Hop)>,
    /// The other changes, sorted.
    changed: Vec<Changed>,
}

pub(super) struct Attempt<'a> {
    compiler: &'a mut Compiler,
    work: Vec<Work>,
    undo: Undo,
    patches: Vec<Patch>,
    /// The steps of the last patch, which is sealed only once it is sure to be kept.
    open: Option<(Vec<Step>, Touched)>,
}

impl<'a> Attempt<'a> {
    /// Changes the routes, but not yet the image.
    pub fn begin(compiler: &'a mut Compiler, changes: &[Change]) -> Result<Self, String> {
        let mut by_table: Vec<Vec<(RawPrefix, Option<&Hop>)>> =
            vec![Vec::new(); compiler.tables.len()];
        for Change { prefix, hop } in changes.iter().rev() {
            let table = compiler
                .tables
                .iter()
                .position(|table| table.kind() == prefix.kind());
            let table =
                table.ok_or_else(|| format!("there is no {} table for {prefix}", prefix.kind()))?;
            by_table[table].push(((*prefix).into(), hop.as_ref()));
        }
        let work = compiler
            .tables
            .iter_mut()
            .zip(by_table)
            .map(|(table, mut changes)| {
                changes.sort_by_key(|(stem, _)| *stem);
                changes.dedup_by_key(|(stem, _)| *stem);
                let rebound = rebind(table, &changes);
                Work {
                    rebound,
                    changed: changes
                        .into_iter()
                        .filter_map(|(stem, hop)| table.set(stem, hop))
                        .collect(),
                }
            });
        Ok(Self {
            work: work.collect(),
            compiler,
            undo: Undo::default(),
            patches: Vec::new(),
            open: None,
        })
    }

    pub fn compiler(&self) -> &Compiler {
        self.compiler
    }

    pub fn changes(&self) -> usize {
        self.work.iter().map(|work| work.changed.len()).sum()
    }

    pub fn routes(&self) -> usize {
        self.compiler.tables.iter().map(MutableFib::len).sum()
    }

    /// Takes the image's present size as that of a fresh one.
    pub fn accept_size(&mut self) {
        self.compiler.fresh = (self.compiler.image.bits(), weight(&self.compiler.tables));
    }

    /// Changes the image.
    pub fn patch(&mut self, admit: Admit<'_>) -> Result<(), String> {
        // Mixed with other changes, an address could pass through a hop that it has neither before
        // nor after. So ids change their meaning in a patch of their own.
        if self.work.iter().any(|work| !work.rebound.is_empty()) {
            let mut editor = Editor::new(&mut self.compiler.image, &mut self.undo);
            for (index, (work, table)) in self.work.iter().zip(&self.compiler.tables).enumerate() {
                work.rebound
                    .iter()
                    .for_each(|(id, _)| editor.set_hop(index, *id, table.hops().get(*id).cloned()));
            }
            let (steps, touched) = editor.finish();
            admit(&self.compiler.image, false)?;
            self.seal(steps, &touched);
        }
        if self.changes() > 0 {
            self.write_words().map_err(|Rebuild(cause)| cause)?;
            admit(&self.compiler.image, false)?;
        }
        Ok(())
    }

    fn write_words(&mut self) -> Result<(), Rebuild> {
        let Compiler {
            image,
            tables,
            updaters,
            ..
        } = &mut *self.compiler;
        let mut editor = Editor::new(image, &mut self.undo);
        for (index, Work { changed, .. }) in self
            .work
            .iter()
            .enumerate()
            .filter(|(_, work)| !work.changed.is_empty())
        {
            let (table, image) = (&tables[index], editor.image());
            let updater = match &mut updaters[index] {
                Some(updater) => updater,
                none => none.insert(
                    Stored::new(image, &image.tables[index])
                        .and_then(|table| table.adopt())
                        .map_err(Rebuild)?,
                ),
            };
            name_new_hops(&mut editor, index, table, changed)?;
            updater.update(&mut editor, table, changed)?;
        }
        editor.record(Step::Fence);
        self.open = Some(editor.finish());
        Ok(())
    }

    pub fn commit(mut self) -> Vec<Patch> {
        if let Some((mut steps, mut touched)) = self.open.take() {
            let Compiler { image, tables, .. } = &mut *self.compiler;
            let mut editor = Editor::new(image, &mut self.undo);
            for (index, table) in tables.iter_mut().enumerate() {
                for id in table.release_unused() {
                    if editor.image().tables[index].hops.get(id).is_some() {
                        editor.set_hop(index, id, None);
                        touched.note_hops(index);
                    }
                }
            }
            steps.extend(editor.finish().0);
            image
                .tables
                .iter_mut()
                .zip(tables)
                .for_each(|(entry, table)| entry.routes = table.len() as u32);
            self.seal(steps, &touched);
        }
        self.compiler.is_patched |= !self.patches.is_empty();
        self.patches
    }

    /// Puts everything back, and hands `cause` on.
    pub fn abandon(self, cause: String) -> String {
        let Compiler {
            image,
            tables,
            updaters,
            hashes,
            digest,
            ..
        } = self.compiler;
        self.undo.apply(image);
        for ((table, updater), Work { rebound, changed }) in
            tables.iter_mut().zip(updaters).zip(self.work)
        {
            table.revert(&changed);
            rebound
                .into_iter()
                .for_each(|(id, hop)| drop(table.rebind(id, hop)));
            table.release_unused();
            updater.take_if(|_| !changed.is_empty());
        }
        if !self.patches.is_empty() {
            *hashes = Hashes::new(image);
            *digest = hashes.digest();
        }
        cause
    }

    fn seal(&mut self, steps: Vec<Step>, touched: &Touched) {
        let Compiler {
            image,
            hashes,
            digest,
            ..
        } = &mut *self.compiler;
        hashes.refresh(image, touched);
        let base = std::mem::replace(digest, hashes.digest());
        let routes = image.tables.iter().map(|table| table.routes).collect();
        self.patches.push(Patch {
            base,
            result: *digest,
            steps,
            routes,
        });
    }
}

/// Where all the routes of an id move to the same hop, as when a gateway moves, the id follows
/// them.
fn rebind(table: &mut MutableFib, changes: &[(RawPrefix, Option<&Hop>)]) -> Vec<(HopId, Hop)> {
    let mut moves: BTreeMap<HopId, (Option<&Hop>, u32)> = BTreeMap::new();
    for &(stem, hop) in changes.iter().filter(|(_, hop)| hop.is_some()) {
        let id = table.get(stem);
        if (MIN_ROUTES_TO_REBIND..=changes.len() as u32).contains(&table.uses(id)) {
            let (target, count) = moves.entry(id).or_insert((hop, 0));
            *count += u32::from(*target == hop);
        }
    }
    moves.retain(|&id, (hop, count)| *count == table.uses(id) && table.hops().get(id) != *hop);
    if !moves.is_empty() {
        // The addresses of a new route would pass through its cover's new hop, which they never
        // have.
        let added = changes
            .iter()
            .filter(|(stem, hop)| hop.is_some() && table.get(*stem) == NO_ROUTE);
        for cover in added.filter_map(|(stem, _)| table.cover(*stem)) {
            moves.remove(&cover.hop);
        }
    }
    moves
        .into_iter()
        .filter_map(|(id, (hop, _))| Some((id, table.rebind(id, hop?.clone())?)))
        .collect()
}

/// Gives the image the hops that its words are about to name.
fn name_new_hops(
    editor: &mut Editor<'_>,
    index: usize,
    table: &MutableFib,
    changed: &[Changed],
) -> Result<(), Rebuild> {
    for id in changed
        .iter()
        .map(|changed| changed.new)
        .filter(|&id| id != NO_ROUTE)
    {
        let entry = &editor.image().tables[index];
        if entry.hops.get(id).is_some() {
            continue;
        }
        // A scheme may keep the id of all ones for itself.
        if id >= (1 << entry.id_width) - 1 {
            return Err(Rebuild(format!(
                "table {} needs hop ids of more than {} bits",
                entry.name, entry.id_width
            )));
        }
        (entry.hops.last_id() + 1..id).for_each(|skipped| editor.set_hop(index, skipped, None));
        editor.set_hop(index, id, table.hops().get(id).cloned());
    }
    Ok(())
}
