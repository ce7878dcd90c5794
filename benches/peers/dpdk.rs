//! Builds `dpdk.c` against the installed DPDK, and loads it.

#![allow(unsafe_code)]

use std::collections::HashSet;
use std::ffi::{c_int, c_void};
use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use libloading::Library;

use super::Route;

const IPV4_VARIANTS: [&str; 4] = ["scalar macro", "scalar inline", "scalar generic", "AVX-512"];
const IPV6_VARIANTS: [&str; 2] = ["scalar", "AVX-512"];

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
        let (source, object) = (
            concat!(env!("CARGO_MANIFEST_DIR"), "/benches/peers/dpdk.c"),
            concat!(env!("CARGO_TARGET_TMPDIR"), "/dpdk.so"),
        );
        let build = r#"cc -O2 -Wall -Werror -shared -fPIC -o "$2" "$1" $(pkg-config --cflags --libs libdpdk)"#;
        ensure!(
            Command::new("sh")
                .args(["-c", build, "sh", source, object])
                .status()?
                .success(),
            "install libdpdk-dev and pkg-config"
        );
        // SAFETY: the library is the one just built, it is never unloaded, and these are its
        // signatures.
        unsafe {
            let library = Box::leak(Box::new(Library::new(object)?));
            ensure!(
                library.get::<unsafe extern "C" fn() -> c_int>("peer_start")?() >= 0,
                "DPDK did not start"
            );
            Ok(Self {
                create: *library.get("peer_create")?,
                free: *library.get("peer_free")?,
                add: *library.get("peer_add")?,
                select: *library.get("peer_select")?,
                lookup: *library.get("peer_lookup")?,
            })
        }
    }

    /// Fills a table with the narrowest hops that fit; DPDK keeps one bit of each.
    pub fn fill(self, is_ipv6: bool, routes: &[Route]) -> Result<Fib> {
        let highest = routes.iter().map(|route| route.hop).max().unwrap_or(0);
        let hop_size = (i32::from(is_ipv6)..3)
            .find(|size| highest >> ((8 << size) - 1) == 0)
            .context("too many hops")?;
        let groups = groups_in_use(is_ipv6, routes);
        // An entry holds a group's number too, and rte_fib6 reserves several times the groups that
        // it uses.
        let reserved = if is_ipv6 { 1 << 19 } else { groups + 1 };
        let table = (hop_size..3).find_map(|size| {
            let reserved = reserved.min((1 << ((8 << size) - 1)) - 1) as u32;
            // SAFETY: it takes only numbers.
            let handle =
                unsafe { (self.create)(is_ipv6, size, 2 * routes.len() as c_int + 2, reserved) };
            let bytes = ((1 << 24) + 256 * groups) << size;
            let mut fib = (!handle.is_null()).then(|| Fib {
                dpdk: self,
                is_ipv6,
                handle,
                bytes,
                fill_seconds: 0.0,
            })?;
            let start = Instant::now();
            routes.iter().all(|route| fib.add(route)).then_some(())?;
            fib.fill_seconds = start.elapsed().as_secs_f64();
            Some(fib)
        });
        table.context("DPDK refused a route at every hop size")
    }
}

/// A group of 256 entries for each further byte that some route reaches into, past the first three.
fn groups_in_use(is_ipv6: bool, routes: &[Route]) -> usize {
    let bits = if is_ipv6 { 128 } else { 32 };
    let groups = |route: &Route| {
        let first = route.first;
        (24..route.length)
            .step_by(8)
            .map(move |depth| (first >> (bits - depth), depth))
    };
    routes.iter().flat_map(groups).collect::<HashSet<_>>().len()
}

pub struct Fib {
    dpdk: Dpdk,
    is_ipv6: bool,
    handle: *mut c_void,
    /// In use, not reserved.
    pub bytes: usize,
    pub fill_seconds: f64,
}

impl Fib {
    fn add(&self, route: &Route) -> bool {
        let (ipv4, ipv6) = (route.first as u32, route.first.to_be_bytes());
        let address = if self.is_ipv6 {
            ipv6.as_ptr().cast()
        } else {
            (&raw const ipv4).cast()
        };
        // SAFETY: the table is live, and the address is of its family.
        unsafe {
            (self.dpdk.add)(
                self.is_ipv6,
                self.handle,
                address,
                route.length,
                route.hop.into(),
            ) == 0
        }
    }

    /// The lookups that this build and processor offer.
    pub fn variants(&self) -> Vec<(c_int, &'static str)> {
        let names: &[&str] = if self.is_ipv6 {
            &IPV6_VARIANTS
        } else {
            &IPV4_VARIANTS
        };
        (1..)
            .zip(names.iter().copied())
            .filter(|(variant, _)| self.select(*variant))
            .collect()
    }

    pub fn select(&self, variant: c_int) -> bool {
        // SAFETY: the table is live, and DPDK refuses a variant that it does not have.
        unsafe { (self.dpdk.select)(self.is_ipv6, self.handle, variant) == 0 }
    }

    /// `addresses` must be as `dpdk.c` describes.
    pub fn lookup<A>(&self, addresses: &[A], hops: &mut [u64]) {
        assert!(
            size_of::<A>() == if self.is_ipv6 { 16 } else { 4 } && hops.len() >= addresses.len()
        );
        // SAFETY: the table is live, the sizes were just checked, and DPDK only reads the
        // addresses.
        unsafe {
            (self.dpdk.lookup)(
                self.is_ipv6,
                self.handle,
                addresses.as_ptr().cast(),
                hops.as_mut_ptr(),
                addresses.len() as c_int,
            )
        }
    }
}

impl Drop for Fib {
    fn drop(&mut self) {
        // SAFETY: the table is live, and is not used again.
        unsafe { (self.dpdk.free)(self.is_ipv6, self.handle) }
    }
}

/// DPDK runs on 4 KB pages here. This gives or denies huge ones to what this process allocates
/// next.
pub fn allow_huge_pages(is_allowed: bool) {
    // SAFETY: this request takes only numbers.
    #[cfg(target_os = "linux")]
    unsafe {
        libc::prctl(
            libc::PR_SET_THP_DISABLE,
            libc::c_ulong::from(!is_allowed),
            0_u64,
            0_u64,
            0_u64,
        )
    };
}
