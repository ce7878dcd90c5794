//! The routes that one file has given so far, to catch a prefix that it gives twice.

use indexmap::IndexSet;

use super::error::{Conflict, TextError};
use crate::feed::Place;
use crate::route::{Hop, HopTable, KeyKind, MAX_PREFIXES, Prefix, PrefixMap};

/// How a host orders its routes to one prefix. The lowest wins, and then the first.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Rank {
    pub metric: u32,
    pub preference: Preference,
}

impl From<u32> for Rank {
    fn from(metric: u32) -> Self {
        Self {
            metric,
            preference: Preference::Medium,
        }
    }
}

/// An IPv6 router preference (RFC 4191).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Preference {
    High,
    #[default]
    Medium,
    Low,
}

/// How a route stands to the earlier ones of its prefix.
pub(super) enum Verdict {
    New,
    Repeats,
    Wins,
    Loses,
}

#[derive(Debug, Clone, Copy, Default)]
struct Entry {
    /// The number of its line or record.
    number: u32,
    /// An index into the hops.
    hop: u32,
    rank: Option<Rank>,
}

#[derive(Default)]
pub(super) struct Given {
    /// The one kind of key to allow. Without it, both IP families are.
    pub only: Option<KeyKind>,
    hops: IndexSet<Hop, foldhash::fast::RandomState>,
    entries: [PrefixMap<Entry>; KeyKind::ALL.len()],
}

impl Given {
    pub fn add(
        &mut self,
        prefix: Prefix,
        hop: &Hop,
        rank: Option<Rank>,
        place: Place,
    ) -> Result<Verdict, TextError> {
        match self.only {
            Some(kind) if prefix.kind() != kind => {
                return Err(TextError::WrongKind { prefix, kind });
            }
            None if !prefix.kind().is_ip() => return Err(TextError::NotIp(prefix)),
            _ => {}
        }
        let (unit, number) = match place {
            Place::Line(number) => ("line", number),
            Place::Record { number, .. } | Place::Packet { number, .. } => ("record", number),
            Place::Start => ("record", 0),
        };
        let new = Entry {
            number: number.try_into().unwrap_or(u32::MAX),
            hop: self.intern(hop)?,
            rank,
        };
        let entries = &mut self.entries[prefix.kind() as usize];
        if entries.len() == MAX_PREFIXES {
            return Err(TextError::TooManyRoutes);
        }
        let beats = |old: Entry| old.rank.zip(rank).is_some_and(|(old, new)| new < old);
        let old = entries.update(prefix.into(), |held| {
            let old = *held;
            if old.is_none_or(beats) {
                *held = Some(new);
            }
            old
        });
        match old {
            None => Ok(Verdict::New),
            Some(old) if old.hop == new.hop => Ok(Verdict::Repeats),
            Some(old) if beats(old) => Ok(Verdict::Wins),
            Some(old) if old.rank.and(rank).is_some() => Ok(Verdict::Loses),
            Some(old) => Err(TextError::Conflict(Box::new(Conflict {
                prefix,
                hop: hop.clone(),
                earlier_hop: self.hops[old.hop as usize].clone(),
                unit,
                earlier_number: old.number,
            }))),
        }
    }

    /// Readers make hops of whatever names they find, so each new one is checked here.
    fn intern(&mut self, hop: &Hop) -> Result<u32, TextError> {
        if let Some(index) = self.hops.get_index_of(hop) {
            return Ok(index as u32);
        }
        if self.hops.len() > HopTable::MAX_HOPS {
            return Err(TextError::TooManyHops);
        }
        hop.check()?;
        Ok(self.hops.insert_full(hop.clone()).0 as u32)
    }
}
