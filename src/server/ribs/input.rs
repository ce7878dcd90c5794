//! What feeds tell the core, and who is speaking.

use std::fmt;
use std::net::IpAddr;
use std::time::Duration;

use crate::feed::Tally;
use crate::rib::Rib;
use crate::route::Event;

const MAX_REMARKS: usize = 8;

/// How a router talks to us.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Protocol {
    /// Our own speaker, whose peers are the routers.
    Bgp,
    Bmp,
    Fpm,
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Bgp => "bgp",
            Self::Bmp => "bmp",
            Self::Fpm => "fpm",
        })
    }
}

/// Who a router is, across its connections.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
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
        if self.protocol == Protocol::Bgp {
            return write!(f, "bgp speaker {}", self.address);
        }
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
    /// What the connection has left out so far, if that has changed.
    pub omissions: Option<Omissions>,
}

/// What a feed could not use, and what it had to guess.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Omissions {
    pub unresolved: u64,
    pub malformed: u64,
    pub other_families: u64,
    pub labelled: u64,
    pub looped: u64,
    pub remarks: Vec<String>,
}

impl Omissions {
    /// Whether they are still those of a tally. It is cheap, to be asked after every message.
    pub fn are_those_of(&self, tally: &Tally) -> bool {
        self.unresolved == tally.unresolved
            && self.malformed == tally.malformed
            && self.other_families == tally.other_families
            && self.labelled == tally.labelled
            && self.looped == tally.looped
            && self.remarks.len() == tally.notes.len().min(MAX_REMARKS)
    }
}

impl From<&Tally> for Omissions {
    fn from(tally: &Tally) -> Self {
        Self {
            unresolved: tally.unresolved,
            malformed: tally.malformed,
            other_families: tally.other_families,
            labelled: tally.labelled,
            looped: tally.looped,
            remarks: tally.notes.iter().take(MAX_REMARKS).cloned().collect(),
        }
    }
}

/// A RIB that was read whole from files.
#[derive(Debug, Default)]
pub(crate) struct Dump {
    pub rib: Box<Rib>,
    pub omissions: Omissions,
    /// How long ago the oldest of the files was written.
    pub age: Duration,
    /// How often new ones come, if that is known.
    pub period: Option<Duration>,
}

/// A BGP session has ended, or could not be opened.
#[derive(Debug)]
pub(crate) struct NoSession {
    pub address: IpAddr,
    /// `None` at the start, when neither side has tried yet.
    pub cause: Option<String>,
    pub is_configured: bool,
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
    NoSession(NoSession),
    /// A connection was turned away before its first message.
    Refused,
    /// A connection was turned away because there are too many.
    Crowded,
    /// The followed dumps have been read.
    DumpRead(Dump),
    /// The followed dumps cannot be read, for this reason.
    DumpFailed(String),
}
