//! One batch of changes on its way into the image. It ends committed, rebuilt or undone, never half
//! way.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::{BLOATED_PERCENT, Baseline, Compiler, RebuildCause, Update, default_route, is_flood};
use crate::compiler::{Admit, BuildError, NoTable, Purpose, UpdateError};
use crate::fib::{Change, Changed, MutableFib, Rebound, Rewrite};
use crate::image::{Hashes, Touched, Undo};
use crate::route::{Hop, HopId, NO_ROUTE, RawPrefix, Via};
use crate::scheme::{self, Editor, Patch, Step, updater_for};

/// An id with fewer routes is not worth a patch of its own when they all move.
const MIN_ROUTES_TO_REBIND: u32 = 4;

/// A [`Change`] whose table is known.
#[derive(Clone, Copy)]
struct TableChange<'a> {
    prefix: RawPrefix,
    via: Option<&'a Via>,
}

/// What has been done to one table's routes.
struct Work {
    rebound: Vec<Rebound>,
    /// The changes that rebinding did not make, sorted.
    changed: Vec<Changed>,
}

impl Work {
    /// Makes `changes`, which come latest first, in `table`.
    fn perform(table: &mut MutableFib, mut changes: Vec<TableChange<'_>>) -> Self {
        changes.sort_by_key(|change| change.prefix);
        changes.dedup_by_key(|change| change.prefix);
        let changed = set_all(table, &changes);
        // A whole id seldom moves, and it is far cheaper to see that afterwards than beforehand.
        if !has_emptied_an_id(table, &changed) {
            return Self {
                rebound: Vec::new(),
                changed,
            };
        }
        table.revert(&changed);
        table.release_unused();
        let rebound = rebind(table, &changes);
        let changed = set_all(table, &changes);
        Self { rebound, changed }
    }

    fn revert(self, table: &mut MutableFib) {
        table.revert(&self.changed);
        for Rebound { id, old } in self.rebound {
            table.rebind(id, old);
        }
        table.release_unused();
    }
}

/// Steps that have been made in the image, but are not yet a [`Patch`] with digests.
struct Draft {
    steps: Vec<Step>,
    touched: Touched,
}

impl From<Editor<'_>> for Draft {
    fn from(editor: Editor<'_>) -> Self {
        let (steps, touched) = editor.finish();
        Self { steps, touched }
    }
}

pub(super) struct Attempt<'a> {
    compiler: &'a mut Compiler,
    /// One for each table.
    work: Vec<Work>,
    undo: Undo,
    patches: Vec<Patch>,
    /// The last patch, which is sealed only once it is sure to be kept.
    draft: Option<Draft>,
}

impl<'a> Attempt<'a> {
    /// Changes the routes, but not yet the image.
    pub fn begin(compiler: &'a mut Compiler, changes: &[Change]) -> Result<Self, NoTable> {
        let tables = &mut compiler.tables;
        let mut by_table = vec![Vec::new(); tables.len()];
        for change in changes.iter().rev() {
            let kind = change.prefix.kind();
            let Some(index) = tables.iter().position(|table| table.kind() == kind) else {
                return Err(NoTable(change.prefix));
            };
            by_table[index].push(TableChange {
                prefix: change.prefix.into(),
                via: change.via.as_ref(),
            });
        }
        let mut work = Vec::with_capacity(tables.len());
        for (table, changes) in tables.iter_mut().zip(by_table) {
            work.push(Work::perform(table, changes));
        }
        Ok(Self::new(compiler, work))
    }

    /// Rebinds ids, but not yet in the image.
    pub fn begin_rewrite(compiler: &'a mut Compiler, rewrite: Rewrite<'_>) -> Self {
        let mut work = Vec::with_capacity(compiler.tables.len());
        for table in &mut compiler.tables {
            work.push(Work {
                rebound: table.rewrite(rewrite),
                changed: Vec::new(),
            });
        }
        Self::new(compiler, work)
    }

    fn new(compiler: &'a mut Compiler, work: Vec<Work>) -> Self {
        Self {
            compiler,
            work,
            undo: Undo::default(),
            patches: Vec::new(),
            draft: None,
        }
    }

    pub fn is_flood(&self) -> bool {
        let routes = self.compiler.tables.iter().map(MutableFib::len).sum();
        is_flood(self.changed_routes(), routes)
    }

    /// Whether a fresh image would be much smaller than the patched one.
    pub fn is_bloated(&self) -> bool {
        self.compiler.exceeds_fresh(BLOATED_PERCENT)
    }

