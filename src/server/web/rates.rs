//! The last minutes of updates, so that the page's plot is full from the moment that it opens.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use serde::Serialize;
use tokio::time::MissedTickBehavior;

use crate::lock;
use crate::server::Controller;

const INTERVAL: Duration = Duration::from_secs(1);
const LENGTH: usize = 120;

#[derive(Debug, Clone, Copy, Serialize)]
pub(super) struct Sample {
    /// Since the server started.
    seconds: f64,
    route_changes_per_second: f64,
}

#[derive(Clone, Default)]
pub(super) struct Rates(Arc<Mutex<VecDeque<Sample>>>);

impl Rates {
    /// Oldest first.
    pub fn samples(&self) -> VecDeque<Sample> {
        lock(&self.0).clone()
    }

    /// Takes a sample every second, until the future is dropped.
    pub async fn record(&self, controller: &Controller) -> ! {
        let start = Instant::now();
        let mut ticks = tokio::time::interval(INTERVAL);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        // The first tick comes at once.
        ticks.tick().await;
        let mut last_seconds = start.elapsed().as_secs_f64();
        let mut last_changes = controller.route_changes();
        loop {
            ticks.tick().await;
            let seconds = start.elapsed().as_secs_f64();
            let changes = controller.route_changes();
            let rate = changes.saturating_sub(last_changes) as f64 / (seconds - last_seconds);
            self.push(Sample {
                seconds,
                route_changes_per_second: rate,
            });
            last_seconds = seconds;
            last_changes = changes;
        }
    }

    fn push(&self, sample: Sample) {
        let mut samples = lock(&self.0);
        if samples.len() == LENGTH {
            samples.pop_front();
        }
        samples.push_back(sample);
    }
}
