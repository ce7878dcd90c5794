//! Searches a column by halves, where hardware has a unit for each of its entries.

use std::any::Any;
use std::hint::select_unpredictable;

use super::layout::POOL;
use super::lookup::Columns;
use crate::fib::RangeList;
use crate::route::{HopId, Key, NO_ROUTE};
use crate::scheme::vector::in_blocks;
use crate::scheme::{Engine, Figures, InvalidTable, Probe, Stored};

/// The engine of one range table.
pub(super) struct Bisector {
    pub columns: Columns,
    /// For each column, the last unit up to which its entries are in order. Free slots have no mark
    /// and may hold anything, so only that part can be halved.
    pub ascents: Vec<u16>,
}

pub(super) fn open(stored: &Stored<'_>) -> Result<Box<dyn Engine>, InvalidTable> {
    let columns = Columns::open(stored)?;
    let ascents = ascents(stored, &columns)?;
    Ok(Box::new(Bisector { columns, ascents }))
}

/// After a patch, it reads only the columns that were written.
fn ascents(stored: &Stored<'_>, table: &Columns) -> Result<Vec<u16>, InvalidTable> {
    let matrix = table.matrix;
    let measure = |column: usize| {
        let last = |address: usize| table.pool.get_wide(address, table.word.last);
        let lasts = matrix.column(column).map(last);
        let pairs = lasts.clone().zip(lasts.skip(1));
        pairs.take_while(|(one, next)| one <= next).count() as u16
    };
    let Some(mut ascents) = stored.earlier_index::<Vec<u16>>().cloned() else {
        return Ok((0..matrix.columns).map(measure).collect());
    };
    let mut measured = None;
    for address in stored.unchecked(POOL)? {
        let column = address / matrix.pool_units;
        if measured != Some(column) && column < matrix.columns {
            ascents[column] = measure(column);
            measured = Some(column);
        }
    }
    Ok(ascents)
}

impl Engine for Bisector {
    #[inline(always)]
    fn search(&self, key: u128, probe: &mut Probe<'_>) -> HopId {
        self.columns.search(key, probe)
    }

    fn decode(&self) -> RangeList {
        self.columns.decode()
    }

    fn figures(&self, _: &[u128]) -> Figures {
        self.columns.figures()
    }

    fn index(&self) -> Option<&dyn Any> {
        Some(&self.ascents)
    }

    fn lookup(&self, key: u128) -> HopId {
        let Columns { kind, word, .. } = self.columns;
        let value = Key::new(kind, key).value();
        let column = self.columns.choose_column(value, &mut Probe(None));
        let last = |address: usize| self.columns.pool.get_wide(address, word.last);
        let mut lowest = self.columns.matrix.column(column).start;
        let mut candidates = usize::from(self.ascents[column]) + 1;
        while candidates > 1 {
            let half = candidates / 2;
            lowest += select_unpredictable(value > last(lowest + half - 1), half, 0);
            candidates -= half;
        }
        if value > last(lowest) {
            // No compiler leaves an answer past the ascent, but an image may.
            return self.search(key, &mut Probe(None));
        }
        if !kind.is_ip() && value != last(lowest) {
            return NO_ROUTE;
        }
        self.columns.pool.get(lowest, word.hop) as HopId
    }

    fn lookup_batch(&self, keys: &[u128], hops: &mut [HopId]) {
        in_blocks(self, keys, hops);
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use crate::fib::testing::{Churn, edges};
    use crate::image::{Field, Touched};
    use crate::route::{Key, KeyKind};
    use crate::scheme::dataplane::Dataplane;
    use crate::scheme::tests::assert_agrees_with_search;
    use crate::scheme::{Schemes, compile};

    #[test]
    fn columns_that_patches_put_out_of_order_answer_as_a_scan_would() {
        let random = &mut StdRng::seed_from_u64(1);
        let mut churn = Churn::new(1, KeyKind::Ipv4);
        churn.batch(300);
        let keys: Vec<Key> = churn.routes.keys().flat_map(edges).collect();
        let schemes = Schemes::default().with_all(&"range:columns=8".parse().unwrap());
        let mut dataplane = Dataplane::new(compile(&[churn.fib()], &schemes).unwrap()).unwrap();
        for _ in 0..100 {
            let mut image = dataplane.image().clone();
            let index = image.memories.len() - 1;
            let pool = Arc::make_mut(&mut image.memories[index]);
            let address = random.random_range(..pool.depth());
            let last = keys[random.random_range(..keys.len())].value();
            pool.put(address, Field::first("last", 32), last).unwrap();
            let mut touched = Touched::default();
            touched.note_words(index, address..address + 1);
            dataplane = dataplane.patched(image.digest(), image, &touched).unwrap();
            assert_agrees_with_search(&dataplane.tables()[0], &keys);
        }
    }
}
