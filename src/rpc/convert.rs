//! Between our types and those on the wire.

use super::proto;
use crate::compiler::Usage;
use crate::image::Image;
use crate::route::{Key, KeyKind};
use crate::scheme::Read;

fn packed_bytes(kind: KeyKind) -> usize {
    kind.bits().div_ceil(8) as usize
}

pub(crate) fn pack_keys(keys: &[Key]) -> Vec<u8> {
    let mut packed = Vec::with_capacity(
        keys.first()
            .map_or(0, |key| packed_bytes(key.kind()) * keys.len()),
    );
    for key in keys {
        match key.kind() {
            // Spelt out, so that the common case is one store.
            KeyKind::Ipv4 => packed.extend((key.value() as u32).to_be_bytes()),
            kind => packed.extend(&key.value().to_be_bytes()[16 - packed_bytes(kind)..]),
        }
    }
    packed
}

/// Reads packed keys, aligned to the top. The spare high bits of a label are ignored.
pub(crate) fn unpack_keys(
    kind: KeyKind,
    packed: &[u8],
) -> Result<impl ExactSizeIterator<Item = u128>, String> {
    let size = packed_bytes(kind);
    if !packed.len().is_multiple_of(size) {
        return Err(format!(
            "{} bytes are not a whole number of {kind} keys of {size} bytes",
            packed.len()
        ));
    }
    Ok(packed.chunks_exact(size).map(move |bytes| match bytes {
        &[a, b, c, d] => u128::from(u32::from_be_bytes([a, b, c, d])) << 96,
        bytes => Key::from_value(
            kind,
            bytes
                .iter()
                .fold(0, |value, &byte| value << 8 | u128::from(byte)),
        )
        .bits(),
    }))
}

pub(crate) fn table_statuses(image: &Image) -> Vec<proto::TableStatus> {
    let status = |table: &crate::image::TableEntry| proto::TableStatus {
        name: table.name.clone(),
        kind: table.kind.name().into(),
        scheme: table.scheme.clone(),
        routes: table.routes.into(),
        hops: table.hops.iter().count() as u64,
    };
    image.tables.iter().map(status).collect()
}

impl From<Usage> for proto::ResourceUse {
    fn from(
        Usage {
            resource,
            used,
            capacity,
            unit,
        }: Usage,
    ) -> Self {
        Self {
            resource,
            used,
            capacity,
            unit: unit.into(),
        }
    }
}

impl From<Read> for proto::MemoryRead {
    fn from(
        Read {
            memory,
            address,
            word,
            fields,
        }: Read,
    ) -> Self {
        Self {
            memory,
            address,
            word,
            fields: fields
                .into_iter()
                .map(|(name, value)| proto::DecodedField { name, value })
                .collect(),
        }
    }
}

impl From<proto::MemoryRead> for Read {
    fn from(
        proto::MemoryRead {
            memory,
            address,
            word,
            fields,
        }: proto::MemoryRead,
    ) -> Self {
        Self {
            memory,
            address,
            word,
            fields: fields
                .into_iter()
                .map(|field| (field.name, field.value))
                .collect(),
        }
    }
}
