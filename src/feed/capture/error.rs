//! The ways in which a packet capture can fail to give a router's BMP stream.

use std::io;
use std::net::SocketAddr;

use super::{MAX_CONNECTIONS, Sender, list_senders};
use crate::feed::bmp::BmpError;

/// Why a capture cannot be read.
#[derive(Debug, thiserror::Error)]
pub(crate) enum CaptureError {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("the capture is corrupt")]
    Corrupt,
    #[error("the capture is cut short inside this packet")]
    PacketCutShort,
    #[error("the packet is larger than the limit of 16 MiB")]
    PacketTooLarge,
    #[error("the packet names an unknown interface")]
    UnknownInterface,
    #[error("link type {0} is not read; capture Ethernet or raw IP")]
    UnknownLinkType(i32),
    #[error("the capture has more than the limit of {MAX_CONNECTIONS} BMP connections")]
    TooManyConnections,
    #[error("more than the limit of 64 MiB waits for packets that the capture lacks")]
    TooMuchHeld,
    #[error("from {from}: {error}")]
    Bmp { from: SocketAddr, error: BmpError },
    #[error("the capture holds no BMP message")]
    NoBmp,
    #[error("that sender has no routes here; these do: {}", list_senders(others))]
    SenderAbsent { others: Vec<Sender> },
    #[error(
        "the capture lacks what {from} sent after {arrived} bytes: packets were dropped, or cut by a snap length"
    )]
    Gap { from: SocketAddr, arrived: u64 },
    #[error("the capture is cut short inside a message from {from}")]
    MessageCutShort { from: SocketAddr },
}
