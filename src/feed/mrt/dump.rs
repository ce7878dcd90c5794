//! RIB dumps: TABLE_DUMP and TABLE_DUMP_V2.

use bgpkit_parser::models::{RibAfiEntries, TableDumpV2Message};
use bgpkit_parser::mrt::parse_table_dump_v2_message;
use bytes::Bytes;
use foldhash::{HashMap, HashSet};
use smallvec::smallvec;

use super::{MrtError, subtype};
use crate::feed::bgp::{PathAttributes, hop_through, wire};
use crate::feed::workarounds::{self, PathIds};
use crate::feed::{Options, Tally};
use crate::route::{Event, KeyKind, Nlri, Peer, Seconds, Source};

/// A peer in the index of a dump.
struct Listed {
    peer: Peer,
    bgp_id: u32,
    /// Whether another has the same address and AS, as unnumbered peers can.
    has_twin: bool,
}

pub(super) struct Dump {
    /// The index of peers of the TABLE_DUMP_V2 dump that is being read. Each dump starts with one.
    peers: Option<Vec<Listed>>,
    keeps_details: bool,
}

impl Dump {
    pub fn new(options: &Options) -> Self {
        Self {
            peers: None,
            keeps_details: !options.drops_details,
        }
    }

    /// Whether a TABLE_DUMP_V2 dump has begun and not yet ended.
    pub fn is_open(&self) -> bool {
        self.peers.is_some()
    }

