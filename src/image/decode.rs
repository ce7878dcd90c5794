//! Reads an image's bytes, trusting none of them.
//!
//! Only what the writer would have written is accepted, so an image has exactly one encoding and
//! the digest in its header is the one that [`Image::digest`] computes.

use std::net::IpAddr;
use std::sync::Arc;

use super::format::{
    self, HEADER_BYTES, MAGIC, MAX_IMAGE_BYTES, MAX_MEMORIES, MAX_TABLES, MAX_WORD_BITS, VERSION,
    hop_tag,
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
    fn refuse<T>(&self, cause: impl std::fmt::Display) -> Result<T, String> {
        Err(format!("byte {}: {cause}", self.offset))
    }

    fn take(&mut self, length: usize) -> Result<Cursor<'a>, String> {
        let Some(rest) = self.rest.split_off(..length) else {
            return self.refuse("a field runs past the end of its section");
        };
        self.offset += length;
        Ok(Cursor {
            rest,
            offset: self.offset - length,
        })
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N], String> {
        Ok(self.take(N)?.rest.try_into().expect("N bytes were taken"))
    }

    fn number<const N: usize>(&mut self) -> Result<u64, String> {
        Ok(self
            .array::<N>()?
            .iter()
            .rev()
            .fold(0, |number, &byte| number << 8 | u64::from(byte)))
    }

    fn bounded<const N: usize>(
        &mut self,
        what: &str,
        allowed: std::ops::RangeInclusive<u64>,
    ) -> Result<usize, String> {
        let start = *self;
        match self.number::<N>()? {
            number if allowed.contains(&number) => Ok(number as usize),
            number => start.refuse(format!(
                "{what} is {number}, outside {} to {}",
                allowed.start(),
                allowed.end()
            )),
        }
    }

    fn text(&mut self) -> Result<&'a str, String> {
        let length = self.number::<1>()?;
        let field = self.take(length as usize)?;
        str::from_utf8(field.rest).or_else(|_| field.refuse("a name is not UTF-8"))
    }

    /// Reads a name that must differ from those in `taken`.
    fn name<'n>(&mut self, mut taken: impl Iterator<Item = &'n str>) -> Result<String, String> {
        let start = *self;
        let name = self.text()?;
        format::check_name(name).or_else(|cause| start.refuse(cause))?;
        if taken.any(|other| other == name) {
            start.refuse(format!("the name {name} is used twice"))
        } else {
            Ok(name.into())
        }
    }

    fn finish(&self) -> Result<(), String> {
        if self.rest.is_empty() {
            Ok(())
        } else {
            self.refuse(format!("{} bytes are left over", self.rest.len()))
        }
    }
}

pub(super) fn decode(bytes: &[u8]) -> Result<Image, String> {
    let sections = checked_sections(bytes)?;
    let mut directory = sections[0];
    let tables = directory.bounded::<2>("the number of tables", 0..=MAX_TABLES as u64)?;
    let memories = directory.bounded::<2>("the number of memories", 0..=MAX_MEMORIES as u64)?;
    if sections.len() != 1 + tables + memories {
        return directory.refuse(format!(
            "{tables} tables and {memories} memories do not make {} sections",
            sections.len()
        ));
    }
    let mut image = Image::default();
    for hops in &sections[1..=tables] {
        image
            .tables
            .push(table(&mut directory, *hops, &image.tables, memories)?);
    }
    for words in &sections[1 + tables..] {
        image
            .memories
            .push(Arc::new(memory(&mut directory, *words, &image.memories)?));
    }
    directory.finish()?;
    Ok(image)
}

/// Checks the header and the digest, and returns at least one section.
fn checked_sections(bytes: &[u8]) -> Result<Vec<Cursor<'_>>, String> {
    if bytes.is_empty() {
        return Err("it is empty".into());
    } else if !bytes.starts_with(&MAGIC) && !MAGIC.starts_with(bytes) {
        return Err("it is not a fibforge image; `fibforge compile` makes one from routes".into());
    } else if bytes.len() < HEADER_BYTES {
        return Err(format!(
            "the image is cut short: it has {} bytes, less than a header",
            bytes.len()
        ));
    }
    let mut file = Cursor {
        rest: &bytes[MAGIC.len()..],
        offset: MAGIC.len(),
    };
    let version = file.number::<4>()?;
    if version != u64::from(VERSION) {
        return Err(format!(
            "the image has format version {version}, and this fibforge reads version {VERSION}"
        ));
    }
    let count = file.bounded::<4>(
        "the number of sections",
        1..=(1 + MAX_TABLES + MAX_MEMORIES) as u64,
    )?;
    let length = file.bounded::<8>("the image's length", 0..=MAX_IMAGE_BYTES)?;
    if bytes.len() != length {
        let fault = if bytes.len() < length {
            "is cut short"
        } else {
            "has bytes after its end"
        };
        return Err(format!(
            "the image {fault}: its header says {length} bytes, and there are {}",
            bytes.len()
        ));
    }
    let digest = file.array::<32>()?;
    let mut sections = Vec::with_capacity(count);
    for _ in 0..count {
        let length = file.bounded::<8>("a section's length", 0..=file.rest.len() as u64)?;
        sections.push(file.take(length)?);
    }
    file.finish()?;
    if Hashes::of_sections(sections.iter().map(|section| section.rest))
        .digest()
        .0
        != digest
    {
        return Err("the image is corrupt: its contents do not match its checksum".into());
    }
    Ok(sections)
}

