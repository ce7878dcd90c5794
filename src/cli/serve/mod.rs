//! `fibforge serve`

mod report;

use std::io::Write;
use std::path::PathBuf;

use anyhow::{anyhow, bail};
use ipnet::IpNet;
use serde_json::json;

use super::args::{Inputs, Usage};
use super::daemon::{self, Signal, Signals};
use super::logging::Logging;
use super::output::warn;
use super::schemes::SchemeChoice;
use super::tls::ListenerTls;
use super::{Outcome, Output, progress};
use crate::route::Prefix;
use crate::rpc::etcd::{DEFAULT_PREFIX, EtcdSettings};
use crate::rpc::{HostPort, Security};
use crate::server::config::{self, Config, Endpoints};
use crate::server::targets::kernel::KernelSettings;
use crate::server::{Core, Listeners, Server};
use report::Report;

/// Compile routes from files or live feeds, and keep cards programmed
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  fibforge serve rib.mrt.bz2 --once\n  fibforge serve --bmp 127.0.0.1:11019 --card 127.0.0.1:50051 --listen 127.0.0.1:50050"
)]
pub(super) struct Args {
    #[command(flatten)]
    inputs: Inputs,
    #[command(flatten)]
    schemes: SchemeChoice,
    /// A TOML file, read again on SIGHUP. Flags override it
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Check the config file, then exit
    #[arg(long, requires = "config")]
    check: bool,
    /// Listen here for BMP from routers
    #[arg(long, value_name = "HOST:PORT")]
    bmp: Option<HostPort>,
    /// Listen here for FPM from FRR's zebra
    #[arg(long, value_name = "HOST:PORT")]
    fpm: Option<HostPort>,
    /// Follow a dump file, or a directory of periodic dumps
    #[arg(long, value_name = "PATH")]
    follow: Vec<PathBuf>,
    /// Take routes only from the router of this address or name
    #[arg(long, value_name = "ROUTER")]
    router: Option<String>,
    /// A card to program. With none, the server runs a card of its own, on --listen
    #[arg(long = "card", value_name = "HOST:PORT")]
    cards: Vec<HostPort>,
    /// Where to serve gRPC [default: a free port on loopback]
    #[arg(long, value_name = "HOST:PORT")]
    listen: Option<HostPort>,
    /// Serve the looking glass, metrics, health and readiness here
    #[arg(long, value_name = "HOST:PORT")]
    http: Option<HostPort>,
    /// Compress the routes to the fewest that forward alike
    #[arg(long)]
    aggregate: bool,
    /// Also keep this Linux routing table in step
    #[arg(long, value_name = "N")]
    kernel_table: Option<u32>,
    /// Elect a leader, and find cards, through this etcd
    #[arg(long, value_name = "HOST:PORT")]
    etcd: Vec<HostPort>,
    /// What cards and other servers call this one
    #[arg(long, value_parser = config::parse_name)]
    name: Option<String>,
    /// Take BMP, FPM and HTTP only from addresses in this prefix
    #[arg(long, value_name = "PREFIX", value_parser = Prefix::parse_network)]
    allow: Vec<IpNet>,
    /// Allow listening beyond loopback without TLS or --allow, where anyone who can connect can
    /// change the table
    #[arg(long)]
    insecure: bool,
    /// Check the cards' answers against the first whole table, then exit
    #[arg(long)]
    once: bool,
    #[command(flatten)]
    logging: Logging,
    #[command(flatten)]
    tls: ListenerTls,
}

