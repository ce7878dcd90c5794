//! Plain data that every other module shares: keys, prefixes, next hops, paths and events.

mod as_path;
mod community;
mod destination;
mod error;
mod event;
mod filter;
mod hop;
mod hop_table;
mod key;
mod path;
mod prefix;
mod prefix_list;
mod prefix_map;
mod raw_prefix;
mod scope;
mod table_name;
mod time;
mod via;

pub(crate) use as_path::{AsPath, SegmentKind};
pub(crate) use community::Community;
pub(crate) use destination::Destination;
pub use error::ParseError;
pub(crate) use error::quote;
pub(crate) use event::{Event, Gauge, Nlri, Resend, RouteCount};
pub(crate) use filter::Filter;
pub use hop::{Hop, Member};
pub(crate) use hop::{hop_or_dash, resembles_address};
pub use hop_table::{HopId, HopTable, NO_ROUTE};
pub use key::{Key, KeyKind};
pub(crate) use key::{key_bits, low_mask};
pub(crate) use path::{Attributes, Peer, Source};
pub(crate) use prefix::NetworkError;
pub use prefix::Prefix;
pub(crate) use prefix_map::PrefixMap;
pub(crate) use raw_prefix::RawPrefix;
pub(crate) use scope::{Scope, ScopeChoice, View, Vrf};
pub(crate) use table_name::{MAX_NAMED_TABLES, TableName, TableNameError, family_name, list_names};
#[cfg(feature = "routes")]
pub(crate) use time::TimeError;
pub(crate) use time::{Seconds, Timestamp};
pub(crate) use via::{Anchor, Backup, Loss, PathList, Shift, Via, Way};

/// The most prefixes in one RIB, or in one family of a file: some forty times the Internet's table.
pub(crate) const MAX_PREFIXES: usize = 50_000_000;
/// The most peers in one RIB, log or router.
pub(crate) const MAX_PEERS: usize = 1 << 16;
