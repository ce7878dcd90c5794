//! Reads an image's bytes, trusting none of them.
//!
//! Only what the writer would have written is accepted, so an image has exactly one encoding and
//! the digest in its header is the one that [`Image::digest`] computes.

use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::sync::Arc;

use super::error::{DecodeError, FormatFault};
use super::format::{
    self, FIRST_VERSION, HEADER_BYTES, MAGIC, MAX_IMAGE_BYTES, MAX_MEMORIES, MAX_TABLES,
    MAX_WORD_BITS, NEWEST_VERSION, hop_tag, memory_tag,
};
use super::{Hashes, Image, Memory, MemoryKind, TableEntry};
use crate::route::{Hop, HopTable, KeyKind, Member};

/// A position in one part of the file.
#[derive(Clone, Copy)]
struct Cursor<'a> {
    rest: &'a [u8],
    /// Where `rest` starts in the file.
    offset: usize,
}

impl<'a> Cursor<'a> {
    /// The error for a fault at this position.
    fn error(&self, fault: FormatFault) -> DecodeError {
        DecodeError::At {
            offset: self.offset,
            fault,
        }
    }

    /// Moves past `length` bytes, and returns a cursor over them.
    fn take(&mut self, length: usize) -> Result<Cursor<'a>, DecodeError> {
        let Some(rest) = self.rest.split_off(..length) else {
            return Err(self.error(FormatFault::Overrun));
        };
        let offset = self.offset;
        self.offset += length;
        Ok(Cursor { rest, offset })
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N], DecodeError> {
        Ok(self.take(N)?.rest.try_into().expect("N bytes were taken"))
    }

    /// Reads a little-endian number of `N` bytes.
    fn number<const N: usize>(&mut self) -> Result<u64, DecodeError> {
        let mut bytes = [0; 8];
        bytes[..N].copy_from_slice(&self.array::<N>()?);
        Ok(u64::from_le_bytes(bytes))
    }

    /// Reads a number that must lie in `allowed`. An error calls it `what`.
    fn bounded<const N: usize>(
        &mut self,
        what: &'static str,
        allowed: RangeInclusive<u64>,
    ) -> Result<usize, DecodeError> {
        let start = *self;
        let number = self.number::<N>()?;
        if !allowed.contains(&number) {
            return Err(start.error(FormatFault::OutOfRange {
                what,
                number,
                allowed,
            }));
        }
        Ok(number as usize)
    }

    fn text(&mut self) -> Result<&'a str, DecodeError> {
        let length = self.number::<1>()?;
        let field = self.take(length as usize)?;
        str::from_utf8(field.rest).map_err(|_| field.error(FormatFault::NotUtf8))
    }

    /// Reads a name that must differ from those in `taken`.
    fn name<'n>(
        &mut self,
        mut taken: impl Iterator<Item = &'n str>,
    ) -> Result<String, DecodeError> {
        let start = *self;
        let name = self.text()?;
        if !format::is_valid_name(name) {
            return Err(start.error(FormatFault::InvalidName));
        }
        if taken.any(|other| other == name) {
            return Err(start.error(FormatFault::DuplicateName(name.into())));
        }
        Ok(name.into())
    }

    /// Checks that every byte has been read.
    fn finish(&self) -> Result<(), DecodeError> {
        if !self.rest.is_empty() {
            return Err(self.error(FormatFault::LeftOver(self.rest.len())));
        }
        Ok(())
    }
}

