//! Where each memory lies in the map `cells`. A word is an aligned number of its own width, so that
//! neither side can see half of one.

use std::sync::atomic::Ordering::{Relaxed, Release};
use std::sync::atomic::{AtomicU16, AtomicU32, AtomicU64};

use super::XdpError;
use super::shared::{Control, ID_BITS, Shared, family};
use crate::device::{DeviceMemory, Place};
use crate::image::DEFAULT_ROLE;

const CELL_BYTES: usize = 8;

/// The engines of `bpf/lookup.h`, in the order of `enum scheme`: how the scheme starts, and its roles.
const ENGINES: [(&str, &[&str]); 2] = [
    (
        "nha:layout=tuned,",
        &["segments", "arrays", "directory", "side"],
    ),
    ("window:", &["nodes", "leaves"]),
];

pub struct Memories {
    memories: Vec<Placed>,
    banks: usize,
    bank_bytes: usize,
}

struct Placed {
    declared: DeviceMemory,
    /// Its index in [`ENGINES`].
    engine: usize,
    /// Its first byte in bank 0.
    start: usize,
}

impl Memories {
    pub fn lay_out(banks: usize, declared: &[DeviceMemory]) -> Result<Self, XdpError> {
        let mut memories = Vec::new();
        let mut bank_bytes = 0;
        for memory in declared {
            let has_our_ids =
                memory.kind.is_ip() && memory.scheme.ends_with(&format!("hop={ID_BITS}"));
            let engine = ENGINES
                .iter()
                .position(|(start, _)| memory.scheme.starts_with(start));
            let Some(engine) = engine.filter(|_| has_our_ids) else {
                let kind = memory.kind.name();
                let scheme = memory.scheme.clone();
                return Err(XdpError::Engine { kind, scheme });
            };
            memories.push(Placed {
                declared: memory.clone(),
                engine,
                // The first cell stays zero. It is the default route of an engine that has none.
                start: CELL_BYTES + bank_bytes,
            });
            bank_bytes += (memory.depth * memory.width as usize / 8).next_multiple_of(CELL_BYTES);
        }
        if u32::try_from(CELL_BYTES + banks * bank_bytes).is_err() {
            return Err(XdpError::TooLarge);
        }
        Ok(Self {
            memories,
            banks,
            bank_bytes,
        })
    }

    pub fn cells(&self) -> u32 {
        (1 + self.banks * self.bank_bytes / CELL_BYTES) as u32
    }

    /// Tells the program where they are.
    pub fn describe(&self, control: &Control) {
        for bank in 0..self.banks {
            for Placed {
                declared,
                engine,
                start,
            } in &self.memories
            {
                let (_, roles) = ENGINES[*engine];
                let described = &control.engines[bank][family(declared.kind)];
                let field = match roles.iter().position(|role| *role == declared.role) {
                    Some(index) => &described.memories[index],
                    None if declared.role == DEFAULT_ROLE => &described.default_route,
                    None => unreachable!("a profile has only its schemes' roles"),
                };
                field.store((start + bank * self.bank_bytes) as u32, Release);
                described.scheme.store(*engine as u32 + 1, Release);
            }
        }
    }

    /// The width of a word, and its index among all numbers of that width.
    fn locate(&self, place: Place) -> (u32, usize) {
        let Placed {
            declared, start, ..
        } = &self.memories[place.memory];
        let first_byte = start + place.bank * self.bank_bytes;
        (
            declared.width,
            first_byte * 8 / declared.width as usize + place.address,
        )
    }

    /// Each store releases, so that no processor sees them out of order.
    pub fn write(&self, shared: &Shared, first: Place, words: &[u64]) {
        let (width, start) = self.locate(first);
        for (index, &word) in (start..).zip(words) {
            match width {
                16 => shared.cells.view::<AtomicU16>()[index].store(word as u16, Release),
                32 => shared.cells.view::<AtomicU32>()[index].store(word as u32, Release),
                _ => shared.cells.view::<AtomicU64>()[index].store(word, Release),
            }
        }
    }

    pub fn read(&self, shared: &Shared, first: Place, words: &mut [u64]) {
        let (width, start) = self.locate(first);
        for (index, word) in (start..).zip(words) {
            *word = match width {
                16 => shared.cells.view::<AtomicU16>()[index].load(Relaxed).into(),
                32 => shared.cells.view::<AtomicU32>()[index].load(Relaxed).into(),
                _ => shared.cells.view::<AtomicU64>()[index].load(Relaxed),
            };
        }
    }
}
