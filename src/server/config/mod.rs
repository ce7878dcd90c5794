//! What `serve` is told to do, by its file and its flags.

mod bgp;
mod cards;
mod error;
mod file;
mod overrides;
mod policy;
mod tables;
mod value;

use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
pub(crate) use bgp::{BgpSettings, Neighbour};
pub(crate) use error::{ConfigError, NameError};
use ipnet::IpNet;
pub(crate) use overrides::{Overrides, load};
pub(crate) use tables::{Definition, Each, Listing, Subject, TableEntry};

use super::targets::kernel::KernelSettings;
use crate::compiler::FitOptions;
use crate::feed::AddPath;
use crate::rib::Policy;
use crate::route::{KeyKind, ScopeChoice, TableName, View};
use crate::rpc::etcd::EtcdSettings;
use crate::rpc::{HostPort, TlsFiles};
use crate::scheme::{Scheme, Schemes};

const MAX_NAME_BYTES: usize = 64;
/// Configured and registered cards count together.
pub(crate) const MAX_CARDS: usize = 4096;

#[derive(Debug, Clone, Default)]
pub(crate) struct Config {
    pub endpoints: Endpoints,
    pub settings: Settings,
}

impl Config {
    /// Whether the server runs a card of its own, for lack of any other to program.
    pub fn has_embedded_card(&self) -> bool {
        self.settings.card_addresses().next().is_none() && self.endpoints.etcd.is_none()
    }
}

/// The config of a running server, as its tasks share it.
#[derive(Debug)]
pub(crate) struct SharedConfig {
    pub endpoints: Endpoints,
    settings: ArcSwap<Settings>,
}

impl SharedConfig {
    pub fn new(config: &Config) -> Self {
        Self {
            endpoints: config.endpoints.clone(),
            settings: ArcSwap::from_pointee(config.settings.clone()),
        }
    }

    pub fn settings(&self) -> Arc<Settings> {
        self.settings.load_full()
    }

    pub fn reload(&self, settings: Settings) {
        self.settings.store(Arc::new(settings));
    }

    /// `None` without a live feed, since files that the operator names are meant as they are.
    pub fn guard(&self) -> Option<GuardSettings> {
        self.endpoints
            .has_live_feed()
            .then(|| self.settings.load().guard)
    }
}

/// What is fixed once the server has started.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Endpoints {
    /// What cards and other servers call this one.
    pub name: Option<String>,
    pub listen: Option<HostPort>,
    pub http: Option<HostPort>,
    pub bgp: BgpSettings,
    pub bmp: Option<HostPort>,
    pub fpm: Option<HostPort>,
    pub follow: Vec<PathBuf>,
    pub add_path: AddPath,
    /// Who may connect to the listeners that have no TLS. If it is empty, anyone may.
    pub allow: Vec<IpNet>,
    pub tls: Option<TlsFiles>,
    pub insecure: bool,
    pub etcd: Option<EtcdSettings>,
    /// Whether all servers program cards, each its share, rather than only the leader.
    pub shares_cards: bool,
    pub kernel: Option<KernelSettings>,
    /// Whether every card is frozen until it is thawed.
    pub starts_frozen: bool,
}

impl Endpoints {
    pub fn has_live_feed(&self) -> bool {
        self.bgp.is_on() || self.bmp.is_some() || self.fpm.is_some() || !self.follow.is_empty()
    }
}

/// What a reload can change.
#[derive(Debug, Clone, Default)]
pub(crate) struct Settings {
    pub cards: Vec<CardConfig>,
    /// With none, there is the default table alone.
    pub tables: Vec<TableEntry>,
    /// For every card that does not say otherwise.
    pub schemes: NamedSchemes,
    /// Likewise, less the schemes, and the profile, which comes from the card.
    pub options: FitOptions,
    pub source: SourceChoice,
    pub policy: Policy,
    pub timers: Timers,
    pub guard: GuardSettings,
    pub limits: Limits,
}

impl Settings {
    /// Every card that is named anywhere, perhaps more than once.
    pub fn card_addresses(&self) -> impl Iterator<Item = &HostPort> {
        let of_tables = self
            .tables
            .iter()
            .filter_map(|entry| entry.cards.as_deref());
        self.cards
            .iter()
            .map(|card| &card.address)
            .chain(of_tables.flatten())
    }

