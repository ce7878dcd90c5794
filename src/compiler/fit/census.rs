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

impl Census {
    pub fn add(&mut self, table: &MutableFib, fib: &Fib) {
        let mut pairs: HashMap<(HopId, HopId), usize> = HashMap::default();
        for Changed { old, new, .. } in table.beside(fib) {
            *pairs.entry((old, new)).or_default() += 1;
            self.routes += usize::from(new != NO_ROUTE);
        }
        let vias = fib.vias();
        for ((old, new), prefixes) in pairs {
            let old = table.vias().get(old);
            let new = vias.get(new);
            if old != new {
                self.changes += prefixes;
            }
            self.is_irregular |= match old.zip(new) {
                Some((old, new)) => {
                    self.destinations.entry(old.clone()).or_insert(new.clone()) != new
                }
                None => true,
            };
        }
    }

    /// The new way of each old one that has changed, if that is all the difference.
    pub fn moves(mut self) -> Option<HashMap<Via, Via>> {
        self.destinations.retain(|old, new| old != new);
        (!self.is_irregular).then_some(self.destinations)
    }
}
