//! UPDATE messages to events.

use bgpkit_parser::models::AsnLength;
use smallvec::SmallVec;

use super::{PathAttributes, code, hop_through, wire};
use crate::feed::Tally;
use crate::feed::workarounds::{self, Multiprotocol};
use crate::route::{Attributes, Event, KeyKind, Nlri, Peer, Source, View};

/// Whether prefixes come with path ids (RFC 7911).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Deserialize)]
#[cfg_attr(feature = "full", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
pub enum AddPath {
    /// Work it out for each peer, view and family
    #[default]
    Auto,
    /// They always do
    On,
    /// They never do
    Off,
}

/// Ids below this start with two zero bytes, which no plain list of prefixes does.
const SMALL_PATH_ID: u32 = 1 << 16;

/// What is known of one BGP session, from its start to its end.
#[derive(Debug)]
pub struct Session {
    peer: Peer,
    internal: bool,
    keeps_communities: bool,
    /// A router's own routes may lack ORIGIN and AS_PATH, as GoBGP's do.
    is_loc_rib: bool,
    /// Our own AS, if the feed may have prepended it to the peer's paths.
    own_as: Option<u32>,
    /// The families for which the two sides agreed on path ids. A sender may still leave them out.
    agreed: SmallVec<[KeyKind; 2]>,
    /// The families in which large path ids have turned up beyond doubt.
    has_large_ids: SmallVec<[KeyKind; 2]>,
}

/// A prefix list of an UPDATE, not yet decoded.
struct Section<'a> {
    family: KeyKind,
    bytes: &'a [u8],
    role: Role,
}

#[derive(Clone, Copy, PartialEq)]
enum Role {
    Withdrawn,
    Announced,
    MultiprotocolAnnounced,
}

impl Session {
    pub fn new(peer: Peer, internal: bool, keeps_communities: bool) -> Self {
        Self {
            peer,
            internal,
            keeps_communities,
            is_loc_rib: false,
            own_as: None,
            agreed: SmallVec::new(),
            has_large_ids: SmallVec::new(),
        }
    }

    /// Adds what BMP tells: the view, the router's own AS, and the families with add-path.
    pub fn monitored(
        self,
        view: View,
        own_as: Option<u32>,
        add_path: impl Iterator<Item = KeyKind>,
    ) -> Self {
        Self {
            is_loc_rib: view == View::LocRib,
            own_as,
            agreed: add_path.collect(),
            ..self
        }
    }

