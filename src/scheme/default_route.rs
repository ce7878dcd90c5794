//! The default route as one entry beside the table, not copied into each of its gaps. It is the
//! same for every scheme.
//!
//! ```text
//! default   a register of one word   │ hop id │
//!
//! id = the scheme's answer
//! if id is 0: answer default[0]
//! ```

use std::any::Any;
use std::sync::Arc;

use super::shortcut::Shortcut;
use super::{Engine, Figures, InvalidTable, Probe, Stored};
use crate::fib::RangeList;
use crate::image::{DEFAULT_ROLE, Memory, MemoryKind};
use crate::route::{HopId, NO_ROUTE};

/// Where an image keeps the default route of each IP table.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum DefaultRoute {
    /// In the scheme's own words, like any route. Every reader knows this.
    #[default]
    InGaps,
    /// In its register, which takes version 2 of the image format.
    Entry,
}

/// The register for ids of this width, holding `id`.
pub(super) fn register(id_width: u32, id: HopId) -> Memory {
    let mut register = Memory::new(DEFAULT_ROLE, MemoryKind::Register, id_width);
    register.grow(1).expect("one word fits a memory");
    register.fill(0, 1, id).expect("the width is for every id");
    register
}

/// Checks a table's register, and lets it answer wherever `engine` has no route.
pub(super) fn open(
    stored: &Stored<'_>,
    engine: Box<dyn Engine>,
) -> Result<Box<dyn Engine>, InvalidTable> {
    let register = stored.sized(DEFAULT_ROLE, MemoryKind::Register, stored.id_width(), 1)?;
    stored.check_id(&register, 0, register.word(0))?;
    let id = register.word(0) as HopId;
    if id == NO_ROUTE {
        return Ok(engine);
    }
    Ok(Box::new(WithDefault {
        engine,
        register,
        id,
    }))
}

struct WithDefault {
    engine: Box<dyn Engine>,
    register: Arc<Memory>,
    /// The register's one word.
    id: HopId,
}

impl WithDefault {
    fn or_default(&self, found: HopId) -> HopId {
        if found == NO_ROUTE { self.id } else { found }
    }

    fn fill_gaps(&self, hops: &mut [HopId]) {
        for hop in hops {
            *hop = self.or_default(*hop);
        }
    }
}

impl Engine for WithDefault {
    fn search(&self, key: u128, probe: &mut Probe<'_>) -> HopId {
        let found = self.engine.search(key, probe);
        if found == NO_ROUTE {
            probe.read(&self.register, 0, |read| read.field("hop", self.id));
        }
        self.or_default(found)
    }

    fn decode(&self) -> RangeList {
        let mut ranges = RangeList::default();
        for range in self.engine.decode().as_slice() {
            ranges.push(range.first, self.or_default(range.hop));
        }
        ranges
    }

    fn figures(&self, sample: &[u128]) -> Figures {
        self.engine.figures(sample)
    }

    fn index(&self) -> Option<&dyn Any> {
        self.engine.index()
    }

    fn shortcut(&self) -> Shortcut {
        self.engine.shortcut().with_default(self.id)
    }

    fn lookup(&self, key: u128) -> HopId {
        self.or_default(self.engine.lookup(key))
    }

    fn lookup_batch(&self, keys: &[u128], hops: &mut [HopId]) {
        self.engine.lookup_batch(keys, hops);
        self.fill_gaps(hops);
    }

    fn lookup_ipv4(&self, addresses: &[u32], hops: &mut [HopId]) {
        self.engine.lookup_ipv4(addresses, hops);
        self.fill_gaps(hops);
    }
}
