//! The routes that one file has given so far, to catch a prefix that it gives twice.

use indexmap::IndexSet;

use super::error::{Conflict, TextError};
use super::ip_route::KernelRoute;
use crate::feed::Tally;
use crate::route::{Hop, HopTable, KeyKind, MAX_PREFIXES, Prefix, PrefixMap};

#[derive(Debug, Clone, Copy, Default)]
struct Given {
    line: u32,
    /// An index into the hops.
    hop: u32,
    /// Only the kernel's routes have one.
    metric: Option<u32>,
}

pub(super) struct Table {
    /// What the file is numbered in.
    unit: &'static str,
    pub kinds: Vec<KeyKind>,
    hops: IndexSet<Hop, foldhash::fast::RandomState>,
    given: [PrefixMap<Given>; KeyKind::ALL.len()],
}

/// A route, unless it changes nothing or is left out.
pub(super) type Added = Result<Option<(Prefix, Hop)>, TextError>;

impl Table {
    pub fn new(unit: &'static str) -> Self {
        let kinds = vec![KeyKind::Ipv4, KeyKind::Ipv6];
        Self {
            unit,
            kinds,
            hops: IndexSet::default(),
            given: Default::default(),
        }
    }

    pub fn add_kernel_route(&mut self, route: &KernelRoute, line: u64, tally: &mut Tally) -> Added {
        let Some(resolved) = route.resolve()? else {
            tally.unused += 1;
            return Ok(None);
        };
        self.add(resolved, Some(route.metric), line, tally)
    }

    /// Among the kernel's routes the lowest metric wins, and then the first. Other routes must
    /// agree.
    pub fn add(
        &mut self,
        (prefix, hop): (Prefix, Hop),
        metric: Option<u32>,
        line: u64,
        tally: &mut Tally,
    ) -> Added {
        let given = &mut self.given[prefix.kind() as usize];
        if given.len() == MAX_PREFIXES {
            return Err(TextError::TooManyRoutes);
        }
        if self.hops.len() > HopTable::MAX_HOPS {
            return Err(TextError::TooManyHops);
        }
        if !self.kinds.contains(&prefix.kind()) {
            return Err(match self.kinds[..] {
                [kind] => TextError::WrongKind { prefix, kind },
                _ => TextError::NotIp(prefix),
            });
        }
        let index = self
            .hops
            .get_index_of(&hop)
            .unwrap_or_else(|| self.hops.insert_full(hop.clone()).0);
        let new = Given {
            line: line.try_into().unwrap_or(u32::MAX),
            hop: index as u32,
            metric,
        };
        let beats = |old: Given| old.metric.zip(metric).is_some_and(|(old, new)| new < old);
        let old = given.update(prefix.into(), |held| {
            let old = *held;
            if old.is_none_or(beats) {
                *held = Some(new);
            }
            old
        });
        match old {
            None => Ok(Some((prefix, hop))),
            Some(old) if old.hop == new.hop => Ok(None),
            Some(old) if old.metric.and(metric).is_some() => {
                tally.unused += 1;
                Ok(beats(old).then_some((prefix, hop)))
            }
            Some(old) => Err(TextError::Conflict(Box::new(Conflict {
                prefix,
                hop,
                earlier_hop: self.hops[old.hop as usize].clone(),
                unit: self.unit,
                earlier_number: old.line,
            }))),
        }
    }
}
