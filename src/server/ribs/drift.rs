//! Compares the route counts in a router's statistics with the paths that it has sent.
//!
//! Routers differ in what they count: before or after policy, with or without other families. So
//! a gauge is believed only where RFC 7854 ties it to a view that we get, or once it has agreed
//! with one. And it causes one resync at most until it has agreed again.

use foldhash::HashMap;

use crate::route::{Gauge, KeyKind, Peer, RouteCount, Vrf};

/// A report may overtake the updates that it counts, so a difference must repeat: this often if the
/// router's count stands still, and this often if it moves.
const REPEATS_AT_REST: u32 = 2;
const REPEATS_UNDER_CHURN: u32 = 4;

/// A peer of which the router holds more or fewer routes than it has sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Mismatch {
    pub peer: Peer,
    pub counted: u64,
    pub received: u64,
}

impl Mismatch {
    fn difference(self) -> i128 {
        i128::from(self.counted) - i128::from(self.received)
    }
}

#[derive(Debug, Clone, Copy)]
enum State {
    Agrees,
    /// It has differed by as much in so many reports in a row.
    Differs(Mismatch, u32),
    /// It has caused a resync.
    Confirmed(Mismatch),
}

#[derive(Debug, Default)]
pub(super) struct Drift {
    gauges: HashMap<(Vrf, Peer, Gauge, Option<KeyKind>), State>,
}

impl Drift {
    /// Takes a report. `received` has the peer's paths in each view, and `defined` those in the view
    /// that the gauge is defined to count. Says whether a resync is due.
    pub fn observe(
        &mut self,
        vrf: Vrf,
        count: RouteCount,
        received: &[u64],
        defined: Option<u64>,
    ) -> bool {
        let key = (vrf, count.peer, count.gauge, count.family);
        let last = self.gauges.get(&key).copied();
        if received.contains(&count.routes) {
            // That both have none shows nothing of what the gauge counts.
            if count.routes > 0 || last.is_some() {
                self.gauges.insert(key, State::Agrees);
            }
            return false;
        }
        let nearest = received
            .iter()
            .copied()
            .min_by_key(|paths| paths.abs_diff(count.routes));
        let Some(received) = defined.or(last.and(nearest)) else {
            return false;
        };
        let mismatch = Mismatch {
            peer: count.peer,
            counted: count.routes,
            received,
        };
        let state = match last {
            Some(State::Confirmed(_)) => State::Confirmed(mismatch),
            Some(State::Differs(earlier, reports))
                if earlier.difference() == mismatch.difference() =>
            {
                let needed = if earlier == mismatch {
                    REPEATS_AT_REST
                } else {
                    REPEATS_UNDER_CHURN
                };
                if reports + 1 >= needed {
                    self.gauges.insert(key, State::Confirmed(mismatch));
                    return true;
                }
                State::Differs(mismatch, reports + 1)
            }
            _ => State::Differs(mismatch, 1),
        };
        self.gauges.insert(key, state);
        false
    }

    /// Forgets the peers that are not up.
    pub fn retain(&mut self, is_up: impl Fn(Vrf, Peer) -> bool) {
        self.gauges.retain(|(vrf, peer, ..), _| is_up(*vrf, *peer));
    }

    /// A confirmed mismatch in a VRF, which no later report has cleared.
    pub fn mismatch(&self, vrf: Vrf) -> Option<Mismatch> {
        let confirmed = self.gauges.iter().filter_map(|(key, state)| match state {
            State::Confirmed(mismatch) if key.0 == vrf => Some(*mismatch),
            _ => None,
        });
        confirmed.min_by_key(|mismatch| mismatch.peer)
    }
}