pub(super) fn decode(bytes: &[u8]) -> Result<(Image, Hashes), DecodeError> {
    let (hashes, sections) = checked_sections(bytes)?;
    let mut directory = sections[0];
    let tables = directory.bounded::<2>("the number of tables", 0..=MAX_TABLES as u64)?;
    let memories = directory.bounded::<2>("the number of memories", 0..=MAX_MEMORIES as u64)?;
    if sections.len() != 1 + tables + memories {
        return Err(directory.error(FormatFault::SectionCount {
            tables,
            memories,
            sections: sections.len(),
        }));
    }
    let mut image = Image::default();
    for hops in &sections[1..=tables] {
        let table = read_table(&mut directory, *hops, &image.tables, memories)?;
        image.tables.push(table);
    }
    for words in &sections[1 + tables..] {
        let memory = read_memory(&mut directory, *words, &image.memories)?;
        image.memories.push(Arc::new(memory));
    }
    directory.finish()?;
    if image.version() != hashes.version {
        return Err(sections[0].error(FormatFault::WrongVersion(hashes.version)));
    }
    Ok((image, hashes))
}

/// Checks the header and the digest, and returns the hashes and at least one section.
fn checked_sections(bytes: &[u8]) -> Result<(Hashes, Vec<Cursor<'_>>), DecodeError> {
    const MAX_SECTIONS: u64 = (1 + MAX_TABLES + MAX_MEMORIES) as u64;

    if bytes.is_empty() {
        return Err(DecodeError::Empty);
    }
    if !bytes.starts_with(&MAGIC) && !MAGIC.starts_with(bytes) {
        return Err(DecodeError::WrongMagic);
    }
    let actual = bytes.len();
    if actual < HEADER_BYTES {
        return Err(DecodeError::ShortHeader(actual));
    }

    let mut file = Cursor {
        rest: &bytes[MAGIC.len()..],
        offset: MAGIC.len(),
    };
    let version = file.number::<4>()? as u32;
    if !(FIRST_VERSION..=NEWEST_VERSION).contains(&version) {
        return Err(DecodeError::Version(version));
    }
    let count = file.bounded::<4>("the number of sections", 1..=MAX_SECTIONS)?;
    let declared = file.bounded::<8>("the image's length", 0..=MAX_IMAGE_BYTES)?;
    if actual < declared {
        return Err(DecodeError::Truncated { declared, actual });
    }
    if actual > declared {
        return Err(DecodeError::TrailingBytes { declared, actual });
    }
    let digest = file.array::<32>()?;

    let mut sections = Vec::with_capacity(count);
    for _ in 0..count {
        let length = file.bounded::<8>("a section's length", 0..=file.rest.len() as u64)?;
        sections.push(file.take(length)?);
    }
    file.finish()?;
    let hashes = Hashes::of_sections(version, sections.iter().map(|section| section.rest));
    if hashes.digest().0 != digest {
        return Err(DecodeError::Checksum);
    }
    Ok((hashes, sections))
}

fn read_table(
    directory: &mut Cursor<'_>,
    hops: Cursor<'_>,
    earlier: &[TableEntry],
    memory_count: usize,
) -> Result<TableEntry, DecodeError> {
    let name = directory.name(earlier.iter().map(|table| table.name.as_str()))?;
    let kind = KeyKind::ALL[directory.bounded::<1>("a key kind", 1..=4)? - 1];
    let scheme = directory.text()?.to_owned();
    if !format::is_plain(&scheme, b":=,") {
        return Err(directory.error(FormatFault::MalformedScheme { table: name }));
    }
    let id_width = directory.bounded::<1>("an id width", 1..=HopTable::MAX_ID_WIDTH.into())? as u32;
    let routes = directory.number::<4>()? as u32;
    let roles = directory.bounded::<2>("a table's number of memories", 0..=memory_count as u64)?;
    let mut memories: Vec<(String, usize)> = Vec::new();
    for _ in 0..roles {
        let role = directory.name(memories.iter().map(|(role, _)| role.as_str()))?;
        let index = directory.bounded::<2>("a memory's index", 0..=memory_count as u64 - 1)?;
        memories.push((role, index));
    }
    let hops = Arc::new(read_hop_table(hops, id_width)?);
    Ok(TableEntry {
        name,
        kind,
        scheme,
        id_width,
        routes,
        hops,
        memories,
    })
}

