//! Keeps a device's words equal to a card's image.

use std::collections::BTreeMap;
use std::ops::Range;
use std::{fmt, io};

use super::script::{self, Action};
use super::{Device, DeviceMemory, Place};
use crate::compiler::Profile;
use crate::image::{DEFAULT_ROLE, Effect, Field, Image, Memory, MemoryKind, TableEntry};
use crate::route::{Hop, HopId, Key, KeyKind};
use crate::scheme::{CompileError, Patch};

/// The most words in one call of a device.
const RUN_WORDS: usize = 1 << 14;

#[derive(Debug, thiserror::Error)]
pub(crate) enum DeviceError {
    #[error("cannot open the device: {0}")]
    Open(io::Error),
    #[error("the device has failed: {0}")]
    Failed(#[from] io::Error),
    #[error("the device does not answer each key with an id that the table has")]
    BadAnswers,
    #[error("the device has no room for {0}")]
    NoRoom(String),
    #[error(transparent)]
    Engine(#[from] CompileError),
}

/// What a lookup reads, in this order. It must not find an old entry in one and, in a later one,
/// what was written for the new entry, or the reverse. So a fence parts writes to any two.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Table,
    DefaultRoute,
    Hops,
}

pub(crate) struct Driver {
    device: Box<dyn Device>,
    memories: Vec<DeviceMemory>,
    /// Whether there is a second bank.
    has_spare: bool,
    /// The bank that is forwarding.
    active: Option<usize>,
    /// Whether that holds the card's image, as far as is known.
    is_in_step: bool,
    /// What has been written since the last fence.
    unfenced: Option<Stage>,
    /// The highest id that may have a hop, in each bank and engine.
    last_ids: BTreeMap<(usize, KeyKind), HopId>,
}

/// Some words of an image that are on the device.
#[derive(Debug, Clone)]
pub(crate) struct Run {
    /// The memory's index on the device.
    on_device: usize,
    words: Range<usize>,
}

impl Driver {
    /// Opens a device that has the engines of `profile`.
    pub fn open(mut device: Box<dyn Device>, profile: &Profile) -> Result<Self, DeviceError> {
        let mut memories = Vec::new();
        for engine in profile.engines() {
            let empty = engine.empty_image()?;
            for (role, depth) in engine.scheme.depths() {
                let index =
                    index_of(&empty, engine.kind, role).expect("an engine has just its roles");
                memories.push(DeviceMemory {
                    kind: engine.kind,
                    scheme: engine.scheme.to_string(),
                    role: role.clone(),
                    width: empty.memories[index].width(),
                    depth: *depth,
                });
            }
        }
        memories.sort_by(|one, other| (one.kind, &one.role).cmp(&(other.kind, &other.role)));
        let banks = profile.banks.min(2) as usize;
        let active = device.open(banks, &memories).map_err(DeviceError::Open)?;
        Ok(Self {
            device,
            memories,
            has_spare: banks == 2,
            active,
            is_in_step: false,
            unfenced: None,
            last_ids: BTreeMap::new(),
        })
    }

    /// Writes a whole image, and switches to it. With one bank, nothing is forwarded meanwhile.
    pub fn load(&mut self, image: &Image) -> Result<(), DeviceError> {
        self.check_room(image)?;
        self.is_in_step = false;
        if !self.has_spare {
            self.switch(None)?;
        }
        let bank = usize::from(self.active == Some(0));
        // After a failure, lookups may not have left that bank yet.
        self.fence()?;
        self.vacate(bank)?;
        for on_device in 0..self.memories.len() {
            self.load_memory(bank, on_device, image)?;
        }
        for table in self.tables(image) {
            for id in 1..=table.hops.last_id() {
                self.set_hop(bank, table.kind, id, table.hops.get(id))?;
            }
        }
        self.fence()?;
        self.switch(Some(bank))?;
        self.is_in_step = true;
        Ok(())
    }

