//! Plain data that every other module shares: keys, prefixes, next hops, paths and events.

mod community;
mod event;
mod hop;
mod hop_table;
mod key;
mod path;
mod prefix;
mod prefix_map;
mod scope;

pub(crate) use community::Community;
pub(crate) use event::{Event, Nlri};
pub use hop::{Hop, Member};
pub(crate) use hop::{hop_or_dash, resembles_address};
pub use hop_table::{HopId, HopTable, NO_ROUTE};
pub use key::{Key, KeyKind};
pub(crate) use key::{key_bits, low_mask};
pub(crate) use path::{Attributes, Peer, Source};
#[allow(unused_imports)] // BRIDGE: until the server's config names it.
pub(crate) use prefix::NetworkError;
pub use prefix::Prefix;
pub(crate) use prefix_map::{PrefixMap, RawPrefix};
pub(crate) use scope::{Scope, ScopeChoice, View, Vrf};

/// Of one RIB, or one family of a file: some forty times today's Internet.
pub(crate) const MAX_PREFIXES: usize = 50_000_000;
/// Of one RIB, log or router.
pub(crate) const MAX_PEERS: usize = 1 << 16;

/// Text that is not a key, a prefix or a hop. The message quotes the text and gives the cause.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{} is not {expected}{}", quote(text), if hint.is_empty() { String::new() } else { format!(": {hint}") })]
pub struct ParseError {
    text: String,
    expected: &'static str,
    hint: String,
}

impl ParseError {
    fn new(text: &str, expected: &'static str, hint: impl Into<String>) -> Self {
        Self {
            text: text.to_owned(),
            expected,
            hint: hint.into(),
        }
    }
}

/// Quotes outside text for a message: shortened, with control characters escaped.
pub(crate) fn quote(text: &str) -> String {
    const SHOWN: usize = 60;
    match text.char_indices().nth(SHOWN) {
        Some((cut, _)) => format!("{:?}…", &text[..cut]),
        None => format!("{text:?}"),
    }
}