fn table(
    directory: &mut Cursor<'_>,
    hops: Cursor<'_>,
    earlier: &[TableEntry],
    memory_count: usize,
) -> Result<TableEntry, String> {
    let name = directory.name(earlier.iter().map(|table| table.name.as_str()))?;
    let kind = KeyKind::ALL[directory.bounded::<1>("a key kind", 1..=4)? - 1];
    let scheme = directory.text()?.to_owned();
    if !format::is_plain(&scheme, b":=,") {
        return directory.refuse(format!("table {name} has a malformed scheme"));
    }
    let id_width = directory.bounded::<1>("an id width", 1..=HopTable::MAX_ID_WIDTH.into())? as u32;
    let routes = directory.number::<4>()? as u32;
    let mut memories: Vec<(String, usize)> = Vec::new();
    for _ in 0..directory.bounded::<2>("a table's number of memories", 0..=memory_count as u64)? {
        let role = directory.name(memories.iter().map(|(role, _)| role.as_str()))?;
        memories.push((
            role,
            directory.bounded::<2>("a memory's index", 0..=memory_count as u64 - 1)?,
        ));
    }
    Ok(TableEntry {
        name,
        kind,
        scheme,
        id_width,
        routes,
        hops: Arc::new(hop_table(hops, id_width)?),
        memories,
    })
}

fn hop_table(mut section: Cursor<'_>, id_width: u32) -> Result<HopTable, String> {
    let mut entries = Vec::new();
    while !section.rest.is_empty() {
        let start = section;
        if entries.len() + 1 == 1 << id_width {
            return start.refuse(format!(
                "there are more hops than {id_width}-bit ids can name"
            ));
        }
        let entry = hop(&mut section, false)?;
        entry
            .iter()
            .try_for_each(Hop::check)
            .or_else(|cause| start.refuse(cause))?;
        entries.push(entry);
    }
    Ok(HopTable::new(entries))
}

fn hop(section: &mut Cursor<'_>, in_group: bool) -> Result<Option<Hop>, String> {
    let gateway = |address: IpAddr, name: &str| Hop::Gateway {
        address,
        interface: (!name.is_empty()).then(|| name.into()),
    };
    let start = *section;
    Ok(Some(match section.number::<1>()? as u8 {
        hop_tag::VACANT => return Ok(None),
        hop_tag::IPV4_GATEWAY => gateway(section.array::<4>()?.into(), section.text()?),
        hop_tag::IPV6_GATEWAY => gateway(section.array::<16>()?.into(), section.text()?),
        hop_tag::INTERFACE => Hop::Interface(section.text()?.into()),
        hop_tag::LABEL => Hop::Label(section.text()?.into()),
        hop_tag::GROUP if !in_group => {
            let mut members = Vec::new();
            for _ in 0..section.number::<2>()? {
                let weight = section.number::<4>()? as u32;
                let Some(hop) = hop(section, true)? else {
                    return start.refuse("a group has a vacant member");
                };
                members.push(Member { hop, weight });
            }
            Hop::Group(members.into())
        }
        hop_tag::DROP => Hop::Drop,
        hop_tag::PUNT => Hop::Punt,
        tag => return start.refuse(format!("{tag} is no kind of hop that can stand here")),
    }))
}

fn memory(
    directory: &mut Cursor<'_>,
    words: Cursor<'_>,
    earlier: &[Arc<Memory>],
) -> Result<Memory, String> {
    let name = directory.name(earlier.iter().map(|memory| memory.name()))?;
    let code = directory.bounded::<1>("a memory's kind", 1..=4)?;
    let key_bits = directory.bounded::<1>(
        "a memory's key width",
        if code <= 2 { 0..=0 } else { 1..=128 },
    )? as u32;
    let kind = [
        MemoryKind::Ram,
        MemoryKind::Register,
        MemoryKind::Bcam { key_bits },
        MemoryKind::Tcam { key_bits },
    ][code - 1];
    let width = directory.bounded::<4>(
        "a word's width",
        u64::from(kind.match_bits()) + 1..=MAX_WORD_BITS.into(),
    )?;
    let max_depth = MAX_IMAGE_BYTES * 8 / width as u64;
    let depth = directory.bounded::<8>("a memory's used depth", 0..=max_depth)?;
    let provisioned =
        directory.bounded::<8>("a memory's provisioned depth", depth as u64..=max_depth)?;
    Memory::from_bytes(&name, kind, width as u32, depth, provisioned, words.rest)
        .or_else(|cause| words.refuse(format!("memory {name}: {cause}")))
}
