//! Answers lookups: of addresses as text, of packed keys, and of one key with a trace.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::Card;
use crate::route::{Hop, HopId, HopTable, Key, NO_ROUTE, ParseError, hop_or_dash};
use crate::rpc::{MAX_BATCH, PackedKeysError, unpack_keys};
use crate::scheme::dataplane::{Dataplane, Table};
use crate::scheme::{Read, UnknownTable};

/// Why a request for lookups was not answered.
#[derive(Debug, thiserror::Error)]
pub(super) enum LookupError {
    #[error(transparent)]
    BadAddress(#[from] ParseError),
    #[error(transparent)]
    BadPacking(#[from] PackedKeysError),
    #[error(transparent)]
    UnknownTable(#[from] UnknownTable),
    #[error("the batch has {keys} keys; the limit is {MAX_BATCH}")]
    TooManyKeys { keys: usize },
}

/// The answers to a batch of packed keys.
pub(super) struct PackedAnswers {
    /// A hop id for each key.
    pub ids: Vec<HopId>,
    /// The meaning of those ids that the client does not know yet.
    pub new_hops: BTreeMap<HopId, String>,
}

/// The hop ids that one client has been told the meaning of.
#[derive(Default)]
pub(super) struct KnownHops {
    /// The hops as they were at the client's last reply.
    hops: Option<Arc<HopTable>>,
    /// Indexed by hop id.
    is_known: Vec<bool>,
}

impl KnownHops {
    /// Names those of `ids` that the client has not met, or knows by an earlier meaning.
    fn introduce(&mut self, table: &Table, ids: &[HopId]) -> BTreeMap<HopId, String> {
        let hops = table.shared_hops();
        self.forget_changed(hops);
        self.is_known.resize(hops.last_id() as usize + 1, false);
        self.is_known[NO_ROUTE as usize] = true;
        let mut introduced = BTreeMap::new();
        for &id in ids {
            if let Some(is_known) = self.is_known.get_mut(id as usize)
                && !*is_known
            {
                *is_known = true;
                introduced.insert(id, hop_or_dash(hops.get(id)).to_string());
            }
        }
        introduced
    }

    /// Moves on to `hops`, and forgets the ids that mean something else there.
    fn forget_changed(&mut self, hops: &Arc<HopTable>) {
        if let Some(before) = &self.hops
            && !Arc::ptr_eq(before, hops)
        {
            for (id, is_known) in (0..).zip(&mut self.is_known) {
                *is_known = *is_known && before.get(id) == hops.get(id);
            }
        }
        self.hops = Some(Arc::clone(hops));
    }
}

impl Card {
    /// Without a table's name, each address goes to the first table of its kind.
    pub(super) fn look_up_addresses<'a>(
        &self,
        dataplane: &'a Dataplane,
        table: Option<&str>,
        addresses: &[String],
    ) -> Result<Vec<Option<&'a Hop>>, LookupError> {
        self.admit_batch(addresses.len())?;
        let mut hops = Vec::with_capacity(addresses.len());
        for address in addresses {
            let (table, key) = resolve(dataplane, table, address)?;
            hops.push(table.hops().get(table.lookup(key)));
        }
        Ok(hops)
    }

    pub(super) fn look_up_packed(
        &self,
        dataplane: &Dataplane,
        table: &str,
        packed_keys: &[u8],
        known: &mut KnownHops,
    ) -> Result<PackedAnswers, LookupError> {
        let table = dataplane.named(table)?;
        let keys = unpack_keys(table.kind(), packed_keys)?;
        self.admit_batch(keys.len())?;
        let ids = table.lookup_many(keys);
        let new_hops = known.introduce(table, &ids);
        Ok(PackedAnswers { ids, new_hops })
    }

    /// The hop for one address, and the memory reads that found it.
    pub(super) fn trace_address<'a>(
        &self,
        dataplane: &'a Dataplane,
        table: Option<&str>,
        address: &str,
    ) -> Result<(Option<&'a Hop>, Vec<Read>), LookupError> {
        let (table, key) = resolve(dataplane, table, address)?;
        self.admit_batch(1)?;
        let (id, reads) = table.trace(key);
        Ok((table.hops().get(id), reads))
    }

    /// Checks the size of a batch, and counts its keys.
    fn admit_batch(&self, keys: usize) -> Result<(), LookupError> {
        if keys > MAX_BATCH {
            return Err(LookupError::TooManyKeys { keys });
        }
        self.counters
            .lookups
            .fetch_add(keys as u64, Ordering::Relaxed);
        Ok(())
    }
}

/// Parses an address, and finds the table to look it up in.
fn resolve<'a>(
    dataplane: &'a Dataplane,
    table: Option<&str>,
    address: &str,
) -> Result<(&'a Table, Key), LookupError> {
    let key: Key = address.trim().parse()?;
    let table = dataplane.table_for(table, key.kind())?;
    Ok((table, key))
}