impl Args {
    /// The config file, with the flags over it.
    fn config(&self) -> anyhow::Result<Config> {
        let Config {
            endpoints: file,
            mut settings,
        } = self
            .config
            .as_deref()
            .map(config::read)
            .transpose()
            .map_err(|error| anyhow!(error))?
            .unwrap_or_default();
        let endpoints = Endpoints {
            listen: self.listen.clone().or(file.listen),
            http: self.http.clone().or(file.http),
            bmp: self.bmp.clone().or(file.bmp),
            fpm: self.fpm.clone().or(file.fpm),
            follow: if self.follow.is_empty() {
                file.follow
            } else {
                self.follow.clone()
            },
            add_path: self.inputs.add_path.unwrap_or(file.add_path),
            insecure: self.insecure || file.insecure,
            name: self.name.clone().or(file.name),
            allow: if self.allow.is_empty() {
                file.allow
            } else {
                self.allow.clone()
            },
            tls: self.tls.files().or(file.tls),
            etcd: match (self.etcd.clone(), file.etcd) {
                (endpoints, etcd) if endpoints.is_empty() => etcd,
                (endpoints, etcd) => Some(EtcdSettings {
                    endpoints,
                    prefix: etcd.map_or(DEFAULT_PREFIX.into(), |etcd| etcd.prefix),
                }),
            },
            kernel: self
                .kernel_table
                .map(|table| KernelSettings {
                    table,
                    protocol: file
                        .kernel
                        .map_or(KernelSettings::DEFAULT_PROTOCOL, |kernel| kernel.protocol),
                })
                .or(file.kernel),
            ..file
        };
        if !self.cards.is_empty() {
            settings.cards = self.cards.iter().cloned().map(Into::into).collect();
        }
        let options = &mut settings.options;
        options.schemes = self.schemes.over(options.schemes.clone());
        options.is_auto =
            (options.is_auto || self.schemes.is_auto()) && self.schemes.open_families().len() == 2;
        options.aggregate |= self.aggregate;
        settings.router = self.router.clone().or(settings.router);
        settings.scope.view = self.inputs.view.or(settings.scope.view);
        settings.scope.vrf = self.inputs.vrf.clone().or(settings.scope.vrf);
        settings.policy.only_peer = self.inputs.peer;
        Ok(Config {
            endpoints,
            settings,
        })
    }
}

pub(super) fn run(args: Args, out: &mut Output) -> Outcome {
    let config = args.config()?;
    let security = Security::read(config.endpoints.tls.as_ref())?;
    if args.check {
        out.report(&json!({ "valid": true }), |_, out| {
            writeln!(out, "the config is valid")
        })?;
        return Ok(true);
    } else if args.inputs.is_empty()
        && !config.endpoints.has_live_feed()
        && config.settings.policy.statics.is_empty()
    {
        bail!(Usage(
            "give an INPUT, or one of --bmp, --fpm and --follow".into()
        ));
    } else if args.once && (config.endpoints.etcd.is_some() || config.endpoints.kernel.is_some()) {
        bail!(Usage(
            "--once goes with neither etcd nor a kernel table".into()
        ));
    } else if args.schemes.is_auto() && !config.settings.options.is_auto {
        bail!(Usage("here --scheme auto chooses for both families".into()));
    }
    let runtime = daemon::runtime()?;
    let listeners = runtime.block_on(Listeners::bind(&config.endpoints))?;
    let inputs = (!args.inputs.is_empty())
        .then(|| {
            args.inputs
                .load_for(&config.settings.scope, config.endpoints.add_path)
        })
        .transpose()?;
    let mut report = Report::new(inputs.as_ref(), config.has_embedded_card());
    let core = Core::new(&config, inputs, args.once);

    runtime.block_on(async {
        if !args.once || config.endpoints.has_live_feed() {
            args.logging.start()?;
        }
        let server = Server::start(listeners, core, &config, security).await?;
        let mut image = None;
        if args.once || server.has_routes() {
            let _spinner =
                (!config.endpoints.has_live_feed()).then(|| progress::start("compiling", None));
            image = server
                .first_image()
                .await
                .transpose()
                .map_err(|error| anyhow!(error))?;
        }
        report.fill(&server, image, args.once).await;

        let signals = Signals::catch()?;
        out.report(&report, |report, out| report.print(&args, &config, out))?;
        let failures = report.failures();
        failures
            .iter()
            .for_each(|failure| warn("error", format_args!("card {failure}")));
        if args.once {
            Ok(failures.is_empty())
        } else {
            keep_serving(server, signals, &args, &config.endpoints).await
        }
    })
}

async fn keep_serving(
    mut server: Server,
    mut signals: Signals,
    args: &Args,
    endpoints: &Endpoints,
) -> Outcome {
    server.maintain_cards();
    loop {
        let signal = tokio::select! {
            error = server.failure() => return Err(error.into()),
            signal = signals.next() => signal,
        };
        if signal == Signal::Stop {
            server.stop().await;
            return Ok(true);
        }
        match args.config() {
            Ok(config) => {
                if config.endpoints != *endpoints {
                    tracing::warn!(
                        "listeners, feeds, TLS, etcd and the kernel table change only on a restart"
                    );
                }
                server.reload(config.settings);
                tracing::info!("reloaded the config");
            }
            Err(error) => tracing::error!("the config stays as it was: {error}"),
        }
    }
}
