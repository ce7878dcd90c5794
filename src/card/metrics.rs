//! A card's own metrics.

use std::fmt;
use std::sync::Arc;

use prometheus_client::metrics::MetricType::{Counter, Gauge};

use super::Card;
use crate::rpc::http::{Observed, Readiness, Sheet};
use crate::rpc::proto::{CardStatus, HeldTable, MemoryStatus, ResourceUse};

impl Observed for Arc<Card> {
    fn readiness(&self) -> Readiness {
        match self.tables.count() {
            0 => Readiness::Waiting("the card has no image yet"),
            _ => Readiness::Ready,
        }
    }

    fn measure(&self, sheet: &mut Sheet<'_>) -> fmt::Result {
        let status = self.current_status();
        write_state(sheet, &status)?;
        write_counters(sheet, &status)?;
        write_routes(sheet, &status)?;
        write_named_tables(sheet, &status.named_tables)?;
        write_memories(sheet, &status.memories)?;
        write_resources(sheet, &status.usage)?;
        match &self.monitor {
            Some(monitor) => monitor.measure(sheet),
            None => Ok(()),
        }
    }
}

fn write_state(sheet: &mut Sheet<'_>, status: &CardStatus) -> fmt::Result {
    let is_controlled = !status.controller.is_empty();
    let is_state_failing = !status.state_error.is_empty();
    sheet.single(
        Gauge,
        "fibforge_card_generation",
        "Rises with every change of what the card forwards.",
        status.generation as f64,
    )?;
    sheet.single(
        Gauge,
        "fibforge_card_controlled",
        "Whether the card has a live controller.",
        is_controlled.into(),
    )?;
    sheet.single(
        Gauge,
        "fibforge_card_state_failing",
        "Whether the state directory has a fault.",
        is_state_failing.into(),
    )?;
    sheet.single(
        Gauge,
        "fibforge_card_device_failing",
        "Whether the device has a fault.",
        (!status.device_error.is_empty()).into(),
    )
}

fn write_counters(sheet: &mut Sheet<'_>, status: &CardStatus) -> fmt::Result {
    sheet.single(
        Counter,
        "fibforge_card_lookups_total",
        "Keys looked up.",
        status.lookups as f64,
    )?;
    sheet.single(
        Counter,
        "fibforge_card_installs_total",
        "Whole images taken.",
        status.installs as f64,
    )?;
    sheet.single(
        Counter,
        "fibforge_card_patches_total",
        "Patches taken.",
        status.patches as f64,
    )?;
    let errors = [([("cause", "refused_write")], status.refused_writes as f64)];
    sheet.family(
        Counter,
        "fibforge_errors_total",
        "Errors, by cause.",
        errors,
    )
}

fn write_routes(sheet: &mut Sheet<'_>, status: &CardStatus) -> fmt::Result {
    let routes = status
        .tables
        .iter()
        .map(|table| ([("table", table.name.as_str())], table.routes as f64));
    sheet.family(
        Gauge,
        "fibforge_card_routes",
        "Routes in the image.",
        routes,
    )
}

fn write_named_tables(sheet: &mut Sheet<'_>, tables: &[HeldTable]) -> fmt::Result {
    let mut write = |name: &str, help: &str, value: fn(&HeldTable) -> u64| {
        let samples = tables
            .iter()
            .map(|table| ([("table", table.name.as_str())], value(table) as f64));
        sheet.family(Gauge, &format!("fibforge_card_table_{name}"), help, samples)
    };
    write(
        "generation",
        "Rises with every change of a named table.",
        |table| table.generation,
    )?;
    write("routes", "Routes in a named table.", |table| table.routes)?;
    write("memory_bytes", "The size of its memories.", |table| {
        table.memory_bytes
    })
}

fn write_memories(sheet: &mut Sheet<'_>, memories: &[MemoryStatus]) -> fmt::Result {
    let mut used = Vec::new();
    let mut provisioned = Vec::new();
    for memory in memories {
        let labels = [("memory", memory.name.as_str())];
        let bytes = |words: u64| (words as f64 * f64::from(memory.width) / 8.0).ceil();
        used.push((labels, bytes(memory.used)));
        provisioned.push((labels, bytes(memory.provisioned)));
    }
    sheet.family(
        Gauge,
        "fibforge_card_memory_used_bytes",
        "The words in use.",
        used,
    )?;
    sheet.family(
        Gauge,
        "fibforge_card_memory_provisioned_bytes",
        "The words that the hardware must have.",
        provisioned,
    )
}

fn write_resources(sheet: &mut Sheet<'_>, usages: &[ResourceUse]) -> fmt::Result {
    let mut used = Vec::new();
    let mut capacity = Vec::new();
    for usage in usages {
        let labels = [
            ("resource", usage.resource.as_str()),
            ("unit", usage.unit.as_str()),
        ];
        used.push((labels, usage.used as f64));
        capacity.push((labels, usage.capacity as f64));
    }
    sheet.family(
        Gauge,
        "fibforge_card_resource_used",
        "What the image takes of the profile.",
        used,
    )?;
    sheet.family(
        Gauge,
        "fibforge_card_resource_capacity",
        "What the profile has.",
        capacity,
    )
}
