//! Works out whether a list of prefixes has path ids (RFC 7911).
//!
//! Neither a record's type nor the capabilities settle it: FRR negotiates ids and reports none,
//! GoBGP reports them in only some messages, and BIRD logs them in plain records. So a list is read
//! both ways, and a reading counts only if it fits exactly. Where both do, the session's earlier
//! lists decide, and then whether the prefixes look like real ones.

use ipnet::IpNet;
use smallvec::SmallVec;

use super::wire;
use crate::feed::Tally;
use crate::feed::workarounds::{PathIds, prefix_list};
use crate::route::{KeyKind, Nlri, Peer};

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

pub(super) type Prefixes = SmallVec<[Nlri; 1]>;

/// What the two sides of a session agreed on for one family.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Agreement {
    /// An update log does not say.
    Unknown,
    NoIds,
    Ids,
}

/// What a session's lists have shown so far.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Evidence {
    Nothing,
    Plain,
    SmallIds,
    LargeIds,
}

/// A decision that the input did not dictate.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Guess {
    Unannounced,
    Ambiguous,
    OneBestPath,
}

/// Reads the lists of one family of one session.
#[derive(Debug)]
pub(super) struct ListReader {
    family: KeyKind,
    pub agreement: Agreement,
    evidence: Evidence,
}

impl ListReader {
    pub fn new(family: KeyKind) -> Self {
        Self {
            family,
            agreement: Agreement::Unknown,
            evidence: Evidence::Nothing,
        }
    }

    /// Returns `None` if the list is malformed. Sets `guess` if it had to make one.
    pub fn read(
        &mut self,
        bytes: &[u8],
        add_path: AddPath,
        guess: &mut Option<Guess>,
    ) -> Option<Prefixes> {
        let family = self.family;
        let read = |path_ids| prefix_list(bytes, family, path_ids);
        match (add_path, self.evidence) {
            (AddPath::On, _) => read(PathIds::Present),
            (AddPath::Off, _) => read(PathIds::Absent),
            (_, Evidence::LargeIds) => read(PathIds::Present).or_else(|| read(PathIds::Absent)),
            _ => self.read_both_ways(bytes, guess),
        }
    }

    fn read_both_ways(&mut self, bytes: &[u8], guess: &mut Option<Guess>) -> Option<Prefixes> {
        let plain = prefix_list(bytes, self.family, PathIds::Absent);
        // Misread as prefixes, the leading zeros of a small id give the default route twice.
        let plausible = plain.as_deref().filter(|list| default_routes(list) <= 1);
        if plausible.is_some() && self.evidence == Evidence::Plain {
            return plain;
        }
        let with_ids = prefix_list(bytes, self.family, PathIds::Present);
        let Some(with_ids) = with_ids.filter(|list| self.may_have_ids(list, bytes)) else {
            // A sender that has agreed on ids and drops them writes one prefix a message. GoBGP
            // does so only in its first dump, so such a message says nothing of later ones.
            let is_telling = |list: &[Nlri]| list.len() > 1 || self.agreement != Agreement::Ids;
            if self.evidence == Evidence::Nothing && plausible.is_some_and(is_telling) {
                self.evidence = Evidence::Plain;
            }
            return plain;
        };
        if let Some(list) = plausible {
            if self.agreement == Agreement::Ids {
                *guess = Some(Guess::Ambiguous);
            }
            if !self.prefers_ids(list, &with_ids, bytes) {
                return plain;
            }
        }
        if self.agreement != Agreement::Ids {
            *guess = Some(Guess::Unannounced);
        }
        self.evidence = if has_small_ids(&with_ids) {
            Evidence::SmallIds
        } else {
            Evidence::LargeIds
        };
        Some(with_ids)
    }

