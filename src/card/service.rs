//! The card's gRPC methods, and the status code that each of its errors gets.

use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use bytes::Bytes;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::task::JoinError;
use tokio_stream::wrappers::ReceiverStream;
use tokio_stream::{Stream, StreamExt};
use tonic::{Code, Request, Response, Status, Streaming};

use super::arbitration::{ArbitrationError, StreamId};
use super::banks::PatchError;
use super::known_hops::KnownHops;
use super::lookup::{LookupError, spell_out};
use super::pull::{MAX_PULLS, Snapshot};
use super::status::Audit;
use super::write::{Authority, WriteError};
use super::{Card, MAX_STREAMS, NoImage};
use crate::compiler::Purpose;
use crate::device::Driver;
use crate::lock;
use crate::route::{HopId, TableName, TableNameError, hop_or_dash};
use crate::rpc::Call;
use crate::rpc::proto::{
    Answer, CardStatus, CardStatusRequest, InstallHeader, InstallRequest, InstallResponse,
    LookupRequest, LookupResponse, PatchRequest, PatchResponse, PullRequest, PullResponse,
    RemoveRequest, RemoveResponse, TraceRequest, TraceResponse, card_server,
};

type Reply<T> = Result<Response<T>, Status>;

#[tonic::async_trait]
impl card_server::Card for Arc<Card> {
    async fn install(&self, request: Request<Streaming<InstallRequest>>) -> Reply<InstallResponse> {
        let from = request.remote_addr();
        let reply = self.receive_and_install(request).await;
        if let Err(status) = &reply {
            self.note_refusal("install", from, status);
        }
        reply.map(Response::new)
    }

    type PatchStream = ReceiverStream<Result<PatchResponse, Status>>;

    async fn patch(&self, request: Request<Streaming<PatchRequest>>) -> Reply<Self::PatchStream> {
        if let Err(status) = self.settings.security.check_writer(&request) {
            self.note_refusal("patch", request.remote_addr(), &status);
            return Err(status);
        }
        let permit = stream_permit(&self.patch_streams)?;
        let (replies, queue) = mpsc::channel(1);
        tokio::spawn(Arc::clone(self).serve_patches(replies, request, permit));
        Ok(Response::new(ReceiverStream::new(queue)))
    }

    async fn remove(&self, request: Request<RemoveRequest>) -> Reply<RemoveResponse> {
        let from = request.remote_addr();
        let reply = self.remove_as_asked(request).await;
        if let Err(status) = &reply {
            self.note_refusal("remove", from, status);
        }
        reply.map(|()| Response::new(RemoveResponse {}))
    }

    async fn lookup(&self, request: Request<LookupRequest>) -> Reply<LookupResponse> {
        let call = Call::of(&request)?;
        self.answer(&call, request.into_inner(), &mut KnownHops::new(&call))
            .map(Response::new)
    }

    type LookupStreamStream = Pin<Box<dyn Stream<Item = Result<LookupResponse, Status>> + Send>>;

    async fn lookup_stream(
        &self,
        request: Request<Streaming<LookupRequest>>,
    ) -> Reply<Self::LookupStreamStream> {
        let permit = stream_permit(&self.lookup_streams)?;
        let card = Arc::clone(self);
        let call = Call::of(&request)?;
        let mut known = KnownHops::new(&call);
        // A request is read only when the last reply has been taken, so a slow client queues
        // nothing.
        let replies = request.into_inner().map(move |request| {
            // Naming the permit moves it into the closure, which lives as long as the stream.
            let _permit = &permit;
            if *card.is_draining.borrow() {
                return Err(draining());
            }
            card.answer(&call, request?, &mut known)
        });
        Ok(Response::new(Box::pin(replies)))
    }

