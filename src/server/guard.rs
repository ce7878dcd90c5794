//! Holds back an image that would take most of a card's routes away.
//!
//! It compares with what the card itself reports, so it also protects a full card from a server
//! that has just started and knows little.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use crate::rpc::proto::TableStatus;

#[derive(Debug, Clone, Copy)]
pub(crate) struct GuardSettings {
    /// A loss of more than this share of a table is held back. 100 holds nothing.
    pub percent: u64,
    /// Smaller tables are not guarded.
    pub min_routes: u64,
    /// Losses within this time add up, so that a table cannot drain in small steps.
    pub window: Duration,
}

impl Default for GuardSettings {
    fn default() -> Self {
        Self {
            percent: 50,
            min_routes: 1000,
            window: Duration::from_secs(60),
        }
    }
}

/// One card's recent sizes.
#[derive(Debug, Default)]
pub(super) struct Guard {
    /// For each table, the sizes that no later one has reached: the oldest is the largest.
    peaks: BTreeMap<String, VecDeque<(Instant, u64)>>,
}

impl Guard {
    /// Notes what the card holds now, and says why `next` must wait, if it must.
    pub fn objection(
        &mut self,
        settings: &GuardSettings,
        now: Instant,
        held: &[TableStatus],
        next: &[TableStatus],
    ) -> Option<String> {
        self.peaks
            .retain(|name, _| held.iter().any(|table| table.name == *name));
        let mut objection = None;
        for TableStatus { name, routes, .. } in held {
            let peaks = self.peaks.entry(name.clone()).or_default();
            while peaks.pop_back_if(|(_, size)| *size <= *routes).is_some() {}
            while peaks
                .pop_front_if(|(at, _)| now.duration_since(*at) > settings.window)
                .is_some()
            {}
            peaks.push_back((now, *routes));
            let (peak, left) = (
                peaks[0].1,
                next.iter()
                    .find(|table| table.name == *name)
                    .map_or(0, |table| table.routes),
            );
            let lost = peak.saturating_sub(left);
            if peak >= settings.min_routes
                && left < *routes
                && lost.saturating_mul(100) > peak.saturating_mul(settings.percent)
            {
                objection = Some(format!(
                    "table {name} would fall from {peak} to {left} routes"
                ));
            }
        }
        objection
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_may_shrink_by_half_in_a_window_and_no_more() {
        let (mut guard, start) = (Guard::default(), Instant::now());
        let table = |routes| {
            [TableStatus {
                name: "ipv4".into(),
                routes,
                ..TableStatus::default()
            }]
        };
        let mut allows = |seconds, held, next| {
            guard
                .objection(
                    &GuardSettings::default(),
                    start + Duration::from_secs(seconds),
                    &table(held),
                    &table(next),
                )
                .is_none()
        };
        assert!(!allows(0, 10_000, 4999));
        assert!(allows(1, 10_000, 7000) && allows(2, 7000, 5000));
        assert!(!allows(3, 5000, 4000), "small steps add up");
        assert!(allows(4, 5000, 5000) && allows(63, 5000, 4000));
        assert!(allows(200, 999, 0), "a small table is not guarded");
    }
}
