//! A client of the controller.

use bytes::Bytes;
use tonic::transport::Channel;

use super::proto::{self, controller_client};
use super::transfer::in_chunks;
use super::{Credentials, HostPort, RpcError};

pub(crate) struct ControllerClient {
    address: HostPort,
    stub: controller_client::ControllerClient<Channel>,
}

impl ControllerClient {
    pub async fn connect(
        address: &HostPort,
        credentials: Option<&Credentials>,
    ) -> Result<Self, RpcError> {
        let stub = controller_client::ControllerClient::new(address.connect(credentials).await?)
            .max_decoding_message_size(super::MAX_REPLY_BYTES);
        Ok(Self {
            address: address.clone(),
            stub,
        })
    }

    pub async fn status(&mut self) -> Result<proto::ControllerStatus, RpcError> {
        self.address.reply(
            self.stub
                .get_status(proto::ControllerStatusRequest {})
                .await,
        )
    }

    pub async fn explain(&mut self, address: String) -> Result<proto::Explanation, RpcError> {
        self.address
            .reply(self.stub.explain(proto::ExplainRequest { address }).await)
    }

    pub async fn release(&mut self) -> Result<proto::ReleaseResponse, RpcError> {
        self.address
            .reply(self.stub.release(proto::ReleaseRequest {}).await)
    }

    pub async fn load_snapshot(
        &mut self,
        file: Bytes,
    ) -> Result<proto::LoadSnapshotResponse, RpcError> {
        self.address.reply(
            self.stub
                .load_snapshot(in_chunks(proto::InstallHeader::default(), file, |_| {}))
                .await,
        )
    }
}
