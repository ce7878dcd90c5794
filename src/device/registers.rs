//! A device behind a window of registers, such as a UIO device or a PCI resource.
//! `docs/registers.md` has the map.

#![allow(unsafe_code)]

use std::fs::File;
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::sync::atomic::{self, Ordering};
use std::time::{Duration, Instant};
use std::{io, slice, thread};

use memmap2::{MmapOptions, MmapRaw};

use super::{Device, DeviceMemory, Place};
use crate::route::{Hop, HopId, Key, KeyKind, Member};

const WINDOW_BYTES: usize = 0x1000;

// The registers, by their offsets in bytes.
const MAGIC: usize = 0x00;
const VERSION: usize = 0x04;
const BANKS: usize = 0x08;
const MEMORIES: usize = 0x0c;
const ACTIVE: usize = 0x10;
const FEATURES: usize = 0x14;
const BANK: usize = 0x20;
const MEMORY: usize = 0x24;
const ADDRESS: usize = 0x28;
const COUNT: usize = 0x2c;
const COMMAND: usize = 0x30;
const DONE: usize = 0x34;
const ERROR: usize = 0x38;
/// A width and a depth for each memory.
const SHAPES: usize = 0x100;
const DATA: usize = 0x800;

const DATA_REGISTERS: usize = (WINDOW_BYTES - DATA) / 4;
const OUR_MAGIC: u32 = u32::from_le_bytes(*b"FIBF");
const OUR_VERSION: u32 = 1;
/// A bit of `FEATURES`.
const CAN_LOOK_UP: u32 = 1;
const NO_BANK: u32 = u32::MAX;

/// The registers that one member of a hop takes in `DATA`.
const MEMBER_REGISTERS: usize = 16;
const NAME_BYTES: usize = 40;
const MAX_MEMBERS: usize = DATA_REGISTERS / MEMBER_REGISTERS;

/// How long a command may take.
const PATIENCE: Duration = Duration::from_secs(10);
/// For so long, it is waited for without sleeping.
const EAGERNESS: Duration = Duration::from_micros(200);

#[derive(Debug, Clone, Copy)]
enum Operation {
    Write = 1,
    Read = 2,
    Fence = 3,
    Switch = 4,
    SetHop = 5,
    LookUp = 6,
}

#[derive(Debug, thiserror::Error)]
enum Fault {
    #[error("{0}")]
    Unusable(#[from] io::Error),
    #[error("another card has it")]
    Taken,
    #[error("it has {0} bytes, and the registers take {WINDOW_BYTES}")]
    Short(u64),
    #[error("its first register is {0:#010x}, not {OUR_MAGIC:#010x}; is the design loaded?")]
    Magic(u32),
    #[error("its registers are of version {0}, not {OUR_VERSION}")]
    Version(u32),
    #[error("it has {found} {what}, and the profile {declared}")]
    Mismatch {
        what: String,
        found: u32,
        declared: usize,
    },
    #[error("a word of {0} is wider than the data registers")]
    TooWide(String),
    #[error("it has not finished the command {0:?} within {PATIENCE:?}")]
    Stalled(Operation),
    #[error("it has answered the command {0:?} with error {1}")]
    Refused(Operation, u32),
}

pub(crate) struct Registers {
    path: PathBuf,
    window: MmapRaw,
    /// It holds the lock.
    _file: File,
    memories: Vec<DeviceMemory>,
    /// That of the last command.
    sequence: u32,
}

impl Registers {
    pub fn map(path: &Path) -> io::Result<Self> {
        Self::try_map(path).map_err(|fault| blame(path, &fault))
    }

    fn try_map(path: &Path) -> Result<Self, Fault> {
        let file = File::options().read(true).write(true).open(path)?;
        if let Err(std::fs::TryLockError::WouldBlock) = file.try_lock() {
            return Err(Fault::Taken);
        }
        // A device has no length, but to touch a page beyond the end of a file is fatal.
        let metadata = file.metadata()?;
        if metadata.is_file() && metadata.len() < WINDOW_BYTES as u64 {
            return Err(Fault::Short(metadata.len()));
        }
        Ok(Self {
            path: path.into(),
            window: MmapOptions::new().len(WINDOW_BYTES).map_raw(&file)?,
            _file: file,
            memories: Vec::new(),
            sequence: 0,
        })
    }

    fn register(&self, offset: usize) -> *mut u32 {
        assert!(offset < WINDOW_BYTES && offset.is_multiple_of(4));
        self.window.as_mut_ptr().wrapping_add(offset).cast()
    }

