//! How a class of cards fares, and its alarms.

use std::collections::BTreeSet;
use std::time::SystemTime;

use indicatif::HumanCount;

use super::Usage;
use super::backlog::Backlog;
use super::offload::Offload;
use super::pipeline::Pipeline;
use crate::route::Prefix;

const RAISE_PERCENT: u64 = 85;
const CLEAR_PERCENT: u64 = 70;
const LISTED: usize = 20;

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct FitStatus {
    /// One line each. There are none when all is well.
    pub alarms: Vec<String>,
    /// How many prefixes have a change that waits for room.
    pub waiting: u64,
    pub waiting_since: Option<SystemTime>,
    /// The first few of them.
    pub waiting_prefixes: Vec<Prefix>,
    /// How many routes partial offload leaves to the slow path.
    pub punted: u64,
    /// What the image takes now, without spare room. Empty if there is no profile.
    pub usage: Vec<Usage>,
}

/// Which resources are nearly full. The gap between the two levels keeps an alarm from flapping.
#[derive(Default)]
pub(super) struct Gauges {
    usage: Vec<Usage>,
    raised: BTreeSet<String>,
}

impl Gauges {
    pub fn read(&mut self, usage: Vec<Usage>) {
        let is_raised = |usage: &&Usage| {
            let (used, capacity) = (100 * usage.used, usage.capacity);
            let was_raised = self.raised.contains(&usage.resource);
            used > CLEAR_PERCENT * capacity && (was_raised || used >= RAISE_PERCENT * capacity)
        };
        self.raised = usage
            .iter()
            .filter(is_raised)
            .map(|usage| usage.resource.clone())
            .collect();
        self.usage = usage;
    }

    pub fn alarms(&self) -> impl Iterator<Item = String> {
        let raised = self
            .usage
            .iter()
            .filter(|usage| self.raised.contains(&usage.resource));
        raised.map(|usage| format!("nearly full: {usage}"))
    }
}

impl FitStatus {
    pub(super) fn new(
        pipeline: &Pipeline,
        backlog: &Backlog,
        offload: Option<&Offload>,
        gauges: &Gauges,
    ) -> Self {
        let punted = offload.map_or(0, |offload| offload.punted(pipeline));
        let waiting_prefixes: Vec<Prefix> = backlog.prefixes().take(LISTED).collect();
        let mut alarms = Vec::new();
        if let Some((first, since)) = waiting_prefixes.first().zip(backlog.since()) {
            alarms.push(format!(
                "{} waiting for room since {}, starting with {first}: {}",
                routes(backlog.len()),
                humantime::format_rfc3339_seconds(since),
                backlog.cause
            ));
        }
        if let Some(Offload {
            cause,
            pins_missed,
            failure,
            ..
        }) = offload
        {
            alarms.push(format!(
                "{} punted to the slow path: {cause}",
                routes(punted)
            ));
            alarms.extend(
                (*pins_missed > 0)
                    .then(|| format!("{} pinned, but without room", routes(*pins_missed))),
            );
            alarms.extend(failure.iter().map(|cause| {
                format!("the card is out of date, with no room even to punt: {cause}")
            }));
        }
        alarms.extend(gauges.alarms());
        Self {
            alarms,
            waiting: backlog.len() as u64,
            waiting_since: backlog.since(),
            waiting_prefixes,
            punted: punted as u64,
            usage: gauges.usage.clone(),
        }
    }
}

fn routes(count: usize) -> String {
    if count == 1 {
        "1 route is".into()
    } else {
        format!("{} routes are", HumanCount(count as u64))
    }
}
