//! Answers lookups: of addresses as text, of packed keys, and of one key with a trace.

use std::collections::BTreeMap;
use std::collections::hash_map::Entry;
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use foldhash::HashMap;

use super::known_hops::KnownHops;
use super::{Card, Generation, NoImage};
use crate::device::{DeviceError, Driver};
use crate::route::{Hop, HopId, Key, KeyKind, ParseError, TableName, hop_or_dash, quote};
use crate::rpc::{Call, Exhausted, MAX_BATCH, PackedKeysError, unpack_keys};
use crate::scheme::dataplane::{Dataplane, Table};
use crate::scheme::{Read, UnknownTable};

/// What an answer takes besides its two texts.
const ANSWER_BYTES: usize = 48;

/// Why a request for lookups was not answered.
#[derive(Debug, thiserror::Error)]
pub(super) enum LookupError {
    #[error(transparent)]
    BadAddress(#[from] ParseError),
    #[error(transparent)]
    BadPacking(#[from] PackedKeysError),
    #[error(transparent)]
    UnknownTable(#[from] UnknownTable),
    #[error(transparent)]
    NoImage(#[from] NoImage),
    #[error("{} is no kind of key; packed keys for a named table need `kind`, such as ipv4", quote(.0))]
    BadKind(String),
    #[error("the batch has {keys} keys; the limit is {MAX_BATCH}")]
    TooManyKeys { keys: usize },
    #[error(transparent)]
    NoRoom(#[from] Exhausted),
    #[error(transparent)]
    Device(#[from] DeviceError),
}

/// The answers to a batch of packed keys.
pub(super) struct PackedAnswers {
    /// A hop id for each key.
    pub ids: Vec<HopId>,
    /// The meaning of those ids that the client does not know yet.
    pub new_hops: BTreeMap<HopId, String>,
}

impl Card {
    /// The image that a request's `table` means, and the name of a table within that if it is one.
    pub(super) fn choose<'a>(
        &self,
        name: &'a str,
    ) -> Result<(Arc<Generation>, Option<&'a str>), LookupError> {
        if let Some(named) = self.tables.get(name) {
            return Ok((named, None));
        }
        let within = Some(name).filter(|name| !name.is_empty());
        match self.tables.current(&TableName::default()) {
            Ok(default) => Ok((default, within)),
            Err(NoImage::Table { known, .. }) => {
                let name = name.parse().unwrap_or_default();
                Err(NoImage::Table { name, known }.into())
            }
            Err(empty) => Err(empty.into()),
        }
    }

    /// Without a table's name, each address goes to the first table of its kind.
    pub(super) fn look_up_addresses<'a>(
        &self,
        dataplane: &'a Dataplane,
        table: Option<&str>,
        addresses: &[String],
        mut driver: Option<&mut Driver>,
    ) -> Result<Vec<Option<&'a Hop>>, LookupError> {
        self.admit_batch(addresses.len())?;
        let mut hops = Vec::with_capacity(addresses.len());
        for address in addresses {
            let (table, key) = resolve(dataplane, table, address)?;
            let by_device = ask(driver.as_deref_mut(), dataplane, table, &[key])?;
            let id = by_device.map_or_else(|| table.lookup(key), |ids| ids[0]);
            hops.push(table.hops().get(id));
        }
        Ok(hops)
    }

    pub(super) fn look_up_packed(
        &self,
        dataplane: &Dataplane,
        table: Option<&str>,
        kind: &str,
        packed_keys: &[u8],
        known: &mut KnownHops,
        driver: Option<&mut Driver>,
    ) -> Result<PackedAnswers, LookupError> {
        let known_kind = KeyKind::ALL.into_iter().find(|known| known.name() == kind);
        let table = match (table, known_kind) {
            (_, Some(kind)) => dataplane.table_for(table, kind)?,
            (Some(name), None) if kind.is_empty() => dataplane.named(name)?,
            _ => return Err(LookupError::BadKind(kind.into())),
        };
        let keys = unpack_keys(table.kind(), packed_keys)?;
        self.admit_batch(keys.len())?;
        let ids = match driver {
            None => table.lookup_many(keys),
            Some(driver) => {
                let keys: Vec<Key> = keys.map(|bits| Key::new(table.kind(), bits)).collect();
                let by_device = ask(Some(driver), dataplane, table, &keys)?;
                by_device.unwrap_or_else(|| table.lookup_many(keys.iter().map(|key| key.bits())))
            }
        };
        let new_hops = known.introduce(table.shared_hops(), &ids)?;
        Ok(PackedAnswers { ids, new_hops })
    }

    /// The hop for one address, and the memory reads that found it.
    pub(super) fn trace_address<'a>(
        &self,
        dataplane: &'a Dataplane,
        table: Option<&str>,
        address: &str,
    ) -> Result<(Option<&'a Hop>, Vec<Read>), LookupError> {
        let (table, key) = resolve(dataplane, table, address)?;
        self.admit_batch(1)?;
        let (id, reads) = table.trace(key);
        Ok((table.hops().get(id), reads))
    }

    /// Checks the size of a batch, and counts its keys.
    fn admit_batch(&self, keys: usize) -> Result<(), LookupError> {
        if keys > MAX_BATCH {
            return Err(LookupError::TooManyKeys { keys });
        }
        self.counters
            .lookups
            .fetch_add(keys as u64, Ordering::Relaxed);
        Ok(())
    }
}

/// The text of each address's hop, if there is room for a reply of them all. Each distinct hop is
/// spelt out only once before that is known, so a refusal is quick.
pub(super) fn spell_out(
    call: &Call,
    addresses: &[String],
    hops: &[Option<&Hop>],
) -> Result<Vec<String>, Exhausted> {
    let mut texts: HashMap<Option<*const Hop>, String> = HashMap::default();
    let mut reply_bytes = 0_usize;
    for (address, &hop) in addresses.iter().zip(hops) {
        let text = match texts.entry(hop.map(ptr::from_ref)) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(unknown) => {
                let text = hop_or_dash(hop).to_string();
                call.reserve_reply(text.len())?;
                unknown.insert(text)
            }
        };
        let answer_bytes = ANSWER_BYTES + address.len() + text.len();
        reply_bytes = reply_bytes.saturating_add(answer_bytes);
    }
    call.reserve_reply(reply_bytes)?;
    let spelt = hops
        .iter()
        .map(|hop| texts[&hop.map(ptr::from_ref)].clone());
    Ok(spelt.collect())
}

/// The device's answers, if there is a device with an engine for the table.
fn ask(
    driver: Option<&mut Driver>,
    dataplane: &Dataplane,
    table: &Table,
    keys: &[Key],
) -> Result<Option<Vec<HopId>>, DeviceError> {
    driver.map_or(Ok(None), |driver| {
        driver.look_up(dataplane.image(), table.name(), keys)
    })
}

/// Parses an address, and finds the table to look it up in.
fn resolve<'a>(
    dataplane: &'a Dataplane,
    table: Option<&str>,
    address: &str,
) -> Result<(&'a Table, Key), LookupError> {
    let key: Key = address.trim().parse()?;
    let table = dataplane.table_for(table, key.kind())?;
    Ok((table, key))
}
