//! Holds back a write that would take most of a target's routes away.
//!
//! It compares with what the target itself reports, so it also protects a full card from a server
//! that has just started and knows little.

use std::collections::{BTreeMap, VecDeque};
use std::fmt;
use std::time::{Duration, Instant};

use crate::server::config::GuardSettings;

/// How many routes one of a target's tables has.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct TableSize {
    pub name: String,
    pub routes: u64,
}

/// Why a write is held back.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Objection {
    pub table: String,
    /// The most routes that the table had within the window.
    pub peak: u64,
    /// How many the write would leave.
    pub left: u64,
}

impl fmt::Display for Objection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { table, peak, left } = self;
        write!(f, "table {table} would fall from {peak} to {left} routes")
    }
}

/// The largest size that a table has had within a sliding window.
#[derive(Debug, Default)]
struct Peak {
    /// The sizes that no later one has reached, with their times. So the oldest is the largest.
    sizes: VecDeque<(Instant, u64)>,
}

impl Peak {
    /// Notes the size now, and returns the peak.
    fn observe(&mut self, size: u64, now: Instant, window: Duration) -> u64 {
        while self
            .sizes
            .back()
            .is_some_and(|(_, earlier)| *earlier <= size)
        {
            self.sizes.pop_back();
        }
        while self
            .sizes
            .front()
            .is_some_and(|(at, _)| now.duration_since(*at) > window)
        {
            self.sizes.pop_front();
        }
        self.sizes.push_back((now, size));
        self.sizes[0].1
    }
}

/// One target's recent sizes.
#[derive(Debug, Default)]
pub(super) struct Guard {
    peaks: BTreeMap<String, Peak>,
}

impl Guard {
    /// Notes what the target `holds` now, and says why `next` must wait, if it must.
    pub fn review(
        &mut self,
        settings: &GuardSettings,
        holds: &[TableSize],
        next: &[TableSize],
        now: Instant,
    ) -> Option<Objection> {
        self.peaks
            .retain(|name, _| holds.iter().any(|table| table.name == *name));
        let mut objection = None;
        for table in holds {
            let peak = self.peaks.entry(table.name.clone()).or_default();
            let peak = peak.observe(table.routes, now, settings.window);
            let successor = next.iter().find(|next| next.name == table.name);
            let left = successor.map_or(0, |next| next.routes);
            if left < table.routes && settings.forbids(peak, left) {
                objection = Some(Objection {
                    table: table.name.clone(),
                    peak,
                    left,
                });
            }
        }
        objection
    }
}
