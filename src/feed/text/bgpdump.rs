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

use super::TextError;
use crate::feed::bgp::{NO_ADVERTISE, NO_EXPORT, NO_EXPORT_SUBCONFED, hop_through};
use crate::route::{Attributes, Community, Event, Nlri, Peer, Source};

pub(super) fn recognises(line: &str) -> bool {
    (line.starts_with("TABLE_DUMP") || line.starts_with("BGP")) && line.contains('|')
}

struct Fields<'a>(Split<'a, char>);

impl<'a> Fields<'a> {
    fn text(&mut self, name: &'static str) -> Result<&'a str, TextError> {
        match self.0.next() {
            Some(text) => Ok(text),
            None => Err(TextError::MissingField { name }),
        }
    }

    fn parse<T: FromStr>(&mut self, name: &'static str) -> Result<T, TextError> {
        parse(self.text(name)?, name)
    }
}

fn parse<T: FromStr>(text: &str, name: &'static str) -> Result<T, TextError> {
    text.parse().map_err(|_| TextError::InvalidField {
        name,
        text: text.into(),
    })
}

pub(super) fn event(line: &str, keeps_communities: bool) -> Result<Option<Event>, TextError> {
    const ESTABLISHED: u16 = 6;
    let mut fields = Fields(line.split('|'));
    let kind = fields.text("type")?;
    let _time = fields.text("time")?;
    let action = fields.text("action")?;
    let peer = Peer {
        address: fields.parse("peer address")?,
        asn: fields.parse("peer AS")?,
    };
    if action == "STATE" {
        let old: u16 = fields.parse("state")?;
        let new: u16 = fields.parse("state")?;
        return Ok((old == ESTABLISHED && new != ESTABLISHED).then_some(Event::PeerDown(peer)));
    }
    let prefix: IpNet = fields.parse("prefix")?;
    let path_id = if kind.ends_with("_AP") {
        fields.parse("path id")?
    } else {
        0
    };
    let source = Source::Peer(peer);
    let prefixes = smallvec![Nlri::new(prefix, path_id)];
    let event = match action {
        "W" => Event::Withdraw { source, prefixes },
        "A" | "B" => Event::Announce {
            source,
            prefixes,
            attributes: attributes(fields, peer, keeps_communities)?,
        },
        _ => return Err(TextError::UnknownAction(action.into())),
    };
    // What the collector sent is no part of its RIB.
    Ok((!kind.contains("LOCAL")).then_some(event))
}

fn attributes(
    mut fields: Fields<'_>,
    peer: Peer,
    keeps_communities: bool,
) -> Result<Attributes, TextError> {
    let (as_path_length, neighbour_as) = as_path(fields.text("AS path")?)?;
    let origin = fields.text("origin")?;
    let origin = ["IGP", "EGP", "INCOMPLETE"]
        .iter()
        .position(|name| *name == origin)
        .ok_or_else(|| TextError::InvalidField {
            name: "origin",
            text: origin.into(),
        })?;
    // An absent next hop prints as the broadcast address, and an absent number as 0.
    let gateway =
        Some(fields.parse::<IpAddr>("next hop")?).filter(|address| *address != Ipv4Addr::BROADCAST);
    let local_pref: u32 = fields.parse("local preference")?;
    let med: u32 = fields.parse("MED")?;
    let communities = fields.text("communities")?;
    let _end = fields.text("end")?;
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
fn as_path(text: &str) -> Result<(u32, Option<u32>), TextError> {
    let mut length = 0;
    let mut first = None;
    let mut is_bracketed = false;
    for word in text.split_ascii_whitespace() {
        is_bracketed |= word.starts_with(['{', '(', '[']);
        if !is_bracketed {
            let asn = parse(word, "AS number")?;
            if length == 0 {
                first = Some(asn);
            }
        }
        length += u32::from(!is_bracketed || word.starts_with('{'));
        is_bracketed &= !word.ends_with(['}', ')', ']']);
    }
    Ok((length, first))
}

fn community(text: &str) -> Result<Community, TextError> {
    match text {
        "no-export" => Ok(NO_EXPORT),
        "no-advertise" => Ok(NO_ADVERTISE),
        "local-AS" => Ok(NO_EXPORT_SUBCONFED),
        _ => parse(text, "community"),
    }
}
