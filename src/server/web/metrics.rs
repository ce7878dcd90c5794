//! A server's metrics. Those named `link` are its view of each card.

use std::fmt;

use prometheus_client::metrics::MetricType::{self, Counter, Gauge};
use prometheus_client::metrics::histogram::Histogram;

use crate::rpc::http::Sheet;
use crate::rpc::proto::{CardLink, ControllerStatus, FeedStatus, ResourceUse};

type LinkMetric = (MetricType, &'static str, &'static str, fn(&CardLink) -> f64);

#[rustfmt::skip]
const LINK_METRICS: [LinkMetric; 11] = [
    (Gauge, "failing", "Whether the last attempt to reach or program the card failed.", |card| (!card.error.is_empty()).into()),
    (Gauge, "in_sync", "Whether the card holds the newest image.", |card| card.in_sync.into()),
    (Gauge, "held", "Whether the guard is holding an image back.", |card| (!card.held.is_empty()).into()),
    (Gauge, "lag_generations", "How far the card is behind.", |card| card.lag as f64),
    (Gauge, "lag_seconds", "For how long the card has been behind.", |card| card.lag_seconds),
    (Gauge, "memory_bytes", "The size of the memories of the card's image.", |card| card.memory_bytes as f64),
    (Gauge, "waiting_changes", "Changes that do not fit the card.", |card| card.waiting as f64),
    (Gauge, "punted_routes", "Routes left to the slow path.", |card| card.punted as f64),
    (Counter, "installs_total", "Whole images sent.", |card| card.installs as f64),
    (Counter, "patches_total", "Patches sent.", |card| card.patches as f64),
    (Counter, "patch_bytes_total", "The size of the patches sent.", |card| card.patch_bytes as f64),
];

pub(super) fn write(
    sheet: &mut Sheet<'_>,
    status: &ControllerStatus,
    patch_delay: &Histogram,
) -> fmt::Result {
    let paths = status.peers.iter().map(|peer| peer.paths).sum::<u64>();
    sheet.single(
        Gauge,
        "fibforge_alarms",
        "Things that need an operator.",
        status.alarms.len() as f64,
    )?;
    sheet.single(
        Gauge,
        "fibforge_peers",
        "BGP peers of the table in use.",
        status.peers.len() as f64,
    )?;
    sheet.single(
        Gauge,
        "fibforge_paths",
        "BGP paths of the table in use.",
        paths as f64,
    )?;
    let help = "How often a prefix's paths have changed.";
    sheet.single(
        Counter,
        "fibforge_route_changes_total",
        help,
        status.route_changes as f64,
    )?;
    let help = "From a change reaching the RIB to a card forwarding with it.";
    sheet.histogram("fibforge_patch_delay_seconds", help, patch_delay)?;
    if let Some(kernel) = status.kernel {
        sheet.single(
            Gauge,
            "fibforge_kernel_routes",
            "Routes in the kernel table.",
            kernel.routes as f64,
        )?;
        let help = "Routes that the kernel does not take.";
        sheet.single(
            Gauge,
            "fibforge_kernel_rejected_routes",
            help,
            kernel.rejected as f64,
        )?;
    }
    feeds(sheet, &status.feeds)?;
    links(sheet, &status.cards)?;
    errors(sheet, status)
}

/// A router's address, or a file's path.
fn source(feed: &FeedStatus) -> &str {
    if feed.address.is_empty() {
        &feed.name
    } else {
        &feed.address
    }
}

fn feeds(sheet: &mut Sheet<'_>, feeds: &[FeedStatus]) -> fmt::Result {
    let states = ["syncing", "live", "stale"].map(|state| {
        (
            [("state", state)],
            feeds.iter().filter(|feed| feed.state == state).count() as f64,
        )
    });
    sheet.family(Gauge, "fibforge_feeds", "Feeds in each state.", states)?;
    let messages = feeds.iter().map(|feed| {
        (
            [("kind", &*feed.kind), ("source", source(feed))],
            feed.messages as f64,
        )
    });
    sheet.family(
        Counter,
        "fibforge_feed_messages_total",
        "Messages taken, or readings of a file.",
        messages,
    )
}

fn links(sheet: &mut Sheet<'_>, cards: &[CardLink]) -> fmt::Result {
    for (kind, name, help, value) in LINK_METRICS {
        let samples = cards
            .iter()
            .map(|card| ([("card", &*card.address)], value(card)));
        sheet.family(kind, &format!("fibforge_link_{name}"), help, samples)?;
    }
    let routes = cards.iter().flat_map(|card| {
        card.tables.iter().map(|table| {
            (
                [("card", &*card.address), ("table", &*table.name)],
                table.routes as f64,
            )
        })
    });
    sheet.family(
        Gauge,
        "fibforge_link_routes",
        "Routes in the card's image.",
        routes,
    )?;
    let resources = |value: fn(&ResourceUse) -> u64| {
        cards.iter().flat_map(move |card| {
            card.usage.iter().map(move |usage| {
                let labels = [
                    ("card", &*card.address),
                    ("resource", &*usage.resource),
                    ("unit", &*usage.unit),
                ];
                (labels, value(usage) as f64)
            })
        })
    };
    let help = "What the image takes of the card's profile.";
    sheet.family(
        Gauge,
        "fibforge_link_resource_used",
        help,
        resources(|usage| usage.used),
    )?;
    let help = "What the card's profile has.";
    sheet.family(
        Gauge,
        "fibforge_link_resource_capacity",
        help,
        resources(|usage| usage.capacity),
    )
}

fn errors(sheet: &mut Sheet<'_>, status: &ControllerStatus) -> fmt::Result {
    let feeds = status
        .feeds
        .iter()
        .map(|feed| ("bad_feed", source(feed), feed.errors));
    let cards = status
        .cards
        .iter()
        .map(|card| ("card_failure", &*card.address, card.failures));
    let all = [("refused_connection", "", status.refused_connections)]
        .into_iter()
        .chain(feeds)
        .chain(cards);
    let samples =
        all.map(|(cause, source, count)| ([("cause", cause), ("source", source)], count as f64));
    sheet.family(
        Counter,
        "fibforge_errors_total",
        "Errors, by cause and by feed or card.",
        samples,
    )
}