    async fn trace(&self, request: Request<TraceRequest>) -> Reply<TraceResponse> {
        let request = request.get_ref();
        let (current, table) = self.choose(&request.table)?;
        let (hop, reads) = self.trace_address(&current.dataplane, table, &request.address)?;
        Ok(Response::new(TraceResponse {
            generation: current.number,
            hop: hop_or_dash(hop).to_string(),
            reads: reads.into_iter().map(Into::into).collect(),
        }))
    }

    async fn get_status(&self, request: Request<CardStatusRequest>) -> Reply<CardStatus> {
        let request = request.get_ref();
        let table = TableName::if_given(&request.table)?;
        let status = if request.audit {
            self.shared_audit(table).await?
        } else {
            self.status_of(table.as_ref())
        };
        Ok(Response::new(status))
    }

    type PullStream = ReceiverStream<Result<PullResponse, Status>>;

    async fn pull(&self, request: Request<PullRequest>) -> Reply<Self::PullStream> {
        let table = TableName::from_wire(&request.get_ref().table)?;
        let permit = Arc::clone(&self.pulls).try_acquire_owned().map_err(|_| {
            Status::resource_exhausted(format!("the limit of {MAX_PULLS} pulls at once is reached"))
        })?;
        let snapshot = self
            .blocking(move |card| {
                let (current, image) = card.read_back(&table)?;
                Ok(Snapshot::new(&current, &image, permit))
            })
            .await?;
        let (replies, queue) = mpsc::channel(1);
        tokio::spawn(async move {
            if let Err(stalled) = snapshot.send(&replies).await {
                let status = Status::deadline_exceeded(stalled.to_string());
                // Sending fails only if the client has left.
                let _ = replies.send(Err(status)).await;
            }
        });
        Ok(Response::new(ReceiverStream::new(queue)))
    }
}

impl Card {
    async fn receive_and_install(
        self: &Arc<Self>,
        request: Request<Streaming<InstallRequest>>,
    ) -> Result<InstallResponse, Status> {
        self.settings.security.check_writer(&request)?;
        // This check spares a transfer that is bound to fail. The write makes it again.
        let admit = |header: &InstallHeader| {
            lock(&self.arbitration)
                .check_install(header.election_id, header.force)
                .map_err(Status::from)
        };
        let file = self.staging.receive(request.into_inner(), admit).await?;
        let header = &file.header;
        let table = TableName::from_wire(&header.table)?;
        let authority = Authority {
            election_id: header.election_id,
            force: header.force,
        };
        let purpose = if header.patched {
            Purpose::Patch
        } else {
            Purpose::Install
        };
        let installed = self
            .change_tables(move |card| card.install_image(&table, file.bytes(), authority, purpose))
            .await?;
        Ok(InstallResponse {
            generation: installed.generation,
            digest: installed.digest.to_string(),
        })
    }

    async fn remove_as_asked(
        self: &Arc<Self>,
        request: Request<RemoveRequest>,
    ) -> Result<(), Status> {
        self.settings.security.check_writer(&request)?;
        let request = request.into_inner();
        let table = TableName::from_wire(&request.table)?;
        let authority = Authority {
            election_id: request.election_id,
            force: request.force,
        };
        self.change_tables(move |card| card.remove_table(&table, authority))
            .await
    }