    fn get(&self, offset: usize) -> u32 {
        // SAFETY: the register is aligned and inside the mapping, to which no reference exists.
        u32::from_le(unsafe { self.register(offset).read_volatile() })
    }

    fn set(&mut self, offset: usize, value: u32) {
        // SAFETY: as in `get`.
        unsafe { self.register(offset).write_volatile(value.to_le()) }
    }

    fn check(&self, banks: usize, memories: &[DeviceMemory]) -> Result<(), Fault> {
        let expect = |what: String, offset: usize, declared: usize, may_exceed: bool| {
            let found = self.get(offset);
            if found as usize == declared || (may_exceed && found as usize > declared) {
                return Ok(());
            }
            Err(Fault::Mismatch {
                what,
                found,
                declared,
            })
        };
        if self.get(MAGIC) != OUR_MAGIC {
            return Err(Fault::Magic(self.get(MAGIC)));
        }
        if self.get(VERSION) != OUR_VERSION {
            return Err(Fault::Version(self.get(VERSION)));
        }
        expect("banks".into(), BANKS, banks, true)?;
        expect("memories".into(), MEMORIES, memories.len(), false)?;
        for (index, memory) in memories.iter().enumerate() {
            let shape = SHAPES + 8 * index;
            expect(
                format!("bits in a word of memory {index}, {memory}"),
                shape,
                memory.width as usize,
                false,
            )?;
            expect(
                format!("words in memory {index}, {memory}"),
                shape + 4,
                memory.depth,
                false,
            )?;
            if registers_in_word(memory) > DATA_REGISTERS {
                return Err(Fault::TooWide(memory.to_string()));
            }
        }
        Ok(())
    }

    /// Sets the arguments of a command for `count` words.
    fn select(&mut self, first: Place, count: usize) {
        self.set(BANK, first.bank as u32);
        self.set(MEMORY, first.memory as u32);
        self.set(ADDRESS, first.address as u32);
        self.set(COUNT, count as u32);
    }

    fn run(&mut self, operation: Operation) -> io::Result<()> {
        self.sequence = self.sequence.wrapping_add(1);
        let command = (self.sequence << 8) | operation as u32;
        atomic::fence(Ordering::SeqCst);
        self.set(COMMAND, command);
        self.wait_for(command, operation)?;
        match self.get(ERROR) {
            0 => Ok(()),
            code => Err(blame(&self.path, &Fault::Refused(operation, code))),
        }
    }

    fn wait_for(&self, command: u32, operation: Operation) -> io::Result<()> {
        let start = Instant::now();
        while self.get(DONE) != command {
            match start.elapsed() {
                waited if waited < EAGERNESS => thread::yield_now(),
                waited if waited < PATIENCE => thread::sleep(waited / 4),
                _ => return Err(blame(&self.path, &Fault::Stalled(operation))),
            }
        }
        atomic::fence(Ordering::SeqCst);
        Ok(())
    }

    /// That by which a command names an engine.
    fn first_memory(&self, kind: KeyKind) -> usize {
        let found = self.memories.iter().position(|memory| memory.kind == kind);
        found.expect("the driver names only engines that there are")
    }

    /// How many 64-bit numbers of a memory one command moves, and how many make a word.
    fn portion(&self, memory: usize) -> (usize, usize) {
        let memory = &self.memories[memory];
        (
            DATA_REGISTERS / registers_in_word(memory) * memory.lanes(),
            memory.lanes(),
        )
    }
}

impl Device for Registers {
    fn open(&mut self, banks: usize, memories: &[DeviceMemory]) -> io::Result<Option<usize>> {
        self.check(banks, memories)
            .map_err(|fault| blame(&self.path, &fault))?;
        self.memories = memories.to_vec();
        // An earlier process may have left a command running.
        let last = self.get(COMMAND);
        self.wait_for(last, Operation::Fence)?;
        self.sequence = last >> 8;
        Ok(Some(self.get(ACTIVE))
            .filter(|bank| *bank != NO_BANK)
            .map(|bank| bank as usize))
    }

    fn write(&mut self, mut first: Place, words: &[u64]) -> io::Result<()> {
        let registers = registers_in_word(&self.memories[first.memory]);
        let (portion, lanes) = self.portion(first.memory);
        for run in words.chunks(portion) {
            for (index, word) in run.chunks(lanes).enumerate() {
                for half in 0..registers {
                    let value = word[half / 2] >> (32 * (half % 2));
                    self.set(DATA + 4 * (index * registers + half), value as u32);
                }
            }
            self.select(first, run.len() / lanes);
            self.run(Operation::Write)?;
            first.address += run.len() / lanes;
        }
        Ok(())
    }

