//! The routes that each recent image of a compilation should have.
//!
//! It is written from the queue's deliveries, so it shares no state with the compressor or the
//! compiler. It consists of whole tables, and of the batches of changes since. Each batch is
//! stamped with the image that came of it, which lets a proof find the routes for whichever
//! generation a card holds while patches go on. Old batches are folded into the tables.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::fib::{Change, Fib, MutableFib, PackedFib};
use crate::image::Digest;
use crate::route::{Prefix, Shift};
use crate::server::tables::Routes;

/// A fold keeps batches of this weight, which is about so many changes.
const KEPT_WEIGHT: usize = 1 << 16;
/// A fold reads every route, so it waits for a change to every so many.
const ROUTES_PER_FOLDED_CHANGE: usize = 4;
/// A batch without changes takes about as much memory as this many changes.
const BATCH_WEIGHT: usize = 2;
/// A card whose image was superseded longer ago than this is out of date, not just behind.
const MAX_LAG: Duration = Duration::from_secs(30);

/// Whole tables, as the log keeps them.
#[derive(Clone, Default)]
pub(super) struct Base(Arc<[PackedFib]>);

impl Base {
    /// It reads every route, so call it without the log's lock.
    pub fn new(routes: &[Fib]) -> Self {
        Self(routes.iter().map(PackedFib::new).collect())
    }
}

/// An image, and what the compiler admits that it lacks.
#[derive(Debug, Clone)]
pub(super) struct Stamp {
    pub digest: Digest,
    /// Whether partial offload may have left addresses to the slow path.
    pub may_punt: bool,
    /// How many changes wait for room.
    pub waiting: u64,
    /// The first few of them.
    pub waiting_prefixes: Vec<Prefix>,
}

/// What a delivery has done to the routes, in this order.
#[derive(Default)]
pub(super) struct Edits {
    pub shifts: Vec<Arc<Shift>>,
    pub changes: Vec<Change>,
}

struct Batch {
    /// Batches are numbered consecutively.
    number: u64,
    edits: Arc<Edits>,
    stamp: Stamp,
    compiled_at: Instant,
}

impl Batch {
    fn weight(&self) -> usize {
        BATCH_WEIGHT * (1 + self.edits.shifts.len())
            + self.edits.changes.len()
            + self.stamp.waiting_prefixes.len()
    }
}

/// The routes of one image. Taking a snapshot copies no route, so it does not hold up the compiler.
pub(super) struct Snapshot {
    pub stamp: Stamp,
    /// The number of its last batch.
    number: u64,
    base: Base,
    batches: Vec<Arc<Edits>>,
}

impl Snapshot {
    /// Makes the tables. Each change goes to the first table of its kind.
    pub fn tables(&self) -> Routes {
        let mut tables: Vec<Fib> = Vec::new();
        for fib in self.base.0.iter().map(PackedFib::unpack) {
            let is_first = tables.iter().all(|earlier| earlier.kind() != fib.kind());
            tables.push(if is_first { self.edited(fib) } else { fib });
        }
        tables.into()
    }

    fn edited(&self, fib: Fib) -> Fib {
        let mut table = MutableFib::new(&fib);
        drop(fib);
        let kind = table.kind();
        for Edits { shifts, changes } in self.batches.iter().map(Arc::as_ref) {
            for shift in shifts {
                table.rewrite(&|via| via.after(shift));
            }
            for change in changes.iter().filter(|change| change.prefix.kind() == kind) {
                table.set(change.prefix.into(), change.via.as_ref());
            }
        }
        table.to_fib()
    }
}

#[derive(Default)]
pub(super) struct RouteLog {
    /// The routes before the first batch.
    base: Base,
    batches: VecDeque<Batch>,
    weight: usize,
    next_number: u64,
    is_folding: bool,
}

impl RouteLog {
    /// Notes that `routes`, if any, and then `edits` have made the image of `stamp`.
    pub fn record(&mut self, routes: Option<Base>, edits: Edits, stamp: Stamp, now: Instant) {
        if let Some(base) = routes {
            *self = Self {
                base,
                next_number: self.next_number,
                ..Self::default()
            };
        }
        let batch = Batch {
            number: self.next_number,
            edits: Arc::new(edits),
            stamp,
            compiled_at: now,
        };
        self.next_number += 1;
        self.weight += batch.weight();
        self.batches.push_back(batch);
    }

    /// The present routes, if there has been an image.
    pub fn newest(&self) -> Option<Snapshot> {
        Some(self.snapshot(self.batches.len().checked_sub(1)?))
    }

    /// The routes of a recent image. Of several batches that made it, the last counts: a change
    /// that the compiler has lost leaves the digest as it was.
    pub fn routes_of(&self, digest: Digest, now: Instant) -> Option<Snapshot> {
        let index = self
            .batches
            .iter()
            .rposition(|batch| batch.stamp.digest == digest)?;
        if let Some(next) = self.batches.get(index + 1)
            && now.saturating_duration_since(next.compiled_at) > MAX_LAG
        {
            return None;
        }
        Some(self.snapshot(index))
    }