    /// The change has a task of its own, so that health follows it even if the client leaves.
    async fn change_tables<T: Send + 'static>(
        self: &Arc<Self>,
        change: impl FnOnce(&Self) -> Result<T, WriteError> + Send + 'static,
    ) -> Result<T, Status> {
        let card = Arc::clone(self);
        let task = tokio::spawn(async move {
            let outcome = card.blocking(change).await;
            card.report_health().await;
            outcome
        });
        task.await.map_err(task_failed)?
    }

    /// Answers a stream of patches until it ends, a request fails, or the card stops.
    async fn serve_patches(
        self: Arc<Self>,
        replies: mpsc::Sender<Result<PatchResponse, Status>>,
        request: Request<Streaming<PatchRequest>>,
        _permit: OwnedSemaphorePermit,
    ) {
        static NEXT_STREAM: AtomicU64 = AtomicU64::new(0);

        let stream = StreamId(NEXT_STREAM.fetch_add(1, Ordering::Relaxed));
        let from = request.remote_addr();
        let mut requests = request.into_inner();
        let mut is_draining = self.is_draining.clone();
        loop {
            let request = tokio::select! {
                request = requests.next() => request,
                _ = is_draining.wait_for(|is_draining| *is_draining) => Some(Err(draining())),
            };
            let reply = match request {
                None => break,
                Some(Err(status)) => Err(status),
                Some(Ok(request)) => self.answer_patches(stream, from, request).await,
            };
            let has_failed = reply.is_err();
            let has_client_left = replies.send(reply).await.is_err();
            if has_failed || has_client_left {
                break;
            }
        }
        lock(&self.arbitration).close(stream);
    }

    async fn answer_patches(
        self: &Arc<Self>,
        stream: StreamId,
        from: Option<SocketAddr>,
        request: PatchRequest,
    ) -> Result<PatchResponse, Status> {
        match self
            .blocking(move |card| card.apply_patches(stream, request))
            .await
        {
            Ok(Some(applied)) => Ok(PatchResponse {
                generation: applied.generation,
                digest: applied.digest.to_string(),
            }),
            Ok(None) => Ok(PatchResponse::default()),
            Err(status) => {
                self.note_refusal("patch", from, &status);
                Err(status)
            }
        }
    }

    /// An audit that began after this call. One runs at a time, and serves all who wait for it.
    async fn shared_audit(
        self: &Arc<Self>,
        table: Option<TableName>,
    ) -> Result<CardStatus, Status> {
        let asked = Instant::now();
        let mut latest = Arc::clone(&self.latest_audit).lock_owned().await;
        if let Some(audit) = &*latest
            && audit.began > asked
            && audit.table == table
        {
            return Ok(audit.status.clone());
        }
        // The lock goes with the work, which goes on even if the client leaves.
        self.blocking(move |card| {
            let began = Instant::now();
            let status = card.audited_status(table.as_ref())?;
            Ok(latest
                .insert(Audit {
                    began,
                    table,
                    status,
                })
                .status
                .clone())
        })
        .await
    }

    /// Answers one batch, all of it from one generation.
    fn answer(
        &self,
        call: &Call,
        request: LookupRequest,
        known: &mut KnownHops,
    ) -> Result<LookupResponse, Status> {
        self.with_searcher(|driver| self.answer_with(call, request, known, driver))
    }

    fn answer_with(
        &self,
        call: &Call,
        request: LookupRequest,
        known: &mut KnownHops,
        driver: Option<&mut Driver>,
    ) -> Result<LookupResponse, Status> {
        let (current, table) = self.choose(&request.table)?;
        let dataplane = &current.dataplane;
        let mut reply = LookupResponse {
            generation: current.number,
            ..LookupResponse::default()
        };
        if request.packed_keys.is_empty() {
            let hops = self.look_up_addresses(dataplane, table, &request.addresses, driver)?;
            let hops = spell_out(call, &request.addresses, &hops)?;
            let answers = request.addresses.into_iter().zip(hops);
            reply.answers = answers
                .map(|(address, hop)| Answer { address, hop })
                .collect();
        } else if !request.table.is_empty() && request.addresses.is_empty() {
            let answers = self.look_up_packed(
                dataplane,
                table,
                &request.kind,
                &request.packed_keys,
                known,
                driver,
            )?;
            reply.hops = answers.new_hops;
            reply.packed_hop_ids = pack_ids(answers.ids);
        } else {
            return Err(Status::invalid_argument(
                "packed keys come with a table's name, and without addresses",
            ));
        }
        Ok(reply)
    }

    /// Runs slow work off the threads that serve lookups.
    async fn blocking<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> Result<T, WriteError> + Send + 'static,
    ) -> Result<T, Status> {
        let card = Arc::clone(self);
        let task = tokio::task::spawn_blocking(move || work(&card));
        Ok(task.await.map_err(task_failed)??)
    }

    fn note_refusal(&self, method: &str, from: Option<SocketAddr>, status: &Status) {
        self.counters.refused_writes.fetch_add(1, Ordering::Relaxed);
        tracing::warn!(
            from = from.map(tracing::field::display),
            "{method} failed: {}",
            status.message()
        );
    }
}

