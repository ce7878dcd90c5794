//! A daemon's log: on standard error, as much as `RUST_LOG` asks for, and never a flood.

use std::fmt::Debug;
use std::io::{self, IsTerminal};
use std::sync::{Arc, Mutex};
use std::thread;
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
    /// Installs the log for the whole process.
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
        thread::Builder::new()
            .name("log".into())
            .spawn(move || limiter.summarise_forever())?;
        Ok(())
    }
}

/// Drops the warnings and errors of a call site beyond the first `BURST` in a `PERIOD`.
#[derive(Clone, Default)]
struct Limiter(Arc<Mutex<IndexMap<Identifier, CallSite>>>);

/// What one place in the code has logged in this period.
#[derive(Default)]
struct CallSite {
    messages: u64,
    last_left_out: String,
}

/// The messages of one call site that were left out in a period.
#[derive(Debug, PartialEq, Eq)]
struct Flood {
    left_out: u64,
    last: String,
}

impl Limiter {
    fn summarise_forever(&self) {
        loop {
            thread::sleep(PERIOD);
            for Flood { left_out, last } in self.end_period() {
                tracing::warn!(left_out, "more like this were left out: {last}");
            }
        }
    }

    /// Starts a new period, and returns what was left out in the one that has ended.
    fn end_period(&self) -> Vec<Flood> {
        let mut floods = Vec::new();
        for (_, site) in lock(&self.0).drain(..) {
            if site.messages > BURST {
                floods.push(Flood {
                    left_out: site.messages - BURST,
                    last: site.last_left_out,
                });
            }
        }
        floods
    }
}

impl<S: Subscriber> Layer<S> for Limiter {
    fn event_enabled(&self, event: &Event<'_>, _: Context<'_, S>) -> bool {
        let metadata = event.metadata();
        let is_summary = metadata.target() == module_path!();
        if *metadata.level() > Level::WARN || is_summary {
            return true;
        }
        let mut sites = lock(&self.0);
        let site = sites.entry(metadata.callsite()).or_default();
        site.messages += 1;
        if site.messages <= BURST {
            return true;
        }
        event.record(&mut |field: &Field, value: &dyn Debug| {
            if field.name() == "message" {
                site.last_left_out = format!("{value:?}");
            }
        });
        false
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn warn_from_one_place(times: u32) {
        for number in 1..=times {
            tracing::warn!("failure {number}");
        }
    }

    #[test]
    fn only_floods_of_trouble_are_summed_up_and_each_period_starts_afresh() {
        let limiter = Limiter::default();
        let _subscribed =
            tracing::subscriber::set_default(tracing_subscriber::registry().with(limiter.clone()));

        warn_from_one_place(25);
        for _ in 0..25 {
            tracing::info!("progress");
        }
        tracing::error!("another place");
        let flood = Flood {
            left_out: 15,
            last: "failure 25".into(),
        };
        assert_eq!(limiter.end_period(), [flood]);

        warn_from_one_place(10);
        assert_eq!(limiter.end_period(), []);
    }
}