    /// Takes the device from `before` to `after`, which the patches have made of that.
    pub fn patch(
        &mut self,
        before: &Image,
        patches: &[Patch],
        after: &Image,
    ) -> Result<(), DeviceError> {
        let Some(bank) = self.active.filter(|_| self.is_in_step) else {
            return self.load(after);
        };
        self.check_room(after)?;
        self.is_in_step = false;
        let indexes: Vec<_> = self
            .memories
            .iter()
            .map(|it| index_of(after, it.kind, &it.role))
            .collect();
        let tables = self.tables(after);
        for action in script::translate(before, patches) {
            match action {
                Action::Write {
                    memory,
                    address,
                    words,
                    times,
                } => {
                    for on_device in (0..indexes.len()).filter(|it| indexes[*it] == Some(memory)) {
                        let is_default = self.memories[on_device].role == DEFAULT_ROLE;
                        self.enter(if is_default {
                            Stage::DefaultRoute
                        } else {
                            Stage::Table
                        })?;
                        let first = Place {
                            bank,
                            memory: on_device,
                            address,
                        };
                        self.write(first, &words, times)?;
                    }
                }
                Action::SetHop { table, id, hop } => {
                    let table = &after.tables[table];
                    if tables.iter().any(|own| own.name == table.name) {
                        self.enter(Stage::Hops)?;
                        self.set_hop(bank, table.kind, id, hop)?;
                    }
                }
                Action::Fence => self.fence()?,
            }
        }
        if self.unfenced.is_some() {
            self.fence()?;
        }
        self.is_in_step = true;
        Ok(())
    }

    pub fn can_look_up(&self) -> bool {
        self.device.can_look_up()
    }

    /// The device's own answers for a table of `image`, or `None` if it has no engine for that.
    pub fn look_up(
        &mut self,
        image: &Image,
        table: &str,
        keys: &[Key],
    ) -> Result<Option<Vec<HopId>>, DeviceError> {
        let Some(table) = self.tables(image).into_iter().find(|own| own.name == table) else {
            return Ok(None);
        };
        let ids = self.device.look_up(table.kind, keys)?;
        if ids.len() != keys.len() || ids.iter().any(|id| *id > table.hops.last_id()) {
            return Err(DeviceError::BadAnswers);
        }
        Ok(Some(ids))
    }

    /// Stops forwarding.
    pub fn clear(&mut self) -> Result<(), DeviceError> {
        self.is_in_step = false;
        Ok(self.switch(None)?)
    }

    /// Cuts all the words of an image into runs, each of which is quick to read.
    pub fn runs(&self, image: &Image) -> Vec<Run> {
        let mut runs = Vec::new();
        for (on_device, own) in self.memories.iter().enumerate() {
            let depth = index_of(image, own.kind, &own.role)
                .map_or(0, |index| image.memories[index].depth());
            runs.extend(pieces(0..depth).map(|words| Run { on_device, words }));
        }
        runs
    }

    /// Reads a run back. If it is not as in `image`, this returns the write that would make `image`
    /// like the device, and the next patch loads the device afresh.
    pub fn compare(&mut self, image: &Image, run: &Run) -> Result<Option<Effect>, DeviceError> {
        let own = &self.memories[run.on_device];
        let Some(index) = index_of(image, own.kind, &own.role) else {
            return Ok(None);
        };
        let memory = &image.memories[index];
        // The image may have been replaced since the runs were cut.
        let words = run.words.start..run.words.end.min(memory.depth());
        if words.is_empty() {
            return Ok(None);
        }
        let mut found = vec![0; words.len() * own.lanes()];
        if let Some(bank) = self.active {
            let first = Place {
                bank,
                memory: run.on_device,
                address: words.start,
            };
            self.device.read(first, &mut found)?;
        }
        if found == to_lanes(memory, words.clone()) {
            return Ok(None);
        }
        self.is_in_step = false;
        Ok(Some(Effect {
            memory: index,
            address: words.start,
            words: from_lanes(memory, &found),
        }))
    }

    /// The profile has judged that already. This keeps a fault in its rule from a device.
    fn check_room(&self, image: &Image) -> Result<(), DeviceError> {
        for own in &self.memories {
            let memory = index_of(image, own.kind, &own.role).map(|index| &image.memories[index]);
            if memory
                .is_some_and(|memory| memory.width() != own.width || memory.depth() > own.depth)
            {
                return Err(DeviceError::NoRoom(own.to_string()));
            }
        }
        Ok(())
    }

    fn load_memory(&mut self, bank: usize, on_device: usize, image: &Image) -> io::Result<()> {
        let own = self.memories[on_device].clone();
        let place = |address| Place {
            bank,
            memory: on_device,
            address,
        };
        let memory = index_of(image, own.kind, &own.role).map(|index| &image.memories[index]);
        if let Some(memory) = memory {
            self.write(place(0), memory, 1)?;
        }
        // No lookup reaches the rest of a RAM, but every word of a CAM takes part in a search.
        if memory.is_none_or(|memory| memory.kind() != MemoryKind::Ram) {
            for words in pieces(memory.map_or(0, |memory| memory.depth())..own.depth) {
                self.device
                    .write(place(words.start), &vec![0; words.len() * own.lanes()])?;
            }
        }
        Ok(())
    }

