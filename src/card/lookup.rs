//! Answers batches of lookups.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use tonic::Status;

use super::Card;
use crate::route::{HopId, HopTable, Key, NO_ROUTE, hop_or_dash};
use crate::rpc::proto::{Answer, LookupRequest, LookupResponse, TraceRequest, TraceResponse};
use crate::rpc::{MAX_BATCH, unpack_keys};
use crate::scheme::dataplane::{Dataplane, Table};

/// The hop ids that one client has been told the meaning of.
#[derive(Default)]
pub(super) struct Named {
    /// The hops as they were at its last reply.
    hops: Option<Arc<HopTable>>,
    ids: Vec<bool>,
}

impl Named {
    /// Names those of `ids` that the client has not met, or knows by an earlier meaning.
    fn introduce(&mut self, table: &Table, ids: &[HopId]) -> BTreeMap<HopId, String> {
        let hops = table.shared_hops();
        if let Some(before) = self
            .hops
            .replace(Arc::clone(hops))
            .filter(|before| !Arc::ptr_eq(before, hops))
        {
            (0..)
                .zip(&mut self.ids)
                .for_each(|(id, is_named)| *is_named = *is_named && before.get(id) == hops.get(id));
        }
        self.ids.resize(hops.last_id() as usize + 1, false);
        self.ids[NO_ROUTE as usize] = true;
        let mut introduced = BTreeMap::new();
        for &id in ids {
            if let Some(is_named @ false) = self.ids.get_mut(id as usize) {
                *is_named = true;
                introduced.insert(id, hop_or_dash(hops.get(id)).to_string());
            }
        }
        introduced
    }
}

impl Card {
    pub(super) fn answer(
        &self,
        request: &LookupRequest,
        named: &mut Named,
    ) -> Result<LookupResponse, Status> {
        let current = self.current()?;
        let mut reply = LookupResponse {
            generation: current.number,
            ..LookupResponse::default()
        };
        if request.packed_keys.is_empty() {
            self.count(request.addresses.len())?;
            for address in &request.addresses {
                let (table, key) = resolve(&current.dataplane, &request.table, address)?;
                let hop = hop_or_dash(table.hops().get(table.lookup(key))).to_string();
                reply.answers.push(Answer {
                    address: address.clone(),
                    hop,
                });
            }
        } else if !request.addresses.is_empty() || request.table.is_empty() {
            return Err(Status::invalid_argument(
                "packed keys come with a table's name, and without addresses",
            ));
        } else {
            let table = current
                .dataplane
                .named(&request.table)
                .map_err(Status::not_found)?;
            let keys = unpack_keys(table.kind(), &request.packed_keys)
                .map_err(Status::invalid_argument)?;
            self.count(keys.len())?;
            let ids = table.lookup_many(keys);
            reply.hops = named.introduce(table, &ids);
            reply.packed_hop_ids = ids
                .into_iter()
                .map(HopId::to_le_bytes)
                .collect::<Vec<_>>()
                .into_flattened()
                .into();
        }
        Ok(reply)
    }

    pub(super) fn answer_with_trace(
        &self,
        request: &TraceRequest,
    ) -> Result<TraceResponse, Status> {
        let current = self.current()?;
        let (table, key) = resolve(&current.dataplane, &request.table, &request.address)?;
        self.count(1)?;
        let (id, reads) = table.trace(key);
        let hop = hop_or_dash(table.hops().get(id)).to_string();
        Ok(TraceResponse {
            generation: current.number,
            hop,
            reads: reads.into_iter().map(Into::into).collect(),
        })
    }

    fn count(&self, keys: usize) -> Result<(), Status> {
        if keys > MAX_BATCH {
            return Err(Status::resource_exhausted(format!(
                "the batch has {keys} keys; the limit is {MAX_BATCH}"
            )));
        }
        self.counters
            .lookups
            .fetch_add(keys as u64, Ordering::Relaxed);
        Ok(())
    }
}

fn resolve<'a>(
    dataplane: &'a Dataplane,
    table: &str,
    address: &str,
) -> Result<(&'a Table, Key), Status> {
    let key = address
        .trim()
        .parse::<Key>()
        .map_err(|error| Status::invalid_argument(error.to_string()))?;
    let table = dataplane
        .table_for(Some(table).filter(|name| !name.is_empty()), key.kind())
        .map_err(Status::not_found)?;
    Ok((table, key))
}
