//! The TOML file.

use std::io::{self, Read};
use std::num::NonZeroU64;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::Deserialize;
use toml::Spanned;

use super::bgp::BgpTable;
use super::cards::{CardTable, OverflowTable, SchemeKey, named_schemes};
use super::error::{Cause, Mistake};
use super::policy::{PolicyTable, Statics};
use super::tables::{self, TableTable};
use super::value::{Megabytes, Network, Seconds, Text};
use super::{
    CardConfig, Config, ConfigError, Endpoints, GuardSettings, Limits, MAX_CARDS, NamedSchemes,
    Settings, SourceChoice, Timers, parse_name,
};
use crate::compiler::FitOptions;
use crate::feed::{AddPath, decode_text};
use crate::route::{ScopeChoice, View};
use crate::rpc::etcd::{DEFAULT_PREFIX, EtcdSettings};
use crate::rpc::{HostPort, TlsFiles};
use crate::server::targets::kernel::KernelSettings;

pub(super) const MAX_BYTES: u64 = 16 << 20;
/// Parsing takes some 150 bytes for each value, however short it is.
pub(super) const MAX_VALUES: usize = 1_000_000;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct File {
    name: Option<Spanned<String>>,
    listen: Option<Text<HostPort>>,
    http: Option<Text<HostPort>>,
    cards: Vec<Spanned<Text<HostPort>>>,
    card: Vec<Spanned<CardTable>>,
    allow: Vec<Text<Network>>,
    insecure: bool,
    frozen: bool,
    scheme: SchemeKey,
    scheme4: SchemeKey,
    scheme6: SchemeKey,
    aggregate: bool,
    audit: Option<Seconds>,
    tls: Option<TlsFiles>,
    etcd: Option<Spanned<Etcd>>,
    kernel: Option<Spanned<Kernel>>,
    overflow: OverflowTable,
    feeds: Feeds,
    bgp: BgpTable,
    source: Source,
    guard: Guard,
    history: History,
    policy: PolicyTable,
    #[serde(rename = "static")]
    statics: Statics,
    table: Vec<Spanned<TableTable>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Etcd {
    endpoints: Vec<Text<HostPort>>,
    prefix: Option<String>,
    #[serde(default)]
    share: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Kernel {
    table: u32,
    protocol: Option<u8>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Feeds {
    bmp: Option<Text<HostPort>>,
    fpm: Option<Text<HostPort>>,
    follow: Vec<PathBuf>,
    add_path: AddPath,
    hold: Option<Seconds>,
    quiet: Option<Seconds>,
    silence: Option<Seconds>,
    resync: Option<Seconds>,
    dump_age: Option<Seconds>,
    max_paths: Option<NonZeroU64>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Source {
    router: Option<String>,
    view: Option<View>,
    vrf: Option<String>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Guard {
    percent: Option<Spanned<u8>>,
    min_routes: Option<u64>,
    window: Option<Seconds>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct History {
    megabytes: Option<Megabytes>,
}

/// Reads and checks a config file. Paths in it are relative to its directory.
pub(super) fn read(path: &Path) -> Result<Config, ConfigError> {
    let text = read_text(path).map_err(|cause| ConfigError::Unreadable {
        path: path.into(),
        cause,
    })?;
    if text.len() as u64 > MAX_BYTES {
        return Err(ConfigError::TooLarge { path: path.into() });
    }
    if count_values(&text) > MAX_VALUES {
        return Err(ConfigError::TooManyValues { path: path.into() });
    }
    let directory = path.parent().unwrap_or(path);
    parse(&text, directory).map_err(|mistake| {
        let before = text.bytes().take(mistake.offset);
        let line = before.filter(|&byte| byte == b'\n').count() + 1;
        ConfigError::Invalid {
            path: path.into(),
            line,
            cause: mistake.cause,
        }
    })
}

/// Reads one byte past the limit at most.
fn read_text(path: &Path) -> io::Result<String> {
    let file = std::fs::File::open(path)?;
    let mut text = String::new();
    decode_text(file)
        .take(MAX_BYTES + 1)
        .read_to_string(&mut text)?;
    Ok(text)
}

/// About how many keys and values some TOML has, found without parsing it. The dots of quoted
/// addresses are left out, so that a long list of static routes counts one for each.
fn count_values(text: &str) -> usize {
    let separators = text.bytes().filter(|byte| b",=[{".contains(byte)).count();
    let mut dots = 0;
    for line in text.lines() {
        for unquoted in line.split(['"', '\'']).step_by(2) {
            dots += unquoted.matches('.').count();
        }
    }
    separators + dots
}

pub(super) fn parse(text: &str, directory: &Path) -> Result<Config, Mistake> {
    let file: File = toml::from_str(text)?;
    Ok(Config {
        endpoints: file.endpoints(directory)?,
        settings: file.settings(directory)?,
    })
}

impl File {
    fn endpoints(&self, directory: &Path) -> Result<Endpoints, Mistake> {
        let address = |text: &Option<Text<HostPort>>| text.as_ref().map(|text| text.0.clone());
        Ok(Endpoints {
            etcd: self.etcd()?,
            name: self.name()?,
            listen: address(&self.listen),
            http: address(&self.http),
            bgp: self.bgp.settings()?,
            bmp: address(&self.feeds.bmp),
            fpm: address(&self.feeds.fpm),
            follow: self
                .feeds
                .follow
                .iter()
                .map(|path| directory.join(path))
                .collect(),
            add_path: self.feeds.add_path,
            allow: self
                .allow
                .iter()
                .map(|Text(network)| network.prefix)
                .collect(),
            tls: self.tls.clone().map(|files| files.relative_to(directory)),
            insecure: self.insecure,
            shares_cards: self.etcd.as_ref().is_some_and(|etcd| etcd.get_ref().share),
            kernel: self.kernel()?,
            starts_frozen: self.frozen,
        })
    }

    fn name(&self) -> Result<Option<String>, Mistake> {
        let Some(key) = &self.name else {
            return Ok(None);
        };
        let name = parse_name(key.get_ref()).map_err(|error| Mistake::at(key, error))?;
        Ok(Some(name))
    }

    fn etcd(&self) -> Result<Option<EtcdSettings>, Mistake> {
        let Some(table) = &self.etcd else {
            return Ok(None);
        };
        let etcd = table.get_ref();
        if etcd.endpoints.is_empty() {
            return Err(Mistake::at(table, Cause::NoEtcdEndpoint));
        }
        Ok(Some(EtcdSettings {
            endpoints: etcd.endpoints.iter().map(|text| text.0.clone()).collect(),
            prefix: etcd.prefix.as_deref().unwrap_or(DEFAULT_PREFIX).into(),
        }))
    }

    fn kernel(&self) -> Result<Option<KernelSettings>, Mistake> {
        let Some(table) = &self.kernel else {
            return Ok(None);
        };
        let kernel = table.get_ref();
        let settings = KernelSettings {
            table: kernel.table,
            protocol: kernel.protocol.unwrap_or(KernelSettings::DEFAULT_PROTOCOL),
        };
        settings
            .check()
            .map_err(|error| Mistake::at(table, error))?;
        Ok(Some(settings))
    }

    fn settings(&self, directory: &Path) -> Result<Settings, Mistake> {
        let defaults = Timers::default();
        Ok(Settings {
            cards: self.cards()?,
            tables: tables::entries(&self.table)?,
            schemes: self.schemes()?,
            options: self.options(directory)?,
            guard: self.guard.settings()?,
            policy: self.policy.policy(&self.statics)?,
            source: SourceChoice {
                router: self.source.router.clone(),
                scope: ScopeChoice {
                    view: self.source.view,
                    vrf: self.source.vrf.clone(),
                },
                ..SourceChoice::default()
            },
            timers: Timers {
                hold: self.feeds.hold.map_or(defaults.hold, Seconds::into),
                quiet: self.feeds.quiet.map_or(defaults.quiet, Seconds::into),
                audit: self.audit.map_or(defaults.audit, Seconds::into),
                silence: self.feeds.silence.map_or(defaults.silence, Seconds::into),
                resync: self
                    .feeds
                    .resync
                    .map(Duration::from)
                    .filter(|time| !time.is_zero()),
                dump_age: self.feeds.dump_age.map(Duration::from),
            },
            limits: self.limits(),
        })
    }

    fn limits(&self) -> Limits {
        let defaults = Limits::default();
        Limits {
            paths: self.feeds.max_paths.map_or(defaults.paths, u64::from),
            history_bytes: self
                .history
                .megabytes
                .map_or(defaults.history_bytes, Megabytes::bytes),
        }
    }

    /// Those of the list `cards`, and then those with a `[[card]]` table.
    fn cards(&self) -> Result<Vec<CardConfig>, Mistake> {
        let mut cards = Vec::new();
        for key in &self.cards {
            let card = CardConfig::from(key.get_ref().0.clone());
            add_card(&mut cards, card).map_err(|cause| Mistake::at(key, cause))?;
        }
        for table in &self.card {
            let card = table.get_ref().card()?;
            add_card(&mut cards, card).map_err(|cause| Mistake::at(table, cause))?;
        }
        Ok(cards)
    }

    fn is_auto(&self) -> bool {
        let scheme = self.scheme.as_ref();
        scheme.is_some_and(|scheme| scheme.get_ref() == "auto")
    }

    fn schemes(&self) -> Result<NamedSchemes, Mistake> {
        if !self.is_auto() {
            return named_schemes(&self.scheme, &self.scheme4, &self.scheme6);
        }
        match self.scheme4.as_ref().or(self.scheme6.as_ref()) {
            Some(key) => Err(Mistake::at(key, Cause::SchemeBesideAuto)),
            None => Ok(Vec::new()),
        }
    }

    fn options(&self, directory: &Path) -> Result<FitOptions, Mistake> {
        Ok(FitOptions {
            is_auto: self.is_auto(),
            aggregate: self.aggregate,
            overflow: self.overflow.overflow(directory)?,
            ..FitOptions::default()
        })
    }
}

fn add_card(cards: &mut Vec<CardConfig>, card: CardConfig) -> Result<(), Cause> {
    if cards.len() == MAX_CARDS {
        return Err(Cause::TooManyCards);
    }
    if cards.iter().any(|other| other.address == card.address) {
        return Err(Cause::CardTwice(card.address));
    }
    cards.push(card);
    Ok(())
}

impl Guard {
    fn settings(&self) -> Result<GuardSettings, Mistake> {
        let defaults = GuardSettings::default();
        let percent = match &self.percent {
            None => defaults.percent,
            Some(key) if *key.get_ref() > 100 => return Err(Mistake::at(key, Cause::Percentage)),
            Some(key) => u64::from(*key.get_ref()),
        };
        Ok(GuardSettings {
            percent,
            min_routes: self.min_routes.unwrap_or(defaults.min_routes),
            window: self.window.map_or(defaults.window, Seconds::into),
        })
    }
}
