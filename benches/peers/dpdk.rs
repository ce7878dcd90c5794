//! Builds `dpdk.c` against the installed DPDK, loads it, and wraps its tables.

#![expect(unsafe_code, reason = "DPDK is a C library")]

use std::collections::HashSet;
use std::ffi::{c_int, c_void};
use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result, bail, ensure};
use fibforge::KeyKind;
use libloading::Library;

use crate::Route;

/// The names of DPDK's lookup functions, in the order of their numbers, which start at 1.
const IPV4_VARIANTS: [&str; 4] = ["scalar macro", "scalar inline", "scalar generic", "AVX-512"];
const IPV6_VARIANTS: [&str; 2] = ["scalar", "AVX-512"];

/// A table starts with one entry for each value of this many bits. Each further byte of an address
/// picks an entry in a group.
const FIRST_LEVEL_BITS: u8 = 24;
const GROUP_ENTRIES: usize = 256;
/// rte_fib6 reserves several times the groups that it uses.
const RESERVED_IPV6_GROUPS: usize = 1 << 19;
/// An entry of size `n` takes `1 << n` bytes.
const MAX_ENTRY_SIZE: c_int = 2;

/// The functions of `dpdk.c`.
#[derive(Clone, Copy)]
pub struct Dpdk {
    create: unsafe extern "C" fn(bool, c_int, c_int, u32) -> *mut c_void,
    free: unsafe extern "C" fn(bool, *mut c_void),
    add: unsafe extern "C" fn(bool, *mut c_void, *const c_void, u8, u64) -> c_int,
    select: unsafe extern "C" fn(bool, *mut c_void, c_int) -> c_int,
    lookup: unsafe extern "C" fn(bool, *mut c_void, *const c_void, *mut u64, c_int),
}

impl Dpdk {
    /// DPDK binds the calling thread to the first core, so every engine then runs there.
    pub fn start() -> Result<Self> {
        let source = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/peers/dpdk.c");
        let object = concat!(env!("CARGO_TARGET_TMPDIR"), "/dpdk.so");
        let build = "cc -O2 -Wall -Werror -shared -fPIC -o \"$2\" \"$1\" \
                     $(pkg-config --cflags --libs libdpdk)";
        let status = Command::new("sh")
            .args(["-c", build, "sh", source, object])
            .status()?;
        ensure!(status.success(), "install libdpdk-dev and pkg-config");

        // SAFETY: the library is the one just built, it is never unloaded, and these are its
        // signatures.
        unsafe {
            let library = Box::leak(Box::new(Library::new(object)?));
            let start = library.get::<unsafe extern "C" fn() -> c_int>("peer_start")?;
            ensure!(start() >= 0, "DPDK did not start");
            Ok(Self {
                create: *library.get("peer_create")?,
                free: *library.get("peer_free")?,
                add: *library.get("peer_add")?,
                select: *library.get("peer_select")?,
                lookup: *library.get("peer_lookup")?,
            })
        }
    }

    /// Fills a table, with the narrowest entries that DPDK can hold the routes in.
    pub fn fill(self, kind: KeyKind, routes: &[Route]) -> Result<Fib> {
        let highest_hop = routes.iter().map(|route| route.hop).max().unwrap_or(0);
        // rte_fib6 has no entries of one byte.
        let min_size = if kind == KeyKind::Ipv6 { 1 } else { 0 };
        let narrowest = (min_size..=MAX_ENTRY_SIZE)
            .find(|&size| highest_hop <= largest_value(size))
            .context("too many hops")?;
        let groups = groups_in_use(kind, routes);

        for entry_size in narrowest..=MAX_ENTRY_SIZE {
            if let Some(fib) = self.try_fill(kind, routes, entry_size, groups) {
                return Ok(fib);
            }
        }
        bail!("DPDK refused a route at every hop size")
    }

    /// Returns `None` if DPDK refuses the table or one of the routes.
    fn try_fill(
        self,
        kind: KeyKind,
        routes: &[Route],
        entry_size: c_int,
        groups: usize,
    ) -> Option<Fib> {
        let is_ipv6 = kind == KeyKind::Ipv6;
        let wanted_groups = if is_ipv6 {
            RESERVED_IPV6_GROUPS
        } else {
            groups + 1
        };
        // An entry must be able to hold a group's number.
        let reserved_groups = largest_value(entry_size).min(wanted_groups as u32);
        let max_routes = 2 * routes.len() as c_int + 2;
        // SAFETY: the function takes only numbers.
        let handle = unsafe { (self.create)(is_ipv6, entry_size, max_routes, reserved_groups) };
        if handle.is_null() {
            return None;
        }

        let entries = (1 << FIRST_LEVEL_BITS) + GROUP_ENTRIES * groups;
        let mut fib = Fib {
            dpdk: self,
            is_ipv6,
            handle,
            bytes_in_use: entries << entry_size,
            fill_seconds: 0.0,
        };
        let start = Instant::now();
        for route in routes {
            if !fib.add(route) {
                return None;
            }
        }
        fib.fill_seconds = start.elapsed().as_secs_f64();
        Some(fib)
    }
}

