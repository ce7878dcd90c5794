//! Sends a client a copy of what the card's memories hold.

use std::iter;
use std::time::Duration;

use bytes::Bytes;
use tokio::sync::{OwnedSemaphorePermit, mpsc};
use tokio::time::timeout;

use super::Generation;
use crate::image::Image;
use crate::rpc::proto::pull_response::Part;
use crate::rpc::proto::{PullHeader, PullResponse};

/// Each pull in progress has a copy of the image.
pub(super) const MAX_PULLS: usize = 2;
const CHUNK_BYTES: usize = 64 << 10;
/// A client that takes no chunk for this long loses its pull.
const CHUNK_TIMEOUT: Duration = Duration::from_secs(30);

/// A generation as an image file, which counts as a pull until it is dropped.
pub(super) struct Snapshot {
    header: PullHeader,
    file: Vec<u8>,
    _permit: OwnedSemaphorePermit,
}

#[derive(Debug, thiserror::Error)]
#[error("no chunk was read for {} seconds", CHUNK_TIMEOUT.as_secs())]
pub(super) struct Stalled;

impl Snapshot {
    /// Copies and hashes the memories, which blocks. It keeps neither argument, so that a slow
    /// client does not keep patches from using those memories again.
    pub fn new(generation: &Generation, image: &Image, permit: OwnedSemaphorePermit) -> Self {
        let file = image.to_bytes();
        let header = PullHeader {
            generation: generation.number,
            digest: generation.dataplane.digest().to_string(),
            size: file.len() as u64,
        };
        Self {
            header,
            file,
            _permit: permit,
        }
    }

    /// Sends the header and the chunks, or as many as the client stays for.
    pub async fn send<E>(
        self,
        replies: &mpsc::Sender<Result<PullResponse, E>>,
    ) -> Result<(), Stalled> {
        // Each chunk is a copy, so that one that is never read does not keep the whole file.
        let chunks = self.file.chunks(CHUNK_BYTES).map(Bytes::copy_from_slice);
        for part in iter::once(Part::Header(self.header)).chain(chunks.map(Part::Chunk)) {
            let sending = replies.send(Ok(PullResponse { part: Some(part) }));
            let sent = timeout(CHUNK_TIMEOUT, sending).await.map_err(|_| Stalled)?;
            if sent.is_err() {
                break;
            }
        }
        Ok(())
    }
}
