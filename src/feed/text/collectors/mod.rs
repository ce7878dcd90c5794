//! The lines that the tools of route collectors print. They are BGP paths, and compete in the RIB.

pub(super) mod bgpdump;
pub(super) mod bgpkit;
pub(super) mod bgpreader;

use std::str::{FromStr, Split};

use ipnet::IpNet;
use smallvec::{SmallVec, smallvec};

use super::TextError;
use super::words::{invalid, parse};
use crate::feed::bgp::{NO_ADVERTISE, NO_EXPORT, NO_EXPORT_SUBCONFED};
use crate::route::{
    AsPath, Attributes, Community, Event, Nlri, Peer, SegmentKind, Source, Timestamp,
};

/// The fields of a line, between its bars.
struct Fields<'a>(Split<'a, char>);

impl<'a> Fields<'a> {
    fn new(line: &'a str) -> Self {
        Self(line.trim_ascii_start().split('|'))
    }

    fn text(&mut self, name: &'static str) -> Result<&'a str, TextError> {
        match self.0.next() {
            Some(text) => Ok(text),
            None => Err(TextError::MissingField { name }),
        }
    }

    fn parse<T: FromStr>(&mut self, name: &'static str) -> Result<T, TextError> {
        parse(self.text(name)?, name)
    }

    /// Seconds since 1970. Only `--until` and a path's age depend on it, so it may be anything else.
    fn time(&mut self) -> Result<Option<Timestamp>, TextError> {
        Ok(Timestamp::parse_seconds(self.text("time")?))
    }

    /// `None` if the field is empty.
    fn optional<T: FromStr>(&mut self, name: &'static str) -> Result<Option<T>, TextError> {
        match self.text(name)? {
            "" => Ok(None),
            text => parse(text, name).map(Some),
        }
    }
}

fn one_path(prefix: IpNet, path_id: u32) -> SmallVec<[Nlri; 1]> {
    smallvec![Nlri::new(prefix, path_id)]
}

pub(super) fn announce(
    peer: Peer,
    prefixes: SmallVec<[Nlri; 1]>,
    mut attributes: Attributes,
) -> Event {
    attributes.internal = attributes.looks_internal(peer);
    Event::Announce {
        source: Source::Peer(peer),
        prefixes,
        attributes,
        since: None,
    }
}

pub(super) fn withdraw(peer: Peer, prefixes: SmallVec<[Nlri; 1]>) -> Event {
    Event::Withdraw {
        source: Source::Peer(peer),
        prefixes,
    }
}

pub(super) fn origin(name: &str) -> Result<u8, TextError> {
    let mut names = ["IGP", "EGP", "INCOMPLETE"].into_iter();
    let code = names.position(|known| known.eq_ignore_ascii_case(name));
    Ok(code.ok_or_else(|| invalid(name, "origin"))? as u8)
}

/// The attributes that an AS path gives. A set is `{1,2}`, and confederation segments are `(1 2)`
/// and `[1,2]`.
fn as_path(text: &str, keeps_details: bool) -> Result<Attributes, TextError> {
    let mut attributes = Attributes::default();
    let mut is_bracketed = false;
    for word in text.split_ascii_whitespace() {
        is_bracketed |= word.starts_with(['{', '(', '[']);
        if !is_bracketed {
            let asn = parse(word, "AS number")?;
            if attributes.as_path_length == 0 {
                attributes.neighbour_as = Some(asn);
            }
        }
        attributes.as_path_length += u32::from(!is_bracketed || word.starts_with('{'));
        is_bracketed &= !word.ends_with(['}', ')', ']']);
    }
    if keeps_details {
        attributes.as_path = whole_as_path(text)?;
    }
    Ok(attributes)
}

fn whole_as_path(text: &str) -> Result<AsPath, TextError> {
    const BRACKETS: [char; 6] = ['{', '}', '(', ')', '[', ']'];
    let mut segments = Vec::new();
    for piece in text.split_inclusive(BRACKETS) {
        let kind = match piece.chars().next_back() {
            Some('}') => SegmentKind::Set,
            Some(')') => SegmentKind::ConfederationSequence,
            Some(']') => SegmentKind::ConfederationSet,
            _ => SegmentKind::Sequence,
        };
        let words = piece.trim_end_matches(BRACKETS).split([' ', '\t', ',']);
        let asns: Vec<u32> = words
            .filter(|word| !word.is_empty())
            .map(|word| parse(word, "AS number"))
            .collect::<Result<_, _>>()?;
        segments.push((kind, asns));
    }
    Ok(AsPath::new(segments))
}

fn community(text: &str) -> Result<Community, TextError> {
    match text {
        "no-export" => Ok(NO_EXPORT),
        "no-advertise" => Ok(NO_ADVERTISE),
        "local-AS" | "no-export-sub-confed" => Ok(NO_EXPORT_SUBCONFED),
        _ => parse(text, "community"),
    }
}
