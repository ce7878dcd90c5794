//! Converts between our types and those on the wire. Patches have a module of their own.

use super::proto;
use crate::compiler::Usage;
use crate::image::{Image, TableEntry};
use crate::route::{Hop, Key, KeyKind, ParseError};
use crate::scheme::Read;

/// Packed keys whose last one is incomplete.
#[derive(Debug, thiserror::Error)]
#[error("{bytes} bytes are not a whole number of {kind} keys of {} bytes", packed_bytes(*kind))]
pub(crate) struct PackedKeysError {
    bytes: usize,
    kind: KeyKind,
}

fn packed_bytes(kind: KeyKind) -> usize {
    kind.bits().div_ceil(8) as usize
}

/// Writes keys end to end, each big-endian in as few bytes as its kind needs.
pub(crate) fn pack_keys(keys: &[Key]) -> Vec<u8> {
    let key_bytes = keys.first().map_or(0, |key| packed_bytes(key.kind()));
    let mut packed = Vec::with_capacity(key_bytes * keys.len());
    for key in keys {
        match key.kind() {
            // IPv4 has an arm of its own, so that the common case compiles to one store.
            KeyKind::Ipv4 => packed.extend((key.value() as u32).to_be_bytes()),
            kind => {
                let bytes = key.value().to_be_bytes();
                packed.extend(&bytes[bytes.len() - packed_bytes(kind)..]);
            }
        }
    }
    packed
}

/// Reads packed keys, each aligned to the top of a `u128`. The spare high bits of a label are
/// ignored.
pub(crate) fn unpack_keys(
    kind: KeyKind,
    packed: &[u8],
) -> Result<impl ExactSizeIterator<Item = u128>, PackedKeysError> {
    let size = packed_bytes(kind);
    if !packed.len().is_multiple_of(size) {
        return Err(PackedKeysError {
            bytes: packed.len(),
            kind,
        });
    }
    Ok(packed
        .chunks_exact(size)
        .map(move |bytes| unpack_key(kind, bytes)))
}

#[inline]
fn unpack_key(kind: KeyKind, bytes: &[u8]) -> u128 {
    // IPv4 has a path of its own, so that the common case compiles to one load.
    if let Ok(ipv4) = <[u8; 4]>::try_from(bytes) {
        return u128::from(u32::from_be_bytes(ipv4)) << (u128::BITS - u32::BITS);
    }
    let value = bytes
        .iter()
        .fold(0, |value, &byte| value << 8 | u128::from(byte));
    Key::from_value(kind, value).bits()
}

/// Reads a hop as a card spells it in a reply, where `-` is no route.
pub(super) fn parse_hop_or_dash(text: &str) -> Result<Option<Hop>, ParseError> {
    match text {
        "-" => Ok(None),
        hop => hop.parse().map(Some),
    }
}

pub(crate) fn table_statuses(image: &Image) -> Vec<proto::TableStatus> {
    image.tables.iter().map(table_status).collect()
}

fn table_status(table: &TableEntry) -> proto::TableStatus {
    proto::TableStatus {
        name: table.name.clone(),
        kind: table.kind.name().into(),
        scheme: table.scheme.clone(),
        routes: table.routes.into(),
        hops: table.hops.iter().count() as u64,
    }
}

impl From<Usage> for proto::ResourceUse {
    fn from(usage: Usage) -> Self {
        Self {
            resource: usage.resource,
            used: usage.used,
            capacity: usage.capacity,
            unit: usage.unit.into(),
        }
    }
}

impl From<Read> for proto::MemoryRead {
    fn from(read: Read) -> Self {
        let fields = read
            .fields
            .into_iter()
            .map(|(name, value)| proto::DecodedField { name, value });
        Self {
            memory: read.memory,
            address: read.address,
            word: read.word,
            fields: fields.collect(),
        }
    }
}

impl From<proto::MemoryRead> for Read {
    fn from(read: proto::MemoryRead) -> Self {
        let fields = read
            .fields
            .into_iter()
            .map(|field| (field.name, field.value));
        Self {
            memory: read.memory,
            address: read.address,
            word: read.word,
            fields: fields.collect(),
        }
    }
}
