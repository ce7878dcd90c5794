//! Puts alarms and rebuilds on the timeline, as they come and go.

use std::time::Duration;

use indexmap::IndexMap;

use super::Controller;
use crate::compiler::Rebuild;
use crate::server::health::Severity;
use crate::server::timeline::{Incident, Topic};

/// An alarm that lasts for less may be missed.
const INTERVAL: Duration = Duration::from_millis(500);

impl Controller {
    /// Runs until the future is dropped.
    pub async fn watch(&self) -> ! {
        let timeline = &self.core.timeline;
        let mut alarms: IndexMap<_, String> = IndexMap::new();
        let mut rebuilds = [0; Rebuild::ALL.len()];
        loop {
            tokio::time::sleep(INTERVAL).await;
            let of_core = self.core.status().health.clone();
            let concerns = self.with_targets(of_core, None).concerns;
            let present = concerns
                .iter()
                .filter(|it| it.severity() == Severity::Alarm);
            let present = present.map(|it| (it.identity(), it.to_string())).collect();
            let earlier = std::mem::replace(&mut alarms, present);
            for (_, line) in earlier.iter().filter(|(it, _)| !alarms.contains_key(*it)) {
                timeline.add(Incident::plain(Topic::Alarm, format!("cleared: {line}")));
            }
            for (_, line) in alarms.iter().filter(|(it, _)| !earlier.contains_key(*it)) {
                timeline.add(Incident::trouble(Topic::Alarm, format!("raised: {line}")));
            }

            for ((cause, count), known) in self.rebuilds().by_cause().zip(&mut rebuilds) {
                let text = match count - std::mem::replace(known, count) {
                    0 => continue,
                    1 => format!("a whole image is compiled: {cause}"),
                    new => format!("{new} whole images are compiled: {cause}"),
                };
                timeline.add(Incident::plain(Topic::Rebuild, text));
            }
        }
    }
}
