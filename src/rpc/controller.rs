//! A client of the controller.

use bytes::Bytes;
use tonic::transport::Channel;

use super::proto::{self, controller_client};
use super::transfer::in_chunks;
use super::{Credentials, HostPort, MAX_REPLY_BYTES, RpcError};

/// A connection to the gRPC service of `fibforge serve`.
pub(crate) struct ControllerClient {
    address: HostPort,
    stub: controller_client::ControllerClient<Channel>,
}

impl ControllerClient {
    pub async fn connect(
        address: &HostPort,
        credentials: Option<&Credentials>,
    ) -> Result<Self, RpcError> {
        let channel = address.connect(credentials).await?;
        let stub = controller_client::ControllerClient::new(channel)
            .max_decoding_message_size(MAX_REPLY_BYTES);
        Ok(Self {
            address: address.clone(),
            stub,
        })
    }

    pub async fn status(&mut self) -> Result<proto::ControllerStatus, RpcError> {
        let request = proto::ControllerStatusRequest {};
        self.address.reply(self.stub.get_status(request).await)
    }

    /// Asks why an address goes where it does.
    pub async fn explain(&mut self, address: String) -> Result<proto::Explanation, RpcError> {
        let request = proto::ExplainRequest { address };
        self.address.reply(self.stub.explain(request).await)
    }

    /// Lets through the changes that the guard is holding back.
    pub async fn release(&mut self) -> Result<proto::ReleaseResponse, RpcError> {
        let request = proto::ReleaseRequest {};
        self.address.reply(self.stub.release(request).await)
    }

    /// Makes a router, or with `None` every router, send its routes again.
    pub async fn resync(
        &mut self,
        router: Option<String>,
    ) -> Result<proto::ResyncResponse, RpcError> {
        let request = proto::ResyncRequest {
            router: router.unwrap_or_default(),
        };
        self.address.reply(self.stub.resync(request).await)
    }

    /// Ships a file of routes to the server.
    pub async fn load_snapshot(
        &mut self,
        file: Bytes,
    ) -> Result<proto::LoadSnapshotResponse, RpcError> {
        let parts = in_chunks(proto::InstallHeader::default(), file, |_| {});
        self.address.reply(self.stub.load_snapshot(parts).await)
    }
}
