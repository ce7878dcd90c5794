//! ORTC: the fewest prefixes that forward as a table does, after Draves, King, Venkatachary and
//! Zill, "Constructing Optimal IP Routing Tables".
//!
//! Going up the binary trie, each node gets the hops that serve it at least cost: those that its
//! children share, or else all of theirs. Going down, a node needs a route only if the hop that it
//! inherits is not among them.
//!
//! Two things differ from the paper. No route may say "no route", so a node with any unrouted key
//! has no hops, and gets no route. And the trie is never built: a child that shares hops with its
//! sibling is content with whatever its parent picks, so only the others are kept for the way down.

use smallvec::{SmallVec, smallvec};

use crate::fib::{Fib, Route, Span};
use crate::route::{HopId, NO_ROUTE};

/// A set of hops, sorted.
type Hops = SmallVec<[HopId; 4]>;

/// A node of the trie that may need a route.
struct Node {
    first: u128,
    length: u32,
    /// The hops that serve it at least cost. There are none if any of its keys is unrouted.
    hops: Hops,
}

/// The smallest table that forwards every key as `fib` does. Exact-match tables stay as they are.
pub(crate) fn aggregate(fib: &Fib) -> Fib {
    if !fib.kind().is_ip() {
        return fib.clone();
    }
    fib.with_routes(compress(fib.ranges().span(0, 0), NO_ROUTE))
}

/// The fewest routes, sorted, that forward `span` rightly under a shorter route to `inherited`.
///
/// If any of its keys is unrouted, `inherited` must be [`NO_ROUTE`].
pub(super) fn compress(span: Span<'_>, inherited: HopId) -> Vec<Route> {
    let mut nodes = Vec::new();
    let root = gather(span, &mut nodes);
    nodes.push(root);
    nodes.retain(|node| !node.hops.is_empty());
    nodes.sort_unstable_by_key(|node| (node.first, node.length));

    let mut routes = Vec::new();
    // The routes that cover the present node, outermost first.
    let mut covers: Vec<Route> = Vec::new();
    for node in nodes {
        while covers.last().is_some_and(|cover| cover.last() < node.first) {
            covers.pop();
        }
        let from_above = covers.last().map_or(inherited, |cover| cover.hop);
        if node.hops.binary_search(&from_above).is_err() {
            let route = Route {
                first: node.first,
                length: node.length,
                hop: node.hops[0],
            };
            covers.push(route);
            routes.push(route);
        }
    }
    routes
}

/// Works out the node for `span`, and adds to `nodes` those below it that may need a route.
fn gather(span: Span<'_>, nodes: &mut Vec<Node>) -> Node {
    let node = |hops: Hops| Node {
        first: span.first,
        length: span.depth,
        hops,
    };
    match span.uniform() {
        Some(NO_ROUTE) => return node(Hops::new()),
        Some(hop) => return node(smallvec![hop]),
        None => {}
    }
    let mut halves = span.split(1).map(|(_, _, half)| half);
    let left = gather(halves.next().expect("a mixed span has two halves"), nodes);
    let right = gather(halves.next().expect("a mixed span has two halves"), nodes);

    let is_shared = |hop: &HopId| right.hops.binary_search(hop).is_ok();
    let mut hops: Hops = left.hops.iter().copied().filter(is_shared).collect();
    if !hops.is_empty() {
        return node(hops);
    }
    if !left.hops.is_empty() && !right.hops.is_empty() {
        hops.extend(left.hops.iter().chain(&right.hops).copied());
        hops.sort();
    }
    for half in [left, right] {
        if !half.hops.is_empty() {
            nodes.push(half);
        }
    }
    node(hops)
}