    /// Whether a reading with ids is to be considered. Without an agreement, a corrupt list may be
    /// likelier than large ids.
    fn may_have_ids(&self, list: &[Nlri], bytes: &[u8]) -> bool {
        match (self.agreement, self.evidence) {
            (Agreement::Ids, _) | (_, Evidence::SmallIds) => true,
            (Agreement::Unknown, Evidence::Nothing) => {
                has_small_ids(list) || !self.is_odd(list, bytes, PathIds::Present)
            }
            _ => has_small_ids(list),
        }
    }

    /// Chooses between two readings that fit. The less ids are expected, the more it takes.
    fn prefers_ids(&self, plain: &[Nlri], with_ids: &[Nlri], bytes: &[u8]) -> bool {
        // An id that starts with a zero byte reads as a default route.
        let has_default_route = default_routes(plain) > 0;
        let are_ids_sound = !self.is_odd(with_ids, bytes, PathIds::Present);
        if self.agreement == Agreement::Ids {
            return has_default_route
                || (are_ids_sound && self.is_odd(plain, bytes, PathIds::Absent));
        }
        let has_second_sign =
            self.evidence == Evidence::SmallIds || self.has_stray_bits(bytes, PathIds::Absent);
        has_default_route && has_second_sign && are_ids_sound
    }

    fn is_odd(&self, list: &[Nlri], bytes: &[u8], path_ids: PathIds) -> bool {
        list.iter().any(|nlri| is_unusual(nlri.prefix)) || self.has_stray_bits(bytes, path_ids)
    }

    /// Whether any prefix has bits set past its length. That is allowed, but few routers do it.
    fn has_stray_bits(&self, mut bytes: &[u8], path_ids: PathIds) -> bool {
        let id_bytes = match path_ids {
            PathIds::Absent => 0,
            PathIds::Present => 4,
        };
        while bytes.split_off(..id_bytes).is_some()
            && let Some(prefix) = wire::take_prefix(&mut bytes, self.family)
        {
            if prefix != prefix.trunc() {
                return true;
            }
        }
        false
    }
}

fn default_routes(list: &[Nlri]) -> usize {
    let lengths = list.iter().map(|nlri| nlri.prefix.prefix_len());
    lengths.filter(|&length| length == 0).count()
}

fn has_small_ids(list: &[Nlri]) -> bool {
    list.iter().all(|nlri| nlri.path_id < SMALL_PATH_ID)
}

/// Whether a prefix is very short, or lies outside the space that unicast routes are for.
fn is_unusual(prefix: IpNet) -> bool {
    let is_unicast = match prefix {
        IpNet::V4(v4) => matches!(v4.addr().octets()[0], 1..=223),
        IpNet::V6(v6) => matches!(v6.addr().octets()[0], 0x20..=0x3f | 0xfc | 0xfd),
    };
    prefix.prefix_len() < 8 || !is_unicast
}

/// Tells the user of each kind of guess once, however many peers and messages call for it.
#[derive(Debug, Default)]
pub struct GuessNotes {
    told: SmallVec<[Guess; 3]>,
}

impl GuessNotes {
    pub fn tell(&mut self, guess: Guess, peer: Peer, tally: &mut Tally) {
        if self.told.contains(&guess) {
            return;
        }
        self.told.push(guess);
        let address = peer.address;
        let note = match guess {
            Guess::Unannounced => format!(
                "add-path is guessed: prefixes, first from peer {address}, are read with path ids \
                 that nothing announced; --add-path on or off overrides this"
            ),
            Guess::Ambiguous => format!(
                "add-path is guessed: prefixes, first from peer {address}, can be read with or \
                 without path ids; --add-path on or off settles it"
            ),
            Guess::OneBestPath => {
                "add-path is guessed: GoBGP's Loc-RIB is taken to have one path a \
                 prefix; if it uses multiple paths, give --add-path on"
                    .to_owned()
            }
        };
        // In a capture, each of a router's connections comes to the same guess.
        if !tally.notes.contains(&note) {
            tally.notes.push(note);
        }
    }
}
