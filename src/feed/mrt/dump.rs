//! RIB dumps: TABLE_DUMP and TABLE_DUMP_V2.

use bgpkit_parser::models::{self as bgpkit, TableDumpV2Message};
use bgpkit_parser::mrt::parse_table_dump_v2_message;
use bytes::Bytes;
use smallvec::smallvec;

use super::unknown_subtype;
use crate::feed::bgp::{PathAttributes, hop_through, wire};
use crate::feed::{Options, Tally, workarounds};
use crate::route::{Event, KeyKind, Nlri, Peer, Source};

const PEER_INDEX_TABLE: u16 = 1;

pub(super) struct Dump {
    /// The index of the TABLE_DUMP_V2 dump that is being read. Each starts with its own.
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

    /// Ends the dump that is being read, and says whether there was one.
    pub fn end(&mut self, batch: &mut Vec<Event>) -> bool {
        self.peers
            .take()
            .inspect(|_| batch.push(Event::SnapshotEnd))
            .is_some()
    }

    pub fn version_2(
        &mut self,
        subtype: u16,
        body: &[u8],
        batch: &mut Vec<Event>,
        tally: &mut Tally,
    ) -> Result<(), String> {
        match subtype {
            1 => return self.begin(body, batch),
            2 | 8 => return self.entries(subtype, KeyKind::Ipv4, body, batch),
            4 | 10 => return self.entries(subtype, KeyKind::Ipv6, body, batch),
            // Multicast, and families such as VPN.
            3 | 5 | 6 | 9 | 11 | 12 => tally.other_families += 1,
            // Where the peers are (RFC 6397).
            7 => {}
            _ => return Err(unknown_subtype("TABLE_DUMP_V2", subtype)),
        }
        Ok(())
    }

    fn begin(&mut self, body: &[u8], batch: &mut Vec<Event>) -> Result<(), String> {
        let parsed = parse_table_dump_v2_message(PEER_INDEX_TABLE, Bytes::copy_from_slice(body));
        let Ok(TableDumpV2Message::PeerIndexTable(index)) = parsed else {
            // The entries that follow must not be taken for those of the last dump's peers.
            self.peers = None;
            return Err("the index of peers is corrupt".into());
        };
        self.end(batch);
        let mut peers = Vec::new();
        for listed in (0..=u16::MAX).map_while(|id| index.get_peer_by_id(&id)) {
            let peer = Peer {
                address: listed.peer_ip,
                asn: listed.peer_asn.into(),
            };
            batch.push(Event::PeerUp {
                peer,
                bgp_id: listed.peer_bgp_id.to_bits(),
            });
            peers.push(peer);
        }
        batch.push(Event::SnapshotBegin {
            table: format!("{} {}", index.collector_bgp_id, index.view_name),
            peers: peers.clone(),
        });
        self.peers = Some(peers);
        Ok(())
    }

    fn entries(
        &self,
        subtype: u16,
        family: KeyKind,
        body: &[u8],
        batch: &mut Vec<Event>,
    ) -> Result<(), String> {
        let peers = self
            .peers
            .as_ref()
            .ok_or("a RIB record comes before any index of peers")?;
        workarounds::table_dump_v2(subtype, family, body, self.keeps_communities, |record| {
            let prefix = record.prefix.prefix;
            for entry in &record.rib_entries {
                let index = usize::from(entry.peer_index);
                let peer = peers.get(index).ok_or_else(|| {
                    format!(
                        "{prefix} names peer {index}, but the index lists only {}",
                        peers.len()
                    )
                })?;
                batch.push(announce(
                    *peer,
                    Nlri::new(prefix, entry.path_id.unwrap_or(0)),
                    &entry.attributes,
                )?);
            }
            Ok(())
        })
    }

    pub fn version_1(
        &self,
        subtype: u16,
        body: &[u8],
        batch: &mut Vec<Event>,
    ) -> Result<(), String> {
        let family =
            wire::family(subtype.into()).ok_or_else(|| unknown_subtype("TABLE_DUMP", subtype))?;
        workarounds::table_dump(subtype, family, body, self.keeps_communities, |entry| {
            let peer = Peer {
                address: entry.peer_ip,
                asn: entry.peer_asn.into(),
            };
            batch.push(announce(
                peer,
                Nlri::new(entry.prefix.prefix, 0),
                &entry.attributes,
            )?);
            Ok(())
        })
    }
}

fn announce(peer: Peer, nlri: Nlri, parsed: &bgpkit::Attributes) -> Result<Event, String> {
    let path = PathAttributes::new(parsed, None);
    // No router holds a malformed attribute, so in a dump it means that the file is damaged.
    if let Some(name) = path.malformed {
        return Err(format!("{} has a malformed {name}", nlri.prefix));
    }
    let plain = path
        .plain_gateway
        .filter(|address| !address.is_unspecified());
    let multiprotocol = path.multiprotocol_gateway;
    let gateway = if nlri.family() == KeyKind::Ipv4 {
        plain.or(multiprotocol)
    } else {
        multiprotocol.or(plain)
    };
    let mut attributes = path.common;
    (attributes.hop, attributes.internal) = (hop_through(gateway), attributes.looks_internal(peer));
    Ok(Event::Announce {
        source: Source::Peer(peer),
        prefixes: smallvec![nlri],
        attributes,
    })
}
