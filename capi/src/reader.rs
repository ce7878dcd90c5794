//! The calls of a thread that looks up.

use std::ffi::c_char;

use fibforge::{Dataplane, KeyKind, LiveReader, Snapshot};

use crate::arguments::{item, items, kind, place, places, text};
use crate::error::{Error, Status, guarded};
use crate::table::Table;

/// A whole number of the blocks in which the schemes take a batch.
const BLOCK: usize = 64;

/// Looks up in a table or an image. Each thread needs one of its own.
pub struct Reader(Source);

enum Source {
    Live {
        reader: LiveReader,
        snapshot: Option<Snapshot>,
    },
    Image(Dataplane),
}

impl Reader {
    #[inline]
    fn table(&self, kind: KeyKind) -> Result<&fibforge::Table, Error> {
        let dataplane: &Dataplane = match &self.0 {
            Source::Live { snapshot: None, .. } => return Err(Error::NoSnapshot),
            Source::Live {
                snapshot: Some(snapshot),
                ..
            } => snapshot,
            Source::Image(dataplane) => dataplane,
        };
        match dataplane.tables().iter().find(|table| table.kind() == kind) {
            Some(table) => Ok(table),
            None => Err(Error::NoTable(kind)),
        }
    }
}

/// Makes a reader of a live table.
///
/// # Safety
/// `table` has not been freed, and `reader` can be written.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fibforge_reader_new(
    table: *const Table,
    reader: *mut *mut Reader,
) -> Status {
    guarded(|| {
        // SAFETY: the caller says so.
        let table = unsafe { item(table, "table") }?;
        // SAFETY: the caller says so.
        let reader = unsafe { place(reader, "reader") }?;
        *reader = Box::into_raw(Box::new(Reader(Source::Live {
            reader: table.reader.clone(),
            snapshot: None,
        })));
        Ok(())
    })
}

/// Makes a reader of an image file, in any scheme. It never changes, and so needs no snapshot.
///
/// # Safety
/// `path` is a string, and `reader` can be written.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fibforge_reader_open(
    path: *const c_char,
    reader: *mut *mut Reader,
) -> Status {
    guarded(|| {
        // SAFETY: the caller says so.
        let path = unsafe { text(path, "path") }?.ok_or(Error::Pointer("path"))?;
        // SAFETY: the caller says so.
        let reader = unsafe { place(reader, "reader") }?;
        *reader = Box::into_raw(Box::new(Reader(Source::Image(Dataplane::load(path)?))));
        Ok(())
    })
}

/// Frees a reader.
///
/// # Safety
/// `reader` is null, or is not used again.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fibforge_reader_free(reader: *mut Reader) {
    if !reader.is_null() {
        // SAFETY: it was made from a box, and the caller gives it up.
        drop(unsafe { Box::from_raw(reader) });
    }
}

/// Takes the newest routes, without waiting. The calls that follow all answer from those.
///
/// `hops_version`, unless it is null, gets a number that starts at 1, and rises whenever a hop id
/// gets a meaning or another one. While it stays, so may whatever the caller has made of each id.
///
/// # Safety
/// No other thread uses `reader`, and `hops_version` is null or can be written.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fibforge_snapshot_begin(
    reader: *mut Reader,
    hops_version: *mut u64,
) -> Status {
    guarded(|| {
        // SAFETY: the caller says so.
        let version = match &mut unsafe { place(reader, "reader") }?.0 {
            Source::Live { reader, snapshot } => snapshot.insert(reader.snapshot()).hops_version(),
            Source::Image(_) => 1,
        };
        if !hops_version.is_null() {
            // SAFETY: the caller says so.
            *unsafe { place(hops_version, "hops_version") }? = version;
        }
        Ok(())
    })
}

/// Lets those routes go. Call it after each batch of packets: a change that meets an old snapshot
/// has to copy the memories that it writes.
///
/// # Safety
/// No other thread uses `reader`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fibforge_snapshot_end(reader: *mut Reader) -> Status {
    guarded(|| {
        // SAFETY: the caller says so.
        if let Source::Live { snapshot, .. } = &mut unsafe { place(reader, "reader") }?.0 {
            *snapshot = None;
        }
        Ok(())
    })
}

/// Writes the hop id of each address, or 0 for no route. Addresses are numbers: 10.0.0.1 is
/// 0x0a000001. Multiples of 64 are quickest.
///
/// # Safety
/// No other thread changes `reader`. The two arrays have `count` items each, and do not overlap.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fibforge_lookup_ipv4(
    reader: *const Reader,
    addresses: *const u32,
    ids: *mut u32,
    count: usize,
) -> Status {
    guarded(|| {
        // SAFETY: the caller says so.
        let table = unsafe { item(reader, "reader") }?.table(KeyKind::Ipv4)?;
        // SAFETY: the caller says so.
        let addresses = unsafe { items(addresses, count, "addresses") }?;
        // SAFETY: the caller says so.
        table.lookup_ipv4(addresses, unsafe { places(ids, count, "ids") }?);
        Ok(())
    })
}

/// The same for IPv6. Each address is 16 bytes in network order, as in a packet.
///
/// # Safety
/// As for IPv4, with `16 * count` bytes of addresses.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fibforge_lookup_ipv6(
    reader: *const Reader,
    addresses: *const u8,
    ids: *mut u32,
    count: usize,
) -> Status {
    guarded(|| {
        // SAFETY: the caller says so.
        let table = unsafe { item(reader, "reader") }?.table(KeyKind::Ipv6)?;
        // SAFETY: the caller says so.
        let addresses = unsafe { items(addresses.cast::<[u8; 16]>(), count, "addresses") }?;
        // SAFETY: the caller says so.
        let ids = unsafe { places(ids, count, "ids") }?;
        for (addresses, ids) in addresses.chunks(BLOCK).zip(ids.chunks_mut(BLOCK)) {
            let number = |octets: &[u8; 16]| u128::from_be_bytes(*octets);
            let keys: [u128; BLOCK] =
                std::array::from_fn(|lane| addresses.get(lane).map_or(0, number));
            table.lookup_ipv6(&keys[..ids.len()], ids);
        }
        Ok(())
    })
}

/// Writes a number that is above every hop id of a family.
///
/// # Safety
/// No other thread changes `reader`, and `count` can be written.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fibforge_hop_ids(
    reader: *const Reader,
    family: u8,
    count: *mut u32,
) -> Status {
    guarded(|| {
        // SAFETY: the caller says so.
        let table = unsafe { item(reader, "reader") }?.table(kind(family)?)?;
        let last = table.hops().iter().last().map_or(0, |(id, _)| id);
        // SAFETY: the caller says so.
        *unsafe { place(count, "count") }? = last + 1;
        Ok(())
    })
}

/// Writes the text of a hop id, with a zero after it. An id that means no route has an empty text.
///
/// # Safety
/// No other thread changes `reader`, and `text` has room for `size` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fibforge_hop_text(
    reader: *const Reader,
    family: u8,
    id: u32,
    text: *mut c_char,
    size: usize,
) -> Status {
    guarded(|| {
        // SAFETY: the caller says so.
        let table = unsafe { item(reader, "reader") }?.table(kind(family)?)?;
        let mut hop = table
            .hops()
            .get(id)
            .map(ToString::to_string)
            .unwrap_or_default();
        hop.push('\0');
        if hop.len() > size {
            return Err(Error::TooSmall(hop.len()));
        }
        // SAFETY: the caller has room for `size` bytes, which are no fewer.
        unsafe { places(text.cast(), hop.len(), "text") }?.copy_from_slice(hop.as_bytes());
        Ok(())
    })
}
