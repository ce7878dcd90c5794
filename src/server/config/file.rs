//! The TOML file.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::Deserialize;
use toml::Spanned;

use super::fleet::{CardTable, OverflowTable, SchemeKey, schemes};
use super::policy::PolicyTable;
use super::value::{Mistake, Network, Seconds, Text};
use super::{CardConfig, Config, Endpoints, Settings, Timers, parse_name};
use crate::compiler::FitOptions;
use crate::feed::{AddPath, decode_text};
use crate::route::{Hop, ScopeChoice, View};
use crate::rpc::etcd::{DEFAULT_PREFIX, EtcdSettings};
use crate::rpc::{HostPort, TlsFiles};
use crate::scheme::Schemes;
use crate::server::guard::GuardSettings;
use crate::server::targets::kernel::KernelSettings;

const MAX_BYTES: u64 = 16 << 20;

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
    source: Source,
    guard: Guard,
    policy: PolicyTable,
    #[serde(rename = "static")]
    statics: BTreeMap<Spanned<Text<Network>>, Text<Hop>>,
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

/// Reads and checks a config file. Errors name the file and the line.
pub(crate) fn read(path: &Path) -> Result<Config, String> {
    let mut text = String::new();
    let size = std::fs::File::open(path).and_then(|file| {
        decode_text(file)
            .take(MAX_BYTES + 1)
            .read_to_string(&mut text)
    });
    if size.map_err(|error| format!("{}: {error}", path.display()))? as u64 > MAX_BYTES {
        return Err(format!(
            "{}: it is larger than the limit of {MAX_BYTES} bytes",
            path.display()
        ));
    }
    let file = toml::from_str::<File>(&text).map_err(|error| {
        (
            error.span().map_or(0, |span| span.start),
            error.message().to_owned(),
        )
    });
    file.and_then(|file| file.into_config(path.parent().unwrap_or(path)))
        .map_err(|(offset, cause)| {
            format!(
                "{}: line {}: {cause}",
                path.display(),
                text.bytes()
                    .take(offset)
                    .filter(|&byte| byte == b'\n')
                    .count()
                    + 1
            )
        })
}

impl File {
    fn into_config(self, directory: &Path) -> Result<Config, Mistake> {
        let Self {
            feeds,
            source,
            guard,
            ..
        } = self;
        let name = self.name.map(|name| {
            parse_name(name.get_ref()).map_err(|cause| (name.span().start, cause.to_owned()))
        });
        let kernel = self.kernel.map(|table| {
            let Kernel {
                table: number,
                protocol,
            } = *table.get_ref();
            let settings = KernelSettings {
                table: number,
                protocol: protocol.unwrap_or(KernelSettings::DEFAULT_PROTOCOL),
            };
            settings
                .check()
                .map(|()| settings)
                .map_err(|cause| (table.span().start, cause))
        });
        if let Some(etcd) = self
            .etcd
            .as_ref()
            .filter(|etcd| etcd.get_ref().endpoints.is_empty())
        {
            return Err((etcd.span().start, "etcd needs at least one endpoint".into()));
        }
        let endpoints = Endpoints {
            name: name.transpose()?,
            listen: self.listen.map(|text| text.0),
            http: self.http.map(|text| text.0),
            bmp: feeds.bmp.map(|text| text.0),
            fpm: feeds.fpm.map(|text| text.0),
            follow: feeds
                .follow
                .iter()
                .map(|path| directory.join(path))
                .collect(),
            add_path: feeds.add_path,
            allow: self
                .allow
                .into_iter()
                .map(|Text(network)| network.0)
                .collect(),
            tls: self.tls.map(|files| files.relative_to(directory)),
            insecure: self.insecure,
            shares_cards: self.etcd.as_ref().is_some_and(|etcd| etcd.get_ref().share),
            etcd: self.etcd.map(Spanned::into_inner).map(
                |Etcd {
                     endpoints, prefix, ..
                 }| EtcdSettings {
                    endpoints: endpoints.into_iter().map(|text| text.0).collect(),
                    prefix: prefix.unwrap_or_else(|| DEFAULT_PREFIX.into()),
                },
            ),
            kernel: kernel.transpose()?,
        };
        let plain = self
            .cards
            .into_iter()
            .map(|card| (card.span().start, Ok(card.into_inner().0.into())));
        let mut cards: Vec<CardConfig> = Vec::new();
        for (at, card) in plain.chain(
            self.card
                .into_iter()
                .map(|card| (card.span().start, card.into_inner().into_card())),
        ) {
            let card = card?;
            if cards.iter().any(|other| other.address == card.address) {
                return Err((at, format!("card {} is given twice", card.address)));
            }
            cards.push(card);
        }
        let is_auto = self
            .scheme
            .as_ref()
            .is_some_and(|scheme| scheme.get_ref() == "auto");
        if let Some(named) = self
            .scheme4
            .as_ref()
            .or(self.scheme6.as_ref())
            .filter(|_| is_auto)
        {
            return Err((
                named.span().start,
                "scheme = \"auto\" chooses for both families".into(),
            ));
        }
        let chosen = schemes(self.scheme.filter(|_| !is_auto), self.scheme4, self.scheme6)?;
        let options = FitOptions {
            schemes: chosen
                .into_iter()
                .fold(Schemes::default(), |schemes, (kind, scheme)| {
                    schemes.with(kind, scheme)
                }),
            is_auto,
            aggregate: self.aggregate,
            overflow: self.overflow.into_overflow(directory)?,
            ..FitOptions::default()
        };
        let (timers, or) = (
            Timers::default(),
            |given: Option<Seconds>, default: Duration| given.map_or(default, |seconds| seconds.0),
        );
        let defaults = GuardSettings::default();
        let percent = match guard.percent {
            Some(percent) if *percent.get_ref() > 100 => {
                return Err((percent.span().start, "a percentage is 0 to 100".into()));
            }
            percent => percent.map_or(defaults.percent, |percent| percent.into_inner().into()),
        };
        let settings = Settings {
            cards,
            options,
            policy: self.policy.into_policy(self.statics)?,
            router: source.router,
            scope: ScopeChoice {
                view: source.view,
                vrf: source.vrf,
            },
            timers: Timers {
                hold: or(feeds.hold, timers.hold),
                quiet: or(feeds.quiet, timers.quiet),
                audit: or(self.audit, timers.audit),
            },
            guard: GuardSettings {
                percent,
                min_routes: guard.min_routes.unwrap_or(defaults.min_routes),
                window: or(guard.window, defaults.window),
            },
        };
        Ok(Config {
            endpoints,
            settings,
        })
    }
}
