//! Reads a card's memories back, from the client's side.

use bytes::Bytes;
use tonic::{Code, Status, Streaming};

use super::proto::pull_response::Part;
use super::proto::{PullRequest, PullResponse};
use super::{CardClient, RpcError};
use crate::image::MAX_IMAGE_BYTES;
use crate::route::TableName;

/// One generation of a card, as its memories hold it.
#[derive(Debug, Clone)]
pub(crate) struct Pulled {
    pub generation: u64,
    /// The digest that the card believes it holds, in hexadecimal.
    pub digest: String,
    /// An image file made from the memories. If they are damaged, it has another digest.
    pub file: Bytes,
}

#[derive(Debug, thiserror::Error)]
enum PullError {
    #[error(transparent)]
    Failed(#[from] Status),
    #[error("its reply is malformed: it does not consist of a header and then chunks")]
    OutOfOrder,
    #[error("its image has {size} bytes; the limit is {MAX_IMAGE_BYTES}")]
    TooLarge { size: u64 },
    #[error("its reply is malformed: it announced {size} bytes, and sent {sent}")]
    WrongSize { size: u64, sent: usize },
}

impl CardClient {
    /// Reads back the generation of a table that is forwarding now.
    pub(crate) async fn pull(&mut self, table: &TableName) -> Result<Pulled, RpcError> {
        if !table.is_default() {
            self.table_status(table, false).await?;
        }
        let request = PullRequest {
            table: table.to_wire(),
        };
        let card = self.address.as_str();
        let pulled = match self.stub.pull(request).await {
            Ok(reply) => receive(reply.into_inner()).await,
            Err(status) => Err(status.into()),
        };
        pulled.map_err(|error| match error {
            PullError::Failed(status) if status.code() == Code::Unimplemented => {
                RpcError::from_status(card, &status)
                    .with_cause("it does not offer Pull; it is an older card, or no card")
            }
            PullError::Failed(status) => RpcError::from_status(card, &status),
            malformed => RpcError::new(card, malformed),
        })
    }
}

async fn receive(mut replies: Streaming<PullResponse>) -> Result<Pulled, PullError> {
    let first = replies.message().await?.and_then(|reply| reply.part);
    let Some(Part::Header(header)) = first else {
        return Err(PullError::OutOfOrder);
    };
    let size = header.size;
    if size > MAX_IMAGE_BYTES {
        return Err(PullError::TooLarge { size });
    }
    let mut file = Vec::new();
    while file.len() as u64 <= size
        && let Some(reply) = replies.message().await?
    {
        let Some(Part::Chunk(chunk)) = reply.part else {
            return Err(PullError::OutOfOrder);
        };
        file.extend_from_slice(&chunk);
    }
    let sent = file.len();
    if sent as u64 != size {
        return Err(PullError::WrongSize { size, sent });
    }
    Ok(Pulled {
        generation: header.generation,
        digest: header.digest,
        file: file.into(),
    })
}
