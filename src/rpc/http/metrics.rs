//! Prometheus metrics.
//!
//! Labels name only what the operator has set up: cards, tables, memories and feeds' addresses.
//! Prefixes, peers and the names that routers send are never labels.

use std::fmt;

use indexmap::IndexMap;
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric, text};
use prometheus_client::metrics::MetricType::{self, Gauge};
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;

use super::{Observed, Readiness};

/// The classic format, which every scraper reads. `promtool` does not check OpenMetrics.
pub(super) const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

pub(super) fn registry(daemon: impl Observed) -> Registry {
    let mut registry = Registry::default();
    registry.register_collector(Box::new(Scraper(daemon)));
    registry
}

pub(super) fn text(registry: &Registry) -> Result<String, fmt::Error> {
    let mut page = String::new();
    text::encode_registry(&mut page, registry)?;
    Ok(page)
}

/// Measures a daemon afresh at every scrape.
struct Scraper<T>(T);

impl<T> fmt::Debug for Scraper<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Scraper")
    }
}

impl<T: Observed> Collector for Scraper<T> {
    fn encode(&self, encoder: DescriptorEncoder<'_>) -> fmt::Result {
        let mut sheet = Sheet(encoder);
        let version = [([("version", env!("CARGO_PKG_VERSION"))], 1.0)];
        sheet.family(Gauge, "fibforge_build_info", "Always 1.", version)?;
        let is_ready = self.0.readiness() == Readiness::Ready;
        sheet.single(
            Gauge,
            "fibforge_ready",
            "Whether /readyz succeeds.",
            is_ready.into(),
        )?;
        if let Some(bytes) = resident_bytes() {
            sheet.single(
                Gauge,
                "process_resident_memory_bytes",
                "Resident memory size in bytes.",
                bytes,
            )?;
        }
        self.0.measure(&mut sheet)
    }
}

/// `None` where there is no Linux procfs.
fn resident_bytes() -> Option<f64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes = status
        .lines()
        .find_map(|line| line.strip_prefix("VmRSS:")?.strip_suffix("kB"))?;
    Some(kibibytes.trim().parse::<f64>().ok()? * 1024.0)
}

/// One scrape, being written. The encoder escapes label values.
pub(crate) struct Sheet<'a>(DescriptorEncoder<'a>);

impl Sheet<'_> {
    /// Writes a metric that has no labels.
    pub fn single(&mut self, kind: MetricType, name: &str, help: &str, value: f64) -> fmt::Result {
        // Every kind is encoded as a gauge, because a counter's encoder adds `_total` to the sample
        // but not to its HELP and TYPE.
        self.0
            .encode_descriptor(name, help, None, kind)?
            .encode_gauge(&value)
    }

    /// Writes a metric with labels, unless it has no samples. Samples with equal labels, such as
    /// those of two routers at one address, are added up.
    pub fn family<'l, const N: usize>(
        &mut self,
        kind: MetricType,
        name: &str,
        help: &str,
        samples: impl IntoIterator<Item = ([(&'l str, &'l str); N], f64)>,
    ) -> fmt::Result {
        let mut sums = IndexMap::<_, f64>::new();
        for (labels, value) in samples {
            *sums.entry(labels).or_default() += value;
        }
        if sums.is_empty() {
            return Ok(());
        }
        let mut encoder = self.0.encode_descriptor(name, help, None, kind)?;
        for (labels, value) in &sums {
            encoder.encode_family(labels)?.encode_gauge(value)?;
        }
        Ok(())
    }

    pub fn histogram(&mut self, name: &str, help: &str, histogram: &Histogram) -> fmt::Result {
        let encoder = self
            .0
            .encode_descriptor(name, help, None, MetricType::Histogram)?;
        histogram.encode(encoder)
    }
}
