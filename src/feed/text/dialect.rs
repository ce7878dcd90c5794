//! The formats of text, and how each is known by its first lines.

use std::fmt;

use super::collectors::{bgpdump, bgpkit, bgpreader};
use super::hosts::{bsd, ip_route, net_tools};
use super::plain::Plain;
use super::routers::show_bgp::{self, Marks};
use super::routers::{bird, cef, cisco, frr, junos, junos_forwarding};
use super::{Reader, TextError, foreign};
use crate::feed::Options;

/// A format of text. Some come as lines and as JSON.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "full", derive(clap::ValueEnum))]
pub(crate) enum Dialect {
    /// PREFIX HOP, or columns under a header
    Table,
    /// FRR's `show ip route`, as text or JSON
    FrrRoute,
    /// `show ip route` and `show ipv6 route` of Cisco IOS and Arista
    CiscoRoute,
    /// `show ip bgp` of FRR, as text or JSON, and of Cisco IOS and Arista
    ShowBgp,
    /// Cisco's `show ip cef`
    Cef,
    /// Junos's `show route`
    JunosRoute,
    /// Junos's `show route forwarding-table`
    JunosForwarding,
    /// `birdc show route`
    Bird,
    /// `gobgp global rib`, as text or JSON
    Gobgp,
    /// `bgpctl show rib`
    Bgpctl,
    /// `ip route`, as text or JSON
    IpRoute,
    /// Linux's `route -n` and `netstat -rn`
    NetTools,
    /// BSD's and macOS's `netstat -rn`
    Bsd,
    /// `bgpdump -m`
    Bgpdump,
    /// bgpreader's lines
    Bgpreader,
    /// bgpkit-parser's lines
    Bgpkit,
    /// RIS Live's messages, one a line
    RisLive,
    /// bgp.tools' table.jsonl or table.txt
    BgpTools,
}

type Recogniser = fn(&str) -> bool;

/// The first that recognises any line wins, so a dialect comes before those that it resembles.
const RECOGNISERS: [(Dialect, Recogniser); 15] = [
    (Dialect::Bgpctl, show_bgp::recognises_bgpctl),
    (Dialect::Gobgp, show_bgp::recognises_gobgp),
    (Dialect::FrrRoute, frr::recognises),
    (Dialect::CiscoRoute, cisco::recognises),
    (Dialect::JunosForwarding, junos_forwarding::recognises),
    (Dialect::JunosRoute, junos::recognises),
    (Dialect::ShowBgp, show_bgp::recognises),
    (Dialect::Cef, cef::recognises),
    (Dialect::Bird, bird::recognises),
    (Dialect::NetTools, net_tools::recognises),
    (Dialect::Bsd, bsd::recognises),
    (Dialect::IpRoute, ip_route::recognises),
    (Dialect::Bgpdump, bgpdump::recognises),
    (Dialect::Bgpreader, bgpreader::recognises),
    (Dialect::Bgpkit, bgpkit::recognises),
];

/// A key or value that only this dialect's JSON has, in the same kind of order.
const JSON_MARKS: [(Dialect, &str); 7] = [
    (Dialect::RisLive, "\"ris_"),
    (Dialect::BgpTools, "\"CIDR\""),
    (Dialect::Gobgp, "\"nlri\""),
    (Dialect::ShowBgp, "\"tableVersion\""),
    (Dialect::IpRoute, "\"dst\""),
    (Dialect::FrrRoute, "\"nexthops\""),
    (Dialect::IpRoute, "[]"),
];

impl Dialect {
    pub(super) fn detect(lines: &[String], is_json: bool) -> Result<Self, TextError> {
        if let Some(format) = foreign::recognise(lines) {
            return Err(TextError::Foreign(format));
        }
        if is_json {
            let is_marked = |mark: &str| lines.iter().any(|line| line.contains(mark));
            let marked = JSON_MARKS.iter().find(|(_, mark)| is_marked(mark));
            return match marked {
                Some((dialect, _)) => Ok(*dialect),
                // Its reader says best what an array lacks.
                None if lines[0].starts_with('[') => Ok(Self::IpRoute),
                None => Err(TextError::UnknownJson),
            };
        }
        let mut recognisers = RECOGNISERS.iter();
        let found = recognisers.find(|(_, recognises)| lines.iter().any(|line| recognises(line)));
        Ok(found.map_or(Self::Table, |(dialect, _)| *dialect))
    }

    /// The reader of its lines.
    pub(super) fn reader(self, options: &Options) -> Box<dyn Reader> {
        match self {
            Self::FrrRoute => Box::<frr::Frr>::default(),
            Self::CiscoRoute => Box::<cisco::Cisco>::default(),
            Self::ShowBgp | Self::Gobgp => Box::new(show_bgp::ShowBgp::new(Marks::Multipath)),
            Self::Bgpctl => Box::new(show_bgp::ShowBgp::new(Marks::BestOnly)),
            Self::Cef => Box::new(cef::Cef),
            Self::JunosRoute => Box::<junos::Junos>::default(),
            Self::JunosForwarding => Box::<junos_forwarding::Forwarding>::default(),
            Self::Bird => Box::<bird::Bird>::default(),
            Self::NetTools => Box::<net_tools::NetTools>::default(),
            Self::Bsd => Box::<bsd::Bsd>::default(),
            Self::Bgpreader => Box::new(bgpreader::Bgpreader::new(options)),
            Self::Bgpkit => Box::new(bgpkit::Bgpkit::new(options)),
            Self::Table | Self::IpRoute | Self::Bgpdump | Self::BgpTools | Self::RisLive => {
                Box::new(Plain::new(self, options))
            }
        }
    }

    /// Whether `#` starts a comment. Routers print it as a mark, and BSD in `link#1`.
    pub(super) fn has_comments(self) -> bool {
        use Dialect::{BgpTools, Bgpdump, Cef, IpRoute, NetTools, Table};
        matches!(self, Table | IpRoute | NetTools | Cef | Bgpdump | BgpTools)
    }

    /// Whether its routes are always of some VRF, if only of the default one.
    pub(super) fn has_vrfs(self) -> bool {
        use Dialect::{Bird, CiscoRoute, FrrRoute, JunosForwarding, JunosRoute, ShowBgp};
        matches!(
            self,
            FrrRoute | CiscoRoute | ShowBgp | JunosRoute | JunosForwarding | Bird
        )
    }
}

impl fmt::Display for Dialect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Table => "a table of prefixes and hops",
            Self::FrrRoute => "FRR's `show ip route`",
            Self::CiscoRoute => "Cisco's or Arista's `show ip route`",
            Self::ShowBgp => "`show ip bgp`",
            Self::Cef => "`show ip cef`",
            Self::JunosRoute => "Junos's `show route`",
            Self::JunosForwarding => "Junos's `show route forwarding-table`",
            Self::Bird => "`birdc show route`",
            Self::Gobgp => "`gobgp global rib`",
            Self::Bgpctl => "`bgpctl show rib`",
            Self::IpRoute => "`ip route`",
            Self::NetTools => "Linux's `route -n`",
            Self::Bsd => "BSD's `netstat -rn`",
            Self::Bgpdump => "`bgpdump -m`",
            Self::Bgpreader => "bgpreader's lines",
            Self::Bgpkit => "bgpkit-parser's lines",
            Self::RisLive => "RIS Live's messages",
            Self::BgpTools => "bgp.tools' table",
        })
    }
}
