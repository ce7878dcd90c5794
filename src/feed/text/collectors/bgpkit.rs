//! The lines of bgpkit-parser and of monocle.
//!
//! ```text
//! A or W|time|peer|AS|prefix|AS path|origin|next hop|local pref|MED|communities|atomic|aggregator…
//! ```
//!
//! With `--psv` there is a header, and the origin ASes come after the AS path.

use super::{Fields, announce, as_path, community, one_path, origin, withdraw};
use crate::feed::Options;
use crate::feed::bgp::hop_through;
use crate::feed::text::table::Table;
use crate::feed::text::{Line, Reader, TextError};
use crate::route::{Attributes, Peer};

const HEADER: &str = "type|timestamp|peer_ip|";

pub fn recognises(line: &str) -> bool {
    let is_path = matches!(line.as_bytes(), [b'A' | b'W', b'|', b'0'..=b'9', ..]);
    is_path && line.matches('|').count() >= 12 || line.starts_with(HEADER)
}

#[derive(Debug)]
pub struct Bgpkit {
    keeps_details: bool,
}

impl Reader for Bgpkit {
    fn read(&mut self, line: &str, table: &mut Table) -> Result<Line, TextError> {
        if line.starts_with(HEADER) {
            return Ok(Line::Heading);
        }
        let mut fields = Fields::new(line);
        let action = fields.text("type")?;
        if !["A", "W"].contains(&action) {
            return Ok(Line::Unknown);
        }
        table.time.note_log(fields.time()?);
        let peer = Peer {
            address: fields.parse("peer address")?,
            asn: fields.parse("peer AS")?,
        };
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

impl Bgpkit {
    pub fn new(options: &Options) -> Self {
        Self {
            keeps_details: !options.drops_details,
        }
    }

    fn attributes(&self, mut fields: Fields<'_>) -> Result<Attributes, TextError> {
        let path = as_path(fields.text("AS path")?, self.keeps_details)?;
        let origin = match fields.text("origin")? {
            name if name.starts_with(char::is_alphabetic) => origin(name)?,
            _origin_asns => origin(fields.text("origin")?)?,
        };
        let hop = hop_through(fields.optional("next hop")?);
        // An absent number may print as 0.
        let local_pref = fields
            .optional("local preference")?
            .filter(|value| *value != 0);
        let med = fields.optional("MED")?.filter(|value| *value != 0);
        let listed = fields.text("communities")?;
        fields.text("end")?;
        let listed = if self.keeps_details { listed } else { "" };
        // The others are extended communities, which nothing reads.
        let communities = listed
            .split_ascii_whitespace()
            .filter_map(|text| community(text.trim_start_matches("lg:")).ok());
        Ok(Attributes {
            hop,
            local_pref,
            origin,
            med,
            communities: communities.collect(),
            ..path
        })
    }
}
