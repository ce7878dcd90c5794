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

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct EtcdSettings {
    pub endpoints: Vec<HostPort>,
    pub prefix: String,
}

/// What etcd last said.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Members {
    /// The one that has been ready longest comes first.
    pub servers: Vec<String>,
    pub cards: Vec<HostPort>,
}

impl Members {
    /// The leader programs every card, unless they are shared. Then each goes by rendezvous
    /// hashing, so that a server that comes or goes moves only its own share.
    pub fn owner(&self, card: &HostPort, is_shared: bool) -> Option<&str> {
        let rank = |server: &&String| Sha256::digest(format!("{server} {card}"));
        if is_shared {
            self.servers.iter().max_by_key(rank)
        } else {
            self.servers.first()
        }
        .map(String::as_str)
    }
}
