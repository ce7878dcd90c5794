//! The maps that are mapped into this process. `bpf/maps.h` has the same layouts, and draws their words.

#![allow(unsafe_code)]

use std::net::IpAddr;
use std::os::fd::{AsFd, AsRawFd};
use std::sync::atomic::{AtomicU16, AtomicU32, AtomicU64};
use std::{io, slice};

use aya::maps::MapData;
use memmap2::{MmapOptions, MmapRaw};

use crate::route::KeyKind;

pub const MAX_PORTS: usize = 64;
pub const MAX_GATEWAYS: usize = 1 << 14;
pub const ID_BITS: u32 = 16;
pub const MAX_MEMBERS: usize = 1 << 17;
pub const FILTER_BITS: usize = 1 << 16;
pub const MAC_BITS: u32 = 48;

/// In the order of `enum verdict`.
pub const VERDICTS: [&str; 14] = [
    "forwarded",
    "not_ip",
    "local",
    "multicast",
    "expiring",
    "options",
    "fragmenting",
    "punt",
    "no_table",
    "too_big",
    "no_route",
    "drop",
    "unresolved",
    "malformed",
];

#[repr(C)]
pub struct Port {
    pub link: AtomicU64,
    pub ifindex: AtomicU32,
    pub ipv4: AtomicU32,
    pub ipv6: [AtomicU32; 4],
}

#[repr(C)]
pub struct Engine {
    pub scheme: AtomicU32,
    pub default_route: AtomicU32,
    pub memories: [AtomicU32; 4],
}

#[repr(C)]
pub struct Control {
    pub bank: AtomicU32,
    pub port_count: AtomicU32,
    pub seed: AtomicU64,
    /// By bank and family.
    pub engines: [[Engine; 2]; 2],
    pub ports: [Port; MAX_PORTS],
    pub filters: [[AtomicU64; FILTER_BITS / 64]; 2],
    pub gateways: [AtomicU64; MAX_GATEWAYS],
    /// By bank, family and id.
    pub hops: [[[AtomicU64; 1 << ID_BITS]; 2]; 2],
    pub members: [AtomicU64; MAX_MEMBERS],
}

#[repr(C)]
pub struct Traffic {
    pub packets: AtomicU64,
    pub bytes: AtomicU64,
}

#[repr(C)]
pub struct Processor {
    pub sequence: AtomicU64,
    padding: [AtomicU64; 15],
    pub verdicts: [AtomicU64; 16],
    pub gateways: [Traffic; MAX_GATEWAYS],
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[repr(C)]
pub struct Address {
    family: u32,
    bytes: [u8; 16],
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[repr(C)]
pub struct NeighbourKey {
    pub port: u32,
    pub address: Address,
}

// SAFETY: it has no padding, and any bits are a value.
unsafe impl aya::Pod for Address {}
// SAFETY: likewise.
unsafe impl aya::Pod for NeighbourKey {}

/// A type that is made of atomic numbers alone, and is aligned to at most 8 bytes.
///
/// # Safety
/// Any bits must be a value of it, and it must bear being changed behind a reference.
pub unsafe trait Atomic {}

// SAFETY: it is an atomic number.
unsafe impl Atomic for AtomicU16 {}
// SAFETY: likewise.
unsafe impl Atomic for AtomicU32 {}
// SAFETY: likewise.
unsafe impl Atomic for AtomicU64 {}
// SAFETY: it has only such fields.
unsafe impl Atomic for Control {}
// SAFETY: likewise.
unsafe impl Atomic for Processor {}

/// All the values of an array map.
pub struct Mapping(MmapRaw);

pub struct Shared {
    pub cells: Mapping,
    pub control: Mapping,
    pub processors: Mapping,
}

impl Mapping {
    pub fn new<T: Atomic>(map: &MapData) -> io::Result<Self> {
        let info = map.info().map_err(io::Error::other)?;
        assert_eq!(
            info.value_size() as usize,
            size_of::<T>(),
            "maps.h has the same layout"
        );
        let bytes = size_of::<T>() * info.max_entries() as usize;
        let mapped = MmapOptions::new()
            .len(bytes)
            .map_raw(map.fd().as_fd().as_raw_fd())?;
        Ok(Self(mapped))
    }

    pub fn view<T: Atomic>(&self) -> &[T] {
        // SAFETY: the mapping starts on a page, has these bytes, and lives as long as `self`. An
        // `Atomic` bears what the program writes. Each byte is only ever used in one size of word.
        unsafe { slice::from_raw_parts(self.0.as_ptr().cast(), self.0.len() / size_of::<T>()) }
    }
}

impl Shared {
    pub fn control(&self) -> &Control {
        &self.control.view()[0]
    }

    pub fn processors(&self) -> &[Processor] {
        self.processors.view()
    }
}

#[cfg(test)]
impl Shared {
    /// Such maps with no kernel behind them.
    pub fn anonymous() -> Self {
        let zeros = |bytes| Mapping(MmapOptions::new().len(bytes).map_anon().unwrap().into());
        Self {
            cells: zeros(8),
            control: zeros(size_of::<Control>()),
            processors: zeros(2 * size_of::<Processor>()),
        }
    }
}

impl From<IpAddr> for Address {
    fn from(address: IpAddr) -> Self {
        let mut bytes = [0; 16];
        match address {
            IpAddr::V4(address) => bytes[..4].copy_from_slice(&address.octets()),
            IpAddr::V6(address) => bytes = address.octets(),
        }
        let family = address.is_ipv6().into();
        Self { family, bytes }
    }
}

impl From<Address> for IpAddr {
    fn from(address: Address) -> Self {
        let [first, second, third, fourth, ..] = address.bytes;
        match address.family {
            0 => [first, second, third, fourth].into(),
            _ => address.bytes.into(),
        }
    }
}

/// The index of an IP family.
pub fn family(kind: KeyKind) -> usize {
    usize::from(kind == KeyKind::Ipv6)
}
