//! Streams a table's routes, or its paths as MRT.
//!
//! Routes come from the history's copy of the table. What only paths can tell comes from the RIB, a
//! page at a time, so that the core takes changes in between.

use std::fmt::Display;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Semaphore, mpsc};
use tokio::time::timeout;

use super::error::parse;
use super::{Controller, QuestionError};
use crate::feed::DumpWriter;
use crate::rib::{Criteria, Page, Rib};
use crate::route::{Destination, Filter, Prefix, TableName, Timestamp, list_names, quote};
use crate::rpc::proto::{self, DumpChunk, RouteBatch, RoutesRequest};
use crate::server::ribs::RibId;

/// Each may have a copy of a table.
const MAX_LISTINGS: usize = 8;
/// Most listings are small, so one that finds no room waits a moment.
const ROOM_TIMEOUT: Duration = Duration::from_secs(1);
const STALL_TIMEOUT: Duration = Duration::from_secs(60);
const ROUTES_PER_BATCH: usize = 1024;
/// A client's clock may be this far ahead of ours.
const CLOCK_SKEW: Duration = Duration::from_secs(60);

/// The parts of an answer. An error is the last.
pub(crate) type Parts<T> = mpsc::Receiver<Result<T, QuestionError>>;

/// Room for the listings that are under way.
#[derive(Clone)]
pub(crate) struct Listings(Arc<Semaphore>);

impl Default for Listings {
    fn default() -> Self {
        Self(Arc::new(Semaphore::new(MAX_LISTINGS)))
    }
}

struct Query {
    table: TableName,
    filter: Filter,
    at: Option<Timestamp>,
    limit: Option<usize>,
}

/// Where a listing puts its parts.
struct Sink<T>(mpsc::Sender<Result<T, QuestionError>>);

impl<T> Sink<T> {
    /// Says whether the client wants more.
    async fn send(&self, part: T) -> Result<bool, QuestionError> {
        // A listing must not keep its thread from the tasks that ship patches.
        tokio::task::yield_now().await;
        let sent = timeout(STALL_TIMEOUT, self.0.send(Ok(part))).await;
        let sent = sent.map_err(|_| QuestionError::Stalled(STALL_TIMEOUT.as_secs()))?;
        Ok(sent.is_ok())
    }
}

/// A walk through the RIB that fed a table as it began.
struct Walk {
    controller: Controller,
    query: Query,
    rib: Option<RibId>,
    has_ended: bool,
}

impl Controller {
    pub async fn routes(
        &self,
        request: &RoutesRequest,
    ) -> Result<Parts<RouteBatch>, QuestionError> {
        let query = self.query(request)?;
        if query.filter.reads_paths() {
            let walk = Walk::new(self, query)?;
            return self.stream(|sink| walk.list_routes(sink)).await;
        }
        self.stream(|sink| self.clone().list_copy(query, sink))
            .await
    }

    pub async fn dump(&self, request: &RoutesRequest) -> Result<Parts<DumpChunk>, QuestionError> {
        let query = self.query(request)?;
        if query.limit.is_some() {
            return Err(QuestionError::malformed("a dump takes no limit"));
        }
        let walk = Walk::new(self, query)?;
        self.stream(|sink| walk.dump(sink)).await
    }

    fn query(&self, request: &RoutesRequest) -> Result<Query, QuestionError> {
        let within: Option<Destination> = given(&request.within).map(parse).transpose()?;
        Ok(Query {
            table: self.table_of(&request.table)?,
            filter: Filter {
                within: within.map(Destination::network),
                after: given(&request.after).map(parse).transpose()?,
                via: given(&request.via).map(parse).transpose()?,
                peer: given(&request.peer).map(peer_address).transpose()?,
                origin_as: request.origin_as,
            },
            at: given(&request.at).map(past_time).transpose()?,
            limit: (request.limit > 0).then_some(request.limit as usize),
        })
    }

    /// A mistyped address must not pass for a peer that sends nothing.
    fn check_peer(&self, table: &TableName, wanted: IpAddr) -> Result<(), QuestionError> {
        let status = self.core.status();
        let peers = &status.tables.get(table).ok_or(QuestionError::Gone)?.peers;
        if peers.keys().any(|peer| peer.has_address(wanted)) {
            return Ok(());
        }
        let known = list_names(peers.keys().map(|peer| peer.address));
        Err(QuestionError::NoSuchPeer { wanted, known })
    }

    /// Runs a listing in a task of its own, once there is room.
    async fn stream<T: Send + 'static, F>(
        &self,
        list: impl FnOnce(Sink<T>) -> F,
    ) -> Result<Parts<T>, QuestionError>
    where
        F: Future<Output = Result<(), QuestionError>> + Send + 'static,
    {
        let room = Arc::clone(&self.listings.0).acquire_owned();
        let Ok(Ok(permit)) = timeout(ROOM_TIMEOUT, room).await else {
            return Err(QuestionError::Busy(MAX_LISTINGS));
        };
        let (sender, parts) = mpsc::channel(1);
        let listing = list(Sink(sender.clone()));
        tokio::spawn(async move {
            let outcome = listing.await;
            drop(permit);
            if let Err(error) = outcome {
                // Sending fails only if the client has left.
                let _ = sender.send(Err(error)).await;
            }
        });
        Ok(parts)
    }

    async fn list_copy(self, query: Query, sink: Sink<RouteBatch>) -> Result<(), QuestionError> {
        let Query {
            table,
            filter,
            at,
            limit,
        } = query;
        let listings = self.consult(move |ledger| ledger.routes(&table, &filter, at, limit));
        for listing in listings.await?? {
            for routes in listing.routes.chunks(ROUTES_PER_BATCH) {
                if !sink.send(batch(&listing.family, routes)).await? {
                    return Ok(());
                }
            }
        }
        Ok(())
    }
}

