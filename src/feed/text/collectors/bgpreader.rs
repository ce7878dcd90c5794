//! The lines of BGPStream's bgpreader. Its version 1 lacks the router and its address.
//!
//! ```text
//! R or U|R, A, W or S|time|project|collector|router|its address|AS|peer|prefix|next hop|AS path|origin AS|communities|old state|new state
//! ```

use super::{Fields, announce, as_path, community, one_path, withdraw};
use crate::feed::Options;
use crate::feed::bgp::hop_through;
use crate::feed::text::table::Table;
use crate::feed::text::{Line, Reader, TextError};
use crate::route::{Attributes, Event, Peer};

const VERSION_2_BARS: usize = 15;

pub fn recognises(line: &str) -> bool {
    matches!(
        line.as_bytes(),
        [
            b'R' | b'U',
            b'|',
            b'R' | b'A' | b'W' | b'S',
            b'|',
            b'0'..=b'9',
            ..
        ]
    )
}

#[derive(Debug)]
pub struct Bgpreader {
    keeps_details: bool,
}

impl Reader for Bgpreader {
    fn read(&mut self, line: &str, table: &mut Table) -> Result<Line, TextError> {
        if !recognises(line) {
            return Ok(Line::Unknown);
        }
        let action = &line[2..3];
        let bars = memchr::memchr_iter(b'|', line.as_bytes()).count();
        let mut fields = Fields::new(line);
        let is_of_dump = fields.text("type")? == "R";
        fields.text("action")?;
        if is_of_dump {
            table.time.note_dump(fields.time()?);
        } else {
            table.time.note_log(fields.time()?);
        }
        for _ in 0..if bars >= VERSION_2_BARS { 4 } else { 2 } {
            fields.text("collector")?;
        }
        let asn = fields.parse("peer AS")?;
        let address = fields.parse("peer address")?;
        let peer = Peer { address, asn };
        if action == "S" {
            let is_down = line.contains("|ESTABLISHED|") && !line.ends_with("|ESTABLISHED");
            table.record(is_down.then_some(Event::PeerDown(peer)));
            return Ok(Line::Route);
        }
        let prefixes = one_path(fields.parse("prefix")?, 0);
        let event = if action == "W" {
            fields.text("end")?;
            withdraw(peer, prefixes)
        } else {
            announce(peer, prefixes, self.attributes(fields)?)
        };
        table.record([event]);
        Ok(Line::Route)
    }
}

impl Bgpreader {
    pub fn new(options: &Options) -> Self {
        Self {
            keeps_details: !options.drops_details,
        }
    }

    fn attributes(&self, mut fields: Fields<'_>) -> Result<Attributes, TextError> {
        let hop = hop_through(fields.optional("next hop")?);
        let path = as_path(fields.text("AS path")?, self.keeps_details)?;
        let _origin_as = fields.text("origin AS")?;
        let listed = fields.text("communities")?;
        fields.text("end")?;
        let listed = if self.keeps_details { listed } else { "" };
        let communities = listed.split_ascii_whitespace().map(community);
        Ok(Attributes {
            hop,
            communities: communities.collect::<Result<_, _>>()?,
            ..path
        })
    }
}
