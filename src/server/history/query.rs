//! What a table was, and how a prefix has changed.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use super::ledger::{Account, Ledger, is_fed};
use crate::fib::MutableFib;
use crate::route::{Destination, Filter, Hop, KeyKind, Prefix, RawPrefix, TableName, Timestamp};
use crate::server::tables::Cause;

#[derive(Debug, thiserror::Error)]
pub(crate) enum HistoryError {
    #[error("the table has had no routes yet, since no feed has synced")]
    NoRoutes,
    #[error("{asked} is before the history begins; the earliest time is {earliest}")]
    TooEarly {
        asked: Timestamp,
        earliest: Timestamp,
    },
}

/// Some routes of one family, sorted.
#[derive(Debug)]
pub(crate) struct Listing {
    pub family: String,
    pub routes: Vec<(Prefix, Arc<Hop>)>,
}

#[derive(Debug)]
pub(crate) struct RouteChange {
    pub time: Timestamp,
    pub prefix: Prefix,
    pub old: Option<Hop>,
    pub new: Option<Hop>,
    pub cause: Cause,
}

/// The changes of the routes to one destination.
#[derive(Debug)]
pub(crate) struct Story {
    /// The oldest first.
    pub changes: VecDeque<RouteChange>,
    /// How many older ones there are.
    pub omitted: u64,
    /// All changes after this time are known.
    pub earliest: Timestamp,
}

impl Ledger {
    /// A table, and the earliest time for which its routes are known.
    fn account(&self, table: &TableName) -> Result<(&Account, Timestamp), HistoryError> {
        let account = self.accounts.get(table).ok_or(HistoryError::NoRoutes)?;
        Ok((account, account.opened_at.max(self.log.forgotten_until)))
    }

    /// The routes that `filter` admits, now or as they were `at` a time. With a `limit` they are a
    /// page, which has no further tables, since their prefixes could not say where it ends.
    pub fn routes(
        &self,
        table: &TableName,
        filter: &Filter,
        at: Option<Timestamp>,
        limit: Option<usize>,
    ) -> Result<Vec<Listing>, HistoryError> {
        let (account, earliest) = self.account(table)?;
        if let Some(asked) = at.filter(|at| *at < earliest) {
            return Err(HistoryError::TooEarly { asked, earliest });
        }
        let mut listings = Vec::new();
        let mut room = limit.unwrap_or(usize::MAX);
        let families = account.families.iter();
        for family in families.filter(|family| limit.is_none() || is_fed(family)) {
            let mut earlier = BTreeMap::new();
            if let (Some(at), Some(range)) = (at, filter.range(family.kind()))
                && is_fed(family)
            {
                let is_wanted = |kind, prefix| kind == family.kind() && range.contains(&prefix);
                for change in self.log.after(at, table, is_wanted) {
                    earlier.entry(change.prefix).or_insert(change.old);
                }
            }
            let listing = list(family, &earlier, filter, room);
            room -= listing.routes.len();
            listings.push(listing);
        }
        Ok(listings)
    }

    /// The last `limit` changes of a prefix, or of all those that hold an address. While the log
    /// reaches back to the table's first routes, those count as changes too.
    pub fn story(
        &self,
        table: &TableName,
        destination: Destination,
        limit: usize,
    ) -> Result<Story, HistoryError> {
        let (account, earliest) = self.account(table)?;
        let wanted = Prefix::from(destination.network());
        let is_wanted = |kind: KeyKind, prefix: RawPrefix| match destination {
            Destination::Address(_) => kind == wanted.kind() && prefix.covers(wanted.into()),
            Destination::Prefix(_) => kind == wanted.kind() && prefix == wanted.into(),
        };
        let mut story = Story {
            changes: VecDeque::new(),
            omitted: 0,
            earliest,
        };
        let mut first_hops = BTreeMap::new();
        for change in self.log.after(earliest, table, is_wanted) {
            first_hops.entry(change.prefix).or_insert(change.old);
            story.changes.push_back(RouteChange {
                time: change.time,
                prefix: change.prefix,
                old: change.old.cloned(),
                new: change.new.cloned(),
                cause: change.cause.clone(),
            });
            story.keep_last(limit);
        }
        if earliest == account.opened_at {
            let covers = destination.covers().map(Prefix::from);
            for prefix in covers.filter(|prefix| is_wanted(prefix.kind(), (*prefix).into())) {
                let hop = first_hops.get(&prefix).copied();
                if let Some(hop) = hop.unwrap_or_else(|| account.hop(prefix)) {
                    story.changes.push_front(account.opening(prefix, hop));
                }
            }
            story.keep_last(limit);
        }
        Ok(story)
    }
}

impl Story {
    fn keep_last(&mut self, count: usize) {
        let surplus = self.changes.len().saturating_sub(count);
        self.changes.drain(..surplus);
        self.omitted += surplus as u64;
    }
}

impl Account {
    fn hop(&self, prefix: Prefix) -> Option<&Hop> {
        let mut fed = self.families.iter().filter(|family| is_fed(family));
        let family = fed.find(|family| family.kind() == prefix.kind())?;
        Some(&family.vias().get(family.get(prefix.into()))?.hop)
    }

    fn opening(&self, prefix: Prefix, hop: &Hop) -> RouteChange {
        RouteChange {
            time: self.opened_at,
            prefix,
            old: None,
            new: Some(hop.clone()),
            cause: self.opened_by.clone(),
        }
    }
}

/// The routes of `family`, with the hops of `earlier` in place of their own.
fn list(
    family: &MutableFib,
    earlier: &BTreeMap<Prefix, Option<&Hop>>,
    filter: &Filter,
    limit: usize,
) -> Listing {
    // Each hop is judged and copied once, however many routes have it.
    let mut copies = foldhash::HashMap::default();
    let mut admit = |prefix: Prefix, hop: &Hop| {
        let copy = copies
            .entry(std::ptr::from_ref(hop))
            .or_insert_with(|| filter.admits_hop(Some(hop)).then(|| Arc::new(hop.clone())));
        Some((prefix, copy.clone()?)).filter(|_| filter.after != Some(prefix))
    };
    let present = filter.range(family.kind()).into_iter();
    let unchanged = present
        .flat_map(|range| family.range(range))
        .filter_map(|route| {
            let prefix = route.prefix(family.kind());
            let hop = &family.vias().get(route.hop)?.hop;
            (!earlier.contains_key(&prefix)).then_some((prefix, hop))
        });
    let mut routes = Vec::from_iter(
        unchanged
            .filter_map(|(prefix, hop)| admit(prefix, hop))
            .take(limit),
    );
    if !earlier.is_empty() {
        routes.extend(
            earlier
                .iter()
                .filter_map(|(prefix, hop)| admit(*prefix, (*hop)?)),
        );
        routes.sort_by_key(|(prefix, _)| *prefix);
        routes.truncate(limit);
    }
    Listing {
        family: family.name().into(),
        routes,
    }
}
