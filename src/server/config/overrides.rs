//! Puts the command line's flags over the config file.

use std::net::IpAddr;
use std::path::{Path, PathBuf};

use ipnet::IpNet;

use super::error::TableMistake;
use super::{
    BgpSettings, CardConfig, Config, ConfigError, Endpoints, NamedSchemes, Settings, file,
};
use crate::feed::AddPath;
use crate::route::{ScopeChoice, TableName};
use crate::rpc::etcd::{DEFAULT_PREFIX, EtcdSettings};
use crate::rpc::{HostPort, TlsFiles};
use crate::server::targets::kernel::KernelSettings;

/// What flags can set. `None`, `false` and an empty list each leave the file's value as it is.
#[derive(Debug, Clone, Default)]
#[expect(clippy::struct_excessive_bools, reason = "each is a flag")]
pub(crate) struct Overrides {
    pub name: Option<String>,
    pub listen: Option<HostPort>,
    pub http: Option<HostPort>,
    pub bgp: BgpSettings,
    pub bmp: Option<HostPort>,
    pub fpm: Option<HostPort>,
    pub follow: Vec<PathBuf>,
    pub add_path: Option<AddPath>,
    pub allow: Vec<IpNet>,
    pub tls: Option<TlsFiles>,
    pub insecure: bool,
    pub etcd: Vec<HostPort>,
    pub kernel_table: Option<u32>,
    pub starts_frozen: bool,
    pub cards: Vec<HostPort>,
    pub schemes: NamedSchemes,
    pub auto_schemes: bool,
    pub aggregate: bool,
    pub router: Option<String>,
    pub scope: ScopeChoice,
    pub peer: Option<IpAddr>,
}

/// Reads the config file, if there is one, and puts the flags over it.
pub(crate) fn load(path: Option<&Path>, flags: &Overrides) -> Result<Config, ConfigError> {
    let file = match path {
        Some(path) => file::read(path)?,
        None => Config::default(),
    };
    let endpoints = flags.endpoints(file.endpoints);
    endpoints.bgp.local()?;
    let settings = flags.settings(file.settings);
    if let Some(kernel) = endpoints.kernel {
        check_default_kernel(kernel.table, &settings)?;
    }
    Ok(Config {
        endpoints,
        settings,
    })
}

fn check_default_kernel(number: u32, settings: &Settings) -> Result<(), TableMistake> {
    if settings
        .tables
        .iter()
        .any(|entry| entry.owns_kernel_table(number))
    {
        return Err(TableMistake::KernelTwice(number));
    }
    let mut listings = settings
        .fixed_tables()
        .into_iter()
        .map(|table| table.listing);
    if !listings
        .any(|listing| listing.name == TableName::default() && listing.kernel_table.is_none())
    {
        return Err(TableMistake::KernelWithoutDefault);
    }
    Ok(())
}

impl Overrides {
    fn endpoints(&self, file: Endpoints) -> Endpoints {
        Endpoints {
            name: self.name.clone().or(file.name),
            listen: self.listen.clone().or(file.listen),
            http: self.http.clone().or(file.http),
            bgp: BgpSettings {
                listen: self.bgp.listen.clone().or(file.bgp.listen),
                asn: self.bgp.asn.or(file.bgp.asn),
                router_id: self.bgp.router_id.or(file.bgp.router_id),
                neighbours: file.bgp.neighbours,
            },
            bmp: self.bmp.clone().or(file.bmp),
            fpm: self.fpm.clone().or(file.fpm),
            follow: list_or(&self.follow, file.follow),
            add_path: self.add_path.unwrap_or(file.add_path),
            allow: list_or(&self.allow, file.allow),
            tls: self.tls.clone().or(file.tls),
            insecure: self.insecure || file.insecure,
            etcd: self.etcd(file.etcd),
            shares_cards: file.shares_cards,
            kernel: self.kernel(file.kernel),
            starts_frozen: self.starts_frozen || file.starts_frozen,
        }
    }

    /// The flag names the members, and leaves the file's prefix.
    fn etcd(&self, file: Option<EtcdSettings>) -> Option<EtcdSettings> {
        if self.etcd.is_empty() {
            return file;
        }
        let prefix = file.map_or(DEFAULT_PREFIX.into(), |etcd| etcd.prefix);
        Some(EtcdSettings {
            endpoints: self.etcd.clone(),
            prefix,
        })
    }

    /// The flag names the table, and leaves the file's protocol.
    fn kernel(&self, file: Option<KernelSettings>) -> Option<KernelSettings> {
        let Some(table) = self.kernel_table else {
            return file;
        };
        let protocol = file.map_or(KernelSettings::DEFAULT_PROTOCOL, |kernel| kernel.protocol);
        Some(KernelSettings { table, protocol })
    }

    fn settings(&self, mut settings: Settings) -> Settings {
        if !self.cards.is_empty() {
            settings.cards = self.cards.iter().cloned().map(CardConfig::from).collect();
        }
        settings.schemes.extend(self.schemes.clone());
        let options = &mut settings.options;
        // `auto` chooses for both IP families or for neither.
        let names_ip_scheme = self.schemes.iter().any(|(kind, _)| kind.is_ip());
        options.is_auto = (options.is_auto || self.auto_schemes) && !names_ip_scheme;
        options.aggregate |= self.aggregate;

        let source = &mut settings.source;
        source.router = self.router.clone().or(source.router.take());
        source.scope.view = self.scope.view.or(source.scope.view);
        source.scope.vrf = self.scope.vrf.clone().or(source.scope.vrf.take());
        settings.policy.only_peer = self.peer;
        settings
    }
}

fn list_or<T: Clone>(flags: &[T], file: Vec<T>) -> Vec<T> {
    if flags.is_empty() {
        file
    } else {
        flags.to_vec()
    }
}