impl Walk {
    fn new(controller: &Controller, query: Query) -> Result<Self, QuestionError> {
        if query.at.is_some() {
            return Err(QuestionError::PathsOfThePast);
        }
        if let Some(peer) = query.filter.peer {
            controller.check_peer(&query.table, peer)?;
        }
        Ok(Self {
            controller: controller.clone(),
            query,
            rib: None,
            has_ended: false,
        })
    }

    /// Asks the RIB something, on the core's thread.
    async fn read<T: Send + 'static>(
        &mut self,
        question: fn(&Rib, &Filter, Criteria<'_>) -> T,
    ) -> Result<T, QuestionError> {
        let table = self.query.table.clone();
        let filter = self.query.filter.clone();
        let reading = self.controller.core.read(move |core| {
            let basis = core.basis(&table).ok_or(QuestionError::Gone)?;
            let (id, rib) = basis.source.ok_or(QuestionError::NoFeed)?;
            Ok::<_, QuestionError>((id.clone(), question(rib, &filter, basis.criteria)))
        });
        let (id, answer) = reading.await??;
        if *self.rib.get_or_insert_with(|| id.clone()) != id {
            return Err(QuestionError::SourceChanged);
        }
        Ok(answer)
    }

    /// `None` after the last page.
    async fn next_page<T: Send + 'static>(
        &mut self,
        list: fn(&Rib, &Filter, Criteria<'_>) -> Page<T>,
    ) -> Result<Option<Vec<T>>, QuestionError> {
        if self.has_ended {
            return Ok(None);
        }
        let page = self.read(list).await?;
        self.query.filter.after = page.end;
        self.has_ended = page.end.is_none();
        Ok(Some(page.items))
    }

    async fn list_routes(mut self, sink: Sink<RouteBatch>) -> Result<(), QuestionError> {
        let mut room = self.query.limit.unwrap_or(usize::MAX);
        while room > 0
            && !sink.0.is_closed()
            && let Some(mut routes) = self.next_page(Rib::list_routes).await?
        {
            routes.truncate(room);
            room -= routes.len();
            for routes in routes.chunk_by(|one, next| one.0.kind() == next.0.kind()) {
                sink.send(batch(routes[0].0.kind().name(), routes)).await?;
            }
        }
        Ok(())
    }

    async fn dump(mut self, sink: Sink<DumpChunk>) -> Result<(), QuestionError> {
        let sources = self.read(|rib, filter, _| rib.list_sources(filter)).await?;
        let mut mrt = Vec::new();
        let name = self.query.table.as_str();
        let mut writer = DumpWriter::begin(name, &sources, Timestamp::now(), &mut mrt);
        writer.omitted = self.read(count_statics).await?;
        while let Some(paths) = self
            .next_page(|rib, filter, _| rib.list_paths(filter))
            .await?
        {
            writer.put_paths(&paths, &mut mrt);
            let chunk = DumpChunk {
                mrt: std::mem::take(&mut mrt).into(),
                simplified: writer.simplified,
                omitted: writer.omitted,
            };
            if !sink.send(chunk).await? {
                break;
            }
        }
        Ok(())
    }
}

/// The config's static routes are in no RIB, and so in no dump.
fn count_statics(_: &Rib, filter: &Filter, criteria: Criteria<'_>) -> u64 {
    let statics = criteria.policy.statics.iter().filter(|(prefix, hop)| {
        !filter.reads_paths()
            && filter.admits_prefix((**prefix).into())
            && filter.admits_hop(Some(hop))
    });
    statics.count() as u64
}

fn given(field: &str) -> Option<&str> {
    Some(field.trim()).filter(|text| !text.is_empty())
}

fn peer_address(text: &str) -> Result<IpAddr, QuestionError> {
    let refusal =
        |_| QuestionError::malformed(format_args!("{} is not the address of a peer", quote(text)));
    text.parse().map_err(refusal)
}

fn past_time(text: &str) -> Result<Timestamp, QuestionError> {
    let now = Timestamp::now();
    let time = Timestamp::parse(text, now).map_err(QuestionError::malformed)?;
    if time > now.plus(CLOCK_SKEW) {
        return Err(QuestionError::Future(time));
    }
    Ok(time)
}

fn batch(family: &str, routes: &[(Prefix, impl Display)]) -> RouteBatch {
    let route = |(prefix, hop): &(Prefix, _)| proto::Route {
        prefix: prefix.to_string(),
        hop: ToString::to_string(hop),
    };
    RouteBatch {
        family: family.into(),
        routes: routes.iter().map(route).collect(),
    }
}
