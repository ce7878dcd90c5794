//! `fibforge serve`

mod report;

use std::io::Write;
use std::net::Ipv4Addr;
use std::num::NonZeroU32;
use std::path::PathBuf;
use std::process::ExitCode;

use ipnet::IpNet;
use report::Report;
use serde_json::json;

use super::args::Inputs;
use super::daemon::{self, Signal, Signals};
use super::logging::Logging;
use super::output::{Level, warn};
use super::schemes::SchemeChoice;
use super::tls::ListenerTls;
use super::usage::UsageError;
use super::{Output, exit_code, progress};
use crate::route::Prefix;
use crate::rpc::{HostPort, Security};
use crate::server::config::{self, BgpSettings, Config, Endpoints, Overrides};
use crate::server::{Listeners, Mode, Server};

/// Compile routes from files or live feeds, and keep cards programmed
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  fibforge serve rib.mrt.bz2 --once\n  fibforge serve --bmp 127.0.0.1:11019 --card 127.0.0.1:50051 --listen 127.0.0.1:50050"
)]
#[expect(clippy::struct_excessive_bools, reason = "each is a flag")]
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
    /// Listen here for BGP sessions, which only receive
    #[arg(long, value_name = "HOST:PORT")]
    bgp: Option<HostPort>,
    /// Our AS number in BGP. A router of the same AS peers by iBGP
    #[arg(long, value_name = "N")]
    asn: Option<NonZeroU32>,
    /// Our router id in BGP
    #[arg(long, value_name = "ADDR")]
    router_id: Option<Ipv4Addr>,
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
    /// Take BGP, BMP, FPM and HTTP only from addresses in this prefix
    #[arg(long, value_name = "PREFIX", value_parser = Prefix::parse_network)]
    allow: Vec<IpNet>,
    /// Allow listening beyond loopback without TLS or --allow, where anyone who can connect can
    /// change the table
    #[arg(long)]
    insecure: bool,
    /// Start with every card frozen, as by `fibforge freeze`
    #[arg(long)]
    frozen: bool,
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
        let flags = Overrides {
            name: self.name.clone(),
            listen: self.listen.clone(),
            http: self.http.clone(),
            bgp: BgpSettings {
                listen: self.bgp.clone(),
                asn: self.asn,
                router_id: self.router_id,
                neighbours: Vec::new(),
            },
            bmp: self.bmp.clone(),
            fpm: self.fpm.clone(),
            follow: self.follow.clone(),
            add_path: self.inputs.add_path,
            allow: self.allow.clone(),
            tls: self.tls.files(),
            insecure: self.insecure,
            etcd: self.etcd.clone(),
            kernel_table: self.kernel_table,
            starts_frozen: self.frozen,
            cards: self.cards.clone(),
            schemes: self.schemes.named(),
            auto_schemes: self.schemes.is_auto(),
            aggregate: self.aggregate,
            router: self.router.clone(),
            scope: self.inputs.scope()?,
            peer: self.inputs.peer,
        };
        Ok(config::load(self.config.as_deref(), &flags)?)
    }

    fn mode(&self) -> Mode {
        if self.once { Mode::Once } else { Mode::Follow }
    }

    /// Refuses what the flags and the file cannot mean together.
    fn check_usage(&self, config: &Config) -> Result<(), UsageError> {
        let Config {
            endpoints,
            settings,
        } = config;
        let has_statics = !settings.policy.statics.is_empty()
            || settings
                .tables
                .iter()
                .any(|table| !table.statics.is_empty());
        if self.inputs.is_empty() && !endpoints.has_live_feed() && !has_statics {
            return Err(UsageError::NothingToServe);
        }
        let has_kernel = endpoints.kernel.is_some()
            || settings
                .tables
                .iter()
                .any(|table| table.kernel_table.is_some());
        if self.once && (endpoints.etcd.is_some() || has_kernel) {
            return Err(UsageError::OnceWithStandingTarget);
        }
        if self.once && endpoints.starts_frozen {
            return Err(UsageError::OnceWhileFrozen);
        }
        if self.schemes.is_auto() && !settings.options.is_auto {
            return Err(UsageError::AutoSchemeForOneFamily);
        }
        Ok(())
    }
}

pub(super) fn run(args: Args, out: &mut Output) -> anyhow::Result<ExitCode> {
    let config = args.config()?;
    let security = Security::read(config.endpoints.tls.as_ref())?;
    if args.check {
        let report = json!({ "valid": true });
        out.report(&report, |_, out| writeln!(out, "the config is valid"))?;
        return Ok(ExitCode::SUCCESS);
    }
    args.check_usage(&config)?;
    let runtime = daemon::runtime()?;
    let listeners = runtime.block_on(Listeners::bind(&config.endpoints))?;
    let mut inputs = None;
    if !args.inputs.is_empty() {
        inputs = Some(args.inputs.load_for(&config)?);
    }
    let mut report = Report::new(inputs.as_ref(), config.has_embedded_card());

    runtime.block_on(async {
        let has_live_feed = config.endpoints.has_live_feed();
        if !args.once || has_live_feed {
            args.logging.start()?;
        }
        let server = Server::start(listeners, &config, inputs, args.mode(), security).await?;
        let mut images = Vec::new();
        if args.once || !has_live_feed || server.has_routes() {
            let _spinner = (!has_live_feed).then(|| progress::start("compiling", None));
            images = server.first_images().await?;
        }
        report.fill(&server, &images, args.mode()).await;

        let signals = Signals::catch()?;
        out.report(&report, |report, out| report.print(&args, &config, out))?;
        let failures = report.failures();
        for failure in &failures {
            warn(Level::Error, format_args!("card {failure}"));
        }
        if args.once {
            return Ok(exit_code(failures.is_empty()));
        }
        keep_serving(server, signals, &args, &config.endpoints).await
    })
}

async fn keep_serving(
    mut server: Server,
    mut signals: Signals,
    args: &Args,
    endpoints: &Endpoints,
) -> anyhow::Result<ExitCode> {
    server.maintain_targets();
    loop {
        let signal = tokio::select! {
            error = server.failure() => return Err(error.into()),
            signal = signals.next() => signal,
        };
        if signal == Signal::Stop {
            server.stop().await;
            return Ok(ExitCode::SUCCESS);
        }
        reload(&server, args, endpoints);
    }
}

fn reload(server: &Server, args: &Args, endpoints: &Endpoints) {
    let config = match args.config() {
        Ok(config) => config,
        Err(error) => {
            tracing::error!("the config stays as it was: {error}");
            return;
        }
    };
    if config.endpoints != *endpoints {
        tracing::warn!(
            "listeners, feeds, BGP neighbours, TLS, etcd and [kernel] change only on a restart"
        );
    }
    server.reload(config.settings);
    tracing::info!("reloaded the config");
}
