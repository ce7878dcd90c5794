//! The writer's calls.

use std::ffi::c_char;
use std::iter;
use std::net::IpAddr;
use std::sync::Mutex;

use fibforge::{Fib, Hop, KeyKind, LiveReader, LiveTable, Prefix, Schemes};
use ipnet::IpNet;

use crate::arguments::{item, items, kind, place, text};
use crate::error::{Error, Status, guarded};

/// An IPv4 and an IPv6 table that take route changes. Any thread may use it.
pub struct Table {
    writer: Mutex<LiveTable>,
    pub(crate) reader: LiveReader,
}

/// A route, or its withdrawal.
#[repr(C)]
pub struct Change {
    /// In network order. IPv4 has the first four bytes.
    pub address: [u8; 16],
    /// 4 or 6.
    pub family: u8,
    /// The prefix's length.
    pub length: u8,
    /// Such as "192.0.2.1", "fe80::1%eth0", "7" or "drop". Null withdraws the prefix.
    pub hop: *const c_char,
}

impl Change {
    /// # Safety
    /// `hop` is null or a string.
    unsafe fn read(&self) -> Result<(Prefix, Option<Hop>), Error> {
        let Self { length, .. } = *self;
        let address: IpAddr = match kind(self.family)? {
            KeyKind::Ipv4 => self.address.as_chunks::<4>().0[0].into(),
            _ => self.address.into(),
        };
        let network = IpNet::new(address, length).ok();
        let network = network.filter(|network| network.network() == address);
        let network = network.ok_or(Error::Prefix { address, length })?;
        // SAFETY: the caller says so.
        let hop = unsafe { text(self.hop, "hop") }?;
        Ok((network.into(), hop.map(str::parse).transpose()?))
    }
}

/// Makes an empty table. `scheme`, such as "range", is for each family that it supports; null
/// gives the defaults.
///
/// # Safety
/// `scheme` is null or a string, and `table` can be written.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fibforge_table_new(
    scheme: *const c_char,
    table: *mut *mut Table,
) -> Status {
    guarded(|| {
        // SAFETY: the caller says so.
        let table = unsafe { place(table, "table") }?;
        // SAFETY: the caller says so.
        let schemes = match unsafe { text(scheme, "scheme") }? {
            Some(scheme) => Schemes::default().with_all(&scheme.parse()?),
            None => Schemes::default(),
        };
        let empty = |kind| Fib::new(kind, iter::empty::<(Prefix, Hop)>());
        let routes = [KeyKind::Ipv4, KeyKind::Ipv6]
            .map(|kind| empty(kind).expect("it has no route to refuse"));
        let writer = LiveTable::new(&routes, &schemes)?;
        *table = Box::into_raw(Box::new(Table {
            reader: writer.reader(),
            writer: Mutex::new(writer),
        }));
        Ok(())
    })
}

/// Makes all of the changes or none. Of several to one prefix, the last counts. Give a whole table
/// in one call, which is far quicker than route by route.
///
/// # Safety
/// `table` has not been freed, and `changes` has `count` items.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fibforge_table_apply(
    table: *const Table,
    changes: *const Change,
    count: usize,
) -> Status {
    guarded(|| {
        // SAFETY: the caller says so.
        let table = unsafe { item(table, "table") }?;
        // SAFETY: the caller says so.
        let given = unsafe { items(changes, count, "changes") }?;
        let mut changes = Vec::with_capacity(count);
        for (index, change) in given.iter().enumerate() {
            // SAFETY: the caller says so of each change.
            let change = unsafe { change.read() }.map_err(Box::new);
            changes.push(change.map_err(|cause| Error::Change { index, cause })?);
        }
        let mut writer = table.writer.lock().map_err(|_| Error::Panic)?;
        Ok(writer.apply(changes)?)
    })
}

/// Frees a table. Its readers go on with its last routes.
///
/// # Safety
/// `table` is null, or is not used again.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn fibforge_table_free(table: *mut Table) {
    if !table.is_null() {
        // SAFETY: `fibforge_table_new` made it from a box, and the caller gives it up.
        drop(unsafe { Box::from_raw(table) });
    }
}
