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
pub(super) struct History(Arc<Mutex<VecDeque<Sample>>>);

impl History {
    /// Oldest first.
    pub fn samples(&self) -> VecDeque<Sample> {
        lock(&self.0).clone()
    }

    pub async fn record(&self, controller: &Controller) -> ! {
        let (start, mut ticks) = (Instant::now(), tokio::time::interval(INTERVAL));
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let read = || {
            (
                start.elapsed().as_secs_f64(),
                controller.status().route_changes,
            )
        };
        ticks.tick().await;
        let mut last = read();
        loop {
            ticks.tick().await;
            let (seconds, changes) = read();
            let route_changes_per_second =
                changes.saturating_sub(last.1) as f64 / (seconds - last.0);
            last = (seconds, changes);
            let mut samples = lock(&self.0);
            if samples.len() == LENGTH {
                samples.pop_front();
            }
            samples.push_back(Sample {
                seconds,
                route_changes_per_second,
            });
        }
    }
}
