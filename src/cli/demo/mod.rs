//! `fibforge demo`: a router, a server and three cards in one process, joined by real sockets.

mod router;

use std::io::{self, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpStream};
use std::sync::Arc;

use anyhow::{Context, anyhow};
use clap::value_parser;
use serde_json::json;
use tokio::net::TcpListener;
use tokio::sync::oneshot;

use super::daemon::{self, HttpAccess, Signal, Signals};
use super::logging::Logging;
use super::output::number;
use super::{Outcome, Output};
use crate::card::{Card, CardSettings};
use crate::compiler::Profile;
use crate::route::KeyKind;
use crate::rpc::{HostPort, Security, Services};
use crate::server::config::{CardConfig, Config};
use crate::server::{Core, Listeners, Server};
use router::{BEACON, Router};

/// Each card's schemes for IPv4 and IPv6, and its hardware profile.
const CARDS: [(&str, &str, Option<&str>); 3] = [
    ("nha", "frames", None),
    ("bittrie", "range", None),
    (
        "window",
        "bittrie",
        Some(include_str!("../../../deploy/profiles/kria-k26.toml")),
    ),
];

/// Watch generated routes churn over BMP into three cards, in a browser
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  fibforge demo\n  fibforge demo --routes 1000000 --rate 5000")]
pub(super) struct Args {
    /// Where to serve the page. Port 0 takes a free one
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:8080")]
    http: HostPort,
    /// How many routes. A fifth of them are IPv6
    #[arg(long, value_name = "N", default_value_t = 50_000, value_parser = value_parser!(u32).range(100..=5_000_000))]
    routes: u32,
    /// Updates a second, on average
    #[arg(long, value_name = "N", default_value_t = 200, value_parser = value_parser!(u32).range(1..=1_000_000))]
    rate: u32,
    #[command(flatten)]
    access: HttpAccess,
    /// Allow --http beyond loopback without --allow
    #[arg(long)]
    insecure: bool,
    #[command(flatten)]
    logging: Logging,
}

pub(super) fn run(args: Args, out: &mut Output) -> Outcome {
    args.logging.start()?;
    daemon::runtime()?.block_on(async {
        let mut config = Config::default();
        let Config { endpoints, settings } = &mut config;
        endpoints.bmp = Some(SocketAddr::from((Ipv4Addr::LOCALHOST, 0)).into());
        (endpoints.http, endpoints.allow) = (Some(args.http), args.access.allow);
        endpoints.insecure = args.insecure;
        if !endpoints.allow.is_empty() {
            // The list applies to BMP too, and our own router must get through.
            endpoints.allow.push(ipnet::Ipv4Net::from(Ipv4Addr::LOCALHOST).into());
        }
        for (ipv4, ipv6, profile) in CARDS {
            let schemes = vec![(KeyKind::Ipv4, ipv4.parse()?), (KeyKind::Ipv6, ipv6.parse()?)];
            settings.cards.push(CardConfig { schemes, ..start_card(profile).await?.into() });
        }
        let listeners = Listeners::bind(&config.endpoints).await?;
        let core = Core::new(&config, None, false);
        let mut server = Server::start(listeners, core, &config, Security::default()).await?;
        server.maintain_cards();

        let addresses = server.addresses;
        let (bmp, http) = addresses.bmp.zip(addresses.http).context("a listener is missing")?;
        let (stream, controller) = (TcpStream::connect(bmp)?, server.controller.clone());
        let (report_end, mut router_end) = oneshot::channel::<io::Error>();
        std::thread::Builder::new().name("router".into()).spawn(move || {
            let Err(error) = Router::new(stream, args.routes).run(args.rate, || controller.is_in_sync());
            drop(report_end.send(error));
        })?;

        let mut signals = Signals::catch()?;
        let page = format!("http://{http}/?address={BEACON}");
        let cards: Vec<String> = config.settings.cards.iter().map(|card| card.address.to_string()).collect();
        let report = json!({ "page": page, "listening": addresses.listening, "bmp": bmp, "cards": cards });
        out.report(&report, |_, out| {
            let (routes, rate) = (number(args.routes), number(args.rate));
            writeln!(
                out,
                "router    {routes} generated routes, then about {rate} updates a second, to BMP at {bmp}"
            )?;
            for (card, (ipv4, ipv6, profile)) in cards.iter().zip(CARDS) {
                let profile = if profile.is_some() { ", within a hardware profile" } else { "" };
                writeln!(out, "card      {card}: {ipv4} for IPv4, {ipv6} for IPv6{profile}")?;
            }
            writeln!(out, "server    listening on {}", addresses.listening)?;
            writeln!(out, "\nOpen {page}\nThat address changes its route every few seconds. Ctrl-C stops.")
        })?;
        tokio::select! {
            error = server.failure() => Err(error.into()),
            error = &mut router_end => Err(error?).context("the router has stopped"),
            () = async { while signals.next().await != Signal::Stop {} } => Ok(true),
        }
    })
}

async fn start_card(profile: Option<&str>) -> anyhow::Result<HostPort> {
    let profile = profile
        .map(Profile::parse)
        .transpose()
        .map_err(|error| anyhow!(error))?
        .map(Arc::new);
    let (listener, mut services) = (
        TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?,
        Services::new(),
    );
    let address = listener.local_addr()?;
    Card::add_to(
        &mut services,
        CardSettings {
            profile,
            ..CardSettings::default()
        },
    )
    .await?;
    tokio::spawn(services.serve(listener, None, std::future::pending()));
    Ok(address.into())
}