/// The largest number that an entry holds. DPDK keeps one bit of it, to tell hops from groups.
fn largest_value(entry_size: c_int) -> u32 {
    let bits = 8 << entry_size;
    (1 << (bits - 1)) - 1
}

/// Counts a group for each byte, past the first level, that some route reaches into.
fn groups_in_use(kind: KeyKind, routes: &[Route]) -> usize {
    let mut groups = HashSet::new();
    for route in routes {
        for depth in (FIRST_LEVEL_BITS..route.length).step_by(8) {
            let leading_bits = route.first >> (kind.bits() - u32::from(depth));
            groups.insert((leading_bits, depth));
        }
    }
    groups.len()
}

/// One of DPDK's lookup functions.
#[derive(Clone, Copy)]
pub struct Variant {
    number: c_int,
    pub name: &'static str,
}

/// An rte_fib or an rte_fib6.
pub struct Fib {
    dpdk: Dpdk,
    is_ipv6: bool,
    /// Valid until the table is dropped.
    handle: *mut c_void,
    /// This leaves out the groups that are only reserved.
    pub bytes_in_use: usize,
    pub fill_seconds: f64,
}

impl Fib {
    /// Returns whether DPDK took the route.
    fn add(&self, route: &Route) -> bool {
        let ipv4 = route.first as u32;
        let ipv6 = route.first.to_be_bytes();
        let address = if self.is_ipv6 {
            ipv6.as_ptr().cast()
        } else {
            (&raw const ipv4).cast()
        };
        let hop = route.hop.into();
        // SAFETY: the handle is valid, and the address is of the table's family.
        unsafe { (self.dpdk.add)(self.is_ipv6, self.handle, address, route.length, hop) == 0 }
    }

    /// The lookup functions that this build and processor offer. Selects each in turn to find out.
    pub fn variants(&self) -> Vec<Variant> {
        let names: &[&str] = if self.is_ipv6 {
            &IPV6_VARIANTS
        } else {
            &IPV4_VARIANTS
        };
        let mut offered = Vec::new();
        for (number, &name) in (1..).zip(names) {
            let variant = Variant { number, name };
            if self.select(variant) {
                offered.push(variant);
            }
        }
        offered
    }

    /// Returns whether DPDK has the variant, which it then uses for lookups.
    pub fn select(&self, variant: Variant) -> bool {
        // SAFETY: the handle is valid, and DPDK refuses a variant that it does not have.
        unsafe { (self.dpdk.select)(self.is_ipv6, self.handle, variant.number) == 0 }
    }

    /// `addresses` must be as `dpdk.c` describes them.
    pub fn lookup<A>(&self, addresses: &[A], hops: &mut [u64]) {
        assert_eq!(size_of::<A>(), if self.is_ipv6 { 16 } else { 4 });
        assert!(hops.len() >= addresses.len());
        // SAFETY: the handle is valid, the sizes were just checked, and DPDK only reads the
        // addresses.
        unsafe {
            (self.dpdk.lookup)(
                self.is_ipv6,
                self.handle,
                addresses.as_ptr().cast(),
                hops.as_mut_ptr(),
                addresses.len() as c_int,
            );
        }
    }
}

impl Drop for Fib {
    fn drop(&mut self) {
        // SAFETY: the handle is valid, and is not used again.
        unsafe { (self.dpdk.free)(self.is_ipv6, self.handle) }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pages {
    /// Pages of 4 KB, which DPDK runs on in this benchmark.
    Small,
    /// Transparent huge pages.
    Huge,
}

/// Chooses the pages for what this process allocates from here on.
pub fn allocate_on(pages: Pages) {
    #[cfg(target_os = "linux")]
    {
        let disable_huge = libc::c_ulong::from(pages == Pages::Small);
        // SAFETY: this request takes only numbers.
        unsafe { libc::prctl(libc::PR_SET_THP_DISABLE, disable_huge, 0_u64, 0_u64, 0_u64) };
    }
}
