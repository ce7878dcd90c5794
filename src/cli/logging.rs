//! A daemon's log: on standard error, as much as `RUST_LOG` asks for, and never a flood.

use std::io::{self, IsTerminal};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use indexmap::IndexMap;
use tracing::callsite::Identifier;
use tracing::field::Field;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::layer::{Context, SubscriberExt};
use tracing_subscriber::util::SubscriberInitExt;
use tracing_subscriber::{EnvFilter, Layer, fmt};

use crate::lock;

/// Each place in the code may log this many warnings or errors in a `PERIOD`.
const BURST: u64 = 10;
const PERIOD: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
pub(super) struct Logging {
    /// How to write the log on standard error. RUST_LOG sets its level
    #[arg(long, value_name = "FORMAT", default_value = "text")]
    log_format: Format,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Text,
    Json,
}

impl Logging {
    pub fn start(&self) -> io::Result<()> {
        let filter =
            EnvFilter::try_from_default_env().unwrap_or_else(|_| EnvFilter::new("fibforge=info"));
        let lines = fmt::layer()
            .with_target(false)
            .log_internal_errors(false)
            .with_writer(io::stderr);
        let lines = match self.log_format {
            Format::Text => lines.with_ansi(io::stderr().is_terminal()).boxed(),
            Format::Json => lines.json().flatten_event(true).boxed(),
        };
        let limiter = Limiter::default();
        tracing_subscriber::registry()
            .with(filter)
            .with(limiter.clone())
            .with(lines)
            .init();
        let sum_up = move || {
            loop {
                std::thread::sleep(PERIOD);
                for (left_out, last) in limiter.end_period() {
                    tracing::warn!(left_out, "more like this were left out: {last}");
                }
            }
        };
        std::thread::Builder::new()
            .name("log".into())
            .spawn(sum_up)
            .map(drop)
    }
}

/// For each place that has logged in this period: how often, and the last message that was left
/// out.
#[derive(Clone, Default)]
struct Limiter(Arc<Mutex<IndexMap<Identifier, (u64, String)>>>);

impl Limiter {
    /// Gives how many messages each place has had left out, and the last of them.
    fn end_period(&self) -> Vec<(u64, String)> {
        let mut places = lock(&self.0);
        let floods = places.drain(..).filter(|(_, (count, _))| *count > BURST);
        floods
            .map(|(_, (count, last))| (count - BURST, last))
            .collect()
    }
}

impl<S: Subscriber> Layer<S> for Limiter {
    fn event_enabled(&self, event: &Event<'_>, _: Context<'_, S>) -> bool {
        let metadata = event.metadata();
        if *metadata.level() > Level::WARN || metadata.target() == module_path!() {
            return true;
        }
        let mut places = lock(&self.0);
        let (count, last) = places.entry(metadata.callsite()).or_default();
        *count += 1;
        if *count > BURST {
            event.record(&mut |field: &Field, value: &dyn std::fmt::Debug| {
                if field.name() == "message" {
                    *last = format!("{value:?}");
                }
            });
        }
        *count <= BURST
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_floods_of_trouble_are_summed_up_and_each_period_starts_afresh() {
        let limiter = Limiter::default();
        tracing::subscriber::with_default(
            tracing_subscriber::registry().with(limiter.clone()),
            || {
                let fail = |times| (1..=times).for_each(|n| tracing::warn!("failure {n}"));
                fail(25);
                (0..25).for_each(|_| tracing::info!("progress"));
                tracing::error!("another place");
                assert_eq!(limiter.end_period(), [(15, "failure 25".to_owned())]);
                fail(10);
                assert_eq!(limiter.end_period(), []);
            },
        );
    }
}
