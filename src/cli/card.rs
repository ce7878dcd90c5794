//! `fibforge card`: runs an emulated line card until it is told to stop.

use std::io::{self, Write};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::bail;
use serde::Serialize;

use super::Output;
use super::daemon::{self, HttpAccess, Signals};
use super::logging::Logging;
use super::output::short;
use super::tls::ListenerTls;
use super::usage::UsageError;
use crate::card::{Card, CardSettings};
use crate::compiler::Profile;
use crate::rpc::etcd::{DEFAULT_PREFIX, Etcd, EtcdSettings};
use crate::rpc::http::{HttpListener, probes};
use crate::rpc::{self, Credentials, HostPort, Security, Services};

/// Run an emulated line card
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  fibforge card --listen 127.0.0.1:50051 --state /var/lib/fibforge/card"
)]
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
    let profile = args.profile.as_deref().map(Profile::read).transpose()?;
    let settings = CardSettings {
        state: args.state.clone(),
        profile: profile.map(Arc::new),
        security: Security::read(args.tls.files().as_ref())?,
    };
    daemon::runtime()?.block_on(serve(&args, settings, out))?;
    Ok(ExitCode::SUCCESS)
}

async fn serve(args: &Args, settings: CardSettings, out: &mut Output) -> anyhow::Result<()> {
    let mut signals = Signals::catch()?;
    let credentials = settings.security.credentials.clone();
    let is_loopback_only = credentials.is_none() && !args.insecure;
    let listener = rpc::bind(&args.listen, is_loopback_only.then_some("TLS certificates")).await?;
    let listening = listener.local_addr()?;
    let registration = connect_to_etcd(args, listening, credentials.as_ref()).await?;

    let mut services = Services::new();
    let card = Card::add_to(&mut services, settings).await?;
    let mut http = None;
    if let Some(address) = &args.http {
        let listener = HttpListener::bind(address, &args.access.allow, args.insecure).await?;
        http = Some(listener.address()?);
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
