//! The messages of RIPE's RIS Live.

use ipnet::IpNet;
use serde::Deserialize;
use serde::de::IgnoredAny;
use smallvec::SmallVec;

use crate::feed::bgp::hop_through;
use crate::feed::text::collectors::{announce, origin, withdraw};
use crate::feed::text::table::Table;
use crate::feed::text::{TextError, words};
use crate::route::{Attributes, Community, Event, Nlri, Peer};

#[derive(Deserialize)]
pub(super) struct Message {
    #[serde(rename = "type")]
    kind: String,
    #[serde(default)]
    data: Option<Data>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Data {
    peer: String,
    peer_asn: String,
    /// That of a change of state.
    state: String,
    path: Vec<Segment>,
    origin: Option<String>,
    med: Option<u32>,
    community: Vec<(u16, u16)>,
    announcements: Vec<Announcement>,
    withdrawals: Vec<IpNet>,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Segment {
    Asn(u32),
    Set(IgnoredAny),
}

#[derive(Deserialize)]
struct Announcement {
    /// A link-local address may follow the global one, after a comma.
    next_hop: String,
    prefixes: Vec<IpNet>,
}

impl Message {
    pub fn add_to(self, table: &mut Table, keeps_communities: bool) -> Result<(), TextError> {
        // The others answer a client's requests.
        let Some(data) = self.data.filter(|_| self.kind == "ris_message") else {
            return Ok(());
        };
        let peer = Peer {
            address: words::parse(&data.peer, "peer address")?,
            asn: words::parse(&data.peer_asn, "peer AS")?,
        };
        let mut events = Vec::new();
        if data.state == "down" {
            events.push(Event::PeerDown(peer));
        }
        if !data.withdrawals.is_empty() {
            events.push(withdraw(peer, paths(&data.withdrawals)));
        }
        for announcement in &data.announcements {
            let next_hop = &announcement.next_hop;
            let (global, _) = next_hop.split_once(',').unwrap_or((next_hop, ""));
            let attributes = Attributes {
                hop: hop_through(Some(words::parse(global, "next hop")?)),
                ..data.attributes(keeps_communities)?
            };
            events.push(announce(peer, paths(&announcement.prefixes), attributes));
        }
        table.record(events);
        Ok(())
    }
}

impl Data {
    fn attributes(&self, keeps_communities: bool) -> Result<Attributes, TextError> {
        let communities = self.community.iter().filter(|_| keeps_communities);
        Ok(Attributes {
            as_path_length: self.path.len() as u32,
            neighbour_as: match self.path.first() {
                Some(Segment::Asn(asn)) => Some(*asn),
                _ => None,
            },
            origin: self.origin.as_deref().map_or(Ok(0), origin)?,
            med: self.med,
            communities: communities
                .map(|(asn, value)| Community::Standard(*asn, *value))
                .collect(),
            ..Attributes::default()
        })
    }
}

fn paths(prefixes: &[IpNet]) -> SmallVec<[Nlri; 1]> {
    prefixes
        .iter()
        .map(|prefix| Nlri::new(*prefix, 0))
        .collect()
}
