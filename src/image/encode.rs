//! Writes an image's bytes.

use std::borrow::Cow;
use std::net::IpAddr;

use bytes::BufMut;

use super::format::{self, MAGIC, hop_tag, memory_tag};
use super::{Digest, Image, MemoryKind, pages};
use crate::route::{Hop, HopTable, KeyKind};

pub(super) fn encode(image: &Image, digest: Digest) -> Vec<u8> {
    let sections = sections(image);
    let length = format::file_length(&sections);
    let mut out = pages::buffer(length as usize);
    out.put_slice(&MAGIC);
    out.put_u32_le(image.version());
    out.put_u32_le(sections.len() as u32);
    out.put_u64_le(length);
    out.put_slice(&digest.0);
    for section in &sections {
        out.put_u64_le(section.len() as u64);
        out.put_slice(section);
    }
    out
}

/// The file's sections in order: the directory, each table's hops, and each memory.
pub(super) fn sections(image: &Image) -> Vec<Cow<'_, [u8]>> {
    let mut sections = vec![Cow::Owned(directory(image))];
    for table in &image.tables {
        sections.push(Cow::Owned(hop_section(&table.hops)));
    }
    for memory in &image.memories {
        sections.push(Cow::Borrowed(memory.bytes()));
    }
    sections
}

pub(super) fn directory(image: &Image) -> Vec<u8> {
    let mut out = Vec::new();
    out.put_u16_le(image.tables.len() as u16);
    out.put_u16_le(image.memories.len() as u16);
    for table in &image.tables {
        put_text(&mut out, &table.name);
        out.put_u8(match table.kind {
            KeyKind::Ipv4 => 1,
            KeyKind::Ipv6 => 2,
            KeyKind::Mpls => 3,
            KeyKind::Ethernet => 4,
        });
        put_text(&mut out, &table.scheme);
        out.put_u8(table.id_width as u8);
        out.put_u32_le(table.routes);
        out.put_u16_le(table.memories.len() as u16);
        for (role, index) in &table.memories {
            put_text(&mut out, role);
            out.put_u16_le(*index as u16);
        }
    }
    for memory in &image.memories {
        put_text(&mut out, memory.name());
        out.put_u8(match memory.kind() {
            MemoryKind::Ram => memory_tag::RAM,
            MemoryKind::Register => memory_tag::REGISTER,
            MemoryKind::Bcam { .. } => memory_tag::BCAM,
            MemoryKind::Tcam { .. } => memory_tag::TCAM,
        });
        out.put_u8(memory.kind().key_bits() as u8);
        out.put_u32_le(memory.width());
        out.put_u64_le(memory.depth() as u64);
        out.put_u64_le(memory.provisioned() as u64);
    }
    out
}

pub(super) fn hop_section(hops: &HopTable) -> Vec<u8> {
    let mut out = Vec::new();
    for id in 1..=hops.last_id() {
        match hops.get(id) {
            Some(hop) => put_hop(&mut out, hop),
            None => out.put_u8(hop_tag::VACANT),
        }
    }
    out
}

fn put_hop(out: &mut Vec<u8>, hop: &Hop) {
    match hop {
        Hop::Gateway { address, interface } => {
            match address {
                IpAddr::V4(v4) => {
                    out.put_u8(hop_tag::IPV4_GATEWAY);
                    out.put_slice(&v4.octets());
                }
                IpAddr::V6(v6) => {
                    out.put_u8(hop_tag::IPV6_GATEWAY);
                    out.put_slice(&v6.octets());
                }
            }
            put_text(out, interface.as_deref().unwrap_or(""));
        }
        Hop::Interface(name) => {
            out.put_u8(hop_tag::INTERFACE);
            put_text(out, name);
        }
        Hop::Label(label) => {
            out.put_u8(hop_tag::LABEL);
            put_text(out, label);
        }
        Hop::Group(members) => {
            out.put_u8(hop_tag::GROUP);
            out.put_u16_le(members.len() as u16);
            for member in members {
                out.put_u32_le(member.weight);
                put_hop(out, &member.hop);
            }
        }
        Hop::Drop => out.put_u8(hop_tag::DROP),
        Hop::Punt => out.put_u8(hop_tag::PUNT),
    }
}

fn put_text(out: &mut Vec<u8>, text: &str) {
    let length = u8::try_from(text.len()).expect("names are checked where they enter");
    out.put_u8(length);
    out.put_slice(text.as_bytes());
}
