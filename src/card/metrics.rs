//! A card's own metrics.

use std::fmt;
use std::sync::Arc;

use prometheus_client::metrics::MetricType::{Counter, Gauge};

use super::Card;
use crate::rpc::http::{Observed, Readiness, Sheet};
use crate::rpc::proto::{CardStatus, MemoryStatus, ResourceUse};

impl Observed for Arc<Card> {
    fn readiness(&self) -> Readiness {
        match self.status(false).generation {
            0 => Readiness::Waiting("the card has no image yet"),
            _ => Readiness::Ready,
        }
    }

    fn measure(&self, sheet: &mut Sheet<'_>) -> fmt::Result {
        write(sheet, &self.status(false))
    }
}

fn write(sheet: &mut Sheet<'_>, status: &CardStatus) -> fmt::Result {
    let (is_controlled, cannot_store) = (
        !status.controller.is_empty(),
        !status.state_error.is_empty(),
    );
    for (kind, name, help, value) in [
        (
            Gauge,
            "generation",
            "Rises with every change of what the card forwards.",
            status.generation,
        ),
        (
            Gauge,
            "controlled",
            "Whether the card has a live controller.",
            is_controlled.into(),
        ),
        (
            Gauge,
            "state_failing",
            "Whether the state directory has a fault.",
            cannot_store.into(),
        ),
        (Counter, "lookups_total", "Keys looked up.", status.lookups),
        (
            Counter,
            "installs_total",
            "Whole images taken.",
            status.installs,
        ),
        (Counter, "patches_total", "Patches taken.", status.patches),
    ] {
        sheet.single(kind, &format!("fibforge_card_{name}"), help, value as f64)?;
    }
    let refused = [([("cause", "refused_write")], status.refused_writes as f64)];
    sheet.family(
        Counter,
        "fibforge_errors_total",
        "Errors, by cause.",
        refused,
    )?;
    let routes = status
        .tables
        .iter()
        .map(|table| ([("table", &*table.name)], table.routes as f64));
    sheet.family(
        Gauge,
        "fibforge_card_routes",
        "Routes in the image.",
        routes,
    )?;

    let memories = |words: fn(&MemoryStatus) -> u64| {
        let bytes = move |memory: &MemoryStatus| {
            (words(memory) as f64 * f64::from(memory.width) / 8.0).ceil()
        };
        status
            .memories
            .iter()
            .map(move |memory| ([("memory", &*memory.name)], bytes(memory)))
    };
    let help = "The words in use.";
    sheet.family(
        Gauge,
        "fibforge_card_memory_used_bytes",
        help,
        memories(|memory| memory.used),
    )?;
    let help = "The words that the hardware must have.";
    sheet.family(
        Gauge,
        "fibforge_card_memory_provisioned_bytes",
        help,
        memories(|memory| memory.provisioned),
    )?;

    let resources = |value: fn(&ResourceUse) -> u64| {
        let usages = status.usage.iter();
        usages.map(move |usage| {
            (
                [("resource", &*usage.resource), ("unit", &*usage.unit)],
                value(usage) as f64,
            )
        })
    };
    let help = "What the image takes of the profile.";
    sheet.family(
        Gauge,
        "fibforge_card_resource_used",
        help,
        resources(|usage| usage.used),
    )?;
    let help = "What the profile has.";
    sheet.family(
        Gauge,
        "fibforge_card_resource_capacity",
        help,
        resources(|usage| usage.capacity),
    )
}