    /// If a fold is due, returns the routes whose tables [`Self::finish_fold`] must be given.
    pub fn start_fold(&mut self) -> Option<Snapshot> {
        let routes: usize = self.base.0.iter().map(PackedFib::len).sum();
        let limit = KEPT_WEIGHT + KEPT_WEIGHT.max(routes / ROUTES_PER_FOLDED_CHANGE);
        if self.is_folding || self.weight <= limit {
            return None;
        }
        let mut kept = self.weight;
        for (index, batch) in self.batches.iter().enumerate() {
            kept -= batch.weight();
            if kept <= KEPT_WEIGHT {
                self.is_folding = true;
                return Some(self.snapshot(index));
            }
        }
        None
    }

    /// Puts `tables` in the place of the batches of `folded`, unless the routes have been replaced
    /// meanwhile.
    pub fn finish_fold(&mut self, folded: &Snapshot, tables: Base) {
        let is_last_folded = |batch: &Batch| batch.number == folded.number;
        let Some(index) = self.batches.iter().position(is_last_folded) else {
            return;
        };
        self.base = tables;
        self.batches.drain(..index);
        // The last of them stays for its stamp, which may be that of the newest image.
        self.batches[0].edits = Arc::default();
        self.weight = self.batches.iter().map(Batch::weight).sum();
        self.is_folding = false;
    }

    /// Lets a fold that could not be started be tried again.
    pub fn cancel_fold(&mut self) {
        self.is_folding = false;
    }

    fn snapshot(&self, index: usize) -> Snapshot {
        let batches = self.batches.range(..=index);
        Snapshot {
            stamp: self.batches[index].stamp.clone(),
            number: self.batches[index].number,
            base: self.base.clone(),
            batches: batches.map(|batch| Arc::clone(&batch.edits)).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::route::{Hop, KeyKind};

    fn digest(number: u8) -> Digest {
        Digest([number; 32])
    }

    fn stamp(number: u8) -> Stamp {
        Stamp {
            digest: digest(number),
            may_punt: false,
            waiting: 0,
            waiting_prefixes: Vec::new(),
        }
    }

    fn changes(prefix: &str, hop: Option<&str>, repeats: usize) -> Edits {
        let change = Change {
            prefix: prefix.parse().unwrap(),
            via: hop.map(|hop| hop.parse::<Hop>().unwrap().into()),
        };
        Edits {
            shifts: Vec::new(),
            changes: vec![change; repeats],
        }
    }

    fn empty_tables() -> Option<Base> {
        let fib = Fib::new::<Hop>(KeyKind::Ipv4, []).unwrap();
        Some(Base::new(&[fib]))
    }

    fn text(snapshot: Option<Snapshot>) -> String {
        let tables = snapshot.unwrap().tables();
        let lines = tables[0].iter().map(|(net, hop)| format!("{net} {hop}"));
        lines.collect::<Vec<_>>().join(", ")
    }

    #[test]
    fn an_image_has_its_own_routes_until_it_is_long_superseded() {
        let now = Instant::now();
        let mut log = RouteLog::default();
        let first = changes("1.0.0.0/8", Some("a"), 1);
        log.record(empty_tables(), first, stamp(1), now);
        log.record(None, changes("2.0.0.0/8", Some("b"), 1), stamp(2), now);
        log.record(None, changes("1.0.0.0/8", None, 1), stamp(2), now);

        let much_later = now + 2 * MAX_LAG;
        assert_eq!(text(log.routes_of(digest(1), now)), "1.0.0.0/8 a");
        assert_eq!(text(log.routes_of(digest(2), much_later)), "2.0.0.0/8 b");
        assert!(log.routes_of(digest(1), much_later).is_none());
        assert!(log.routes_of(digest(3), now).is_none());
    }

    fn log_that_is_due_to_fold(now: Instant) -> RouteLog {
        let mut log = RouteLog::default();
        let first = changes("1.0.0.0/8", Some("a"), 1);
        log.record(empty_tables(), first, stamp(1), now);
        assert!(log.start_fold().is_none());
        let flood = changes("2.0.0.0/8", Some("b"), 2 * KEPT_WEIGHT);
        log.record(None, flood, stamp(2), now);
        log
    }

    #[test]
    fn a_fold_frees_old_batches_and_keeps_those_that_came_meanwhile() {
        let now = Instant::now();
        let mut log = log_that_is_due_to_fold(now);
        let folded = log.start_fold().unwrap();
        log.record(None, changes("1.0.0.0/8", None, 1), stamp(3), now);
        assert!(log.start_fold().is_none());

        log.finish_fold(&folded, Base::new(&folded.tables()));

        assert_eq!(log.weight, 2 * BATCH_WEIGHT + 1);
        assert!(log.routes_of(digest(1), now).is_none());
        let second = text(log.routes_of(digest(2), now));
        assert_eq!(second, "1.0.0.0/8 a, 2.0.0.0/8 b");
        assert_eq!(text(log.newest()), "2.0.0.0/8 b");
    }

    #[test]
    fn a_fold_does_not_bring_back_routes_that_were_replaced() {
        let now = Instant::now();
        let mut log = log_that_is_due_to_fold(now);
        let folded = log.start_fold().unwrap();
        let other = changes("3.0.0.0/8", Some("c"), 1);
        log.record(empty_tables(), other, stamp(3), now);

        log.finish_fold(&folded, Base::new(&folded.tables()));

        assert_eq!(text(log.newest()), "3.0.0.0/8 c");
    }
}
