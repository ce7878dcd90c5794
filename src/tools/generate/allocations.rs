//! The frames paper's IPv6 generator: subscribers' prefixes, drawn from real allocations.
//!
//! Most are /48s, then /64s. A few are of other lengths up to 64 or are host routes, and none lie
//! between. Places and hops are uniformly random.

use foldhash::HashSet;

use super::{Block, Generator};
use crate::fib::{Fib, Route};
use crate::route::HopId;

/// Shorter prefixes, such as a default route, are no allocation.
const SHORTEST_ALLOCATION: u32 = 12;
const LONGEST_ALLOCATION: u32 = SITE_LENGTH - 1;
const SITE_LENGTH: u32 = 48;
const SUBNET_LENGTH: u32 = 64;
const HOST_LENGTH: u32 = 128;

/// Why a table cannot be grown from an input. The message follows the input's name.
#[derive(Debug, thiserror::Error)]
pub(crate) enum SeedError {
    #[error(
        "it has no IPv6 prefix from /{SHORTEST_ALLOCATION} to /{LONGEST_ALLOCATION} to grow from"
    )]
    NoAllocations,
    #[error("its {allocations} allocations are already more than {size} routes")]
    TooManyAllocations { allocations: usize, size: usize },
}

/// Makes a table of the allocations among `seeds`, and as many subscribers as make `size` routes.
pub(crate) fn from_allocations(
    seeds: &Fib,
    size: usize,
    mut generator: Generator,
) -> Result<Fib, SeedError> {
    let allocations: Vec<Block> = seeds
        .routes()
        .iter()
        .filter(|route| (SHORTEST_ALLOCATION..=LONGEST_ALLOCATION).contains(&route.length))
        .map(Block::from)
        .collect();
    if allocations.is_empty() {
        return Err(SeedError::NoAllocations);
    }
    if allocations.len() > size {
        return Err(SeedError::TooManyAllocations {
            allocations: allocations.len(),
            size,
        });
    }

    let mut prefixes = allocations.clone();
    let mut taken: HashSet<Block> = prefixes.iter().copied().collect();
    while prefixes.len() < size {
        let allocation = generator.pick(&allocations);
        let subscriber = subscriber_in(allocation, &mut generator);
        if taken.insert(subscriber) {
            prefixes.push(subscriber);
        }
    }

    let mut routes = Vec::with_capacity(prefixes.len());
    for Block { first, length } in prefixes {
        let hop = generator.below(generator.hops as usize) as HopId;
        routes.push(Route { first, length, hop });
    }
    Ok(generator.finish(&routes))
}

fn subscriber_in(allocation: Block, generator: &mut Generator) -> Block {
    let length = match generator.below(1000) {
        0 => HOST_LENGTH,
        1..=700 => SITE_LENGTH,
        701..=900 => SUBNET_LENGTH,
        _ => {
            let shortest = allocation.length + 1;
            shortest + generator.below((SUBNET_LENGTH - shortest) as usize) as u32
        }
    };
    Block {
        first: generator.inside(allocation, length),
        length,
    }
}
