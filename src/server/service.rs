//! The controller's gRPC methods.

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::mpsc::SyncSender;
use std::time::Duration;

use prometheus_client::metrics::histogram::Histogram;
use tokio::sync::{oneshot, watch};
use tonic::{Request, Response, Status, Streaming};

use super::core::State;
use super::fleet::Fleet;
use super::kernel::{self, SharedReport};
use super::{ImageSummary, Input, Link};
use crate::ingest::Loader;
use crate::lock;
use crate::rpc::proto::*;
use crate::rpc::{Security, Staging};

/// A card that is slower than this to trace an address is left out of an explanation.
const TRACE_TIMEOUT: Duration = Duration::from_secs(2);

type Reply<T> = Result<Response<T>, Status>;

/// A handle on a running server.
#[derive(Clone)]
pub(crate) struct Controller {
    pub(super) state: watch::Receiver<State>,
    pub(super) fleet: Arc<Fleet>,
    pub(super) core: SyncSender<Input>,
    kernel: Option<SharedReport>,
    security: Security,
    staging: Arc<Staging>,
}

impl Controller {
    pub(super) fn new(
        state: watch::Receiver<State>,
        fleet: Arc<Fleet>,
        kernel: Option<SharedReport>,
        core: SyncSender<Input>,
        security: Security,
    ) -> Self {
        Self {
            state,
            fleet,
            core,
            kernel,
            security,
            staging: Arc::new(Staging::new()),
        }
    }

    pub fn status(&self) -> ControllerStatus {
        let (mut status, links) = (self.state.borrow().status.clone(), self.fleet.links());
        if let Some(newest) = links.first().and_then(|link| link.class().newest()) {
            (status.digest, status.tables) = (newest.digest.clone(), newest.tables.clone());
        }
        status.cards = links.iter().map(|link| link.status()).collect();
        status.alarms.extend(
            links
                .iter()
                .flat_map(|link| link.alarms())
                .chain(self.fleet.authority.alarm()),
        );
        status.role = self.fleet.authority.role().into();
        if let Some(report) = self.kernel.as_deref().map(lock) {
            status.kernel = Some(report.status);
            status.alarms.extend(report.alarms.iter().cloned());
        }
        status
    }

    /// Whether the table is current: from a feed that has synced, or from files where there is no
    /// feed.
    pub fn is_in_sync(&self) -> bool {
        self.state.borrow().is_in_sync
    }

    pub fn patch_delay(&self) -> &Histogram {
        &self.fleet.patch_delay
    }

    pub async fn explain(&self, address: &str) -> Result<Explanation, Status> {
        let not_an_address = |_| {
            Status::invalid_argument(format!(
                "{} is not an IP address",
                crate::route::quote(address)
            ))
        };
        let address: IpAddr = address.trim().parse().map_err(not_an_address)?;
        let traces: Vec<_> = self
            .fleet
            .links()
            .into_iter()
            .map(|link| tokio::spawn(trace(link, address)))
            .collect();
        let mut explanation = self
            .ask(move |reply| Ok(Input::Explain(address, reply)))
            .await?;
        for trace in traces {
            explanation.cards.extend(trace.await);
        }
        Ok(explanation)
    }

    /// The first card's image, once it has taken in all the routes so far. `None` if there is no
    /// card.
    pub(super) async fn settled_image(&self) -> Option<Result<ImageSummary, String>> {
        let class = self.fleet.links().first()?.class();
        while !class.is_settled() {
            if let Some(alarm) = self.state.borrow().status.alarms.first() {
                return Some(Err(alarm.clone()));
            }
            tokio::time::sleep(super::POLL_INTERVAL).await;
        }
        let image = class.newest().filter(|newest| newest.fit.waiting == 0);
        Some(
            image
                .map(|image| ImageSummary::clone(&image))
                .ok_or_else(|| class.alarms().join("; ")),
        )
    }

    /// Makes an input, which may take long, and waits for the core's reply to it.
    async fn ask<T: Send + 'static>(
        &self,
        input: impl FnOnce(oneshot::Sender<T>) -> Result<Input, Status> + Send + 'static,
    ) -> Result<T, Status> {
        let ((reply, outcome), core) = (oneshot::channel(), self.core.clone());
        let send = move || core.send(input(reply)?).map_err(|_| stopping());
        tokio::task::spawn_blocking(send)
            .await
            .map_err(|_| stopping())??;
        outcome.await.map_err(|_| stopping())
    }
}

async fn trace(link: Arc<Link>, address: IpAddr) -> CardTrace {
    let (card, client) = (link.address.to_string(), link.record().client.clone());
    let attempt = async {
        let mut client = client.ok_or("it is not connected")?;
        let reply = tokio::time::timeout(TRACE_TIMEOUT, client.raw_trace("", address.into())).await;
        reply
            .map_err(|_| "it does not answer")?
            .map_err(|error| error.to_string())
    };
    match attempt.await {
        Ok(TraceResponse {
            generation,
            hop,
            reads,
        }) => CardTrace {
            card,
            generation,
            hop,
            reads,
            error: String::new(),
        },
        Err(error) => CardTrace {
            card,
            error,
            ..CardTrace::default()
        },
    }
}

#[tonic::async_trait]
impl controller_server::Controller for Controller {
    async fn get_status(&self, _: Request<ControllerStatusRequest>) -> Reply<ControllerStatus> {
        Ok(Response::new(self.status()))
    }

    async fn explain(&self, request: Request<ExplainRequest>) -> Reply<Explanation> {
        Controller::explain(self, &request.get_ref().address)
            .await
            .map(Response::new)
    }

    async fn release(&self, request: Request<ReleaseRequest>) -> Reply<ReleaseResponse> {
        self.security.check_writer(&request)?;
        let cards = self
            .fleet
            .links()
            .into_iter()
            .filter(|link| link.release())
            .map(|link| link.address.to_string());
        let kernel = self
            .kernel
            .iter()
            .filter(|report| kernel::release(report))
            .map(|_| "the kernel table".into());
        Ok(Response::new(ReleaseResponse {
            cards: cards.chain(kernel).collect(),
        }))
    }

    async fn load_snapshot(
        &self,
        request: Request<Streaming<InstallRequest>>,
    ) -> Reply<LoadSnapshotResponse> {
        self.security.check_writer(&request)?;
        let file = self
            .staging
            .receive(request.into_inner(), |_| Ok(()))
            .await?;
        let read = move |reply| {
            let loaded = Loader::new()
                .read("the snapshot", file.bytes())
                .and_then(Loader::finish_keeping_paths);
            let rib = loaded
                .map_err(|error| Status::invalid_argument(error.to_string()))?
                .rib
                .unwrap_or_default();
            Ok(Input::Snapshot(Box::new(rib), reply))
        };
        self.ask(read).await?.map_err(Status::failed_precondition)?;
        let image = self.settled_image().await.transpose();
        let ImageSummary { digest, tables, .. } = image
            .map_err(|alarm| Status::resource_exhausted(format!("it is loaded, but {alarm}")))?
            .unwrap_or_default();
        Ok(Response::new(LoadSnapshotResponse { digest, tables }))
    }
}

fn stopping() -> Status {
    Status::unavailable("the server is stopping")
}
