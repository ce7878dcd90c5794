//! A client of a card.

use bytes::Bytes;
use tonic::transport::Channel;

use super::convert::parse_hop_or_dash;
use super::proto::{self, card_client};
use super::transfer::in_chunks;
use super::{Credentials, HostPort, MAX_REPLY_BYTES, NAMED_TABLES, RpcError};
use crate::image::Image;
use crate::route::{Hop, Key, TableName};
use crate::scheme::Read;

/// A connection to a line card. Cloning shares the connection.
#[derive(Debug, Clone)]
pub struct CardClient {
    pub(crate) address: HostPort,
    pub(super) stub: card_client::CardClient<Channel>,
}

/// A card's confirmation that it is forwarding with an image.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Installed {
    /// The generation that the card gave the image.
    pub generation: u64,
    /// The image's digest as the card computed it, in hexadecimal.
    pub digest: String,
}

impl CardClient {
    /// Connects to `HOST:PORT`.
    pub async fn connect(address: &str) -> Result<Self, RpcError> {
        Self::connect_with(address, None).await
    }

    /// Connects to `HOST:PORT`, by mutual TLS if given credentials.
    pub async fn connect_with(
        address: &str,
        credentials: Option<&Credentials>,
    ) -> Result<Self, RpcError> {
        let address: HostPort = address
            .parse()
            .map_err(|cause| RpcError::new(address, cause))?;
        let stub = card_client::CardClient::new(address.connect(credentials).await?);
        Ok(Self {
            address,
            stub: stub.max_decoding_message_size(MAX_REPLY_BYTES),
        })
    }

    /// Ships an image, and returns once the card is forwarding with it. A card that has a live
    /// controller refuses it.
    pub async fn install(&mut self, image: &Image) -> Result<Installed, RpcError> {
        let header = proto::InstallHeader::default();
        self.install_file(header, image.to_bytes().into(), |_| {})
            .await
    }

    /// Ships the bytes of an image file, unchecked. `progress` is told the size of each chunk sent.
    pub(crate) async fn install_file(
        &mut self,
        header: proto::InstallHeader,
        file: Bytes,
        progress: impl Fn(u64) + Send + 'static,
    ) -> Result<Installed, RpcError> {
        let reply = self.stub.install(in_chunks(header, file, progress)).await;
        let proto::InstallResponse { generation, digest } = self.address.reply(reply)?;
        Ok(Installed { generation, digest })
    }

    /// The status of the default table, and a list of the others.
    pub(crate) async fn status(&mut self) -> Result<proto::CardStatus, RpcError> {
        let request = proto::CardStatusRequest::default();
        self.address.reply(self.stub.get_status(request).await)
    }

    /// The status of one table. After an `audit`, the digest is of what the memories really hold.
    ///
    /// It fails if the card cannot name tables. So ask this before any other call that names one,
    /// which such a card would take to be about its only image.
    pub(crate) async fn table_status(
        &mut self,
        table: &TableName,
        audit: bool,
    ) -> Result<proto::CardStatus, RpcError> {
        let request = proto::CardStatusRequest {
            audit,
            table: table.to_string(),
        };
        let status = self.address.reply(self.stub.get_status(request).await)?;
        if !table.is_default() && !status.has_named_tables() {
            let cause = format!(
                "it is an older card, or has a device, and so holds no named table such as {table}"
            );
            return Err(RpcError::new(self.address.as_str(), cause));
        }
        Ok(status)
    }

    pub(crate) async fn remove(
        &mut self,
        table: &TableName,
        election_id: u64,
    ) -> Result<(), RpcError> {
        let request = proto::RemoveRequest {
            table: table.to_wire(),
            election_id,
            force: false,
        };
        self.address.reply(self.stub.remove(request).await)?;
        Ok(())
    }

    /// Like [`Self::trace`], but returns the reply as it came, for passing on.
    pub(crate) async fn raw_trace(
        &mut self,
        table: &str,
        key: Key,
    ) -> Result<proto::TraceResponse, RpcError> {
        let request = proto::TraceRequest {
            table: table.into(),
            address: key.to_string(),
        };
        self.address.reply(self.stub.trace(request).await)
    }

    /// The hop for one key, and the memory reads by which the card found it.
    pub(crate) async fn trace(
        &mut self,
        table: &str,
        key: Key,
    ) -> Result<(Option<Hop>, Vec<Read>), RpcError> {
        let trace = self.raw_trace(table, key).await?;
        let hop = parse_hop_or_dash(&trace.hop)
            .map_err(|cause| RpcError::new(self.address.as_str(), cause))?;
        Ok((hop, trace.reads.into_iter().map(Read::from).collect()))
    }
}

impl proto::CardStatus {
    pub fn has_named_tables(&self) -> bool {
        self.features.iter().any(|feature| feature == NAMED_TABLES)
    }

    /// What the words in use of its `memories` take. The numbers may be absurd.
    pub fn memory_bytes(&self) -> u64 {
        let memories = self.memories.iter();
        memories
            .map(|memory| memory.used.saturating_mul(memory.width.into()).div_ceil(8))
            .fold(0, u64::saturating_add)
    }
}
