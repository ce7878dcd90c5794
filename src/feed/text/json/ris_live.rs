//! The messages of RIPE's RIS Live.

use ipnet::IpNet;
use serde::Deserialize;
use smallvec::SmallVec;

use crate::feed::bgp::hop_through;
use crate::feed::text::collectors::{announce, origin, withdraw};
use crate::feed::text::table::Table;
use crate::feed::text::{TextError, words};
use crate::route::{AsPath, Attributes, Community, Event, Nlri, Peer, SegmentKind, Timestamp};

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
    /// Seconds since 1970.
    timestamp: f64,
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
    Set(Vec<u32>),
}

impl Segment {
    fn kind(&self) -> SegmentKind {
        match self {
            Self::Asn(_) => SegmentKind::Sequence,
            Self::Set(_) => SegmentKind::Set,
        }
    }

    fn asns(&self) -> &[u32] {
        match self {
            Self::Asn(asn) => std::slice::from_ref(asn),
            Self::Set(asns) => asns,
        }
    }
}

#[derive(Deserialize)]
struct Announcement {
    /// A link-local address may follow the global one, after a comma.
    next_hop: String,
    prefixes: Vec<IpNet>,
}

impl Message {
    pub fn add_to(self, table: &mut Table, keeps_details: bool) -> Result<(), TextError> {
        // The others answer a client's requests.
        let Some(data) = self.data.filter(|_| self.kind == "ris_message") else {
            return Ok(());
        };
        let peer = Peer {
            address: words::parse(&data.peer, "peer address")?,
            asn: words::parse(&data.peer_asn, "peer AS")?,
        };
        let micros = data.timestamp.fract() * 1e6;
        let time = Timestamp::on_the_wire(data.timestamp as u32, micros.round() as u32);
        table.time.note_log(time);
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
                ..data.attributes(keeps_details)?
            };
            events.push(announce(peer, paths(&announcement.prefixes), attributes));
        }
        table.record(events);
        Ok(())
    }
}

impl Data {
    fn attributes(&self, keeps_details: bool) -> Result<Attributes, TextError> {
        let communities = self.community.iter().filter(|_| keeps_details);
        let is_one_sequence = |one: &Segment, next: &Segment| {
            matches!((one, next), (Segment::Asn(_), Segment::Asn(_)))
        };
        let runs = self
            .path
            .chunk_by(is_one_sequence)
            .filter(|_| keeps_details);
        Ok(Attributes {
            as_path: AsPath::new(
                runs.map(|run| (run[0].kind(), run.iter().flat_map(Segment::asns).copied())),
            ),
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
