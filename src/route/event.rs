//! Events: the changes to a RIB that every feed yields, whatever its wire format.

use std::num::NonZeroU32;
use std::time::Duration;

use ipnet::IpNet;
use smallvec::{SmallVec, smallvec};

use super::{Attributes, Hop, KeyKind, Peer, Scope, Seconds, Source, Timestamp};

/// A prefix as BGP names it. Without add-path, the path id is 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Nlri {
    /// No bits are set past the length.
    pub prefix: IpNet,
    pub path_id: u32,
}

impl Nlri {
    /// Clears trailing bits, whose value RFC 4271 calls irrelevant.
    pub fn new(prefix: IpNet, path_id: u32) -> Self {
        Self {
            prefix: prefix.trunc(),
            path_id,
        }
    }

    /// The prefix's address family.
    pub fn family(&self) -> KeyKind {
        KeyKind::of_network(&self.prefix)
    }
}

/// A gauge of a BMP statistics report (RFC 7854, section 4.8).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct RouteCount {
    pub peer: Peer,
    pub gauge: Gauge,
    /// `None` counts all families together.
    pub family: Option<KeyKind>,
    pub routes: u64,
}

/// Which of a router's RIBs a [`RouteCount`] is of.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Gauge {
    AdjRibIn,
    LocRib,
}

/// One change to the RIB. Feeds yield events in batches, and a batch applies whole or not at all.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Event {
    /// Names the router, at the start of its session.
    Router { name: String },
    /// Says which of the router's tables the following events are for.
    Enter(Scope),
    /// Adds paths, or replaces those of the same source, prefix and path id.
    Announce {
        source: Source,
        prefixes: SmallVec<[Nlri; 1]>,
        attributes: Attributes,
        /// When the paths were learnt, if that is known.
        since: Option<Seconds>,
    },
    /// Removes paths. Unknown ones are no error.
    Withdraw {
        source: Source,
        prefixes: SmallVec<[Nlri; 1]>,
    },
    /// Gives another hop to all the routes that have this one from an FPM next-hop object.
    NextHopMoved { id: NonZeroU32, from: Hop, to: Hop },
    /// Gives the BGP id that breaks ties for this peer.
    PeerUp { peer: Peer, bgp_id: u32 },
    /// Removes all of a peer's paths.
    PeerDown(Peer),
    /// Says that a peer's session is lost, but that it means to return. Its paths stay.
    PeerRestarting(Peer),
    /// Says that a peer will send all its routes of one family. Until then those that it has are
    /// stale.
    Awaited {
        peer: Peer,
        family: KeyKind,
        resend: Resend,
    },
    /// Says that a peer has sent all its routes of one family.
    EndOfRib(Peer, KeyKind),
    /// Says how many routes the router itself holds for a peer.
    RouteCount(RouteCount),
    /// Says that the router may have left something unsaid, which a new connection would mend.
    Doubt(&'static str),
    /// Starts a full listing of a collector's `table`, and of all paths of `peers`.
    SnapshotBegin { table: String, peers: Vec<Peer> },
    /// Ends the listing. In the families that it carried, paths that it left out are removed.
    SnapshotEnd,
}

/// Why a peer is expected to send its routes again. That decides what becomes of its stale ones.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Resend {
    /// It has a new session, or has said that it begins. What it leaves out is gone.
    Certain,
    /// It has been asked, and may pay no heed. What it leaves out may still be right.
    Requested,
    /// It is restarting, and wants its routes kept for this long (RFC 4724).
    AfterRestart(Duration),
    /// We have ended its session, so that it opens another.
    AfterReset,
}

impl Event {
    /// The prefixes that the event announces or withdraws.
    pub fn prefixes(&self) -> &[Nlri] {
        match self {
            Self::Announce { prefixes, .. } | Self::Withdraw { prefixes, .. } => prefixes,
            _ => &[],
        }
    }

    /// Says that an announcement was learnt at `time`, unless it is known to be older.
    pub fn date(&mut self, time: Timestamp) {
        if let Self::Announce { since, .. } = self
            && since.is_none_or(|since| Timestamp::from(since) > time)
        {
            *since = time.seconds();
        }
    }

    /// Announces a route that comes ready chosen, as from text or FPM.
    pub fn static_route(prefix: IpNet, hop: Hop) -> Self {
        Self::Announce {
            source: Source::Static,
            prefixes: smallvec![Nlri::new(prefix, 0)],
            attributes: Attributes::chosen(hop, None),
            since: None,
        }
    }
}