    fn read(&mut self, mut first: Place, words: &mut [u64]) -> io::Result<()> {
        let registers = registers_in_word(&self.memories[first.memory]);
        let (portion, lanes) = self.portion(first.memory);
        words.fill(0);
        for run in words.chunks_mut(portion) {
            self.select(first, run.len() / lanes);
            self.run(Operation::Read)?;
            first.address += run.len() / lanes;
            for (index, word) in run.chunks_mut(lanes).enumerate() {
                for half in 0..registers {
                    let value = self.get(DATA + 4 * (index * registers + half));
                    word[half / 2] |= u64::from(value) << (32 * (half % 2));
                }
            }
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
        let members = hop.map(encode_or_punt).unwrap_or_default();
        for (index, value) in members.iter().flatten().enumerate() {
            self.set(DATA + 4 * index, *value);
        }
        let engine = Place {
            bank,
            memory: self.first_memory(kind),
            address: id as usize,
        };
        self.select(engine, members.len());
        self.run(Operation::SetHop)
    }

    fn fence(&mut self) -> io::Result<()> {
        self.run(Operation::Fence)
    }

    fn switch(&mut self, bank: Option<usize>) -> io::Result<()> {
        self.set(BANK, bank.map_or(NO_BANK, |bank| bank as u32));
        self.run(Operation::Switch)
    }

    fn can_look_up(&self) -> bool {
        self.get(FEATURES) & CAN_LOOK_UP != 0
    }

    fn look_up(&mut self, kind: KeyKind, keys: &[Key]) -> io::Result<Vec<HopId>> {
        let registers = kind.bits().div_ceil(u32::BITS) as usize;
        let mut ids = Vec::with_capacity(keys.len());
        for run in keys.chunks(DATA_REGISTERS / registers) {
            for (index, key) in run.iter().enumerate() {
                for part in 0..registers {
                    self.set(
                        DATA + 4 * (index * registers + part),
                        (key.value() >> (32 * part)) as u32,
                    );
                }
            }
            self.set(MEMORY, self.first_memory(kind) as u32);
            self.set(COUNT, run.len() as u32);
            self.run(Operation::LookUp)?;
            ids.extend((0..run.len()).map(|index| self.get(DATA + 4 * index)));
        }
        Ok(ids)
    }
}

fn blame(path: &Path, fault: &Fault) -> io::Error {
    io::Error::other(format!("{}: {fault}", path.display()))
}

fn registers_in_word(memory: &DeviceMemory) -> usize {
    memory.width.div_ceil(u32::BITS) as usize
}

/// A hop that the registers cannot hold is left to the slow path.
fn encode_or_punt(hop: &Hop) -> Vec<[u32; MEMBER_REGISTERS]> {
    encode(hop).unwrap_or_else(|| {
        tracing::warn!("{hop} is punted: the registers hold {MAX_MEMBERS} members, with names of {NAME_BYTES} bytes");
        encode_or_punt(&Hop::Punt)
    })
}

fn encode(hop: &Hop) -> Option<Vec<[u32; MEMBER_REGISTERS]>> {
    let alone = Member {
        hop: hop.clone(),
        weight: 1,
    };
    let members = match hop {
        Hop::Group(members) => members,
        _ => slice::from_ref(&alone),
    };
    if members.len() > MAX_MEMBERS {
        return None;
    }
    members.iter().map(encode_member).collect()
}

/// Its tag is that of the image format.
fn encode_member(member: &Member) -> Option<[u32; MEMBER_REGISTERS]> {
    let mut address = [0; 16];
    let (tag, name): (u32, Option<&str>) = match &member.hop {
        Hop::Gateway {
            address: IpAddr::V4(gateway),
            interface,
        } => {
            address[..4].copy_from_slice(&gateway.octets());
            (1, interface.as_deref())
        }
        Hop::Gateway {
            address: IpAddr::V6(gateway),
            interface,
        } => {
            address = gateway.octets();
            (2, interface.as_deref())
        }
        Hop::Interface(name) => (3, Some(name)),
        Hop::Label(name) => (4, Some(name)),
        Hop::Drop => (6, None),
        Hop::Punt | Hop::Group(_) => (7, None),
    };
    let name = name.unwrap_or_default().as_bytes();
    if name.len() > NAME_BYTES {
        return None;
    }
    let mut bytes = [
        &tag.to_le_bytes()[..],
        &member.weight.to_le_bytes(),
        &address,
        name,
    ]
    .concat();
    bytes.resize(4 * MEMBER_REGISTERS, 0);
    let (registers, _) = bytes.as_chunks();
    Some(std::array::from_fn(|index| {
        u32::from_le_bytes(registers[index])
    }))
}
