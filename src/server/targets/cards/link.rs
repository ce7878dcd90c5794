//! A connection to a card, as all its slots share it.

use std::sync::Arc;

use tokio::sync::{Mutex, Semaphore, SemaphorePermit};

use super::compilation::ImageFile;
use super::patch_log::LoggedPatch;
use super::report::Holding;
use crate::route::TableName;
use crate::rpc::proto::InstallHeader;
use crate::rpc::{CardClient, PatchStream, RpcError};

/// How many installs and audits a card is given at once. Each takes one of its threads, and a
/// thousand tables can come at the same moment.
const MAX_HEAVY_CALLS: usize = 8;

/// A new one is made whenever anything that a slot goes by has changed.
pub(super) struct Link {
    pub client: CardClient,
    pub standing: Standing,
    heavy_calls: Semaphore,
}

impl Link {
    pub fn new(client: CardClient, standing: Standing) -> Self {
        Self {
            client,
            standing,
            heavy_calls: Semaphore::new(MAX_HEAVY_CALLS),
        }
    }

    /// Waits until the card can be given an install or an audit. Patches do not wait for this.
    pub async fn turn(&self) -> Option<SemaphorePermit<'_>> {
        self.heavy_calls.acquire().await.ok()
    }
}

#[derive(Clone)]
pub(super) enum Standing {
    /// This server has had nothing to write yet.
    Watching,
    Frozen,
    LeftTo(String),
    InControl(Arc<Tenure>),
}

/// Control of a card, for as long as its stream lasts.
pub(super) struct Tenure {
    pub election_id: u64,
    /// It rises whenever another controller may have had the card in between.
    pub term: u64,
    client: CardClient,
    /// `None` once a request has failed, or was given up half way.
    stream: Mutex<Option<PatchStream>>,
}

impl Tenure {
    pub fn new(client: CardClient, stream: PatchStream, term: u64) -> Self {
        Self {
            election_id: stream.election_id(),
            term,
            client,
            stream: Mutex::new(Some(stream)),
        }
    }

    pub fn is_broken(&self) -> bool {
        self.stream.try_lock().is_ok_and(|stream| stream.is_none())
    }

    /// Returns once the card is forwarding with the patches, or at once with `None` if the stream
    /// has broken under another table's.
    pub async fn send_patches(
        &self,
        table: &TableName,
        patches: &[Arc<LoggedPatch>],
    ) -> Result<Option<Holding>, RpcError> {
        let mut turn = self.stream.lock().await;
        let Some(mut stream) = turn.take() else {
            return Ok(None);
        };
        let request = patches.iter().map(|patch| patch.wire.clone()).collect();
        let reply = stream.send(table, request).await?;
        *turn = Some(stream);
        Ok(Some(Holding::new(reply.generation, &reply.digest)))
    }

    /// Returns once the card is forwarding with the image. Other tables' patches go on meanwhile.
    pub async fn install(&self, table: &TableName, file: &ImageFile) -> Result<Holding, RpcError> {
        let header = InstallHeader {
            election_id: self.election_id,
            patched: file.is_patched,
            table: table.to_wire(),
            ..InstallHeader::default()
        };
        let mut client = self.client.clone();
        let installed = client
            .install_file(header, file.bytes.clone(), |_| {})
            .await?;
        Ok(Holding::new(installed.generation, &installed.digest))
    }

    pub async fn remove(&self, table: &TableName) -> Result<(), RpcError> {
        self.client.clone().remove(table, self.election_id).await
    }
}
