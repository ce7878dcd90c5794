//! Turns the UPDATE messages of one BGP session into events.

use bgpkit_parser::models::AsnLength;
use smallvec::SmallVec;

use super::{BgpError, PathAttributes, code, hop_through, wire};
use crate::feed::Tally;
use crate::feed::workarounds::{self, Multiprotocol, PathIds};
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
    is_internal: bool,
    keeps_communities: bool,
    /// A router's own routes may lack ORIGIN and AS_PATH, as GoBGP's do.
    is_loc_rib: bool,
    /// Our own AS, if the feed may have prepended it to the peer's paths.
    own_as: Option<u32>,
    /// The families for which the two sides agreed on path ids. A sender may still leave them out.
    negotiated_ids: SmallVec<[KeyKind; 2]>,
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
    /// Announced in the UPDATE's own list, through the gateway in NEXT_HOP.
    Announced,
    /// Announced in MP_REACH, through the gateway given there.
    MultiprotocolAnnounced,
}

impl Session {
    /// `local_asn` is the AS at our end of the session, if it is known.
    pub fn new(peer: Peer, local_asn: Option<u32>, keeps_communities: bool) -> Self {
        Self {
            peer,
            is_internal: local_asn == Some(peer.asn),
            keeps_communities,
            is_loc_rib: false,
            own_as: None,
            negotiated_ids: SmallVec::new(),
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
            negotiated_ids: add_path.collect(),
            ..self
        }
    }

    /// Turns an UPDATE into events. `body` is what follows the message's header, and `asn_lengths`
    /// are the sizes of AS number to try, in order.
    pub fn update(
        &mut self,
        mut body: &[u8],
        asn_lengths: &[AsnLength],
        add_path: AddPath,
        batch: &mut Vec<Event>,
        tally: &mut Tally,
    ) -> Result<(), BgpError> {
        if let Some(family) = end_of_rib(body) {
            batch.push(Event::EndOfRib(self.peer, family));
            return Ok(());
        }
        let withdrawn = wire::take_sized(&mut body, 2).ok_or(BgpError::WithdrawalsLength)?;
        let attribute_list = wire::take_sized(&mut body, 2).ok_or(BgpError::AttributesLength)?;
        let announced = body;
        let (parsed, multiprotocol) =
            workarounds::update_attributes(attribute_list, asn_lengths, self.keeps_communities)
                .ok_or(BgpError::AttributesLength)?;
        let path = PathAttributes::new(&parsed, self.own_as);
        let is_usable = (path.is_complete || self.is_loc_rib) && path.malformed.is_none();

        let source = Source::Peer(self.peer);
        for section in sections(withdrawn, &multiprotocol, announced, tally)? {
            let prefixes = self
                .prefixes(section.bytes, section.family, add_path)
                .ok_or(BgpError::MalformedPrefixes)?;
            if section.role == Role::Withdrawn {
                batch.push(Event::Withdraw { source, prefixes });
            } else if is_usable {
                let attributes = self.attributes(&path, section.role);
                batch.push(Event::Announce {
                    source,
                    prefixes,
                    attributes,
                });
            } else {
                // This is the "treat-as-withdraw" of RFC 7606.
                tally.malformed += prefixes.len() as u64;
                batch.push(Event::Withdraw { source, prefixes });
            }
        }
        Ok(())
    }

    /// The attributes of the prefixes that are announced in `role`.
    fn attributes(&self, path: &PathAttributes, role: Role) -> Attributes {
        let gateway = if role == Role::Announced {
            path.plain_gateway
        } else {
            path.multiprotocol_gateway
        };
        Attributes {
            hop: hop_through(gateway),
            internal: self.is_internal,
            ..path.common.clone()
        }
    }

    fn prefixes(
        &mut self,
        bytes: &[u8],
        family: KeyKind,
        add_path: AddPath,
    ) -> Option<SmallVec<[Nlri; 1]>> {
        match add_path {
            AddPath::On => workarounds::prefix_list(bytes, family, PathIds::Present),
            AddPath::Off => workarounds::prefix_list(bytes, family, PathIds::Absent),
            AddPath::Auto => self.guess_prefixes(bytes, family),
        }
    }

    /// Neither a record's type nor the capabilities settle whether a list has path ids, so it is
    /// read both ways, and a reading counts only if it fits exactly.
    fn guess_prefixes(&mut self, bytes: &[u8], family: KeyKind) -> Option<SmallVec<[Nlri; 1]>> {
        let read = |path_ids| workarounds::prefix_list(bytes, family, path_ids);
        let plain = read(PathIds::Absent);
        if plain.as_deref().is_some_and(is_plausible) {
            if self.has_large_ids.contains(&family) {
                return read(PathIds::Present).or(plain);
            }
            return plain;
        }
        match read(PathIds::Present) {
            Some(list) if list.iter().all(|nlri| nlri.path_id < SMALL_PATH_ID) => Some(list),
            // Where ids were not negotiated, a corrupt list is likelier than large ids.
            Some(list) if self.negotiated_ids.contains(&family) => {
                if !self.has_large_ids.contains(&family) {
                    self.has_large_ids.push(family);
                }
                Some(list)
            }
            _ => plain,
        }
    }
}

/// Whether a list that was read without path ids looks right. Misread as prefixes, the leading
/// zeros of a small id give the default route more than once.
fn is_plausible(list: &[Nlri]) -> bool {
    let default_routes = list.iter().filter(|nlri| nlri.prefix.prefix_len() == 0);
    default_routes.count() <= 1
}

/// If the UPDATE is an End-of-RIB marker (RFC 4724, section 2), returns its unicast family.
fn end_of_rib(body: &[u8]) -> Option<KeyKind> {
    match body {
        [0, 0, 0, 0] => Some(KeyKind::Ipv4),
        // The only attribute is an MP_UNREACH of three bytes, with a short or an extended length.
        [0, 0, 0, 6, _, code::MP_UNREACH, 3, value @ ..]
        | [0, 0, 0, 7, _, code::MP_UNREACH, 0, 3, value @ ..] => {
            match wire::multiprotocol(code::MP_UNREACH, value) {
                Some((family, [])) => family,
                _ => None,
            }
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
) -> Result<SmallVec<[Section<'a>; 4]>, BgpError> {
    let mut sections = SmallVec::new();
    let mut add = |family: KeyKind, bytes: &'a [u8], role: Role| {
        if !bytes.is_empty() {
            sections.push(Section {
                family,
                bytes,
                role,
            });
        }
    };
    add(KeyKind::Ipv4, withdrawn, Role::Withdrawn);
    for (code, value, role) in [
        (code::MP_UNREACH, multiprotocol.unreach, Role::Withdrawn),
        (
            code::MP_REACH,
            multiprotocol.reach,
            Role::MultiprotocolAnnounced,
        ),
    ] {
        let Some(value) = value else { continue };
        let (family, bytes) =
            wire::multiprotocol(code, value).ok_or(BgpError::MultiprotocolCutShort)?;
        if let Some(family) = family {
            add(family, bytes, role);
        } else if !bytes.is_empty() {
            tally.other_families += 1;
        }
    }
    add(KeyKind::Ipv4, announced, Role::Announced);
    Ok(sections)
}
