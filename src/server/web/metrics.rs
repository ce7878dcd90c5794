//! A server's metrics. Those named `link` are its view of each card.

use std::fmt;

use prometheus_client::metrics::MetricType::{self, Counter, Gauge};
use prometheus_client::metrics::histogram::Histogram;

use crate::rpc::http::Sheet;
use crate::rpc::proto::{CardLink, ControllerStatus, FeedStatus, NamedTable};
use crate::server::targets::cards::RebuildCounts;

/// A metric's type, the end of its name, its help, and how to read it.
type Metric<T> = (MetricType, &'static str, &'static str, fn(&T) -> f64);

#[rustfmt::skip]
const FEED_METRICS: [Metric<FeedStatus>; 5] = [
    (Counter, "messages_total", "Messages taken, or readings of a file.", |feed| feed.messages as f64),
    (Gauge, "age_seconds", "The time since the last message, or the age of the dumps.", |feed| feed.age_seconds),
    (Gauge, "stale_paths", "Paths that the router has not sent again yet.", |feed| feed.stale_paths as f64),
    (Counter, "resyncs_total", "How often the router has sent its tables again.", |feed| feed.resyncs as f64),
    (Counter, "corrected_paths_total", "Paths that differed in a resync.", |feed| feed.corrected as f64),
];

#[rustfmt::skip]
const LINK_METRICS: [Metric<CardLink>; 14] = [
    (Gauge, "failing", "Whether the last attempt to reach or program the card failed.", |card| (!card.error.is_empty()).into()),
    (Gauge, "in_sync", "Whether the card equals the routes received.", |card| card.in_sync.into()),
    (Gauge, "held", "Whether the guard is holding anything back from the card.", |card| (!card.held.is_empty()).into()),
    (Gauge, "frozen", "Whether an operator has stopped all writing to the card.", |card| (!card.frozen_since.is_empty()).into()),
    (Gauge, "lag_generations", "How far the card is behind.", |card| card.lag as f64),
    (Gauge, "lag_seconds", "For how long the card has been behind.", |card| card.lag_seconds),
    (Gauge, "memory_bytes", "The size of the memories of the card's image.", |card| card.memory_bytes as f64),
    (Gauge, "waiting_changes", "Changes that do not fit the card.", |card| card.waiting as f64),
    (Gauge, "punted_routes", "Routes left to the slow path.", |card| card.punted as f64),
    (Counter, "proofs_total", "How often the card was read back and proved.", |card| card.proofs as f64),
    (Counter, "failed_proofs_total", "How often it was then wrong.", |card| card.failed_proofs as f64),
    (Counter, "installs_total", "Whole images sent.", |card| card.installs as f64),
    (Counter, "patches_total", "Patches sent.", |card| card.patches as f64),
    (Counter, "patch_bytes_total", "The size of the patches sent.", |card| card.patch_bytes as f64),
];

#[rustfmt::skip]
const TABLE_METRICS: [Metric<NamedTable>; 6] = [
    (Gauge, "ready", "Whether the table's source is live and whole.", |table| table.ready.into()),
    (Gauge, "routes", "Routes in the table's newest image.", |table| table.routes as f64),
    (Counter, "route_changes_total", "How often a prefix's paths have changed.", |table| table.route_changes as f64),
    (Gauge, "held_withdrawals", "Withdrawals that the guard is holding back.", |table| table.held_withdrawals as f64),
    (Gauge, "cards", "Cards that should hold the table.", |table| table.cards.into()),
    (Gauge, "cards_in_sync", "Those of them that are in sync.", |table| table.cards_in_sync.into()),
];

pub(super) fn write(
    sheet: &mut Sheet<'_>,
    status: &ControllerStatus,
    patch_delay: &Histogram,
    rebuilds: &RebuildCounts,
) -> fmt::Result {
    let help = "Things that need an operator.";
    sheet.single(Gauge, "fibforge_alarms", help, status.alarms.len() as f64)?;

    let help = "BGP peers of the table in use.";
    sheet.single(Gauge, "fibforge_peers", help, status.peers.len() as f64)?;

    let help = "BGP paths of the table in use.";
    let paths: u64 = status.peers.iter().map(|peer| peer.paths).sum();
    sheet.single(Gauge, "fibforge_paths", help, paths as f64)?;

    let help = "How often a prefix's paths have changed.";
    let changes = status.route_changes as f64;
    sheet.single(Counter, "fibforge_route_changes_total", help, changes)?;

    let help = "From a change reaching the socket to a card forwarding with it.";
    sheet.histogram("fibforge_patch_delay_seconds", help, patch_delay)?;

    let help = "Whole images compiled, by cause.";
    let causes = rebuilds.by_cause();
    let samples = causes.map(|(cause, count)| ([("cause", cause.name())], count as f64));
    sheet.family(Counter, "fibforge_rebuilds_total", help, samples)?;

    if let Some(kernel) = status.kernel {
        let help = "Routes in the kernel table.";
        sheet.single(Gauge, "fibforge_kernel_routes", help, kernel.routes as f64)?;

        let help = "Routes that the kernel does not take.";
        let rejected = kernel.rejected as f64;
        sheet.single(Gauge, "fibforge_kernel_rejected_routes", help, rejected)?;

        let help = "Routes that were found wrong when the kernel table was read back.";
        let corrected = kernel.corrected as f64;
        sheet.single(
            Counter,
            "fibforge_kernel_corrected_routes_total",
            help,
            corrected,
        )?;
    }
    omissions(sheet, status)?;
    tables(sheet, &status.named_tables)?;
    feeds(sheet, &status.feeds)?;
    links(sheet, &status.cards)?;
    resources(sheet, &status.cards)?;
    errors(sheet, status)
}