    /// Writes `words` once, or one word so many times.
    fn write(&mut self, first: Place, words: &Memory, times: usize) -> io::Result<()> {
        for piece in pieces(0..words.depth() * times) {
            let address = first.address + piece.start;
            let lanes = match times {
                1 => to_lanes(words, piece),
                _ => to_lanes(words, 0..1).repeat(piece.len()),
            };
            self.device.write(Place { address, ..first }, &lanes)?;
        }
        Ok(())
    }

    fn set_hop(
        &mut self,
        bank: usize,
        kind: KeyKind,
        id: HopId,
        hop: Option<&Hop>,
    ) -> io::Result<()> {
        let last_id = self.last_ids.entry((bank, kind)).or_default();
        *last_id = id.max(*last_id);
        self.device.set_hop(bank, kind, id, hop)
    }

    /// Takes away the hops of a bank that is not forwarding, so that the device can forget them.
    fn vacate(&mut self, bank: usize) -> io::Result<()> {
        for (&(_, kind), last_id) in self.last_ids.iter_mut().filter(|(key, _)| key.0 == bank) {
            for id in 1..=*last_id {
                self.device.set_hop(bank, kind, id, None)?;
            }
            *last_id = 0;
        }
        Ok(())
    }

    fn switch(&mut self, bank: Option<usize>) -> io::Result<()> {
        self.device.switch(bank)?;
        let outgoing = std::mem::replace(&mut self.active, bank);
        self.fence()?;
        if let Some(outgoing) = outgoing {
            self.vacate(outgoing)?;
            self.fence()?;
        }
        Ok(())
    }

    fn enter(&mut self, stage: Stage) -> io::Result<()> {
        if self.unfenced.is_some_and(|written| written != stage) {
            self.fence()?;
        }
        self.unfenced = Some(stage);
        Ok(())
    }

    fn fence(&mut self) -> io::Result<()> {
        self.unfenced = None;
        self.device.fence()
    }

    /// The tables of an image that have an engine.
    fn tables<'a>(&self, image: &'a Image) -> Vec<&'a TableEntry> {
        let has_engine = |kind: &KeyKind| self.memories.iter().any(|memory| memory.kind == *kind);
        let kinds = KeyKind::ALL.into_iter().filter(has_engine);
        kinds.filter_map(|kind| image.first_table(kind)).collect()
    }
}

impl fmt::Debug for Driver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a device that forwards with bank {:?}", self.active)
    }
}

/// The index in an image of an engine's memory.
fn index_of(image: &Image, kind: KeyKind, role: &str) -> Option<usize> {
    let mut roles = image.first_table(kind)?.memories.iter();
    roles
        .find(|(name, _)| name == role)
        .map(|(_, index)| *index)
}

fn pieces(words: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    let end = words.end;
    words
        .step_by(RUN_WORDS)
        .map(move |start| start..end.min(start + RUN_WORDS))
}

/// The bits of a word that each of its 64-bit numbers has.
fn lanes(width: u32) -> Vec<Field> {
    let lane = |offset| Field::first("lane", u64::BITS.min(width - offset)).shifted(offset);
    (0..width).step_by(u64::BITS as usize).map(lane).collect()
}

fn to_lanes(memory: &Memory, words: Range<usize>) -> Vec<u64> {
    let lanes = lanes(memory.width());
    let mut numbers = Vec::with_capacity(words.len() * lanes.len());
    for address in words {
        for lane in &lanes {
            numbers.push(memory.get_wide(address, *lane) as u64);
        }
    }
    numbers
}

/// Words of the width that `like` has. Bits beyond that are left out.
fn from_lanes(like: &Memory, numbers: &[u64]) -> Memory {
    let lanes = lanes(like.width());
    let mut words = like
        .blank(numbers.len() / lanes.len())
        .expect("a run is small");
    for (address, word) in numbers.chunks(lanes.len()).enumerate() {
        for (lane, number) in lanes.iter().zip(word) {
            let value = number & (u64::MAX >> (u64::BITS - lane.width));
            words
                .put(address, *lane, value)
                .expect("it has just the lane's bits");
        }
    }
    words
}
