//! Turns the UPDATE messages of one BGP session into events.

use bgpkit_parser::models::{self as bgpkit, AsnLength};
use smallvec::SmallVec;

use super::add_path::{Agreement, Guess, ListReader, Prefixes};
use super::attributes::has_loop;
use super::{AddPath, BgpError, PathAttributes, code, hop_through, wire};
use crate::feed::Tally;
use crate::feed::workarounds::{self, Residue};
use crate::route::{Attributes, Event, KeyKind, Peer, Source};

/// What is known of one BGP session, from its start to its end.
#[derive(Debug)]
pub struct Session {
    peer: Peer,
    /// The AS at our end of the session, if it is known.
    local_asn: Option<u32>,
    keeps_details: bool,
    /// `None` for a session in an update log.
    monitoring: Option<Monitoring>,
    ipv4: ListReader,
    ipv6: ListReader,
    /// The latest guess about add-path, until the caller takes it.
    pub guess: Option<Guess>,
}

/// What the routes of a session are, as BMP reports them or as we receive them.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Monitoring {
    /// They are as the peer sent them, before the checks that every router makes.
    Raw,
    /// The same, on a session of our own. Nothing has touched them, so nothing need be guessed.
    Own,
    /// The router has made those checks.
    Checked,
    /// They are those of a file, as our own encoder plays them.
    Replayed,
    /// They are the router's best paths. Its own may lack ORIGIN and AS_PATH, as GoBGP's do.
    LocRib,
    /// The same, from GoBGP. It gives a new best path a new id and never withdraws the old one, so
    /// its ids are ignored.
    GobgpLocRib,
}

/// What becomes of the prefixes that an UPDATE announces.
enum Verdict {
    Accepted,
    /// This is the "treat-as-withdraw" of RFC 7606.
    Malformed,
    Looped,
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
    pub fn new(peer: Peer, local_asn: Option<u32>, keeps_details: bool) -> Self {
        Self {
            peer,
            local_asn,
            keeps_details,
            monitoring: None,
            ipv4: ListReader::new(KeyKind::Ipv4),
            ipv6: ListReader::new(KeyKind::Ipv6),
            guess: None,
        }
    }

    /// Adds what BMP tells: the kind of routes, and the families with add-path.
    pub fn monitored(mut self, monitoring: Monitoring, has_ids: impl Fn(KeyKind) -> bool) -> Self {
        self.monitoring = Some(monitoring);
        for family in [KeyKind::Ipv4, KeyKind::Ipv6] {
            self.reader(family).agreement = if has_ids(family) {
                Agreement::Ids
            } else {
                Agreement::NoIds
            };
        }
        self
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
        let (parsed, residue) =
            workarounds::update_attributes(attribute_list, asn_lengths, self.keeps_details)
                .ok_or(BgpError::AttributesLength)?;
        let sections = sections(withdrawn, &residue, announced, tally)?;
        // FRR puts its own AS in front of the paths that it reports.
        let is_reported = !matches!(
            self.monitoring,
            None | Some(Monitoring::Own | Monitoring::Replayed)
        );
        let prepended_as = self.local_asn.filter(|_| is_reported);
        let mut path = PathAttributes::new(&parsed, prepended_as, self.keeps_details);
        let verdict = if residue.overrun.is_empty() {
            self.judge(&mut path, &parsed)
        } else if may_hide_prefixes(residue.overrun, &sections) {
            return Err(BgpError::AttributesLength);
        } else {
            Verdict::Malformed
        };

        let source = Source::Peer(self.peer);
        for section in sections {
            let prefixes = self
                .prefixes(&section, add_path)
                .ok_or(BgpError::MalformedPrefixes)?;
            match verdict {
                _ if section.role == Role::Withdrawn => {}
                Verdict::Malformed => tally.malformed += prefixes.len() as u64,
                Verdict::Looped => tally.looped += prefixes.len() as u64,
                Verdict::Accepted => {
                    let attributes = self.attributes(&path, section.role);
                    batch.push(Event::Announce {
                        source,
                        prefixes,
                        attributes,
                        since: None,
                    });
                    continue;
                }
            }
            batch.push(Event::Withdraw { source, prefixes });
        }
        Ok(())
    }

