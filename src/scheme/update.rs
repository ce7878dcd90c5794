//! The writing side of a scheme, once its table is live.

use crate::fib::{Changed, MutableFib};
use crate::image::patch::Editor;
use crate::image::{Image, Overflow};
use crate::route::RawPrefix;

/// Why a change cannot be made in place.
#[derive(Debug)]
pub(crate) struct Rebuild(pub String);

impl From<Overflow> for Rebuild {
    fn from(overflow: Overflow) -> Self {
        Self(overflow.to_string())
    }
}

/// Changes one table's words, so that after each write every key has its old hop or its new one.
///
/// The rule is: write what is new where nothing points, flip one pointer, and free later. A fence
/// follows each call, so what one call lets go, the next may use again.
pub(crate) trait Updater: Send {
    /// `routes` already holds `changes`, which are sorted. After a failure the updater is dropped.
    fn update(
        &mut self,
        editor: &mut Editor<'_>,
        routes: &MutableFib,
        changes: &[Changed],
    ) -> Result<(), Rebuild>;

    /// The bits that its updates have left without use, as far as it keeps count.
    fn wasted_bits(&self, _: &Image) -> u64 {
        0
    }
}

/// The fewest prefixes of at most `longest` bits that cover all of `changes`, in order.
pub(super) fn regions(changes: &[Changed], longest: u32) -> Vec<RawPrefix> {
    let cut = |changed: &Changed| {
        RawPrefix::new(changed.stem.first(), changed.stem.length().min(longest))
    };
    let mut regions: Vec<RawPrefix> = changes.iter().map(cut).collect();
    regions.dedup_by(|next, kept| kept.covers(*next));
    regions
}

/// For schemes that store prefixes: additions and changes longest first, then withdrawals shortest
/// first. No key then falls to a route that is neither its old match nor its new one.
pub(super) fn in_hitless_order(changes: impl Iterator<Item = Changed>) -> Vec<Changed> {
    let mut ordered: Vec<Changed> = changes.collect();
    ordered.sort_by_key(|changed| match changed.new {
        crate::route::NO_ROUTE => 1 + i64::from(changed.stem.length()),
        _ => -i64::from(changed.stem.length()),
    });
    ordered
}
