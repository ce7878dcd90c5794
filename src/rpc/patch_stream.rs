//! The stream that carries patches from a controller to a card.

use tokio::sync::mpsc;
use tokio_stream::StreamExt;
use tokio_stream::wrappers::ReceiverStream;
use tonic::Streaming;

use super::proto::{ImagePatch, PatchRequest, PatchResponse};
use super::{CardClient, HostPort, RpcError};
use crate::route::TableName;

/// The most bytes of patches in one request, which must stay under gRPC's 4 MiB. A larger change
/// goes as a whole image.
pub(crate) const MAX_PATCH_BYTES: usize = 3 << 20;

/// An open stream makes its owner the card's live controller.
#[derive(Debug)]
pub(crate) struct PatchStream {
    card: HostPort,
    election_id: u64,
    controller: String,
    requests: mpsc::Sender<PatchRequest>,
    replies: Streaming<PatchResponse>,
}

impl CardClient {
    /// Becomes the card's live controller, unless the card knows a higher election id.
    pub(crate) async fn take_control(
        &mut self,
        election_id: u64,
        controller: &str,
    ) -> Result<PatchStream, RpcError> {
        let (requests, queue) = mpsc::channel(1);
        // A request without patches only claims the card. It goes out with the call, since a card
        // may send its headers only with its first reply.
        let claim = PatchRequest {
            election_id,
            controller: controller.into(),
            ..PatchRequest::default()
        };
        let all_requests = tokio_stream::once(claim).chain(ReceiverStream::new(queue));
        let replies = self.stub.patch(all_requests).await;
        let mut stream = PatchStream {
            card: self.address.clone(),
            election_id,
            controller: controller.into(),
            requests,
            replies: self.address.reply(replies)?,
        };
        stream.next_reply().await?;
        Ok(stream)
    }
}

impl PatchStream {
    pub fn election_id(&self) -> u64 {
        self.election_id
    }

    /// Returns once the card is forwarding with the patches.
    pub async fn send(
        &mut self,
        table: &TableName,
        patches: Vec<ImagePatch>,
    ) -> Result<PatchResponse, RpcError> {
        let request = PatchRequest {
            election_id: self.election_id,
            controller: self.controller.clone(),
            patches,
            table: table.to_wire(),
        };
        // Sending fails only if the stream has ended, and then the reply says why.
        let _ = self.requests.send(request).await;
        self.next_reply().await
    }

    async fn next_reply(&mut self) -> Result<PatchResponse, RpcError> {
        let card = self.card.as_str();
        match self.replies.message().await {
            Ok(Some(reply)) => Ok(reply),
            Ok(None) => Err(RpcError::new(card, "it ended the stream of patches")),
            Err(status) => Err(RpcError::from_status(card, &status)),
        }
    }
}