    /// Makes those of a router's checks on a path that the router has not made already.
    fn judge(&self, path: &mut PathAttributes, parsed: &bgpkit::Attributes) -> Verdict {
        if let Some(kind @ (Monitoring::Raw | Monitoring::Own)) = self.monitoring
            && let Some(own_as) = self.local_asn
        {
            // In a report, the first AS may be the one that FRR has put there.
            if has_loop(parsed, own_as, usize::from(kind == Monitoring::Raw)) {
                return Verdict::Looped;
            }
            if own_as != self.peer.asn {
                path.discard_internal_attributes(parsed);
            }
        }
        let is_loc_rib = matches!(
            self.monitoring,
            Some(Monitoring::LocRib | Monitoring::GobgpLocRib)
        );
        if (path.is_complete || is_loc_rib) && path.malformed.is_none() {
            Verdict::Accepted
        } else {
            Verdict::Malformed
        }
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
            internal: self.local_asn == Some(self.peer.asn),
            ..path.common.clone()
        }
    }

    fn reader(&mut self, family: KeyKind) -> &mut ListReader {
        match family {
            KeyKind::Ipv4 => &mut self.ipv4,
            _ => &mut self.ipv6,
        }
    }

    fn prefixes(&mut self, section: &Section<'_>, add_path: AddPath) -> Option<Prefixes> {
        let mut guess = self.guess;
        let has_agreed = self.reader(section.family).agreement == Agreement::Ids;
        let add_path = match self.monitoring {
            Some(Monitoring::Own) if has_agreed => AddPath::On,
            Some(Monitoring::Own) => AddPath::Off,
            _ => add_path,
        };
        let reader = self.reader(section.family);
        let mut prefixes = reader.read(section.bytes, add_path, &mut guess)?;
        let ignores_ids = match self.monitoring {
            // A Loc-RIB whose Peer Up offers no add-path has one path a prefix (RFC 9069, 5.2).
            Some(Monitoring::LocRib) => !has_agreed && self.local_asn.is_some(),
            Some(Monitoring::GobgpLocRib) => !has_agreed || add_path != AddPath::On,
            _ => false,
        };
        if ignores_ids {
            for nlri in &mut prefixes {
                if has_agreed && nlri.path_id != 0 {
                    guess = Some(Guess::OneBestPath);
                }
                nlri.path_id = 0;
            }
        }
        self.guess = guess;
        Some(prefixes)
    }
}

/// Whether an attribute that overruns its list may have swallowed prefixes, which then cannot be
/// withdrawn (RFC 7606, sections 3 and 5.2).
fn may_hide_prefixes(overrun: &[u8], sections: &[Section<'_>]) -> bool {
    matches!(overrun, [_, code::MP_REACH | code::MP_UNREACH, ..])
        || sections
            .iter()
            .all(|section| section.role == Role::Withdrawn)
}

/// How many routes with labels (RFC 8277) the value of an MP_REACH announces.
fn labelled_routes(value: &[u8]) -> Option<u64> {
    let [_, _, wire::SAFI_LABELLED, rest @ ..] = value else {
        return None;
    };
    let mut rest = rest;
    let _next_hop = wire::take_sized(&mut rest, 1)?;
    let _reserved = rest.split_off_first()?;
    let count = |id_bytes: usize| {
        const LABEL_BITS: usize = 24;
        let mut list = rest;
        let mut routes = 0;
        while !list.is_empty() {
            let _path_id = list.split_off(..id_bytes)?;
            let bits = usize::from(*list.split_off_first()?);
            if bits < LABEL_BITS {
                return None;
            }
            let _route = list.split_off(..bits.div_ceil(8))?;
            routes += 1;
        }
        Some(routes)
    };
    count(0).or_else(|| count(4))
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
    residue: &Residue<'a>,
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
        (code::MP_UNREACH, residue.unreach, Role::Withdrawn),
        (code::MP_REACH, residue.reach, Role::MultiprotocolAnnounced),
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
    tally.labelled += residue.reach.and_then(labelled_routes).unwrap_or(0);
    add(KeyKind::Ipv4, announced, Role::Announced);
    Ok(sections)
}
