//! The program's counters, as metrics.

use std::fmt;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use prometheus_client::metrics::MetricType::{Counter, Gauge};

use super::Watch;
use super::shared::{Processor, VERDICTS};
use crate::device::Monitor;
use crate::lock;
use crate::rpc::http::Sheet;

impl Monitor for Watch {
    fn fault(&self) -> Option<String> {
        lock(&self.0.get()?.gateways).fault()
    }

    fn measure(&self, sheet: &mut Sheet<'_>) -> fmt::Result {
        let Some(common) = self.0.get() else {
            return Ok(());
        };
        let total = |counter: &dyn Fn(&Processor) -> &AtomicU64| {
            let processors = common.shared.processors().iter();
            processors
                .map(|processor| counter(processor).load(Relaxed))
                .sum::<u64>() as f64
        };
        let verdicts = VERDICTS.iter().enumerate();
        let verdicts =
            verdicts.map(|(index, name)| ([("verdict", *name)], total(&|it| &it.verdicts[index])));
        sheet.family(
            Counter,
            "fibforge_card_packets_total",
            "Packets received, by what became of them.",
            verdicts,
        )?;

        let mut gateways: Vec<(String, usize, bool)> = Vec::new();
        for (hop, slot, is_resolved) in lock(&common.gateways).list() {
            gateways.push((hop.to_string(), slot, is_resolved));
        }
        gateways.sort();
        let mut write = |kind, name: &str, help: &str, value: &dyn Fn(usize, bool) -> f64| {
            let samples = gateways.iter().map(|(hop, slot, is_resolved)| {
                ([("next_hop", hop.as_str())], value(*slot, *is_resolved))
            });
            sheet.family(
                kind,
                &format!("fibforge_card_next_hop_{name}"),
                help,
                samples,
            )
        };
        write(
            Counter,
            "packets_total",
            "Packets sent to a next hop.",
            &|slot, _| total(&|it| &it.gateways[slot].packets),
        )?;
        write(
            Counter,
            "bytes_total",
            "Their bytes, from the IP header on.",
            &|slot, _| total(&|it| &it.gateways[slot].bytes),
        )?;
        write(
            Gauge,
            "resolved",
            "Whether a next hop has a port and a MAC.",
            &|_, is_resolved| is_resolved.into(),
        )
    }
}

impl fmt::Debug for Watch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an XDP program")
    }
}
