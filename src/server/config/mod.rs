//! What `serve` is told to do, by its file and its flags.

mod file;
mod fleet;
mod policy;
mod value;

use std::net::IpAddr;
use std::path::PathBuf;
use std::time::Duration;

use ipnet::IpNet;

pub(crate) use file::read;

use super::guard::GuardSettings;
use crate::compiler::FitOptions;
use crate::feed::AddPath;
use crate::rib::Policy;
use crate::route::{KeyKind, ScopeChoice};
use crate::rpc::etcd::EtcdSettings;
use crate::rpc::{HostPort, TlsFiles};
use crate::scheme::Scheme;
use crate::server::targets::kernel::KernelSettings;

#[derive(Debug, Clone, Default)]
pub(crate) struct Config {
    pub endpoints: Endpoints,
    pub settings: Settings,
}

impl Config {
    /// Whether there is nothing else to program.
    pub fn has_embedded_card(&self) -> bool {
        self.settings.cards.is_empty() && self.endpoints.etcd.is_none()
    }
}

/// What is fixed once the server has started.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Endpoints {
    /// What cards and other servers call this one.
    pub name: Option<String>,
    pub listen: Option<HostPort>,
    pub http: Option<HostPort>,
    pub bmp: Option<HostPort>,
    pub fpm: Option<HostPort>,
    pub follow: Vec<PathBuf>,
    pub add_path: AddPath,
    /// Who may connect to the listeners that have no TLS. If empty, anyone who can.
    pub allow: Vec<IpNet>,
    pub tls: Option<TlsFiles>,
    pub insecure: bool,
    pub etcd: Option<EtcdSettings>,
    /// Whether all servers program cards, each its share, rather than only the leader.
    pub shares_cards: bool,
    pub kernel: Option<KernelSettings>,
}

impl Endpoints {
    pub fn has_live_feed(&self) -> bool {
        self.bmp.is_some() || self.fpm.is_some() || !self.follow.is_empty()
    }
}

/// What a reload can change.
#[derive(Debug, Clone, Default)]
pub(crate) struct Settings {
    pub cards: Vec<CardConfig>,
    /// For every card that does not say otherwise. The profile comes from the card.
    pub options: FitOptions,
    pub policy: Policy,
    /// The address or name of the only router that may feed the table.
    pub router: Option<String>,
    pub scope: ScopeChoice,
    pub timers: Timers,
    pub guard: GuardSettings,
}

impl Settings {
    pub fn allows_router(&self, address: IpAddr, name: &str) -> bool {
        self.router
            .as_ref()
            .is_none_or(|wanted| wanted == name || wanted.parse() == Ok(address))
    }

    pub fn options_for(&self, address: &HostPort) -> FitOptions {
        let mut options = self.options.clone();
        if let Some(card) = self.cards.iter().find(|card| card.address == *address) {
            options.is_auto &= card.schemes.is_empty();
            options.schemes = card
                .schemes
                .iter()
                .cloned()
                .fold(options.schemes, |schemes, (kind, scheme)| {
                    schemes.with(kind, scheme)
                });
            options.aggregate = card.aggregate.unwrap_or(options.aggregate);
        }
        options
    }
}

/// A card, and how it differs from the others.
#[derive(Debug, Clone)]
pub(crate) struct CardConfig {
    pub address: HostPort,
    pub schemes: Vec<(KeyKind, Scheme)>,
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
}

impl Default for Timers {
    fn default() -> Self {
        Self {
            hold: Duration::from_secs(120),
            quiet: Duration::from_secs(5),
            audit: Duration::from_secs(60),
        }
    }
}

/// A server's name goes into etcd's keys, and into messages.
pub(crate) fn parse_name(name: &str) -> Result<String, &'static str> {
    let is_plain = name
        .bytes()
        .all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte));
    if is_plain && (1..=64).contains(&name.len()) {
        Ok(name.into())
    } else {
        Err("a name has 1 to 64 ASCII letters, digits, '.', '-' and '_'")
    }
}
