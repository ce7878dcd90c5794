//! The ways in which a line of text can fail to be a route or an address.

use std::io;

use super::lines::MAX_LINE_BYTES;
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

    // These arise in a row of a table.
    #[error(
        "{0} has no next hop; write PREFIX HOP, or give a list of prefixes its hop with --default-hop"
    )]
    NoHop(Prefix),
    #[error(
        "{mask} is not a netmask for {}: its ones must all come first",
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

    // These arise in the output of `ip -j route`.
    #[error("this is not an array of routes, as `ip -j route` prints")]
    NotAnArray,
    #[error("this has no \"dst\", as a route from `ip -j route` has")]
    NoDestination,
    #[error("the JSON is cut short")]
    JsonCutShort,
    #[error("the route is larger than the limit of 1 MiB")]
    RouteTooLarge,
    #[error("{}", without_position(.0))]
    Json(serde_json::Error),

    // These arise in the output of `bgpdump -m`.
    #[error("the line of `bgpdump -m` is cut short before its {name}")]
    MissingField { name: &'static str },
    #[error("{} is not a valid {name}", quote(text))]
    InvalidField { name: &'static str, text: String },
    #[error("{} is none of A, B, W and STATE", quote(.0))]
    UnknownAction(String),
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