    /// Changes the image. After a failure, the attempt must be rebuilt or abandoned.
    pub fn patch(&mut self, admit: Admit<'_>) -> Result<(), UpdateError> {
        // Mixed with other changes, an address could pass through a hop that it has neither before
        // nor after. So ids change their meaning in a patch of their own.
        let draft = self.write_rebound_hops();
        if !draft.steps.is_empty() {
            admit(&self.compiler.image, Purpose::Patch)?;
            self.seal(draft);
        }
        if self.changed_routes() > 0 {
            self.draft = Some(self.write_words()?);
            admit(&self.compiler.image, Purpose::Patch)?;
        }
        Ok(())
    }

    /// Keeps the patched image, and returns the patches that lead to it.
    pub fn commit(mut self) -> Vec<Patch> {
        if let Some(mut draft) = self.draft.take() {
            self.release_unused_hops(&mut draft);
            let compiler = &mut *self.compiler;
            for (entry, table) in compiler.image.tables.iter_mut().zip(&compiler.tables) {
                entry.routes = table.len() as u32;
            }
            self.seal(draft);
        }
        self.compiler.is_patched |= !self.patches.is_empty();
        self.patches
    }

    /// Puts the routes and the image back as they were.
    pub fn abandon(self) {
        let compiler = self.compiler;
        self.undo.apply(&mut compiler.image);
        for (index, work) in self.work.into_iter().enumerate() {
            // The updater's record of free words may no longer match the image.
            if !work.changed.is_empty() {
                compiler.updaters[index] = None;
            }
            work.revert(&mut compiler.tables[index]);
        }
        if !self.patches.is_empty() {
            compiler.hashes = Hashes::new(&compiler.image);
            compiler.digest = compiler.hashes.digest();
        }
    }

    /// Compiles the changed routes afresh, or failing that, puts everything back.
    pub fn rebuild_or_abandon(
        self,
        admit: Admit<'_>,
        cause: &RebuildCause,
    ) -> Result<Update, BuildError> {
        let outcome = self.compiler.rebuild(admit, cause);
        if outcome.is_err() {
            self.abandon();
        }
        outcome
    }

    /// Compiles the changed routes afresh, or failing that, keeps the patched image.
    pub fn rebuild_or_commit(self, admit: Admit<'_>) -> Update {
        if let Ok(rebuilt) = self.compiler.rebuild(admit, &RebuildCause::Bloated) {
            return rebuilt;
        }
        // Accept the present size, since a failed rebuild on every change would only cost time.
        self.compiler.baseline = Baseline::new(&self.compiler.image, &self.compiler.tables);
        Update::Patches(self.commit())
    }

    pub fn changed_routes(&self) -> usize {
        self.work.iter().map(|work| work.changed.len()).sum()
    }

    fn write_rebound_hops(&mut self) -> Draft {
        let mut editor = Editor::new(&mut self.compiler.image, &mut self.undo);
        for (index, work) in self.work.iter().enumerate() {
            for rebound in &work.rebound {
                let hop = hop_of(&self.compiler.tables[index], rebound.id);
                // A list that has only lost its backup forwards as before.
                if hop.as_ref() != Some(&rebound.old.hop) {
                    editor.set_hop(index, rebound.id, hop);
                }
            }
        }
        editor.into()
    }

    fn write_words(&mut self) -> Result<Draft, UpdateError> {
        let compiler = &mut *self.compiler;
        let mut editor = Editor::new(&mut compiler.image, &mut self.undo);
        for (index, work) in self.work.iter().enumerate() {
            if work.changed.is_empty() {
                continue;
            }
            let table = &mut compiler.tables[index];
            let updater = match &mut compiler.updaters[index] {
                Some(updater) => updater,
                vacant => {
                    let updater = updater_for(editor.image(), index);
                    vacant.insert(updater.map_err(scheme::UpdateError::Invalid)?)
                }
            };
            write_new_hops(&mut editor, index, table, &work.changed)?;
            let changes = &work.changed;
            match editor.image().tables[index].default_register() {
                Some(register) => {
                    default_route::update(&mut editor, &mut **updater, register, table, changes)?;
                }
                None => updater.update(&mut editor, table, changes)?,
            }
        }
        editor.record(Step::Fence);
        Ok(editor.into())
    }

    /// Vacates the ids that no route uses any more. These steps follow the draft's fence, so no
    /// lookup still holds one of the ids.
    fn release_unused_hops(&mut self, draft: &mut Draft) {
        let mut editor = Editor::new(&mut self.compiler.image, &mut self.undo);
        for (index, table) in self.compiler.tables.iter_mut().enumerate() {
            for id in table.release_unused() {
                if editor.image().tables[index].hops.get(id).is_some() {
                    editor.set_hop(index, id, None);
                    draft.touched.note_hops(index);
                }
            }
        }
        let (steps, _) = editor.finish();
        draft.steps.extend(steps);
    }

