//! A release's lookups behind C functions, so that one process can race two builds of the crate.
//! `release.rs` compiles it against that release.

use std::net::IpAddr;
use std::slice;

use fibforge::{Dataplane, Image};

/// Opens an image with one table, and keeps it for good. Null if the release refuses it.
#[unsafe(no_mangle)]
unsafe extern "C" fn open_image(bytes: *const u8, length: usize) -> Option<Box<Dataplane>> {
    // SAFETY: the caller passes a slice.
    let image = Image::from_bytes(unsafe { slice::from_raw_parts(bytes, length) }).ok()?;
    Dataplane::new(image).ok().map(Box::new)
}

macro_rules! lookup {
    ($name:ident, $number:ty) => {
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name(
            dataplane: &Dataplane,
            is_batched: bool,
            addresses: *const $number,
            hops: *mut u32,
            count: usize,
        ) {
            // SAFETY: the caller passes two slices of `count` items.
            let addresses = unsafe { slice::from_raw_parts(addresses, count) };
            // SAFETY: as above.
            let hops = unsafe { slice::from_raw_parts_mut(hops, count) };
            let table = &dataplane.tables()[0];
            if is_batched {
                return table.$name(addresses, hops);
            }
            for (address, hop) in addresses.iter().zip(hops) {
                *hop = table.lookup(IpAddr::from(address.to_be_bytes()).into());
            }
        }
    };
}

lookup!(lookup_ipv4, u32);
lookup!(lookup_ipv6, u128);
