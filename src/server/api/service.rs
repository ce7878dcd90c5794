//! The controller's gRPC methods.

use std::pin::Pin;

use tokio_stream::wrappers::ReceiverStream;
use tokio_stream::{Stream, StreamExt};
use tonic::{Request, Response, Status, Streaming};

use super::error::parse;
use super::listing::Parts;
use super::{Controller, proof};
use crate::ingest::{LoadError, Loader};
use crate::rib::Rib;
use crate::route::TableName;
use crate::rpc::proto::{self, controller_server};
use crate::rpc::{HostPort, Security, Staging};
use crate::server::core::{Resync, SnapshotError};
use crate::server::driver::Stopped;
use crate::server::tables::NoSuchTable;
use crate::server::targets::cards::FreezeError;

type Reply<T> = Result<Response<T>, Status>;
type Replies<T> = Pin<Box<dyn Stream<Item = Result<T, Status>> + Send>>;

pub(in crate::server) struct Service {
    controller: Controller,
    security: Security,
    staging: Staging,
}

impl Service {
    pub fn new(controller: Controller, security: Security) -> Self {
        Self {
            controller,
            security,
            staging: Staging::new(),
        }
    }

    /// The table that a request names, if it names one. There must be such a table.
    fn named(&self, text: &str) -> Result<Option<TableName>, Status> {
        match TableName::if_given(text)? {
            Some(name) => Ok(Some(self.controller.meant(Some(&name))?)),
            None => Ok(None),
        }
    }
}

#[tonic::async_trait]
impl controller_server::Controller for Service {
    async fn get_status(
        &self,
        request: Request<proto::ControllerStatusRequest>,
    ) -> Reply<proto::ControllerStatus> {
        let table = TableName::if_given(&request.get_ref().table)?;
        Ok(Response::new(self.controller.status_of(table.as_ref())?))
    }

    async fn explain(&self, request: Request<proto::ExplainRequest>) -> Reply<proto::Explanation> {
        Ok(Response::new(
            self.controller.explain(request.get_ref()).await?,
        ))
    }

    type ListRoutesStream = Replies<proto::RouteBatch>;

    async fn list_routes(
        &self,
        request: Request<proto::RoutesRequest>,
    ) -> Reply<Self::ListRoutesStream> {
        Ok(replies(self.controller.routes(request.get_ref()).await?))
    }

    type DumpStream = Replies<proto::DumpChunk>;

    async fn dump(&self, request: Request<proto::RoutesRequest>) -> Reply<Self::DumpStream> {
        Ok(replies(self.controller.dump(request.get_ref()).await?))
    }

    async fn get_history(
        &self,
        request: Request<proto::HistoryRequest>,
    ) -> Reply<proto::RouteHistory> {
        Ok(Response::new(
            self.controller.history(request.get_ref()).await?,
        ))
    }

    async fn get_timeline(
        &self,
        request: Request<proto::TimelineRequest>,
    ) -> Reply<proto::Timeline> {
        Ok(Response::new(self.controller.timeline(request.get_ref())))
    }

    async fn freeze(&self, request: Request<proto::FreezeRequest>) -> Reply<proto::FreezeResponse> {
        self.security.check_writer(&request)?;
        let cards = self
            .controller
            .freeze(card_of(request.get_ref())?.as_ref())
            .await?;
        Ok(Response::new(proto::FreezeResponse { cards }))
    }

    async fn thaw(&self, request: Request<proto::FreezeRequest>) -> Reply<proto::FreezeResponse> {
        self.security.check_writer(&request)?;
        let cards = self.controller.thaw(card_of(request.get_ref())?.as_ref())?;
        Ok(Response::new(proto::FreezeResponse { cards }))
    }

    async fn release(
        &self,
        request: Request<proto::ReleaseRequest>,
    ) -> Reply<proto::ReleaseResponse> {
        self.security.check_writer(&request)?;
        let table = self.named(&request.get_ref().table)?;
        let cards = self.controller.release(table).await?;
        Ok(Response::new(proto::ReleaseResponse { cards }))
    }