    /// Brings the digest up to date, and makes the draft a patch from the old one to the new.
    fn seal(&mut self, draft: Draft) {
        let compiler = &mut *self.compiler;
        let base = compiler.digest;
        compiler.hashes.refresh(&compiler.image, &draft.touched);
        compiler.digest = compiler.hashes.digest();
        compiler.touched = draft.touched;
        self.patches.push(Patch {
            base,
            result: compiler.digest,
            steps: draft.steps,
            routes: compiler
                .image
                .tables
                .iter()
                .map(|table| table.routes)
                .collect(),
        });
    }
}

fn set_all(table: &mut MutableFib, changes: &[TableChange<'_>]) -> Vec<Changed> {
    let mut changed = Vec::with_capacity(changes.len());
    for change in changes {
        changed.extend(table.set(change.prefix, change.via));
    }
    changed
}

/// Whether all the routes of an id that is worth rebinding have just gone to one other.
fn has_emptied_an_id(table: &MutableFib, changed: &[Changed]) -> bool {
    let mut arrivals: HashMap<HopId, u32> = HashMap::default();
    for change in changed {
        *arrivals.entry(change.new).or_default() += 1;
    }
    let has_only_new_routes = |id: HopId| table.uses(id) == arrivals.get(&id).copied().unwrap_or(0);
    let has_left = |change: &&Changed| change.old != NO_ROUTE && has_only_new_routes(change.old);
    let moves = changed.iter().filter(has_left).map(|it| (it.old, it.new));
    let mut moves: Vec<(HopId, HopId)> = moves.collect();
    moves.sort_unstable();
    moves.chunk_by(|one, other| one.0 == other.0).any(|moves| {
        let (_, new) = moves[0];
        let is_whole = new != NO_ROUTE && moves.iter().all(|(_, other)| *other == new);
        is_whole && moves.len() >= MIN_ROUTES_TO_REBIND as usize
    })
}

/// Where all the routes of an id move to the same hop, as when a gateway moves, gives the id that
/// hop. No word of the table then has to change.
fn rebind(table: &mut MutableFib, changes: &[TableChange<'_>]) -> Vec<Rebound> {
    /// The new hop of an id's first changed route, and how many of its routes go there.
    struct Move<'a> {
        via: &'a Via,
        routes: u32,
    }

    let mut moves: BTreeMap<HopId, Move<'_>> = BTreeMap::new();
    for change in changes {
        let Some(via) = change.via else {
            continue;
        };
        let id = table.get(change.prefix);
        if (MIN_ROUTES_TO_REBIND..=changes.len() as u32).contains(&table.uses(id)) {
            let target = moves.entry(id).or_insert(Move { via, routes: 0 });
            if target.via == via {
                target.routes += 1;
            }
        }
    }
    moves.retain(|&id, target| {
        target.routes == table.uses(id) && table.vias().get(id) != Some(target.via)
    });
    if moves.is_empty() {
        return Vec::new();
    }

    // The id of a route that covers a new route stays as it is. Otherwise the new route's addresses
    // would pass through the cover's new hop, which they have neither before nor after.
    for change in changes {
        let is_new_route = change.via.is_some() && table.get(change.prefix) == NO_ROUTE;
        if is_new_route && let Some(cover) = table.cover(change.prefix) {
            moves.remove(&cover.hop);
        }
    }

    let mut rebound = Vec::new();
    for (id, target) in moves {
        rebound.extend(table.rebind(id, target.via.clone()));
    }
    rebound
}

/// Gives the image the hops that the words of the table at `index` are about to name.
fn write_new_hops(
    editor: &mut Editor<'_>,
    index: usize,
    table: &MutableFib,
    changed: &[Changed],
) -> Result<(), UpdateError> {
    for change in changed {
        let id = change.new;
        let entry = &editor.image().tables[index];
        if id == NO_ROUTE || entry.hops.get(id).is_some() {
            continue;
        }
        // A scheme may keep the id of all ones for itself.
        if id >= (1 << entry.id_width) - 1 {
            return Err(UpdateError::IdsTooNarrow {
                table: entry.name.clone(),
                bits: entry.id_width,
            });
        }
        // A hop table grows by one entry at a time.
        for skipped in entry.hops.last_id() + 1..id {
            editor.set_hop(index, skipped, None);
        }
        editor.set_hop(index, id, hop_of(table, id));
    }
    Ok(())
}

fn hop_of(table: &MutableFib, id: HopId) -> Option<Hop> {
    Some(table.vias().get(id)?.hop.clone())
}
