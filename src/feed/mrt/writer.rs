//! Writes the paths of a RIB as a TABLE_DUMP_V2 (RFC 6396, section 4.3; RFC 8050).
//!
//! Routes that came ready chosen belong to a peer with no address, as in BIRD's dumps.

use std::net::{IpAddr, Ipv4Addr};

use bytes::BufMut;
use foldhash::HashMap;
use ipnet::IpNet;

use super::{HEADER_BYTES, TABLE_DUMP_V2, subtype};
use crate::feed::bgp::code;
use crate::feed::bgp::encode::{self, OPTIONAL, WELL_KNOWN, put_attribute};
use crate::rib::HeldPath;
use crate::route::{Peer, Source, Timestamp};

const NO_PEER: Peer = Peer {
    address: IpAddr::V4(Ipv4Addr::UNSPECIFIED),
    asn: 0,
};
/// A prefix with more entries than this takes several records. So none has more than it can count.
const FULL_RECORD_BYTES: usize = 1 << 19;

pub(crate) struct DumpWriter {
    time: u32,
    indices: HashMap<Source, u16>,
    sequence_number: u32,
    /// A buffer that each entry reuses.
    attributes: Vec<u8>,
    /// Paths written without their interface, or with only the first gateway of their group.
    pub simplified: u64,
    /// Paths whose hop or attributes MRT cannot carry, or whose peer is not in the index.
    pub omitted: u64,
}

impl DumpWriter {
    /// Writes the index of peers. `sources` has each one's BGP id, if that is known.
    pub fn begin(
        view_name: &str,
        sources: &[(Source, Option<u32>)],
        time: Timestamp,
        out: &mut Vec<u8>,
    ) -> Self {
        let sources = &sources[..sources.len().min(u16::MAX.into())];
        let writer = Self {
            time: time.seconds().map_or(0, u32::from),
            indices: sources
                .iter()
                .map(|(source, _)| *source)
                .zip(0..=u16::MAX)
                .collect(),
            sequence_number: 0,
            attributes: Vec::new(),
            simplified: 0,
            omitted: 0,
        };
        let start = writer.begin_record(subtype::PEER_INDEX_TABLE, out);
        out.put_u32(0); // The collector has no BGP id.
        encode::put_sized(out, |out| out.extend(view_name.as_bytes()));
        out.put_u16(sources.len() as u16);
        for (source, bgp_id) in sources {
            put_peer(out, *source, *bgp_id);
        }
        end_record(start, out);
        writer
    }

    /// Takes paths that are sorted by prefix.
    pub fn put_paths(&mut self, paths: &[HeldPath], out: &mut Vec<u8>) {
        for of_prefix in paths.chunk_by(|one, next| one.prefix == next.prefix) {
            // Readers without add-path can then still read all the paths that have no id.
            for has_ids in [false, true] {
                let alike = of_prefix
                    .iter()
                    .filter(|path| (path.path_id != 0) == has_ids);
                let mut alike = alike.peekable();
                while alike.peek().is_some() {
                    self.put_record(of_prefix[0].prefix, has_ids, &mut alike, out);
                }
            }
        }
    }

    /// Takes as many of the paths as fill one record.
    fn put_record<'a>(
        &mut self,
        prefix: IpNet,
        has_ids: bool,
        paths: &mut impl Iterator<Item = &'a HeldPath>,
        out: &mut Vec<u8>,
    ) {
        let subtype = match (prefix, has_ids) {
            (IpNet::V4(_), false) => subtype::RIB_IPV4_UNICAST,
            (IpNet::V4(_), true) => subtype::RIB_IPV4_UNICAST_ADDPATH,
            (IpNet::V6(_), false) => subtype::RIB_IPV6_UNICAST,
            (IpNet::V6(_), true) => subtype::RIB_IPV6_UNICAST_ADDPATH,
        };
        let start = self.begin_record(subtype, out);
        out.put_u32(self.sequence_number);
        encode::put_prefix(out, prefix);
        let count_at = out.len();
        out.put_u16(0);
        let mut count = 0_u16;
        while out.len() - start < FULL_RECORD_BYTES
            && let Some(path) = paths.next()
        {
            match self.put_entry(path, out) {
                Some(()) => count += 1,
                None => self.omitted += 1,
            }
        }
        if count == 0 {
            return out.truncate(start);
        }
        out[count_at..][..2].copy_from_slice(&count.to_be_bytes());
        end_record(start, out);
        self.sequence_number = self.sequence_number.wrapping_add(1);
    }

    /// Returns `None`, and writes nothing, if MRT cannot carry the path.
    fn put_entry(&mut self, path: &HeldPath, out: &mut Vec<u8>) -> Option<()> {
        let index = *self.indices.get(&path.source)?;
        let hop = path.attributes.hop.as_ref();
        self.attributes.clear();
        encode::put_attributes(&mut self.attributes, path.source, &path.attributes);
        if let Some(hop) = hop {
            put_gateway(&mut self.attributes, encode::gateway(hop)?);
        }
        let length = u16::try_from(self.attributes.len()).ok()?;
        self.simplified += u64::from(hop.is_some_and(encode::is_more_than_a_gateway));

        out.put_u16(index);
        out.put_u32(path.since.map_or(0, u32::from));
        if path.path_id != 0 {
            out.put_u32(path.path_id);
        }
        out.put_u16(length);
        out.extend(&self.attributes);
        Some(())
    }

    /// Writes a header that lacks its length, and returns where it starts.
    fn begin_record(&self, subtype: u16, out: &mut Vec<u8>) -> usize {
        let start = out.len();
        out.put_u32(self.time);
        out.put_u16(TABLE_DUMP_V2.into());
        out.put_u16(subtype);
        out.put_u32(0);
        start
    }
}

fn end_record(start: usize, out: &mut [u8]) {
    let body_at = start + HEADER_BYTES;
    let length = (out.len() - body_at) as u32;
    out[body_at - 4..body_at].copy_from_slice(&length.to_be_bytes());
}

fn put_peer(out: &mut Vec<u8>, source: Source, bgp_id: Option<u32>) {
    const IPV6_ADDRESS: u8 = 1;
    const FOUR_BYTE_AS: u8 = 2;
    let peer = match source {
        Source::Peer(peer) => peer,
        Source::Static => NO_PEER,
    };
    let (flags, address_bytes) = match peer.address {
        IpAddr::V4(_) => (FOUR_BYTE_AS, 4),
        IpAddr::V6(_) => (FOUR_BYTE_AS | IPV6_ADDRESS, 16),
    };
    out.push(flags);
    // An unknown id loses every tie, as the highest does.
    out.put_u32(bgp_id.unwrap_or(u32::MAX));
    encode::put_address(out, peer.address, address_bytes);
    out.put_u32(peer.asn);
}

fn put_gateway(out: &mut Vec<u8>, gateway: IpAddr) {
    match gateway {
        IpAddr::V4(address) => {
            put_attribute(out, WELL_KNOWN, code::NEXT_HOP, |out| {
                out.extend(address.octets());
            });
        }
        // In a RIB entry, MP_REACH has only the next hop and its length (RFC 6396, 4.3.4).
        IpAddr::V6(address) => put_attribute(out, OPTIONAL, code::MP_REACH, |out| {
            out.push(address.octets().len() as u8);
            out.extend(address.octets());
        }),
    }
}
