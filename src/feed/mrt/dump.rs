//! RIB dumps: TABLE_DUMP and TABLE_DUMP_V2.

use bgpkit_parser::models::{self as bgpkit, RibAfiEntries, TableDumpV2Message};
use bgpkit_parser::mrt::parse_table_dump_v2_message;
use bytes::Bytes;
use smallvec::smallvec;

use super::{MrtError, subtype};
use crate::feed::bgp::{PathAttributes, hop_through, wire};
use crate::feed::workarounds::{self, PathIds};
use crate::feed::{Options, Tally};
use crate::route::{Event, KeyKind, Nlri, Peer, Source};

pub(super) struct Dump {
    /// The index of peers of the TABLE_DUMP_V2 dump that is being read. Each dump starts with one.
    peers: Option<Vec<Peer>>,
    keeps_communities: bool,
}

impl Dump {
    pub fn new(options: &Options) -> Self {
        Self {
            peers: None,
            keeps_communities: !options.drops_communities,
        }
    }

    /// Whether a TABLE_DUMP_V2 dump has begun and not yet ended.
    pub fn is_open(&self) -> bool {
        self.peers.is_some()
    }

    /// Ends the dump that is being read, if there is one.
    pub fn end(&mut self, batch: &mut Vec<Event>) {
        if self.is_open() {
            self.peers = None;
            batch.push(Event::SnapshotEnd);
        }
    }

    /// Reads a TABLE_DUMP record, whose subtype is its address family.
    pub fn version_1(
        &self,
        subtype: u16,
        body: &[u8],
        batch: &mut Vec<Event>,
    ) -> Result<(), MrtError> {
        let Some(family) = wire::family(subtype.into()) else {
            return Err(MrtError::UnknownSubtype {
                kind: "TABLE_DUMP",
                subtype,
            });
        };
        workarounds::table_dump(subtype, family, body, self.keeps_communities, |entry| {
            let peer = Peer {
                address: entry.peer_ip,
                asn: entry.peer_asn.into(),
            };
            let nlri = Nlri::new(entry.prefix.prefix, 0);
            batch.push(announcement(peer, nlri, &entry.attributes)?);
            Ok(())
        })
    }

    /// Reads a TABLE_DUMP_V2 record.
    pub fn version_2(
        &mut self,
        subtype: u16,
        body: &[u8],
        batch: &mut Vec<Event>,
        tally: &mut Tally,
    ) -> Result<(), MrtError> {
        let mut read_rib = |family, path_ids| self.read_rib(subtype, family, path_ids, body, batch);
        match subtype {
            subtype::PEER_INDEX_TABLE => self.begin(body, batch)?,
            subtype::RIB_IPV4_UNICAST => read_rib(KeyKind::Ipv4, PathIds::Absent)?,
            subtype::RIB_IPV6_UNICAST => read_rib(KeyKind::Ipv6, PathIds::Absent)?,
            subtype::RIB_IPV4_UNICAST_ADDPATH => read_rib(KeyKind::Ipv4, PathIds::Present)?,
            subtype::RIB_IPV6_UNICAST_ADDPATH => read_rib(KeyKind::Ipv6, PathIds::Present)?,
            subtype::RIB_IPV4_MULTICAST
            | subtype::RIB_IPV6_MULTICAST
            | subtype::RIB_GENERIC
            | subtype::RIB_IPV4_MULTICAST_ADDPATH
            | subtype::RIB_IPV6_MULTICAST_ADDPATH
            | subtype::RIB_GENERIC_ADDPATH => tally.other_families += 1,
            subtype::GEO_PEER_TABLE => {}
            _ => {
                return Err(MrtError::UnknownSubtype {
                    kind: "TABLE_DUMP_V2",
                    subtype,
                });
            }
        }
        Ok(())
    }

    /// Reads an index of peers, which ends one dump and begins the next.
    fn begin(&mut self, body: &[u8], batch: &mut Vec<Event>) -> Result<(), MrtError> {
        let parsed =
            parse_table_dump_v2_message(subtype::PEER_INDEX_TABLE, Bytes::copy_from_slice(body));
        let Ok(TableDumpV2Message::PeerIndexTable(index)) = parsed else {
            // The entries that follow must not be taken for those of the last dump's peers.
            self.peers = None;
            return Err(MrtError::CorruptPeerIndex);
        };
        self.end(batch);
        let mut peers = Vec::new();
        for listed in (0..=u16::MAX).map_while(|id| index.get_peer_by_id(&id)) {
            let peer = Peer {
                address: listed.peer_ip,
                asn: listed.peer_asn.into(),
            };
            let bgp_id = listed.peer_bgp_id.to_bits();
            batch.push(Event::PeerUp { peer, bgp_id });
            peers.push(peer);
        }
        batch.push(Event::SnapshotBegin {
            table: format!("{} {}", index.collector_bgp_id, index.view_name),
            peers: peers.clone(),
        });
        self.peers = Some(peers);
        Ok(())
    }

    /// Reads the paths to one prefix.
    fn read_rib(
        &self,
        subtype: u16,
        family: KeyKind,
        path_ids: PathIds,
        body: &[u8],
        batch: &mut Vec<Event>,
    ) -> Result<(), MrtError> {
        let peers = self.peers.as_ref().ok_or(MrtError::NoPeerIndex)?;
        let each = |piece| push_entries(&piece, peers, batch);
        workarounds::table_dump_v2(
            subtype,
            family,
            path_ids,
            body,
            self.keeps_communities,
            each,
        )
    }
}

fn push_entries(
    piece: &RibAfiEntries,
    peers: &[Peer],
    batch: &mut Vec<Event>,
) -> Result<(), MrtError> {
    let prefix = piece.prefix.prefix;
    for entry in &piece.rib_entries {
        let Some(&peer) = peers.get(usize::from(entry.peer_index)) else {
            return Err(MrtError::UnknownPeer {
                prefix,
                index: entry.peer_index,
                listed: peers.len(),
            });
        };
        let nlri = Nlri::new(prefix, entry.path_id.unwrap_or(0));
        batch.push(announcement(peer, nlri, &entry.attributes)?);
    }
    Ok(())
}

fn announcement(peer: Peer, nlri: Nlri, parsed: &bgpkit::Attributes) -> Result<Event, MrtError> {
    let path = PathAttributes::new(parsed, None);
    // No router holds a malformed attribute, so in a dump it means that the file is damaged.
    if let Some(name) = path.malformed {
        return Err(MrtError::MalformedAttribute {
            prefix: nlri.prefix,
            name,
        });
    }
    // Dumps put a gateway in either attribute. The usual one for the family comes first.
    let plain = path
        .plain_gateway
        .filter(|address| !address.is_unspecified());
    let gateway = if nlri.family() == KeyKind::Ipv4 {
        plain.or(path.multiprotocol_gateway)
    } else {
        path.multiprotocol_gateway.or(plain)
    };
    let mut attributes = path.common;
    attributes.hop = hop_through(gateway);
    attributes.internal = attributes.looks_internal(peer);
    Ok(Event::Announce {
        source: Source::Peer(peer),
        prefixes: smallvec![nlri],
        attributes,
    })
}