    /// Keeps the entries after a lost index from being taken for those of the last dump's peers.
    pub fn forget_peers(&mut self) {
        self.peers = None;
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
        workarounds::table_dump(subtype, family, body, self.keeps_details, |entry| {
            let peer = Peer {
                address: entry.peer_ip,
                asn: entry.peer_asn.into(),
            };
            let nlri = Nlri::new(entry.prefix.prefix, 0);
            let path = PathAttributes::new(&entry.attributes, None, self.keeps_details);
            batch.push(announcement(
                peer,
                nlri,
                path,
                entry.originated_time as u32,
            )?);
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
        let mut read_rib = |family, path_ids| self.read_rib(family, path_ids, body, batch);
        match subtype {
            subtype::PEER_INDEX_TABLE => self.begin(body, batch)?,
            subtype::RIB_IPV4_UNICAST => read_rib(KeyKind::Ipv4, PathIds::Absent)?,
            subtype::RIB_IPV6_UNICAST => read_rib(KeyKind::Ipv6, PathIds::Absent)?,
            subtype::RIB_IPV4_UNICAST_ADDPATH => read_rib(KeyKind::Ipv4, PathIds::Present)?,
            subtype::RIB_IPV6_UNICAST_ADDPATH => read_rib(KeyKind::Ipv6, PathIds::Present)?,
            subtype::RIB_IPV4_MULTICAST
            | subtype::RIB_IPV6_MULTICAST
            | subtype::RIB_IPV4_MULTICAST_ADDPATH
            | subtype::RIB_IPV6_MULTICAST_ADDPATH => tally.other_families += 1,
            subtype::RIB_GENERIC => self.read_generic(PathIds::Absent, body, batch, tally)?,
            subtype::RIB_GENERIC_ADDPATH => {
                self.read_generic(PathIds::Present, body, batch, tally)?;
            }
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
            self.forget_peers();
            return Err(MrtError::CorruptPeerIndex);
        };
        self.end(batch);
        let mut peers = Vec::new();
        let mut mentions: HashMap<Peer, u32> = HashMap::default();
        for listed in (0..=u16::MAX).map_while(|id| index.get_peer_by_id(&id)) {
            let peer = Peer {
                address: listed.peer_ip,
                asn: listed.peer_asn.into(),
            };
            let bgp_id = listed.peer_bgp_id.to_bits();
            batch.push(Event::PeerUp { peer, bgp_id });
            *mentions.entry(peer).or_default() += 1;
            peers.push(Listed {
                peer,
                bgp_id,
                has_twin: false,
            });
        }
        for listed in &mut peers {
            listed.has_twin = mentions[&listed.peer] > 1;
        }
        batch.push(Event::SnapshotBegin {
            table: format!("{} {}", index.collector_bgp_id, index.view_name),
            peers: peers.iter().map(|listed| listed.peer).collect(),
        });
        self.peers = Some(peers);
        Ok(())
    }

    /// Reads a record that names its family, between its sequence number and its prefix.
    fn read_generic(
        &self,
        path_ids: PathIds,
        body: &[u8],
        batch: &mut Vec<Event>,
        tally: &mut Tally,
    ) -> Result<(), MrtError> {
        let &[_, _, _, _, afi_high, afi_low, safi, ref rest @ ..] = body else {
            return Err(MrtError::MalformedPrefix);
        };
        let Some(family) = wire::unicast_family([afi_high, afi_low, safi]) else {
            tally.other_families += 1;
            return Ok(());
        };
        // Nothing reads the sequence number, so any four bytes before the prefix can stand for it.
        let earlier_events = batch.len();
        let outcome = self.read_rib(family, path_ids, &body[3..], batch);
        if outcome.is_ok() || matches!(path_ids, PathIds::Absent) {
            return outcome;
        }
        // Some writers put a path id in each entry. RFC 8050 puts one before the prefix instead.
        batch.truncate(earlier_events);
        self.read_rib(family, PathIds::Absent, rest, batch)?;
        for event in &mut batch[earlier_events..] {
            if let Event::Announce { prefixes, .. } = event {
                prefixes[0].path_id ^= wire::number(&rest[..4]);
            }
        }
        Ok(())
    }

    /// Reads the paths to one prefix.
    fn read_rib(
        &self,
        family: KeyKind,
        path_ids: PathIds,
        body: &[u8],
        batch: &mut Vec<Event>,
    ) -> Result<(), MrtError> {
        let subtype = match (family, path_ids) {
            (KeyKind::Ipv4, PathIds::Absent) => subtype::RIB_IPV4_UNICAST,
            (KeyKind::Ipv4, PathIds::Present) => subtype::RIB_IPV4_UNICAST_ADDPATH,
            (_, PathIds::Absent) => subtype::RIB_IPV6_UNICAST,
            (_, PathIds::Present) => subtype::RIB_IPV6_UNICAST_ADDPATH,
        };
        let peers = self.peers.as_ref().ok_or(MrtError::NoPeerIndex)?;
        let mut twin_paths = HashSet::default();
        let each = |piece| push_entries(&piece, peers, self.keeps_details, &mut twin_paths, batch);
        workarounds::table_dump_v2(subtype, family, path_ids, body, self.keeps_details, each)
    }
}

/// `twin_paths` has the path ids that peers with twins have used so far in the record.
fn push_entries(
    piece: &RibAfiEntries,
    peers: &[Listed],
    keeps_details: bool,
    twin_paths: &mut HashSet<(Peer, u32)>,
    batch: &mut Vec<Event>,
) -> Result<(), MrtError> {
    let prefix = piece.prefix.prefix;
    let mut has_unowned_path = false;
    for entry in &piece.rib_entries {
        let Some(listed) = peers.get(usize::from(entry.peer_index)) else {
            return Err(MrtError::UnknownPeer {
                prefix,
                index: entry.peer_index,
                listed: peers.len(),
            });
        };
        let mut nlri = Nlri::new(prefix, entry.path_id.unwrap_or(0));
        let mut path = PathAttributes::new(&entry.attributes, None, keeps_details);
        // BIRD's peer with no address stands for its own routes, which have no AS path. A second
        // learnt path under it would silently replace the first.
        let is_learnt = path.common.as_path_length > 0;
        if listed.peer.address.is_unspecified() && is_learnt && entry.path_id.is_none() {
            if has_unowned_path {
                return Err(MrtError::PathsWithoutPeers { prefix });
            }
            has_unowned_path = true;
        }
        if listed.has_twin {
            // Twins are one peer to the RIB, as they are in an update log. So each path carries its
            // own BGP id, and gets a path id that keeps it from replacing a twin's.
            path.common.originator_id.get_or_insert(listed.bgp_id);
            if !twin_paths.insert((listed.peer, nlri.path_id)) {
                nlri.path_id ^= (u32::from(entry.peer_index) + 1).reverse_bits();
            }
        }
        batch.push(announcement(
            listed.peer,
            nlri,
            path,
            entry.originated_time,
        )?);
    }
    Ok(())
}

pub(super) fn announcement(
    peer: Peer,
    nlri: Nlri,
    path: PathAttributes,
    originated: u32,
) -> Result<Event, MrtError> {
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
        since: Seconds::new(originated),
    })
}
