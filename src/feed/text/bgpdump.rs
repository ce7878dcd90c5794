//! The output of `bgpdump -m`.
//!
//! ```text
//! type|time|A or B|peer|AS|prefix[|path id]|AS path|origin|next hop|local pref|MED|communities|AG|aggregator|
//! type|time|W|peer|AS|prefix[|path id]
//! type|time|STATE|peer|AS|old|new
//! ```

use std::net::{IpAddr, Ipv4Addr};
use std::str::{FromStr, Split};

use ipnet::IpNet;
use smallvec::smallvec;

use crate::feed::bgp::hop_through;
use crate::route::{Attributes, Community, Event, Nlri, Peer, Source, quote};

pub(super) fn recognises(line: &str) -> bool {
    (line.starts_with("TABLE_DUMP") || line.starts_with("BGP")) && line.contains('|')
}

struct Fields<'a>(Split<'a, char>);

impl<'a> Fields<'a> {
    fn text(&mut self, name: &str) -> Result<&'a str, String> {
        self.0
            .next()
            .ok_or_else(|| format!("the line of `bgpdump -m` is cut short before its {name}"))
    }

    fn parse<T: FromStr>(&mut self, name: &str) -> Result<T, String> {
        parse(self.text(name)?, name)
    }
}

fn parse<T: FromStr>(text: &str, name: &str) -> Result<T, String> {
    text.parse()
        .map_err(|_| format!("{} is not a valid {name}", quote(text)))
}

pub(super) fn event(line: &str, keeps_communities: bool) -> Result<Option<Event>, String> {
    const ESTABLISHED: u16 = 6;
    let mut fields = Fields(line.split('|'));
    let (kind, _time, action) = (
        fields.text("type")?,
        fields.text("time")?,
        fields.text("action")?,
    );
    let peer = Peer {
        address: fields.parse("peer address")?,
        asn: fields.parse("peer AS")?,
    };
    if action == "STATE" {
        let (old, new): (u16, u16) = (fields.parse("state")?, fields.parse("state")?);
        return Ok((old == ESTABLISHED && new != ESTABLISHED).then_some(Event::PeerDown(peer)));
    }
    let prefix: IpNet = fields.parse("prefix")?;
    let path_id = if kind.ends_with("_AP") {
        fields.parse("path id")?
    } else {
        0
    };
    let (source, prefixes) = (Source::Peer(peer), smallvec![Nlri::new(prefix, path_id)]);
    let event = match action {
        "W" => Event::Withdraw { source, prefixes },
        "A" | "B" => Event::Announce {
            source,
            prefixes,
            attributes: attributes(fields, peer, keeps_communities)?,
        },
        _ => return Err(format!("{} is none of A, B, W and STATE", quote(action))),
    };
    // What the collector sent is no part of its RIB.
    Ok((!kind.contains("LOCAL")).then_some(event))
}

fn attributes(
    mut fields: Fields<'_>,
    peer: Peer,
    keeps_communities: bool,
) -> Result<Attributes, String> {
    let (as_path_length, neighbour_as) = as_path(fields.text("AS path")?)?;
    let origin = fields.text("origin")?;
    let origin = ["IGP", "EGP", "INCOMPLETE"]
        .iter()
        .position(|name| *name == origin)
        .ok_or_else(|| format!("{} is not a valid origin", quote(origin)))?;
    // An absent next hop prints as the broadcast address, and an absent number as 0.
    let gateway =
        Some(fields.parse::<IpAddr>("next hop")?).filter(|address| *address != Ipv4Addr::BROADCAST);
    let (local_pref, med): (u32, u32) = (fields.parse("local preference")?, fields.parse("MED")?);
    let (communities, _) = (fields.text("communities")?, fields.text("end")?);
    let communities = if keeps_communities { communities } else { "" };
    let mut attributes = Attributes {
        hop: hop_through(gateway),
        local_pref: (local_pref != 0).then_some(local_pref),
        as_path_length,
        neighbour_as,
        origin: origin as u8,
        med: (med != 0).then_some(med),
        communities: communities
            .split_ascii_whitespace()
            .map(community)
            .collect::<Result<_, _>>()?,
        ..Attributes::default()
    };
    attributes.internal = attributes.looks_internal(peer);
    Ok(attributes)
}

/// The length and the first AS. A set is `{1,2}`, and confederation segments are `(1 2)` and
/// `[1,2]`.
fn as_path(text: &str) -> Result<(u32, Option<u32>), String> {
    let (mut length, mut first, mut is_bracketed) = (0, None, false);
    for word in text.split_ascii_whitespace() {
        is_bracketed |= word.starts_with(['{', '(', '[']);
        if !is_bracketed {
            first = first.or(Some(parse(word, "AS number")?).filter(|_| length == 0));
        }
        length += u32::from(!is_bracketed || word.starts_with('{'));
        is_bracketed &= !word.ends_with(['}', ')', ']']);
    }
    Ok((length, first))
}

fn community(text: &str) -> Result<Community, String> {
    match text {
        "no-export" => Ok(Community::Standard(0xffff, 0xff01)),
        "no-advertise" => Ok(Community::Standard(0xffff, 0xff02)),
        "local-AS" => Ok(Community::Standard(0xffff, 0xff03)),
        _ => parse(text, "community"),
    }
}