fn read_hop_table(mut section: Cursor<'_>, id_width: u32) -> Result<HopTable, DecodeError> {
    let mut entries = Vec::new();
    while !section.rest.is_empty() {
        let start = section;
        if entries.len() + 1 == 1 << id_width {
            return Err(start.error(FormatFault::TooManyHops { id_width }));
        }
        let entry = read_hop_or_group(&mut section)?;
        if let Some(hop) = &entry {
            hop.check()
                .map_err(|cause| start.error(FormatFault::InvalidHop(cause)))?;
        }
        entries.push(entry);
    }
    Ok(HopTable::new(entries))
}

/// Reads one entry of a hop section. A vacant entry gives `None`.
fn read_hop_or_group(section: &mut Cursor<'_>) -> Result<Option<Hop>, DecodeError> {
    if section.rest.first() != Some(&hop_tag::GROUP) {
        return read_single_hop(section);
    }
    let tag = section.take(1)?;
    let mut members = Vec::new();
    for _ in 0..section.number::<2>()? {
        let weight = section.number::<4>()? as u32;
        let Some(hop) = read_single_hop(section)? else {
            return Err(tag.error(FormatFault::VacantMember));
        };
        members.push(Member { hop, weight });
    }
    Ok(Some(Hop::Group(members.into())))
}

/// Reads a hop that must not be a group. A vacant entry gives `None`.
fn read_single_hop(section: &mut Cursor<'_>) -> Result<Option<Hop>, DecodeError> {
    let gateway = |address: IpAddr, name: &str| Hop::Gateway {
        address,
        interface: (!name.is_empty()).then(|| name.into()),
    };
    let start = *section;
    let hop = match section.number::<1>()? as u8 {
        hop_tag::VACANT => return Ok(None),
        hop_tag::IPV4_GATEWAY => gateway(section.array::<4>()?.into(), section.text()?),
        hop_tag::IPV6_GATEWAY => gateway(section.array::<16>()?.into(), section.text()?),
        hop_tag::INTERFACE => Hop::Interface(section.text()?.into()),
        hop_tag::LABEL => Hop::Label(section.text()?.into()),
        hop_tag::DROP => Hop::Drop,
        hop_tag::PUNT => Hop::Punt,
        tag => return Err(start.error(FormatFault::HopTag(tag))),
    };
    Ok(Some(hop))
}

fn read_memory(
    directory: &mut Cursor<'_>,
    words: Cursor<'_>,
    earlier: &[Arc<Memory>],
) -> Result<Memory, DecodeError> {
    let name = directory.name(earlier.iter().map(|memory| memory.name()))?;
    let kind = read_memory_kind(directory)?;
    let min_width = u64::from(kind.match_bits()) + 1;
    let width = directory.bounded::<4>("a word's width", min_width..=MAX_WORD_BITS.into())?;
    let max_depth = MAX_IMAGE_BYTES * 8 / width as u64;
    let depth = directory.bounded::<8>("a memory's used depth", 0..=max_depth)?;
    let provisioned =
        directory.bounded::<8>("a memory's provisioned depth", depth as u64..=max_depth)?;
    Memory::from_bytes(&name, kind, width as u32, depth, provisioned, words.rest)
        .map_err(|cause| words.error(FormatFault::Memory { name, cause }))
}

fn read_memory_kind(directory: &mut Cursor<'_>) -> Result<MemoryKind, DecodeError> {
    let tags = memory_tag::RAM.into()..=memory_tag::TCAM.into();
    let tag = directory.bounded::<1>("a memory's kind", tags)? as u8;
    let key_widths = match tag {
        memory_tag::RAM | memory_tag::REGISTER => 0..=0,
        _ => 1..=128,
    };
    let key_bits = directory.bounded::<1>("a memory's key width", key_widths)? as u32;
    Ok(match tag {
        memory_tag::RAM => MemoryKind::Ram,
        memory_tag::REGISTER => MemoryKind::Register,
        memory_tag::BCAM => MemoryKind::Bcam { key_bits },
        _ => MemoryKind::Tcam { key_bits },
    })
}
