//! The output of `bgpdump -m`.
//!
//! ```text
//! type|time|A or B|peer|AS|prefix[|path id]|AS path|origin|next hop|local pref|MED|communities|AG|aggregator|
//! type|time|W|peer|AS|prefix[|path id]
//! type|time|STATE|peer|AS|old|new
//! ```

use std::net::{IpAddr, Ipv4Addr};

use super::{Fields, announce, as_path, community, one_path, origin, withdraw};
use crate::feed::RecordTime;
use crate::feed::bgp::hop_through;
use crate::feed::text::TextError;
use crate::feed::text::words::invalid;
use crate::route::{Attributes, Event, Peer};

pub fn recognises(line: &str) -> bool {
    (line.starts_with("TABLE_DUMP") || line.starts_with("BGP")) && line.contains('|')
}

pub fn event(
    line: &str,
    keeps_details: bool,
    time: &mut RecordTime,
) -> Result<Option<Event>, TextError> {
    const ESTABLISHED: u16 = 6;
    let mut fields = Fields::new(line);
    let kind = fields.text("type")?;
    let written = fields.time()?;
    let action = fields.text("action")?;
    if action == "B" {
        time.note_dump(written);
    } else {
        time.note_log(written);
    }
    let peer = Peer {
        address: fields.parse("peer address")?,
        asn: fields.parse("peer AS")?,
    };
    if action == "STATE" {
        let old: u16 = fields.parse("state")?;
        let new: u16 = fields.parse("state")?;
        return Ok((old == ESTABLISHED && new != ESTABLISHED).then_some(Event::PeerDown(peer)));
    }
    let prefix = fields.parse("prefix")?;
    let path_id = if kind.ends_with("_AP") {
        fields.parse("path id")?
    } else {
        0
    };
    let prefixes = one_path(prefix, path_id);
    let event = match action {
        "W" => withdraw(peer, prefixes),
        "A" | "B" => announce(peer, prefixes, attributes(fields, keeps_details)?),
        _ => return Err(invalid(action, "action; it is A, B, W or STATE")),
    };
    // What the collector sent is no part of its RIB.
    Ok((!kind.contains("LOCAL")).then_some(event))
}

fn attributes(mut fields: Fields<'_>, keeps_details: bool) -> Result<Attributes, TextError> {
    let path = as_path(fields.text("AS path")?, keeps_details)?;
    let origin = origin(fields.text("origin")?)?;
    // An absent next hop prints as the broadcast address, and an absent number as 0.
    let gateway =
        Some(fields.parse::<IpAddr>("next hop")?).filter(|address| *address != Ipv4Addr::BROADCAST);
    let local_pref: u32 = fields.parse("local preference")?;
    let med: u32 = fields.parse("MED")?;
    let communities = fields.text("communities")?;
    let _end = fields.text("end")?;
    let communities = if keeps_details { communities } else { "" };
    Ok(Attributes {
        hop: hop_through(gateway),
        local_pref: (local_pref != 0).then_some(local_pref),
        origin,
        med: (med != 0).then_some(med),
        communities: communities
            .split_ascii_whitespace()
            .map(community)
            .collect::<Result<_, _>>()?,
        ..path
    })
}
