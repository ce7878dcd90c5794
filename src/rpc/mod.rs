//! gRPC: the generated types, what both ends share, and the clients.

mod client;
mod controller;
mod convert;
mod endpoint;
pub(crate) mod etcd;
pub(crate) mod http;
mod limits;
mod listen;
mod lookup;
mod patch;
mod patch_stream;
mod pull;
mod tls;
mod transfer;

pub use client::{CardClient, Installed};
pub(crate) use controller::ControllerClient;
pub(crate) use convert::{PackedKeysError, pack_keys, table_statuses, unpack_keys};
pub(crate) use endpoint::HostPort;
pub use endpoint::RpcError;
pub(crate) use limits::{Call, Charge, Exhausted, Limits};
pub(crate) use listen::{Services, bind};
pub use lookup::{AnswerStream, Answers};
pub(crate) use patch::DecodePatchError;
pub(crate) use patch_stream::{MAX_PATCH_BYTES, PatchStream};
pub(crate) use pull::Pulled;
pub use tls::Credentials;
pub(crate) use tls::{Security, TlsFiles};
pub(crate) use transfer::Staging;

/// The most keys in one lookup request.
pub const MAX_BATCH: usize = 1 << 16;

/// The feature of a card that holds more than the default table.
pub(crate) const NAMED_TABLES: &str = "named-tables";
/// The feature of a card that takes version 2 of the image format.
pub(crate) const IMAGE_V2: &str = "image-v2";

/// The limit on a reply is high, because it may spell out a long hop for every key of a batch.
const MAX_REPLY_BYTES: usize = 256 << 20;

#[allow(clippy::all, clippy::pedantic, missing_docs, reason = "generated code")]
pub(crate) mod proto {
    tonic::include_proto!("fibforge.v1");

    pub const DESCRIPTORS: &[u8] = tonic::include_file_descriptor_set!("descriptors");
}