    async fn resync(&self, request: Request<proto::ResyncRequest>) -> Reply<proto::ResyncResponse> {
        self.security.check_writer(&request)?;
        let request = request.into_inner();
        let whom = match (self.named(&request.table)?, request.router.is_empty()) {
            (None, true) => Resync::All,
            (None, false) => Resync::Router(request.router),
            (Some(table), true) => Resync::SourceOf(table),
            (Some(_), false) => {
                return Err(Status::invalid_argument(
                    "name a router or a table, not both",
                ));
            }
        };
        let resync = self
            .controller
            .core
            .change(move |core, now| core.resync(&whom, now));
        let routers = resync.await?;
        if routers.is_empty() {
            return Err(Status::not_found("no such router is connected"));
        }
        let routers = routers.iter().map(ToString::to_string).collect();
        Ok(Response::new(proto::ResyncResponse { routers }))
    }

    async fn prove(
        &self,
        request: Request<Streaming<proto::InstallRequest>>,
    ) -> Reply<proto::Proof> {
        // A proof takes seconds of the server's time, and may set off a repair.
        self.security.check_writer(&request)?;
        let proof = proof::prove(&self.controller, &self.staging, request).await?;
        Ok(Response::new(proof))
    }

    async fn load_snapshot(
        &self,
        request: Request<Streaming<proto::InstallRequest>>,
    ) -> Reply<proto::LoadSnapshotResponse> {
        self.security.check_writer(&request)?;
        let file = self
            .staging
            .receive(request.into_inner(), |_| Ok(()))
            .await?;
        let table = TableName::if_given(&file.header.table)?;
        let reading = tokio::task::spawn_blocking(move || read_snapshot(file.bytes()));
        let rib = reading.await.map_err(|_| Stopped)?;
        let rib = rib.map_err(|error| Status::invalid_argument(error.to_string()))?;

        let Controller { core, fleet, .. } = &self.controller;
        let table = core
            .change(move |core, _| core.load_snapshot(table.as_ref(), rib))
            .await??;
        match fleet.settled_image(&table).await {
            Ok(Some(image)) => Ok(Response::new(proto::LoadSnapshotResponse {
                digest: image.digest.to_string(),
                tables: image.tables.iter().map(Into::into).collect(),
            })),
            Ok(None) => Ok(Response::new(proto::LoadSnapshotResponse::default())),
            Err(unfit) => Err(Status::resource_exhausted(format!(
                "it is loaded, but {unfit}"
            ))),
        }
    }
}

fn replies<T: Send + 'static>(parts: Parts<T>) -> Response<Replies<T>> {
    let replies = ReceiverStream::new(parts).map(|part| part.map_err(Status::from));
    Response::new(Box::pin(replies))
}

fn card_of(request: &proto::FreezeRequest) -> Result<Option<HostPort>, Status> {
    match request.card.as_str() {
        "" => Ok(None),
        card => Ok(Some(parse(card)?)),
    }
}

fn read_snapshot(bytes: &[u8]) -> Result<Box<Rib>, LoadError> {
    let loaded = Loader::new()
        .read("the snapshot", bytes)?
        .finish_keeping_paths()?;
    Ok(Box::new(loaded.rib.unwrap_or_default()))
}

impl From<Stopped> for Status {
    fn from(stopped: Stopped) -> Self {
        Self::unavailable(stopped.to_string())
    }
}

impl From<FreezeError> for Status {
    fn from(error: FreezeError) -> Self {
        match error {
            FreezeError::UnknownCard { .. } => Self::not_found(error.to_string()),
            FreezeError::StillWriting(_) => Self::deadline_exceeded(error.to_string()),
        }
    }
}

impl From<NoSuchTable> for Status {
    fn from(error: NoSuchTable) -> Self {
        Self::not_found(error.to_string())
    }
}

impl From<SnapshotError> for Status {
    fn from(error: SnapshotError) -> Self {
        match error {
            SnapshotError::FeedInUse(_) => Self::failed_precondition(error.to_string()),
            SnapshotError::NoSuchTable(error) => error.into(),
        }
    }
}
