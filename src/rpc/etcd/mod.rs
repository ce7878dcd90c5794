//! Coordination through etcd: which servers are ready, which cards there are, and who programs
//! which.
//!
//! ```text
//! PREFIX/servers/NAME       leased: a server whose feed is in sync
//! PREFIX/cards/HOST:PORT    leased: a card that has registered
//! PREFIX/election           the last election id that was given out
//! ```

#[cfg_attr(not(feature = "etcd"), path = "absent.rs")]
mod client;

use sha2::{Digest, Sha256};

pub(crate) use client::Etcd;

use crate::rpc::HostPort;

pub(crate) const DEFAULT_PREFIX: &str = "/fibforge";

/// Why a call to etcd failed.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[allow(
    dead_code,
    reason = "which variants are made depends on the `etcd` feature"
)]
pub(crate) enum EtcdError {
    #[error("this build has no etcd support; install protoc, and build with --features etcd")]
    Unsupported,
    #[error("etcd does not answer")]
    Timeout,
    /// The call failed, in the words of etcd or of its client library.
    #[error("etcd: {0}")]
    Call(String),
    #[error("the lease has run out")]
    LeaseExpired,
    #[error("this server has lost its place in etcd")]
    NotRegistered,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct EtcdSettings {
    pub endpoints: Vec<HostPort>,
    pub prefix: String,
}

/// The servers and cards that are registered in etcd.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Members {
    /// The server that has been ready longest comes first, and is the leader.
    pub servers: Vec<String>,
    pub cards: Vec<HostPort>,
}

impl Members {
    /// The server that should program a card. That is the leader, unless the cards are shared.
    pub fn owner(&self, card: &HostPort, is_shared: bool) -> Option<&str> {
        let owner = if is_shared {
            // With rendezvous hashing, a server that comes or goes moves only its own share.
            let rank = |server: &&String| Sha256::digest(format!("{server} {card}"));
            self.servers.iter().max_by_key(rank)
        } else {
            self.servers.first()
        };
        owner.map(String::as_str)
    }
}
