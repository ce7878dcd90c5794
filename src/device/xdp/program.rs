//! Loads the program, with maps of its own.

use std::os::fd::{AsFd, AsRawFd, RawFd};
use std::sync::atomic::AtomicU64;

use aya::maps::{HashMap, LpmTrie, Map, MapData, Queue};
use aya::programs::{ProgramFd, Xdp, loaded_programs};
use aya::{Ebpf, EbpfLoader};

use super::XdpError;
use super::shared::{Address, Atomic, Control, Mapping, NeighbourKey, Processor, Shared};

static OBJECT: &[u8] = aya::include_bytes_aligned!("bpf/program.o");
const NAME: &str = "fibforge_card";
const COMPILED: &str = "program.o has it";

pub struct Program {
    descriptor: ProgramFd,
    id: u32,
}

/// The maps that are written by system calls.
pub struct Tables {
    pub networks: LpmTrie<MapData, Address, u32>,
    pub neighbours: HashMap<MapData, NeighbourKey, u64>,
    pub wanted: Queue<MapData, NeighbourKey>,
}

impl Program {
    /// With so many 8-byte cells for the memories.
    pub fn load(cells: u32) -> Result<(Self, Shared, Tables), XdpError> {
        let processors = aya::util::nr_cpus().map_err(|(_, cause)| XdpError::of_kernel(cause))?;
        let mut object = EbpfLoader::new()
            .map_max_entries("cells", cells)
            .map_max_entries("processors", processors as u32)
            .load(OBJECT)
            .map_err(XdpError::of_kernel)?;
        let program: &mut Xdp = object
            .program_mut(NAME)
            .expect(COMPILED)
            .try_into()
            .expect(COMPILED);
        program.load().map_err(XdpError::of_kernel)?;
        let id = program.info().map_err(XdpError::of_kernel)?.id();
        let descriptor = program.fd().map_err(XdpError::of_kernel)?;
        let descriptor = descriptor.try_clone().map_err(XdpError::of_kernel)?;

        let shared = Shared {
            cells: map::<AtomicU64>(&object, "cells")?,
            control: map::<Control>(&object, "control")?,
            processors: map::<Processor>(&object, "processors")?,
        };
        let mut take = |name| object.take_map(name).expect(COMPILED);
        let tables = Tables {
            networks: take("networks").try_into().expect(COMPILED),
            neighbours: take("neighbours").try_into().expect(COMPILED),
            wanted: take("wanted").try_into().expect(COMPILED),
        };
        Ok((Self { descriptor, id }, shared, tables))
    }

    pub fn id(&self) -> u32 {
        self.id
    }

    pub fn descriptor(&self) -> RawFd {
        self.descriptor.as_fd().as_raw_fd()
    }
}

fn map<T: Atomic>(object: &Ebpf, name: &str) -> Result<Mapping, XdpError> {
    let Some(Map::Array(data)) = object.map(name) else {
        unreachable!("{COMPILED}");
    };
    Mapping::new::<T>(data).map_err(XdpError::of_kernel)
}

/// Whether the program with this id is a card's. Only CAP_SYS_ADMIN may ask that.
pub fn is_a_cards(id: u32) -> Option<bool> {
    let program = loaded_programs()
        .map_while(Result::ok)
        .find(|program| program.id() == id)?;
    Some(program.name() == NAME.as_bytes())
}

#[cfg(test)]
mod tests {
    use sha2::{Digest, Sha256};

    use super::*;

    #[test]
    fn the_object_is_made_from_the_source_as_it_is() {
        let source = concat!(
            include_str!("bpf/forward.h"),
            include_str!("bpf/lookup.h"),
            include_str!("bpf/maps.h"),
            include_str!("bpf/packet.h"),
            include_str!("bpf/too_big.h"),
            include_str!("bpf/program.c"),
        );
        let digest = hex::encode(Sha256::digest(source));

        let is_current = memchr::memmem::find(OBJECT, digest.as_bytes()).is_some();

        assert!(is_current, "run src/device/xdp/bpf/build");
    }
}
