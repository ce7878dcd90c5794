//! How whole new tables differ from the present ones, found in one pass and without listing a
//! change.

use foldhash::HashMap;

use crate::fib::{Changed, Fib, MutableFib};
use crate::route::{HopId, NO_ROUTE, Via};

#[derive(Default)]
pub(super) struct Census {
    /// How many prefixes differ.
    pub changes: usize,
    /// How many the new tables have.
    pub routes: usize,
    /// Where the routes go that went each way.
    destinations: HashMap<Via, Via>,
    /// Whether a route has come or gone, or routes that went one way have parted.
    is_irregular: bool,
}

/// What becomes of one old id, in the ids of the new table.
#[derive(Clone, Copy, Default)]
struct Fate {
    /// The one that means the same.
    same: Option<HopId>,
    /// The one that its first route gets.
    first: Option<HopId>,
}

impl Census {
    pub fn add(&mut self, table: &MutableFib, fib: &Fib) {
        let vias = fib.vias();
        let new_ids: HashMap<&Via, HopId> = vias.iter().map(|(id, via)| (via, id)).collect();
        let mut fates = vec![Fate::default(); table.vias().len()];
        for (id, via) in table.vias().iter() {
            fates[id as usize].same = new_ids.get(via).copied();
        }
        table.beside(fib, |Changed { old, new, .. }| {
            let fate = &mut fates[old as usize];
            self.changes += usize::from(fate.same != Some(new));
            self.is_irregular |=
                old == NO_ROUTE || new == NO_ROUTE || *fate.first.get_or_insert(new) != new;
        });
        self.routes += fib.routes().len();

        // Another id, or another family, may have the same hop and another fate.
        for (id, old) in table.vias().iter() {
            if let Some(new) = fates[id as usize].first.and_then(|new| vias.get(new)) {
                let known = self.destinations.entry(old.clone()).or_insert(new.clone());
                self.is_irregular |= known != new;
            }
        }
    }

    /// The new way of each old one that has changed, if that is all the difference.
    pub fn moves(mut self) -> Option<HashMap<Via, Via>> {
        self.destinations.retain(|old, new| old != new);
        (!self.is_irregular).then_some(self.destinations)
    }
}
