//! How well the routes fit a compilation group's cards, and the alarms that say so.

use std::collections::BTreeSet;
use std::time::SystemTime;

use super::backlog::Backlog;
use super::offload::Offload;
use super::pipeline::Pipeline;
use crate::compiler::Usage;
use crate::compiler::admit::with_commas;
use crate::route::Prefix;

/// A resource's alarm rises when it is this full.
const RAISE_PERCENT: u64 = 85;
/// The alarm clears at this level. The gap between the two keeps it from flapping.
const CLEAR_PERCENT: u64 = 70;
/// How many waiting prefixes a status names.
const LISTED_PREFIXES: usize = 20;

/// What a [`Fitter`](super::Fitter) has no room for, and how full the hardware is.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct FitStatus {
    /// One line each. There are none when all is well.
    pub alarms: Vec<String>,
    /// How many prefixes have a change that waits for room.
    pub waiting: u64,
    /// Since when the oldest of those changes has waited.
    pub waiting_since: Option<SystemTime>,
    /// The first few prefixes that wait.
    pub waiting_prefixes: Vec<Prefix>,
    /// How many routes partial offload leaves to the slow path.
    pub punted: u64,
    /// What the image takes, without spare room. Empty if there is no profile.
    pub usage: Vec<Usage>,
}

impl FitStatus {
    pub(super) fn new(
        pipeline: &Pipeline,
        backlog: &Backlog,
        offload: Option<&Offload>,
        gauges: &Gauges,
    ) -> Self {
        let mut alarms = Vec::from_iter(backlog_alarm(backlog));
        let mut punted = 0;
        if let Some(offload) = offload {
            punted = offload.punted(pipeline);
            alarms.extend(offload_alarms(offload, punted));
        }
        alarms.extend(gauges.alarms());
        Self {
            alarms,
            waiting: backlog.len() as u64,
            waiting_since: backlog.since(),
            waiting_prefixes: backlog.prefixes().take(LISTED_PREFIXES).collect(),
            punted: punted as u64,
            usage: gauges.usage.clone(),
        }
    }
}

fn backlog_alarm(backlog: &Backlog) -> Option<String> {
    let first = backlog.prefixes().next()?;
    let since = humantime::format_rfc3339_seconds(backlog.since()?);
    let cause = backlog.cause()?;
    let routes_are = routes_are(backlog.len());
    Some(format!(
        "{routes_are} waiting for room since {since}, starting with {first}: {cause}"
    ))
}

fn offload_alarms(offload: &Offload, punted: usize) -> Vec<String> {
    let mut alarms = Vec::new();
    if let Some(cause) = &offload.cause {
        let routes_are = routes_are(punted);
        alarms.push(format!("{routes_are} punted to the slow path: {cause}"));
    }
    if offload.pins_missed > 0 {
        let routes_are = routes_are(offload.pins_missed);
        alarms.push(format!("{routes_are} pinned, but without room"));
    }
    if let Some(cause) = &offload.failure {
        alarms.push(format!(
            "the card is out of date, with no room even to punt: {cause}"
        ));
    }
    alarms
}

fn routes_are(count: usize) -> String {
    if count == 1 {
        "1 route is".into()
    } else {
        format!("{} routes are", with_commas(count as u64))
    }
}

/// The latest use of each resource, and which of them are nearly full.
#[derive(Default)]
pub(super) struct Gauges {
    usage: Vec<Usage>,
    /// The names of the resources whose alarm is raised.
    nearly_full: BTreeSet<String>,
}

impl Gauges {
    /// Takes a new measurement, and raises or clears alarms by it.
    pub fn record(&mut self, usage: Vec<Usage>) {
        let nearly_full = usage.iter().filter(|usage| self.is_nearly_full(usage));
        self.nearly_full = nearly_full.map(|usage| usage.resource.clone()).collect();
        self.usage = usage;
    }

    pub fn is_any_nearly_full(&self) -> bool {
        !self.nearly_full.is_empty()
    }

    fn is_nearly_full(&self, usage: &Usage) -> bool {
        let is_low = 100 * usage.used <= CLEAR_PERCENT * usage.capacity;
        let is_high = 100 * usage.used >= RAISE_PERCENT * usage.capacity;
        usage.can_grow && !is_low && (is_high || self.nearly_full.contains(&usage.resource))
    }

    fn alarms(&self) -> impl Iterator<Item = String> {
        self.usage
            .iter()
            .filter(|usage| self.nearly_full.contains(&usage.resource))
            .map(|usage| format!("nearly full: {usage}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_alarm_rises_at_85_and_clears_at_70() {
        let mut gauges = Gauges::default();
        for (used, alarms) in [(84, 0), (85, 1), (71, 1), (70, 0), (84, 0), (100, 1)] {
            gauges.record(vec![Usage {
                resource: "sram".into(),
                used,
                capacity: 100,
                unit: "words",
                can_grow: true,
            }]);
            assert_eq!(gauges.alarms().count(), alarms, "at {used}%");
        }
    }
}