fn omissions(sheet: &mut Sheet<'_>, status: &ControllerStatus) -> fmt::Result {
    let help = "Things that are assumed, or under way.";
    sheet.single(Gauge, "fibforge_notes", help, status.notes.len() as f64)?;

    let help = "Withdrawals that the guard is holding back.";
    let held = status.held_withdrawals as f64;
    sheet.single(Gauge, "fibforge_held_withdrawals", help, held)?;

    let help = "What the source has sent and the table lacks.";
    let causes = status.left_out.iter();
    let samples = causes.map(|(cause, count)| ([("cause", &**cause)], *count as f64));
    sheet.family(Gauge, "fibforge_left_out", help, samples)
}

fn tables(sheet: &mut Sheet<'_>, tables: &[NamedTable]) -> fmt::Result {
    for (kind, name, help, value) in TABLE_METRICS {
        let samples = tables
            .iter()
            .map(|table| ([("table", &*table.name)], value(table)));
        sheet.family(kind, &format!("fibforge_table_{name}"), help, samples)?;
    }
    Ok(())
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
    let mut states = Vec::new();
    for state in ["syncing", "live", "stale"] {
        let count = feeds.iter().filter(|feed| feed.state == state).count();
        states.push(([("state", state)], count as f64));
    }
    sheet.family(Gauge, "fibforge_feeds", "Feeds in each state.", states)?;

    for (kind, name, help, value) in FEED_METRICS {
        let mut samples = Vec::new();
        for feed in feeds {
            let labels = [("kind", &*feed.kind), ("source", source(feed))];
            samples.push((labels, value(feed)));
        }
        sheet.family(kind, &format!("fibforge_feed_{name}"), help, samples)?;
    }
    Ok(())
}

fn links(sheet: &mut Sheet<'_>, cards: &[CardLink]) -> fmt::Result {
    for (kind, name, help, value) in LINK_METRICS {
        let samples = cards
            .iter()
            .map(|card| ([("card", &*card.address)], value(card)));
        sheet.family(kind, &format!("fibforge_link_{name}"), help, samples)?;
    }
    let mut routes = Vec::new();
    for card in cards {
        for table in &card.tables {
            let labels = [("card", &*card.address), ("table", &*table.name)];
            routes.push((labels, table.routes as f64));
        }
    }
    let help = "Routes in the card's image.";
    sheet.family(Gauge, "fibforge_link_routes", help, routes)
}

fn resources(sheet: &mut Sheet<'_>, cards: &[CardLink]) -> fmt::Result {
    let mut used = Vec::new();
    let mut capacities = Vec::new();
    for card in cards {
        for usage in &card.usage {
            let labels = [
                ("card", &*card.address),
                ("resource", &*usage.resource),
                ("unit", &*usage.unit),
            ];
            used.push((labels, usage.used as f64));
            capacities.push((labels, usage.capacity as f64));
        }
    }
    let help = "What the image takes of the card's profile.";
    sheet.family(Gauge, "fibforge_link_resource_used", help, used)?;

    let help = "What the card's profile has.";
    sheet.family(Gauge, "fibforge_link_resource_capacity", help, capacities)
}

fn errors(sheet: &mut Sheet<'_>, status: &ControllerStatus) -> fmt::Result {
    let sample = |cause, source, count: u64| ([("cause", cause), ("source", source)], count as f64);
    let mut samples = vec![sample("refused_connection", "", status.refused_connections)];
    for feed in &status.feeds {
        samples.push(sample("bad_feed", source(feed), feed.errors));
    }
    for card in &status.cards {
        samples.push(sample("card_failure", &card.address, card.failures));
    }
    let help = "Errors, by cause and by feed or card.";
    sheet.family(Counter, "fibforge_errors_total", help, samples)
}