fn pack_ids(ids: Vec<HopId>) -> Bytes {
    // Collecting into items of the same size lets the vector's buffer be used again.
    let packed: Vec<_> = ids.into_iter().map(HopId::to_le_bytes).collect();
    packed.into_flattened().into()
}

fn stream_permit(streams: &Arc<Semaphore>) -> Result<OwnedSemaphorePermit, Status> {
    Arc::clone(streams).try_acquire_owned().map_err(|_| {
        Status::resource_exhausted(format!(
            "the limit of {MAX_STREAMS} open streams is reached"
        ))
    })
}

fn draining() -> Status {
    Status::unavailable("the card is stopping")
}

fn task_failed(error: JoinError) -> Status {
    Status::internal(error.to_string())
}

impl From<NoImage> for Status {
    fn from(error: NoImage) -> Self {
        match error {
            NoImage::Empty => Self::failed_precondition(error.to_string()),
            NoImage::Table { .. } => Self::not_found(error.to_string()),
        }
    }
}

impl From<TableNameError> for Status {
    fn from(error: TableNameError) -> Self {
        Self::invalid_argument(error.to_string())
    }
}

impl From<LookupError> for Status {
    fn from(error: LookupError) -> Self {
        let code = match error {
            LookupError::NoImage(error) => return error.into(),
            LookupError::BadAddress(_) | LookupError::BadPacking(_) | LookupError::BadKind(_) => {
                Code::InvalidArgument
            }
            LookupError::UnknownTable(_) => Code::NotFound,
            LookupError::Device(_) => Code::Unavailable,
            LookupError::TooManyKeys { .. } | LookupError::NoRoom(_) => Code::ResourceExhausted,
        };
        Self::new(code, error.to_string())
    }
}

impl From<ArbitrationError> for Status {
    fn from(error: ArbitrationError) -> Self {
        let code = match error {
            ArbitrationError::MalformedClaim => Code::InvalidArgument,
            ArbitrationError::UnderControl { .. }
            | ArbitrationError::IdTaken { .. }
            | ArbitrationError::IdTooLow { .. } => Code::Aborted,
        };
        Self::new(code, error.to_string())
    }
}

impl From<PatchError> for Status {
    fn from(error: PatchError) -> Self {
        let code = match error {
            PatchError::WrongBase { .. } => Code::FailedPrecondition,
            PatchError::DoesNotFit(_) => Code::ResourceExhausted,
            PatchError::BadStep { .. }
            | PatchError::WrongResult { .. }
            | PatchError::BadImage(_) => Code::InvalidArgument,
        };
        Self::new(code, error.to_string())
    }
}

impl From<WriteError> for Status {
    fn from(error: WriteError) -> Self {
        let code = match error {
            WriteError::NoImage(error) => return error.into(),
            WriteError::Arbitration(error) => return error.into(),
            WriteError::Patch(error) => return error.into(),
            WriteError::BadImage(_) | WriteError::BadName(_) | WriteError::MalformedPatch(_) => {
                Code::InvalidArgument
            }
            WriteError::DoesNotFit(_) => Code::ResourceExhausted,
            WriteError::ElectionIdNotStored(_) | WriteError::Device(_) => Code::Unavailable,
            WriteError::MalformedRecord(_) => Code::DataLoss,
        };
        Self::new(code, error.to_string())
    }
}
