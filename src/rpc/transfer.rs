//! Sends and receives a file in chunks, since images pass gRPC's usual limit of 4 MiB a message.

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

/// `progress` is told the size of each chunk sent.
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
    tokio_stream::iter(
        [header]
            .into_iter()
            .chain(chunks)
            .map(|part| InstallRequest { part: Some(part) }),
    )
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
        Self(Arc::new(Semaphore::new(
            (MAX_IMAGE_BYTES / MEBIBYTE as u64) as usize,
        )))
    }

    /// `admit` may turn the transfer away at its header.
    pub async fn receive(
        &self,
        mut parts: Streaming<InstallRequest>,
        admit: impl FnOnce(&InstallHeader) -> Result<(), Status>,
    ) -> Result<Staged, Status> {
        let Some(Part::Header(header @ InstallHeader { size, .. })) = next_part(&mut parts).await?
        else {
            return Err(Status::invalid_argument(
                "a transfer starts with its header",
            ));
        };
        admit(&header)?;
        if size > MAX_IMAGE_BYTES {
            return Err(Status::resource_exhausted(format!(
                "the file has {size} bytes; the limit is {MAX_IMAGE_BYTES}"
            )));
        }
        let room =
            Arc::clone(&self.0).try_acquire_many_owned(size.div_ceil(MEBIBYTE as u64) as u32);
        let room = room.map_err(|_| {
            Status::resource_exhausted("other transfers fill the staging area; try again")
        })?;

        // Memory is taken as bytes arrive, not on the header's word.
        let mut bytes = Vec::new();
        while let Some(part) = next_part(&mut parts).await? {
            match part {
                Part::Chunk(chunk) if (bytes.len() + chunk.len()) as u64 <= size => {
                    bytes.extend_from_slice(&chunk)
                }
                Part::Chunk(_) => {
                    return Err(Status::invalid_argument(format!(
                        "more than the announced {size} bytes came"
                    )));
                }
                Part::Header(_) => {
                    return Err(Status::invalid_argument("a transfer has only one header"));
                }
            }
        }
        if (bytes.len() as u64) < size {
            return Err(Status::invalid_argument(format!(
                "the transfer ended after {} of {size} bytes",
                bytes.len()
            )));
        }
        Ok(Staged {
            header,
            bytes,
            _room: room,
        })
    }
}

async fn next_part(parts: &mut Streaming<InstallRequest>) -> Result<Option<Part>, Status> {
    let stalled = |_| {
        Status::deadline_exceeded(format!(
            "no chunk came for {} seconds",
            CHUNK_TIMEOUT.as_secs()
        ))
    };
    let request = tokio::time::timeout(CHUNK_TIMEOUT, parts.message())
        .await
        .map_err(stalled)??;
    request
        .map(|request| {
            request
                .part
                .ok_or_else(|| Status::invalid_argument("a message of the transfer is empty"))
        })
        .transpose()
}
