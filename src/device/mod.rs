//! Makes your own hardware a line card.
//!
//! A [`Device`] only writes words, fences, switches banks and reads back. [`card_main`](crate::card_main) does the
//! rest: gRPC, elections, digests, checks, state, range commands, audits and metrics.
//! `examples/board.rs` is a whole card.
//!
//! A device gets only images that have been checked, and that fit the engines of its profile. It
//! must make writes in the order in which it gets them, and let no lookup see half a word.

mod driver;
#[cfg(unix)]
pub(crate) mod registers;
mod script;
#[cfg(test)]
pub(crate) mod tests;
#[cfg(all(target_os = "linux", target_endian = "little"))]
pub(crate) mod xdp;

use std::sync::Arc;
use std::{fmt, io};

pub(crate) use driver::{DeviceError, Driver};

use crate::route::{Hop, HopId, Key, KeyKind};
use crate::rpc::http::Sheet;

/// Lookup engines, with one or two banks of memories.
///
/// Words come and go as 64-bit numbers, [`DeviceMemory::lanes`] to a word, lowest bits first. After
/// any error, the card raises an alarm, and loads its next image whole.
pub trait Device: Send {
    /// Comes first, with what the profile declares. Returns the bank that is forwarding, if one is,
    /// so that the first image can go to the other.
    fn open(&mut self, banks: usize, memories: &[DeviceMemory]) -> io::Result<Option<usize>>;

    /// Writes words in rising order of address. Lookups may be running in that bank.
    fn write(&mut self, first: Place, words: &[u64]) -> io::Result<()>;

    /// Reads what the memory really holds.
    fn read(&mut self, first: Place, words: &mut [u64]) -> io::Result<()>;

    /// Says what an id of the engine for `kind` stands for. `None` is no route, as is id 0 always.
    /// Packets must have either the old hop or the new one.
    fn set_hop(
        &mut self,
        bank: usize,
        kind: KeyKind,
        id: HopId,
        hop: Option<&Hop>,
    ) -> io::Result<()>;

    /// Returns once every earlier call has taken effect, and the lookups that began before that
    /// have ended.
    fn fence(&mut self) -> io::Result<()>;

    /// Sends all later lookups to a bank, or with `None` gives them no route.
    fn switch(&mut self, bank: Option<usize>) -> io::Result<()>;

    /// Whether it has [`Self::look_up`]. If so, that answers the card's `Lookup` calls, and
    /// otherwise the card's own copy of the image does. This is asked once, after `open`.
    fn can_look_up(&self) -> bool {
        false
    }

    /// The ids that the engine for `kind` finds, in the bank that is forwarding.
    fn look_up(&mut self, kind: KeyKind, keys: &[Key]) -> io::Result<Vec<HopId>> {
        let _ = (kind, keys);
        Err(io::ErrorKind::Unsupported.into())
    }
}

/// One memory of one engine. Each bank has a copy.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct DeviceMemory {
    /// The keys of its engine.
    pub kind: KeyKind,
    /// That engine's scheme, with every setting.
    pub scheme: String,
    /// Its part in that scheme, such as `segments`.
    pub role: String,
    /// The bits of a word.
    pub width: u32,
    /// The number of words.
    pub depth: usize,
}

impl DeviceMemory {
    /// How many 64-bit numbers a word takes.
    pub fn lanes(&self) -> usize {
        self.width.div_ceil(u64::BITS) as usize
    }
}

impl fmt::Display for DeviceMemory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}", self.kind.name(), self.role)
    }
}

/// Where a word is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Place {
    /// 0 or 1.
    pub bank: usize,
    /// Its memory's index in the list that [`Device::open`] got. That is sorted by the kind of
    /// key, and then by the name of the role.
    pub memory: usize,
    /// In words.
    pub address: usize,
}

/// What one of our own devices has to say of itself. It never waits for a write.
pub(crate) trait Monitor: fmt::Debug + Send + Sync {
    /// What keeps it from forwarding as its words say.
    fn fault(&self) -> Option<String>;

    fn measure(&self, sheet: &mut Sheet<'_>) -> fmt::Result;
}

/// A device that has not been opened yet.
pub(crate) struct Hardware {
    pub device: Box<dyn Device>,
    pub monitor: Option<Arc<dyn Monitor>>,
}

impl Hardware {
    pub fn unmonitored(device: impl Device + 'static) -> Self {
        Self {
            device: Box::new(device),
            monitor: None,
        }
    }
}
