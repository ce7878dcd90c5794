//! The writing side of a scheme, once its table is live.

use super::{Editor, InvalidTable, Stored, UpdateError};
use crate::fib::{Changed, MutableFib};
use crate::image::Image;
use crate::route::{NO_ROUTE, RawPrefix};

/// Changes one table's words, so that after each write every key has its old hop or its new one.
///
/// The rule is: write what is new where nothing points, flip one pointer, and free later. A fence
/// follows each call, so the words that one call releases are free for the next.
pub(crate) trait Updater: Send {
    /// Writes `changes`, which are sorted and which `routes` already holds. After an error the
    /// updater must not be used again.
    fn update(
        &mut self,
        editor: &mut Editor<'_>,
        routes: &MutableFib,
        changes: &[Changed],
    ) -> Result<(), UpdateError>;

    /// The bits that its updates have left unused, if the scheme counts them.
    fn wasted_bits(&self, _: &Image) -> u64 {
        0
    }
}

/// Makes the updater for the table at this index of an image.
pub(crate) fn updater_for(image: &Image, table: usize) -> Result<Box<dyn Updater>, InvalidTable> {
    Stored::new(image, &image.tables[table])?.adopt()
}

/// The fewest prefixes of at most `longest` bits that cover all of `changes`, in order.
pub(super) fn regions(changes: &[Changed], longest: u32) -> Vec<RawPrefix> {
    let cut = |changed: &Changed| {
        RawPrefix::new(changed.prefix.first(), changed.prefix.length().min(longest))
    };
    let mut regions: Vec<RawPrefix> = changes.iter().map(cut).collect();
    regions.dedup_by(|next, kept| kept.covers(*next));
    regions
}

/// Orders changes for a scheme that stores prefixes: additions and new hops longest first, then
/// withdrawals shortest first. No key then falls to a route that is neither its old match nor its
/// new one.
pub(super) fn in_hitless_order(changes: impl Iterator<Item = Changed>) -> Vec<Changed> {
    let mut ordered: Vec<Changed> = changes.collect();
    ordered.sort_by_key(|changed| match changed.new {
        NO_ROUTE => 1 + i64::from(changed.prefix.length()),
        _ => -i64::from(changed.prefix.length()),
    });
    ordered
}
