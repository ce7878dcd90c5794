//! Sends and receives a file in chunks, since images exceed gRPC's limit of 4 MiB a message.

use std::iter;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_stream::Stream;
use tonic::{Status, Streaming};

use super::proto::install_request::Part;
use super::proto::{InstallHeader, InstallRequest};
use crate::image::MAX_IMAGE_BYTES;

const MEBIBYTE: usize = 1 << 20;
/// A sender that stalls gives its room in the staging area back after this long.
const CHUNK_TIMEOUT: Duration = Duration::from_secs(30);

/// The messages that carry a file: its header, then its chunks. `progress` is told the size of each
/// chunk sent.
pub(super) fn in_chunks(
    header: InstallHeader,
    file: Bytes,
    progress: impl Fn(u64) + Send + 'static,
) -> impl Stream<Item = InstallRequest> {
    let header = Part::Header(InstallHeader {
        size: file.len() as u64,
        ..header
    });
    let chunks = (0..file.len()).step_by(MEBIBYTE).map(move |start| {
        let chunk = file.slice(start..file.len().min(start + MEBIBYTE));
        progress(chunk.len() as u64);
        Part::Chunk(chunk)
    });
    let parts = iter::once(header).chain(chunks);
    tokio_stream::iter(parts.map(|part| InstallRequest { part: Some(part) }))
}

/// Room for files on their way in, counted in mebibytes.
#[derive(Debug)]
pub(crate) struct Staging(Arc<Semaphore>);

/// A whole file, which takes up its room until it is dropped.
pub(crate) struct Staged {
    pub header: InstallHeader,
    bytes: Vec<u8>,
    _room: OwnedSemaphorePermit,
}

impl Staged {
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }
}

impl Staging {
    pub fn new() -> Self {
        let mebibytes = MAX_IMAGE_BYTES / MEBIBYTE as u64;
        Self(Arc::new(Semaphore::new(mebibytes as usize)))
    }

    /// Receives a whole file. `admit` may turn the transfer away at its header.
    pub async fn receive(
        &self,
        mut parts: Streaming<InstallRequest>,
        admit: impl FnOnce(&InstallHeader) -> Result<(), Status>,
    ) -> Result<Staged, Status> {
        let Some(Part::Header(header)) = next_part(&mut parts).await? else {
            return Err(Status::invalid_argument(
                "a transfer starts with its header",
            ));
        };
        admit(&header)?;
        let room = self.reserve(header.size)?;
        let bytes = receive_chunks(&mut parts, header.size).await?;
        Ok(Staged {
            header,
            bytes,
            _room: room,
        })
    }

    fn reserve(&self, size: u64) -> Result<OwnedSemaphorePermit, Status> {
        if size > MAX_IMAGE_BYTES {
            return Err(Status::resource_exhausted(format!(
                "the file has {size} bytes; the limit is {MAX_IMAGE_BYTES}"
            )));
        }
        let mebibytes = size.div_ceil(MEBIBYTE as u64) as u32;
        Arc::clone(&self.0)
            .try_acquire_many_owned(mebibytes)
            .map_err(|_| {
                Status::resource_exhausted("other transfers fill the staging area; try again")
            })
    }
}

/// Receives the rest of a transfer, which must be chunks of `size` bytes in all.
async fn receive_chunks(
    parts: &mut Streaming<InstallRequest>,
    size: u64,
) -> Result<Vec<u8>, Status> {
    // The buffer grows as bytes arrive, so that a header alone cannot make us allocate.
    let mut bytes = Vec::new();
    while let Some(part) = next_part(parts).await? {
        let Part::Chunk(chunk) = part else {
            return Err(Status::invalid_argument("a transfer has only one header"));
        };
        if (bytes.len() + chunk.len()) as u64 > size {
            return Err(Status::invalid_argument(format!(
                "more than the announced {size} bytes came"
            )));
        }
        let length = bytes.len() + chunk.len();
        if length > bytes.capacity() {
            // Left to itself, the buffer could grow to twice the room that was reserved for it.
            let capacity = length.saturating_mul(2).min(size as usize);
            bytes.reserve_exact(capacity - bytes.len());
        }
        bytes.extend_from_slice(&chunk);
    }
    if (bytes.len() as u64) < size {
        return Err(Status::invalid_argument(format!(
            "the transfer ended after {} of {size} bytes",
            bytes.len()
        )));
    }
    Ok(bytes)
}

/// The next part of a transfer, or `None` at its end.
async fn next_part(parts: &mut Streaming<InstallRequest>) -> Result<Option<Part>, Status> {
    let Ok(message) = tokio::time::timeout(CHUNK_TIMEOUT, parts.message()).await else {
        return Err(Status::deadline_exceeded(format!(
            "no chunk came for {} seconds",
            CHUNK_TIMEOUT.as_secs()
        )));
    };
    let Some(request) = message? else {
        return Ok(None);
    };
    match request.part {
        Some(part) => Ok(Some(part)),
        None => Err(Status::invalid_argument(
            "a message of the transfer is empty",
        )),
    }
}
