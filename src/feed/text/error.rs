//! The ways in which a line of text can fail to be a route or an address.

use std::io;

use super::Dialect;
use super::foreign::Foreign;
use super::lines::MAX_LINE_BYTES;
use super::vrfs::MAX_VRFS;
use crate::route::{Hop, HopTable, KeyKind, MAX_PREFIXES, ParseError, Prefix, quote};

/// Why a line, or a route in JSON, cannot be read.
#[derive(Debug, thiserror::Error)]
pub(crate) enum TextError {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Parse(#[from] ParseError),
    #[error("the line is not UTF-8 text; save the file as UTF-8")]
    NotUtf8,
    #[error("the line is longer than the limit of {MAX_LINE_BYTES} bytes")]
    LineTooLong,
    #[error("{} is not an address: give one a line, or head their column \"address\"", quote(.0))]
    NotAnAddress(String),

    // These arise in what a router has printed.
    #[error("it seems to be {}, which cannot be read; {}", .0.name, .0.advice)]
    Foreign(&'static Foreign),
    #[error("{} has no place in {}; take the line out, or name the format with --input-format", quote(.0), .1)]
    Unaccounted(String, Dialect),
    #[error(
        "the output ends at a pager, so it is not whole; use `terminal length 0` or `| no-more`"
    )]
    EndsAtPager,
    #[error("the output ends in the middle of a route")]
    EndsInRoute,
    #[error("this continues a route, but none stands above it")]
    NoRouteAbove,
    #[error("{0} has no next hop below it")]
    NoPath(Prefix),
    #[error("{} has no length, and no line above gives it one", quote(.0))]
    NoLength(String),
    #[error("{} is a name, where an address is needed; print the table with -n, or use `show ip route`", quote(.0))]
    Name(String),
    #[error("this is a route of {}, and those above are of {}; two routers' tables cannot be mixed", quote(&.0[1]), quote(&.0[0]))]
    SeveralRouters(Box<[String; 2]>),
    #[error("it has no routes in VRF {wanted}; choose with --vrf among: {others}")]
    VrfAbsent { wanted: String, others: String },
    #[error("there are more than the limit of {MAX_VRFS} VRFs")]
    TooManyVrfs,
    #[error("the line is cut short before its {name}")]
    MissingField { name: &'static str },
    #[error("{} is not a valid {name}", quote(text))]
    InvalidField { name: &'static str, text: String },

    // These arise in a row of a table.
    #[error("the row has fewer cells than the header, and they do not stand under its names")]
    Misaligned,
    #[error(
        "this may be a further next hop of the route above; join the hops with commas, or add a header row"
    )]
    MayContinue,
    #[error("this continues the route above, but only gateways and interfaces can share traffic")]
    CannotShare,
    #[error(
        "{0} has no next hop; write PREFIX HOP, or give a list of prefixes its hop with --default-hop"
    )]
    NoHop(Prefix),
    #[error(
        "{} is not a netmask for {}: its ones must all come first",
        mask.escape_debug(),
        quote(address)
    )]
    BadNetmask { mask: String, address: String },
    #[error("{0} has a netmask where a next hop is expected")]
    NetmaskAsHop(Hop),
    #[error("{} is more than one next hop; write PREFIX HOP, or name the columns in a header row", quote(.0))]
    SeveralHops(String),

    // These arise when a route joins the others of its file.
    #[error("there are more than the limit of {MAX_PREFIXES} routes")]
    TooManyRoutes,
    #[error("there are more than the limit of {} next hops", HopTable::MAX_HOPS)]
    TooManyHops,
    #[error("{prefix} is not an {kind} key")]
    WrongKind { prefix: Prefix, kind: KeyKind },
    #[error("{0} is not an IP prefix; other keys go in a --table of their own")]
    NotIp(Prefix),
    #[error("it holds BGP routes, not KEY HOP")]
    UnexpectedBgp,
    #[error(transparent)]
    Conflict(Box<Conflict>),

    // These arise in the output of `ip route`.
    #[error("{keyword} has no value")]
    MissingValue { keyword: String },
    #[error("{} cannot follow {keyword}", quote(value))]
    InvalidValue { keyword: String, value: String },
    #[error("a group has at most {} members", Hop::MAX_MEMBERS)]
    TooManyMembers,
    #[error("{0} has no next hop: neither via nor dev")]
    NeitherViaNorDev(Prefix),

    // These arise in JSON.
    #[error(
        "it is JSON, but not that of `ip route`, FRR, GoBGP, RIS Live or bgp.tools; write the routes as PREFIX HOP"
    )]
    UnknownJson,
    #[error("the JSON has {} where {expected} should be", quote(found))]
    UnexpectedJson {
        found: String,
        expected: &'static str,
    },
    #[error("the JSON is nested too deeply")]
    JsonTooDeep,
    #[error("this has no \"dst\", as a route from `ip -j route` has")]
    NoDestination,
    #[error("the JSON is cut short")]
    JsonCutShort,
    #[error("the route is larger than the limit of 1 MiB")]
    RouteTooLarge,
    #[error("{}", without_position(.0))]
    Json(serde_json::Error),
}

/// A prefix that one file gives two different hops.
#[derive(Debug, thiserror::Error)]
#[error(
    "{prefix} goes to {hop} here, but to {earlier_hop} on {unit} {earlier_number}; keep one, or join them with a comma"
)]
pub(crate) struct Conflict {
    pub prefix: Prefix,
    pub hop: Hop,
    pub earlier_hop: Hop,
    /// What the file is numbered in: lines or records.
    pub unit: &'static str,
    pub earlier_number: u32,
}

/// serde_json's line and column count from the start of one route, so they would mislead.
fn without_position(error: &serde_json::Error) -> String {
    let mut message = error.to_string();
    if let Some(position) = message.find(" at line ") {
        message.truncate(position);
    }
    message
}
