//! The card's gRPC methods.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio_stream::wrappers::ReceiverStream;
use tokio_stream::{Stream, StreamExt};
use tonic::{Request, Response, Status, Streaming};

use super::lookup::Named;
use super::{Card, MAX_STREAMS};
use crate::compiler::Purpose;
use crate::lock;
use crate::rpc::proto::*;
use crate::rpc::table_statuses;
use crate::tools::report::{MemoryUse, memory_use};

type Reply<T> = Result<Response<T>, Status>;

#[tonic::async_trait]
impl card_server::Card for Arc<Card> {
    async fn install(&self, request: Request<Streaming<InstallRequest>>) -> Reply<InstallResponse> {
        let from = request.remote_addr();
        let install = async {
            self.settings.security.check_writer(&request)?;
            let admit = |header: &InstallHeader| {
                lock(&self.arbitration).check_install(header.election_id, header.force)
            };
            let (file, card) = (
                self.staging.receive(request.into_inner(), admit).await?,
                Arc::clone(self),
            );
            // In a task of its own, so that health follows even if the client leaves now.
            let switch = tokio::spawn(async move {
                let installed = card
                    .blocking(move |card| card.install_image(&file.header, file.bytes()))
                    .await;
                card.report_health().await;
                installed
            });
            switch
                .await
                .map_err(|error| Status::internal(error.to_string()))?
        };
        install
            .await
            .map(Response::new)
            .inspect_err(|status| self.note_refusal("install", from, status))
    }

    type PatchStream = ReceiverStream<Result<PatchResponse, Status>>;

    async fn patch(&self, request: Request<Streaming<PatchRequest>>) -> Reply<Self::PatchStream> {
        static STREAMS: AtomicU64 = AtomicU64::new(0);
        let from = request.remote_addr();
        self.settings
            .security
            .check_writer(&request)
            .inspect_err(|status| self.note_refusal("patch", from, status))?;
        let (seat, stream) = (
            take_seat(&self.patch_streams)?,
            STREAMS.fetch_add(1, Ordering::Relaxed),
        );
        let ((replies, queue), card) = (mpsc::channel(1), Arc::clone(self));
        tokio::spawn(async move {
            let (mut requests, mut is_draining, _seat) =
                (request.into_inner(), card.is_draining.clone(), seat);
            loop {
                let request = tokio::select! {
                    request = requests.next() => request,
                    _ = is_draining.wait_for(|is_draining| *is_draining) => Some(Err(draining())),
                };
                let reply = match request {
                    None => break,
                    Some(Err(status)) => Err(status),
                    Some(Ok(request)) => (card
                        .blocking(move |card| card.apply_patches(stream, request))
                        .await)
                        .inspect_err(|status| card.note_refusal("patch", from, status)),
                };
                if reply.is_err() | replies.send(reply).await.is_err() {
                    break;
                }
            }
            lock(&card.arbitration).close(stream);
        });
        Ok(Response::new(ReceiverStream::new(queue)))
    }

    async fn lookup(&self, request: Request<LookupRequest>) -> Reply<LookupResponse> {
        self.answer(request.get_ref(), &mut Named::default())
            .map(Response::new)
    }

    type LookupStreamStream = Pin<Box<dyn Stream<Item = Result<LookupResponse, Status>> + Send>>;

    async fn lookup_stream(
        &self,
        request: Request<Streaming<LookupRequest>>,
    ) -> Reply<Self::LookupStreamStream> {
        // A request is read only when the last reply has been taken, so a slow client queues
        // nothing.
        let (card, mut named, seat) = (
            Arc::clone(self),
            Named::default(),
            take_seat(&self.lookup_streams)?,
        );
        Ok(Response::new(Box::pin(request.into_inner().map(
            move |request| {
                let _seat = &seat;
                if *card.is_draining.borrow() {
                    Err(draining())
                } else {
                    card.answer(&request?, &mut named)
                }
            },
        ))))
    }

    async fn trace(&self, request: Request<TraceRequest>) -> Reply<TraceResponse> {
        self.answer_with_trace(request.get_ref()).map(Response::new)
    }

    async fn get_status(&self, request: Request<CardStatusRequest>) -> Reply<CardStatus> {
        if !request.get_ref().audit {
            return Ok(Response::new(self.status(false)));
        }
        self.blocking(|card| Ok(Response::new(card.status(true))))
            .await
    }
}

impl Card {
    /// An audit hashes the memories again, which takes some milliseconds.
    pub(crate) fn status(&self, audit: bool) -> CardStatus {
        let count = |counter: &AtomicU64| counter.load(Ordering::Relaxed);
        let (arbitration, profile) = (lock(&self.arbitration), self.settings.profile.as_deref());
        let mut status = CardStatus {
            lookups: count(&self.counters.lookups),
            installs: count(&self.counters.installs),
            patches: count(&self.counters.patches),
            refused_writes: count(&self.counters.refused_writes),
            election_id: arbitration.election_id,
            controller: arbitration.live_controller().unwrap_or_default().into(),
            profile: profile
                .map(|profile| profile.text().into())
                .unwrap_or_default(),
            state_error: self.state_error.load().to_string(),
            ..CardStatus::default()
        };
        drop(arbitration);
        if let Ok(current) = self.current() {
            let describe = |MemoryUse {
                                name,
                                kind,
                                width,
                                used,
                                provisioned,
                                ..
                            }| MemoryStatus {
                name,
                kind,
                width,
                used,
                provisioned,
            };
            let image = current.dataplane.image();
            status.generation = current.number;
            status.digest = if audit {
                image.digest()
            } else {
                current.dataplane.digest()
            }
            .to_string();
            status.tables = table_statuses(image);
            status.memories = memory_use(image).into_iter().map(describe).collect();
            status.usage = profile
                .iter()
                .flat_map(|profile| profile.usage(image, Purpose::Patch))
                .map(Into::into)
                .collect();
        }
        status
    }

    async fn blocking<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> Result<T, Status> + Send + 'static,
    ) -> Result<T, Status> {
        let card = Arc::clone(self);
        tokio::task::spawn_blocking(move || work(&card))
            .await
            .map_err(|error| Status::internal(error.to_string()))?
    }

    fn note_refusal(&self, what: &str, from: Option<std::net::SocketAddr>, status: &Status) {
        self.counters.refused_writes.fetch_add(1, Ordering::Relaxed);
        tracing::warn!(
            from = from.map(tracing::field::display),
            "{what} failed: {}",
            status.message()
        );
    }
}

fn take_seat(streams: &Arc<Semaphore>) -> Result<OwnedSemaphorePermit, Status> {
    let refusal = |_| {
        Status::resource_exhausted(format!(
            "the limit of {MAX_STREAMS} open streams is reached"
        ))
    };
    Arc::clone(streams).try_acquire_owned().map_err(refusal)
}

fn draining() -> Status {
    Status::unavailable("the card is stopping")
}
