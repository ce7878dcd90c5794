//! `fibforge card`: runs a line card until it is told to stop.

use std::io::{self, Write};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context, bail};
use serde::Serialize;

use super::Output;
use super::daemon::{self, HttpAccess, Signals};
use super::device::DeviceChoice;
use super::logging::Logging;
use super::output::short;
use super::tls::ListenerTls;
use super::usage::UsageError;
use crate::card::{Card, CardSettings};
use crate::compiler::Profile;
use crate::device::Hardware;
use crate::rpc::etcd::{DEFAULT_PREFIX, Etcd, EtcdSettings};
use crate::rpc::http::{HttpListener, probes};
use crate::rpc::{self, Credentials, HostPort, Security, Services};

/// Run a line card: emulated, on your own hardware, or forwarding packets by XDP
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  \
        fibforge card --listen 127.0.0.1:50051 --state /var/lib/fibforge/card\n  \
        fibforge card --device xdp:eth1,eth2 --state /var/lib/fibforge/card")]
pub(super) struct Args {
    /// Where to serve gRPC. Port 0 takes a free one
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:50051")]
    listen: HostPort,
    /// Serve metrics, health and readiness here
    #[arg(long, value_name = "HOST:PORT")]
    http: Option<HostPort>,
    #[command(flatten)]
    access: HttpAccess,
    /// Keep the table in this directory, and forward with it again after a restart
    #[arg(long, value_name = "DIR")]
    state: Option<PathBuf>,
    /// Take only what fits this hardware profile
    #[arg(long, value_name = "FILE")]
    profile: Option<PathBuf>,
    /// What holds the words: emulator, mmap:PATH or xdp:INTERFACE,INTERFACE... [default: emulator]
    #[arg(long)]
    device: Option<DeviceChoice>,
    /// Register with this etcd, so that servers find the card
    #[arg(long, value_name = "HOST:PORT")]
    etcd: Vec<HostPort>,
    /// The folder in etcd
    #[arg(long, value_name = "PREFIX", default_value = DEFAULT_PREFIX, requires = "etcd")]
    etcd_prefix: String,
    /// The address to register [default: the one it listens on]
    #[arg(long, value_name = "HOST:PORT", requires = "etcd")]
    advertise: Option<HostPort>,
    /// Allow listening beyond loopback without TLS or --allow, where anyone who can connect can
    /// change the table
    #[arg(long)]
    insecure: bool,
    #[command(flatten)]
    logging: Logging,
    #[command(flatten)]
    tls: ListenerTls,
}

/// What is printed once the card is listening.
#[derive(Serialize)]
struct Report {
    digest: String,
    /// The generation that was restored from `--state`, or 0 if there is none.
    generation: u64,
    http: Option<SocketAddr>,
    listening: SocketAddr,
}

/// The key in etcd by which servers find the card.
struct Registration {
    etcd: Etcd,
    key: String,
}

pub(super) fn run(args: Args, out: &mut Output) -> anyhow::Result<ExitCode> {
    args.logging.start()?;
    let choice = args.device.clone().unwrap_or(DeviceChoice::Emulator);
    let profile = read_profile(&args, choice.profile())?;
    if !matches!(choice, DeviceChoice::Emulator) {
        require_engines(profile.as_ref())?;
    }
    let hardware = choice.find()?;
    run_with(&args, profile, hardware, out)
}

/// Runs the card of a program that has its own device.
pub(super) fn run_own(
    args: &Args,
    hardware: Hardware,
    profile: &str,
    out: &mut Output,
) -> anyhow::Result<ExitCode> {
    if args.device.is_some() {
        bail!(UsageError::SecondDevice);
    }
    args.logging.start()?;
    let profile = read_profile(args, Some(profile))?;
    require_engines(profile.as_ref())?;
    run_with(args, profile, Some(hardware), out)
}

