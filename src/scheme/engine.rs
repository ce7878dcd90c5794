//! The reading side of a scheme: what a card runs.

use std::any::Any;

use super::cpu::with_best_instructions;
use super::shortcut::Shortcut;
use super::{Figures, Probe};
use crate::fib::RangeList;
use crate::route::HopId;

/// How far an IPv4 address is shifted left to make a key.
pub(super) const IPV4_SHIFT: u32 = u128::BITS - u32::BITS;

/// One table's checked memories, and the logic that searches them.
///
/// Keys have their first bit at the top of the `u128`, and zeros after their last.
pub(crate) trait Engine: Send + Sync {
    /// Reads the words that hardware would, telling `probe` of each.
    ///
    /// Mark it `#[inline(always)]`: the methods below then compile to code with no probe in it.
    fn search(&self, key: u128, probe: &mut Probe<'_>) -> HopId;

    /// What the words say for every key, found by walking them rather than by searching.
    fn decode(&self) -> RangeList;

    /// What the table costs. `sample` holds routed keys, for figures that depend on traffic.
    fn figures(&self, sample: &[u128]) -> Figures;

    /// What it has derived from its words, if the engine that follows it after a patch can start
    /// from that.
    fn index(&self) -> Option<&dyn Any> {
        None
    }

    /// The same engine, for callers to inline, if it is so quick that they should.
    fn shortcut(&self) -> Shortcut {
        Shortcut::None
    }

    /// The hop of one key. A scheme may override this and the batches with faster code.
    fn lookup(&self, key: u128) -> HopId {
        self.search(key, &mut Probe(None))
    }

    /// Writes the hop of each key to the same place in `hops`.
    fn lookup_batch(&self, keys: &[u128], hops: &mut [HopId]) {
        with_best_instructions(
            #[inline(always)]
            || {
                for (&key, hop) in keys.iter().zip(hops) {
                    *hop = self.search(key, &mut Probe(None));
                }
            },
        );
    }

    /// Like [`Self::lookup_batch`], for IPv4 addresses.
    fn lookup_ipv4(&self, addresses: &[u32], hops: &mut [HopId]) {
        /// A whole number of the blocks in which a scheme may take a batch.
        const KEYS: usize = 64;
        let mut keys = [0; KEYS];
        for (addresses, hops) in addresses.chunks(KEYS).zip(hops.chunks_mut(KEYS)) {
            for (key, &address) in keys.iter_mut().zip(addresses) {
                *key = u128::from(address) << IPV4_SHIFT;
            }
            self.lookup_batch(&keys[..addresses.len()], hops);
        }
    }
}