    /// Turns an UPDATE into events. `body` is what follows the message's header.
    pub fn update(
        &mut self,
        mut body: &[u8],
        asn_lengths: &[AsnLength],
        add_path: AddPath,
        batch: &mut Vec<Event>,
        tally: &mut Tally,
    ) -> Result<(), &'static str> {
        if let Some(family) = end_of_rib(body) {
            batch.push(Event::EndOfRib(self.peer, family));
            return Ok(());
        }
        let source = Source::Peer(self.peer);
        let withdrawn =
            wire::take_sized(&mut body, 2).ok_or("the UPDATE's withdrawals overrun it")?;
        let (parsed, multiprotocol) = wire::take_sized(&mut body, 2)
            .and_then(|list| {
                workarounds::update_attributes(list, asn_lengths, self.keeps_communities)
            })
            .ok_or("the UPDATE's attributes do not fit their stated length")?;
        let path = PathAttributes::new(&parsed, self.own_as);
        let is_usable = (path.is_complete || self.is_loc_rib) && path.malformed.is_none();
        for Section {
            family,
            bytes,
            role,
        } in sections(withdrawn, &multiprotocol, body, tally)?
        {
            let prefixes = self
                .prefixes(bytes, family, add_path)
                .ok_or("a list of prefixes in the UPDATE is malformed")?;
            if role != Role::Withdrawn && is_usable {
                let gateway = if role == Role::Announced {
                    path.plain_gateway
                } else {
                    path.multiprotocol_gateway
                };
                let attributes = Attributes {
                    hop: hop_through(gateway),
                    internal: self.internal,
                    ..path.common.clone()
                };
                batch.push(Event::Announce {
                    source,
                    prefixes,
                    attributes,
                });
            } else {
                tally.malformed += if role == Role::Withdrawn {
                    0
                } else {
                    prefixes.len() as u64
                };
                batch.push(Event::Withdraw { source, prefixes });
            }
        }
        Ok(())
    }

    /// Neither a record's type nor the capabilities settle whether a list has path ids, so it is
    /// read both ways, and a reading counts only if it fits exactly.
    fn prefixes(
        &mut self,
        bytes: &[u8],
        family: KeyKind,
        add_path: AddPath,
    ) -> Option<SmallVec<[Nlri; 1]>> {
        let read = |with_ids: bool| workarounds::prefix_list(bytes, family, with_ids);
        if add_path != AddPath::Auto {
            return read(add_path == AddPath::On);
        }
        // Read as prefixes, the leading zeros of a small id are the default route over and over.
        let plain = read(false);
        let defaults = |list: &[Nlri]| {
            list.iter()
                .filter(|nlri| nlri.prefix.prefix_len() == 0)
                .count()
        };
        if plain.as_ref().is_some_and(|list| defaults(list) <= 1) {
            return self
                .has_large_ids
                .contains(&family)
                .then(|| read(true))
                .flatten()
                .or(plain);
        }
        match read(true) {
            Some(list) if list.iter().all(|nlri| nlri.path_id < SMALL_PATH_ID) => Some(list),
            // Where ids were not agreed on, a corrupt list is likelier than large ones.
            Some(list) if self.agreed.contains(&family) => {
                self.has_large_ids
                    .extend((!self.has_large_ids.contains(&family)).then_some(family));
                Some(list)
            }
            _ => plain,
        }
    }
}

/// The unicast family that an UPDATE with nothing in it stands for (RFC 4724, section 2).
fn end_of_rib(body: &[u8]) -> Option<KeyKind> {
    match body {
        [0, 0, 0, 0] => Some(KeyKind::Ipv4),
        [0, 0, 0, 6, _, code::MP_UNREACH, 3, family @ ..]
        | [0, 0, 0, 7, _, code::MP_UNREACH, 0, 3, family @ ..] => {
            wire::multiprotocol(code::MP_UNREACH, family)
                .filter(|(_, rest)| rest.is_empty())?
                .0
        }
        _ => None,
    }
}

/// Finds the unicast prefix lists of an UPDATE, withdrawals first.
fn sections<'a>(
    withdrawn: &'a [u8],
    multiprotocol: &Multiprotocol<'a>,
    announced: &'a [u8],
    tally: &mut Tally,
) -> Result<SmallVec<[Section<'a>; 4]>, &'static str> {
    let mut sections = SmallVec::new();
    sections.push(Section {
        family: KeyKind::Ipv4,
        bytes: withdrawn,
        role: Role::Withdrawn,
    });
    for (code, value, role) in [
        (code::MP_UNREACH, multiprotocol.unreach, Role::Withdrawn),
        (
            code::MP_REACH,
            multiprotocol.reach,
            Role::MultiprotocolAnnounced,
        ),
    ] {
        let Some(value) = value else { continue };
        match wire::multiprotocol(code, value)
            .ok_or("a multiprotocol attribute of the UPDATE is cut short")?
        {
            (Some(family), bytes) => sections.push(Section {
                family,
                bytes,
                role,
            }),
            (None, rest) => tally.other_families += u64::from(!rest.is_empty()),
        }
    }
    sections.push(Section {
        family: KeyKind::Ipv4,
        bytes: announced,
        role: Role::Announced,
    });
    sections.retain(|section: &mut Section| !section.bytes.is_empty());
    Ok(sections)
}
