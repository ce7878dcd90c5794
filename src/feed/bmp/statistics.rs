//! The gauges of a Statistics Report that count routes (RFC 7854, section 4.8).
//!
//! ```text
//! report:    number of statistics (4) │ statistics
//! statistic: type (2) │ length (2) │ value
//! ```

use crate::feed::bgp::wire;
use crate::route::{Gauge, Peer, RouteCount};

// The types of statistic. The value of the last two starts with an AFI and a SAFI.
const ADJ_RIB_IN: u32 = 7;
const LOC_RIB: u32 = 8;
const ADJ_RIB_IN_OF_FAMILY: u32 = 9;
const LOC_RIB_OF_FAMILY: u32 = 10;

/// The counts in a report about `peer`, or `None` if the report is damaged.
pub(super) fn route_counts(peer: Peer, mut report: &[u8]) -> Option<Vec<RouteCount>> {
    let mut counts = Vec::new();
    for _ in 0..wire::take_number(&mut report, 4)? {
        let kind = wire::take_number(&mut report, 2)?;
        let mut value = wire::take_sized(&mut report, 2)?;
        let gauge = match kind {
            ADJ_RIB_IN | ADJ_RIB_IN_OF_FAMILY => Gauge::AdjRibIn,
            LOC_RIB | LOC_RIB_OF_FAMILY => Gauge::LocRib,
            _ => continue,
        };
        let mut family = None;
        if matches!(kind, ADJ_RIB_IN_OF_FAMILY | LOC_RIB_OF_FAMILY) {
            family = wire::unicast_family(value.split_off(..3)?.try_into().ok()?);
            if family.is_none() {
                continue;
            }
        }
        counts.push(RouteCount {
            peer,
            gauge,
            family,
            routes: u64::from_be_bytes(value.try_into().ok()?),
        });
    }
    report.is_empty().then_some(counts)
}
