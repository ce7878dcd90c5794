//! The frames paper's IPv6 generator: subscribers' prefixes, drawn from real allocations.
//!
//! Most are /48s, then /64s. A few are of other lengths up to 64 or are host routes, and none lie
//! between. Places and hops are uniformly random.

use foldhash::HashSet;

use super::Dice;
use crate::fib::{Fib, Route};
use crate::route::HopId;

const SITE_LENGTH: u32 = 48;
/// Shorter prefixes, such as a default route, are no allocation.
const SHORTEST_ALLOCATION: u32 = 12;

/// The table has the allocations among `seeds`, and as many subscribers as make `size` routes.
pub(crate) fn from_allocations(seeds: &Fib, size: usize, mut dice: Dice) -> Result<Fib, String> {
    let lengths = SHORTEST_ALLOCATION..SITE_LENGTH;
    let allocations: Vec<(u128, u32)> = seeds
        .routes()
        .iter()
        .filter(|route| lengths.contains(&route.length))
        .map(|route| (route.first, route.length))
        .collect();
    if allocations.is_empty() {
        return Err(format!(
            "it has no IPv6 prefix from /{} to /{} to grow from",
            lengths.start,
            lengths.end - 1
        ));
    } else if allocations.len() > size {
        return Err(format!(
            "its {} allocations are already more than {size} routes",
            allocations.len()
        ));
    }
    let mut prefixes = allocations.clone();
    let mut taken: HashSet<(u128, u32)> = prefixes.iter().copied().collect();
    while prefixes.len() < size {
        let (first, outer_length) = dice.pick(&allocations);
        let length = match dice.below(1000) {
            0 => 128,
            1..=700 => SITE_LENGTH,
            701..=900 => 64,
            _ => outer_length + 1 + dice.below((63 - outer_length) as usize) as u32,
        };
        let prefix = (dice.inside(first, outer_length, length), length);
        prefixes.extend(taken.insert(prefix).then_some(prefix));
    }
    let routes: Vec<Route> = prefixes
        .into_iter()
        .map(|(first, length)| Route {
            first,
            length,
            hop: dice.below(dice.hops as usize) as HopId,
        })
        .collect();
    Ok(dice.finish(&routes))
}
