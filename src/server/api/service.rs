//! The controller's gRPC methods.

use tonic::{Request, Response, Status, Streaming};

use super::{Controller, ExplainError, proof};
use crate::ingest::{LoadError, Loader};
use crate::rib::Rib;
use crate::rpc::proto::{self, controller_server};
use crate::rpc::{Security, Staging};
use crate::server::driver::Stopped;

type Reply<T> = Result<Response<T>, Status>;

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
}

#[tonic::async_trait]
impl controller_server::Controller for Service {
    async fn get_status(
        &self,
        _: Request<proto::ControllerStatusRequest>,
    ) -> Reply<proto::ControllerStatus> {
        Ok(Response::new(self.controller.status()))
    }

    async fn explain(&self, request: Request<proto::ExplainRequest>) -> Reply<proto::Explanation> {
        let explanation = self.controller.explain(&request.get_ref().address).await?;
        Ok(Response::new(explanation))
    }

    async fn release(
        &self,
        request: Request<proto::ReleaseRequest>,
    ) -> Reply<proto::ReleaseResponse> {
        self.security.check_writer(&request)?;
        let cards = self.controller.release().await?;
        Ok(Response::new(proto::ReleaseResponse { cards }))
    }

    async fn resync(&self, request: Request<proto::ResyncRequest>) -> Reply<proto::ResyncResponse> {
        self.security.check_writer(&request)?;
        let wanted = Some(request.into_inner().router).filter(|router| !router.is_empty());
        let routers = self.controller.core.resync(wanted).await?;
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
        let reading = tokio::task::spawn_blocking(move || read_snapshot(file.bytes()));
        let rib = reading.await.map_err(|_| Stopped)?;
        let rib = rib.map_err(|error| Status::invalid_argument(error.to_string()))?;

        let Controller { core, fleet, .. } = &self.controller;
        if let Err(refusal) = core.load_snapshot(rib).await? {
            return Err(Status::failed_precondition(refusal.to_string()));
        }
        match fleet.settled_image(core).await {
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

impl From<ExplainError> for Status {
    fn from(error: ExplainError) -> Self {
        match error {
            ExplainError::NotAnAddress(_) => Self::invalid_argument(error.to_string()),
            ExplainError::Stopped(stopped) => stopped.into(),
        }
    }
}
