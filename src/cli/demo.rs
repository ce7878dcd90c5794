//! `fibforge demo`: a router, a server and three cards in one process, joined by real sockets.

use std::io::{self, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpStream};
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use clap::value_parser;
use serde_json::json;
use tokio::net::TcpListener;
use tokio::sync::oneshot;

use super::Output;
use super::daemon::{self, HttpAccess, Signals};
use super::logging::Logging;
use super::output::number;
use crate::card::{Card, CardSettings};
use crate::compiler::Profile;
use crate::route::{KeyKind, View};
use crate::rpc::{HostPort, Security, Services};
use crate::server::config::{CardConfig, Config};
use crate::server::{Addresses, Listeners, Mode, Server};
use crate::tools::demo_router::{BEACON, Router};

struct DemoCard {
    ipv4_scheme: &'static str,
    ipv6_scheme: &'static str,
    /// Its hardware profile, as TOML.
    profile: Option<&'static str>,
}

const CARDS: [DemoCard; 3] = [
    DemoCard {
        ipv4_scheme: "nha",
        ipv6_scheme: "frames",
        profile: None,
    },
    DemoCard {
        ipv4_scheme: "bittrie",
        ipv6_scheme: "range",
        profile: None,
    },
    DemoCard {
        ipv4_scheme: "window",
        ipv6_scheme: "bittrie",
        profile: Some(include_str!("../../deploy/profiles/kria-k26.toml")),
    },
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

pub(super) fn run(args: Args, out: &mut Output) -> anyhow::Result<ExitCode> {
    args.logging.start()?;
    daemon::runtime()?.block_on(async {
        let mut config = config(&args);
        for card in &CARDS {
            config.settings.cards.push(start_card(card).await?);
        }
        let listeners = Listeners::bind(&config.endpoints).await?;
        let security = Security::default();
        let mut server = Server::start(listeners, &config, None, Mode::Follow, security).await?;
        server.maintain_targets();
        let router_failure = start_router(&args, &server)?;

        let mut signals = Signals::catch()?;
        print(&args, &config, server.addresses, out)?;
        tokio::select! {
            error = server.failure() => Err(error.into()),
            error = router_failure => Err(error?).context("the router has stopped"),
            () = signals.stopped() => Ok(ExitCode::SUCCESS),
        }
    })
}

fn config(args: &Args) -> Config {
    let mut config = Config::default();
    config.settings.source.scope.view = Some(View::PrePolicy);
    // The first proofs come while the visitor is still looking.
    config.settings.timers.audit = Duration::from_secs(3);
    let endpoints = &mut config.endpoints;
    endpoints.bmp = Some(SocketAddr::from((Ipv4Addr::LOCALHOST, 0)).into());
    endpoints.http = Some(args.http.clone());
    endpoints.insecure = args.insecure;
    endpoints.allow.clone_from(&args.access.allow);
    if !endpoints.allow.is_empty() {
        // The list applies to BMP too, and our own router must get through.
        endpoints
            .allow
            .push(ipnet::Ipv4Net::from(Ipv4Addr::LOCALHOST).into());
    }
    config
}

async fn start_card(card: &DemoCard) -> anyhow::Result<CardConfig> {
    let profile = card.profile.map(Profile::parse).transpose()?;
    let settings = CardSettings {
        profile: profile.map(Arc::new),
        ..CardSettings::default()
    };
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
    let address = listener.local_addr()?;
    let mut services = Services::new();
    Card::add_to(&mut services, settings).await?;
    tokio::spawn(services.serve(listener, None, std::future::pending()));
    Ok(CardConfig {
        address: address.into(),
        schemes: vec![
            (KeyKind::Ipv4, card.ipv4_scheme.parse()?),
            (KeyKind::Ipv6, card.ipv6_scheme.parse()?),
        ],
        aggregate: None,
    })
}

/// Runs the router on a thread. The receiver gets the error that ends it.
fn start_router(args: &Args, server: &Server) -> anyhow::Result<oneshot::Receiver<io::Error>> {
    let stream = TcpStream::connect(
        server
            .addresses
            .bmp
            .context("the BMP listener is missing")?,
    )?;
    let controller = server.controller.clone();
    let Args { routes, rate, .. } = *args;
    let (report_failure, failure) = oneshot::channel();
    std::thread::Builder::new()
        .name("router".into())
        .spawn(move || {
            let Err(error) = Router::new(stream, routes).run(rate, || controller.is_ready());
            // Nobody listens once the demo is ending.
            let _ = report_failure.send(error);
        })?;
    Ok(failure)
}

fn print(
    args: &Args,
    config: &Config,
    addresses: Addresses,
    out: &mut Output,
) -> anyhow::Result<()> {
    let bmp = addresses.bmp.context("the BMP listener is missing")?;
    let http = addresses.http.context("the HTTP listener is missing")?;
    let page = format!("http://{http}/?q={BEACON}");
    let cards = config.settings.cards.iter();
    let cards: Vec<&str> = cards.map(|card| card.address.as_str()).collect();
    let listening = addresses.listening;
    let report = json!({ "page": page, "listening": listening, "bmp": bmp, "cards": cards });
    out.report(&report, |_, out| {
        let routes = number(args.routes);
        let rate = number(args.rate);
        writeln!(
            out,
            "router    {routes} generated routes, then about {rate} updates a second, to BMP at {bmp}"
        )?;
        for (address, card) in cards.iter().zip(&CARDS) {
            let DemoCard { ipv4_scheme, ipv6_scheme, profile } = card;
            let profile = profile.map_or("", |_| ", within a hardware profile");
            writeln!(out, "card      {address}: {ipv4_scheme} for IPv4, {ipv6_scheme} for IPv6{profile}")?;
        }
        writeln!(out, "server    listening on {listening}")?;
        writeln!(out, "\nOpen {page}")?;
        writeln!(out, "That address changes its route every few seconds. Ctrl-C stops.")
    })?;
    Ok(())
}
