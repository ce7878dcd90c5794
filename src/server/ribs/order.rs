//! What the core wants of its feeds.

use std::net::IpAddr;

use super::ConnectionId;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Order {
    Close(ConnectionId),
    /// The BGP speaker is to get this peer's routes again.
    Recall(IpAddr, Recall),
}

/// How a BGP peer is made to send its routes again.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Recall {
    /// By a route refresh, or by a reset if it has not offered that.
    Refresh,
    /// By a new session, which no peer can ignore.
    Reset,
}
