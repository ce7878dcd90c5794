//! `fibforge card`

use std::io::Write;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{anyhow, bail};
use serde_json::json;

use super::args::Usage;
use super::daemon::{self, HttpAccess, Signal, Signals};
use super::logging::Logging;
use super::output::short;
use super::tls::ListenerTls;
use super::{Outcome, Output};
use crate::card::{Card, CardSettings};
use crate::compiler::Profile;
use crate::rpc::etcd::{DEFAULT_PREFIX, Etcd, EtcdSettings};
use crate::rpc::http::{HttpListener, probes};
use crate::rpc::{self, HostPort, Security, Services};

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

pub(super) fn run(args: Args, out: &mut Output) -> Outcome {
    args.logging.start()?;
    let profile = args
        .profile
        .as_deref()
        .map(Profile::read)
        .transpose()
        .map_err(|error| anyhow!(error))?;
    let security = Security::read(args.tls.files().as_ref())?;
    let credentials = security.credentials.clone();
    daemon::runtime()?.block_on(async {
        let mut signals = Signals::catch()?;
        let listener =
            rpc::bind(&args.listen, (credentials.is_none() && !args.insecure).then_some("TLS certificates"))
                .await?;
        let (address, mut services) = (listener.local_addr()?, Services::new());
        let mut registration = None;
        if !args.etcd.is_empty() {
            if address.ip().is_unspecified() && args.advertise.is_none() {
                bail!(Usage(format!("servers cannot reach {address}; give --advertise")));
            }
            let settings = EtcdSettings { endpoints: args.etcd, prefix: args.etcd_prefix };
            let etcd = Etcd::new(&settings, credentials.as_ref()).await.map_err(|error| anyhow!(error))?;
            registration = Some((etcd, format!("cards/{}", args.advertise.unwrap_or(address.into()))));
        }
        let card = Card::add_to(
            &mut services,
            CardSettings { state: args.state, profile: profile.map(Arc::new), security },
        )
        .await?;

        let mut http = None;
        if let Some(address) = &args.http {
            let listener = HttpListener::bind(address, &args.access.allow, args.insecure).await?;
            http = Some(listener.address()?);
            tokio::spawn(listener.serve(probes(Arc::clone(&card))));
        }

        let status = card.status(false);
        let report =
            json!({ "listening": address, "http": http, "generation": status.generation, "digest": status.digest });
        out.report(&report, |_, out| {
            if status.generation > 0 {
                writeln!(out, "restored generation {}, digest {}", status.generation, short(&status.digest))?;
            }
            http.iter().try_for_each(|http| writeln!(out, "metrics at http://{http}/metrics"))?;
            writeln!(out, "card listening on {address}")
        })?;
        let stop = async {
            let signalled = async { while signals.next().await != Signal::Stop {} };
            let Some((etcd, key)) = &registration else { return signalled.await };
            tokio::select! {
                never = etcd.stay_registered(key) => never,
                () = signalled => etcd.resign(key).await,
            }
        };
        services.serve(listener, credentials, stop).await?;
        card.flush();
        Ok(true)
    })
}
