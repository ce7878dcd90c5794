//! The ways in which an MRT file can be damaged.

use ipnet::IpNet;

use crate::feed::bgp::BgpError;
use crate::route::MAX_PEERS;

/// Why an MRT record cannot be read.
#[derive(Debug, thiserror::Error)]
pub(crate) enum MrtError {
    #[error("the file is cut short inside this record")]
    CutShort,
    #[error("the record is corrupt, or of a kind that is not read: type {kind}, subtype {subtype}")]
    UnknownType { kind: u32, subtype: u32 },
    #[error("the record is corrupt, or of a kind that is not read: {kind}, subtype {subtype}")]
    UnknownSubtype { kind: &'static str, subtype: u16 },
    #[error("the record claims {0} bytes; the limit is 16 MiB")]
    TooLarge(u32),
    #[error("the record is too short for its timestamp")]
    NoTimestamp,

    // These arise in RIB dumps.
    #[error("the index of peers is corrupt")]
    CorruptPeerIndex,
    #[error("a RIB record comes before any index of peers")]
    NoPeerIndex,
    #[error(
        "{prefix} has several BGP paths, and the dump does not say whose they are, as with BIRD 3.1; dump a table of only the best paths"
    )]
    PathsWithoutPeers { prefix: IpNet },
    #[error("{prefix} names peer {index}, but the index lists only {listed}")]
    UnknownPeer {
        prefix: IpNet,
        index: u16,
        listed: usize,
    },
    #[error("the record's prefix is malformed")]
    MalformedPrefix,
    #[error("an entry is malformed, or does not fit its record")]
    MalformedEntry,
    #[error("the entries of {0} do not fit their stated lengths")]
    EntriesLength(IpNet),
    #[error("the record has more than the limit of {limit} entries")]
    TooManyEntries { limit: u16 },
    #[error("the attributes of {0} do not fit their stated length")]
    AttributesLength(IpNet),
    #[error("{prefix} has a malformed {name}")]
    MalformedAttribute { prefix: IpNet, name: &'static str },

    // These arise in update logs.
    #[error("the record's peer is malformed or cut short")]
    MalformedPeer,
    #[error("the change of state is malformed")]
    MalformedStateChange,
    #[error("the log has more than the limit of {MAX_PEERS} peers")]
    TooManyPeers,
    #[error(transparent)]
    Bgp(#[from] BgpError),
}