/// That of `--profile`, or else the device's own.
fn read_profile(args: &Args, own: Option<&str>) -> anyhow::Result<Option<Profile>> {
    match &args.profile {
        Some(path) => Ok(Some(Profile::read(path)?)),
        None => own
            .map(Profile::parse_own)
            .transpose()
            .context("the device's profile"),
    }
}

fn require_engines(profile: Option<&Profile>) -> Result<(), UsageError> {
    if profile.is_none_or(|profile| profile.engines().is_empty()) {
        return Err(UsageError::DeviceWithoutEngines);
    }
    Ok(())
}

fn run_with(
    args: &Args,
    profile: Option<Profile>,
    hardware: Option<Hardware>,
    out: &mut Output,
) -> anyhow::Result<ExitCode> {
    let settings = CardSettings {
        state: args.state.clone(),
        profile: profile.map(Arc::new),
        security: Security::read(args.tls.files().as_ref())?,
    };
    daemon::runtime()?.block_on(serve(args, settings, hardware, out))?;
    Ok(ExitCode::SUCCESS)
}

async fn serve(
    args: &Args,
    settings: CardSettings,
    hardware: Option<Hardware>,
    out: &mut Output,
) -> anyhow::Result<()> {
    let mut signals = Signals::catch()?;
    let credentials = settings.security.credentials.clone();
    let is_loopback_only = credentials.is_none() && !args.insecure;
    let listener = rpc::bind(&args.listen, is_loopback_only.then_some("TLS certificates")).await?;
    let listening = listener.local_addr()?;
    let registration = connect_to_etcd(args, listening, credentials.as_ref()).await?;

    let mut http_listener = None;
    if let Some(address) = &args.http {
        http_listener = Some(HttpListener::bind(address, &args.access.allow, args.insecure).await?);
    }
    let http = http_listener
        .as_ref()
        .map(HttpListener::address)
        .transpose()?;

    // This comes last, so that a card that cannot start leaves its device alone.
    let mut services = Services::new();
    let card = Card::add_with_device(&mut services, settings, hardware).await?;
    if let Some(listener) = http_listener {
        tokio::spawn(listener.serve(probes(Arc::clone(&card))));
    }

    let status = card.current_status();
    let report = Report {
        digest: status.digest,
        generation: status.generation,
        http,
        listening,
    };
    out.report(&report, print)?;

    services
        .serve(
            listener,
            credentials,
            until_stopped(&mut signals, registration.as_ref()),
        )
        .await?;
    card.flush();
    Ok(())
}

/// Prepares the card's registration, if `--etcd` was given.
async fn connect_to_etcd(
    args: &Args,
    listening: SocketAddr,
    credentials: Option<&Credentials>,
) -> anyhow::Result<Option<Registration>> {
    if args.etcd.is_empty() {
        return Ok(None);
    }
    let advertised = match &args.advertise {
        Some(address) => address.clone(),
        None if listening.ip().is_unspecified() => bail!(UsageError::UnreachableAddress(listening)),
        None => listening.into(),
    };
    let settings = EtcdSettings {
        endpoints: args.etcd.clone(),
        prefix: args.etcd_prefix.clone(),
    };
    let etcd = Etcd::new(&settings, credentials).await?;
    let key = format!("cards/{advertised}");
    Ok(Some(Registration { etcd, key }))
}

/// Waits for a signal to stop, and keeps the card registered until then.
async fn until_stopped(signals: &mut Signals, registration: Option<&Registration>) {
    let Some(Registration { etcd, key }) = registration else {
        return signals.stopped().await;
    };
    tokio::select! {
        never = etcd.stay_registered(key) => never,
        () = signals.stopped() => etcd.resign(key).await,
    }
}

fn print(report: &Report, out: &mut Output) -> io::Result<()> {
    if report.generation > 0 {
        writeln!(
            out,
            "restored generation {}, digest {}",
            report.generation,
            short(&report.digest)
        )?;
    }
    if let Some(http) = report.http {
        writeln!(out, "metrics at http://{http}/metrics")?;
    }
    writeln!(out, "card listening on {}", report.listening)
}