    /// How to compile a table for the card at this address.
    pub fn options_for(&self, address: &HostPort, table: &TableName) -> FitOptions {
        let defaults = if table.is_default() {
            Schemes::default()
        } else {
            Schemes::by_size()
        };
        let mut options = FitOptions {
            schemes: with_schemes(defaults, &self.schemes),
            ..self.options.clone()
        };
        if let Some(card) = self.cards.iter().find(|card| card.address == *address) {
            options.is_auto &= card.schemes.is_empty();
            options.schemes = with_schemes(options.schemes, &card.schemes);
            options.aggregate = card.aggregate.unwrap_or(options.aggregate);
        }
        options
    }
}

/// Schemes that were named for some kinds of table. Later entries override earlier ones.
pub(crate) type NamedSchemes = Vec<(KeyKind, Scheme)>;

pub(crate) fn with_schemes(mut schemes: Schemes, named: &NamedSchemes) -> Schemes {
    for (kind, scheme) in named {
        schemes = schemes.with(*kind, scheme.clone());
    }
    schemes
}

/// Which RIBs may feed a table.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct SourceChoice {
    /// The address or name of the only router that may.
    pub router: Option<String>,
    pub scope: ScopeChoice,
    /// The client or the BGP session that the table is of. A RIB must have all its routes.
    pub peer: Option<IpAddr>,
    /// Whether it is of another VRF than the one that files are read for.
    pub is_beyond_files: bool,
}

impl SourceChoice {
    /// The VRF, as it prints.
    pub fn vrf(&self) -> &str {
        self.scope.vrf.as_deref().unwrap_or("global")
    }

    pub fn allows_view(&self, view: View) -> bool {
        if self.peer.is_some() && self.scope.view.is_none() {
            return matches!(view, View::Bgp | View::OutPostPolicy);
        }
        self.scope.allows_view(view)
    }
}

/// A card, and how it differs from the others.
#[derive(Debug, Clone)]
pub(crate) struct CardConfig {
    pub address: HostPort,
    pub schemes: NamedSchemes,
    pub aggregate: Option<bool>,
}

impl From<HostPort> for CardConfig {
    fn from(address: HostPort) -> Self {
        Self {
            address,
            schemes: Vec::new(),
            aggregate: None,
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Timers {
    /// How long the routes of a dropped feed stay.
    pub hold: Duration,
    /// How long a feed must be calm for its initial sync to count as over.
    pub quiet: Duration,
    /// How often, at the latest, each card's memories are hashed again.
    pub audit: Duration,
    /// How long a router may say nothing before that is shown.
    pub silence: Duration,
    /// How often every router is made to send its tables again, if at all.
    pub resync: Option<Duration>,
    /// The age at which followed dumps are stale. By default it goes by how often they come.
    pub dump_age: Option<Duration>,
}

impl Default for Timers {
    fn default() -> Self {
        Self {
            hold: Duration::from_secs(120),
            quiet: Duration::from_secs(5),
            audit: Duration::from_secs(60),
            silence: Duration::from_secs(600),
            resync: None,
            dump_age: None,
        }
    }
}

/// What all routers together may make the server hold.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Limits {
    pub paths: u64,
    /// For the logged changes of all tables.
    pub history_bytes: usize,
}

impl Default for Limits {
    /// The largest public collectors hold some 60 million paths.
    fn default() -> Self {
        Self {
            paths: 250_000_000,
            history_bytes: 64_000_000,
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct GuardSettings {
    /// A loss of more than this share of a table is held back. 100 holds nothing.
    pub percent: u64,
    /// Smaller tables are not guarded.
    pub min_routes: u64,
    /// Losses within this time add up, so that a table cannot drain in small steps.
    pub window: Duration,
}

impl GuardSettings {
    /// Whether a fall from `peak` routes to `left` is too much.
    pub fn forbids(&self, peak: u64, left: u64) -> bool {
        let lost = peak.saturating_sub(left);
        peak >= self.min_routes && lost.saturating_mul(100) > peak.saturating_mul(self.percent)
    }
}

impl Default for GuardSettings {
    fn default() -> Self {
        Self {
            percent: 50,
            min_routes: 1000,
            window: Duration::from_secs(60),
        }
    }
}

#[cfg(test)]
pub(crate) fn from_text(text: &str) -> Config {
    file::parse(text, "".as_ref()).unwrap()
}

/// A server's name goes into etcd's keys and into messages, so it is kept plain.
pub(crate) fn parse_name(name: &str) -> Result<String, NameError> {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b".-_".contains(&byte);
    if name.bytes().all(is_plain) && (1..=MAX_NAME_BYTES).contains(&name.len()) {
        Ok(name.into())
    } else {
        Err(NameError)
    }
}
