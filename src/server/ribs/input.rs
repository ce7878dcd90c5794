//! What feeds tell the core, and who is speaking.

use std::fmt;
use std::net::IpAddr;

use crate::rib::Rib;
use crate::route::Event;

/// How a router talks to us.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Protocol {
    Bmp,
    Fpm,
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Bmp => "bmp",
            Self::Fpm => "fpm",
        })
    }
}

/// Who a router is, across its connections.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct RouterId {
    pub protocol: Protocol,
    pub address: IpAddr,
    /// The name in its BMP Initiation, if it sent one.
    pub name: Option<String>,
}

impl RouterId {
    /// Whether `wanted` is this router's name or address.
    pub fn is_called(&self, wanted: &str) -> bool {
        self.name.as_deref().unwrap_or_default() == wanted || wanted.parse() == Ok(self.address)
    }
}

impl fmt::Display for RouterId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} from {}", self.protocol, self.address)?;
        match &self.name {
            Some(name) => write!(f, " {name:?}"),
            None => Ok(()),
        }
    }
}

/// One connection of a router. No two connections have the same id.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct ConnectionId(pub u64);

/// The events of some whole messages.
#[derive(Debug, Default)]
pub(crate) struct Batch {
    pub events: Vec<Event>,
    pub messages: u64,
}

/// Something that has happened to a feed.
#[derive(Debug)]
pub(crate) enum FeedInput {
    /// A router has sent its first well-formed message.
    Connected {
        connection: ConnectionId,
        router: RouterId,
    },
    Received {
        connection: ConnectionId,
        batch: Batch,
    },
    /// A connection has ended, with the reason if that was an error.
    Closed {
        connection: ConnectionId,
        error: Option<String>,
    },
    /// A connection was turned away before its first message.
    Refused,
    /// The followed dumps have been read.
    DumpRead(Box<Rib>),
    /// The followed dumps cannot be read, for this reason.
    DumpFailed(String),
}
