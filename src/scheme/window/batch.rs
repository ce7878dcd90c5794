//! A block of keys goes down the trie level by level.

use super::layout::{COUNT, INNER, LOW, OFFSET, ROOT_BITS, SHIFT};
use super::lookup::Windows;
use super::single::Words;
use crate::image::{Field, Memory};
use crate::route::HopId;
use crate::scheme::Instructions;
use crate::scheme::batch::{BLOCK, Bits, Lanes};
use crate::scheme::engine::IPV4_SHIFT;
use crate::scheme::vector::{BlockSearch, Scalar, Vector, in_blocks};

/// A key as a caller has it.
pub(super) trait Address: Copy {
    /// In a real routing table, nineteen lookups in twenty pass no more nodes than this.
    const USUAL_DEPTH: usize;

    /// With its first bit at the top.
    fn key(self) -> u128;

    /// Answers a block, but for the lanes that it returns, if there is a quicker way than in a
    /// [`Vector`].
    #[inline(always)]
    fn try_own_way(
        words: Words<'_>,
        keys: &[Self; BLOCK],
        hops: &mut [HopId; BLOCK],
    ) -> Option<Lanes> {
        let has_no_vectors = Instructions::best() == Instructions::Baseline;
        has_no_vectors.then(|| words.lookup_block(&keys.map(Self::key), hops))
    }
}

impl Address for u32 {
    const USUAL_DEPTH: usize = 1;

    #[inline(always)]
    fn key(self) -> u128 {
        u128::from(self) << IPV4_SHIFT
    }
}

impl Address for u128 {
    const USUAL_DEPTH: usize = 3;

    #[inline(always)]
    fn key(self) -> u128 {
        self
    }

    #[inline(always)]
    fn try_own_way(
        words: Words<'_>,
        keys: &[Self; BLOCK],
        hops: &mut [HopId; BLOCK],
    ) -> Option<Lanes> {
        match Instructions::best() {
            Instructions::Baseline => Some(words.lookup_block(keys, hops)),
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx512 => super::avx512::try_lookup(words, keys, hops),
            _ => None,
        }
    }
}

/// The bit of a node's shift that is set if it looks at the key's first 64 bits.
const TAKES_FIRST_HALF: Field = SHIFT.bit(6);
/// No more keys than this are quicker one by one.
const FEW_KEYS: usize = 12;
/// Keys that have not arrived by now are left to the single lookup, which stops at a cycle.
const MAX_STEPS: usize = 12;

struct Walks<'a> {
    memory: Bits<'a>,
    /// The first 64 bits of each key.
    halves: [u64; BLOCK],
    /// The last node that each has read.
    nodes: [u64; BLOCK],
}

/// `Node::slot`, for a node that looks at the first half.
#[inline(always)]
fn slot<V: Vector>(node: V, half: V) -> V {
    let value = half >> node.low_bits(TAKES_FIRST_HALF.offset);
    let index = (value - (node >> V::of(LOW.offset))).low_bits(LOW.width);
    node.part(OFFSET) + index.min(node.part(COUNT))
}

/// Moves a field of one bit to the sign.
#[inline(always)]
fn as_sign<V: Vector>(node: V, bit: Field) -> V {
    node << V::of(63 - bit.offset)
}

/// Has its sign set where a node is an inner one, and looks at the first half.
#[inline(always)]
fn goes_on<V: Vector>(node: V) -> V {
    as_sign(node, INNER) & as_sign(node, TAKES_FIRST_HALF)
}

impl Walks<'_> {
    /// Reads each key's word of the root.
    #[inline(always)]
    fn start(&mut self, keys: &[impl Address]) {
        let lanes = self.halves.iter_mut().zip(&mut self.nodes);
        for ((half, node), key) in lanes.zip(keys) {
            *half = (key.key() >> 64) as u64;
            *node = self.memory.load(8 * (*half >> (64 - ROOT_BITS)) as usize);
        }
    }

    /// Takes each key as far as its first half leads.
    #[inline(always)]
    fn descend<V: Vector>(&mut self, usual_depth: usize) {
        // No branch waits for these steps, so each starts while the last one's reads are under way.
        for _ in 1..usual_depth {
            for lane in V::starts(BLOCK) {
                self.step::<V>(lane);
            }
        }
        let mut descending = Lanes::default();
        for lane in V::starts(BLOCK) {
            descending.0 |= goes_on(V::read(&self.nodes[lane..])).signs() << lane;
        }
        for _ in 0..MAX_STEPS {
            if descending.is_empty() {
                break;
            }
            for lane in std::mem::take(&mut descending) {
                descending.0 |= self.step::<Scalar>(lane);
            }
        }
    }

    /// Reads the leaves, and returns the lanes that have not come to one. Where a node is a hop
    /// itself, its slot is that hop.
    #[inline(always)]
    fn finish<V: Vector>(&mut self, leaves: &Memory, hops: &mut [HopId]) -> Lanes {
        let width = leaves.width();
        let leaves = Bits::of(leaves);
        let mut left = Lanes::default();
        for lane in V::starts(BLOCK) {
            let node = V::read(&self.nodes[lane..]);
            let slot = slot(node, V::read(&self.halves[lane..]));
            let has_slots = node.part(COUNT).is_above(V::of(0));
            let leaf = (has_slots & slot).times(V::of(width)).field(leaves, width);
            has_slots.select(leaf, slot).write(&mut self.nodes[lane..]);
            let takes_second_half = as_sign(node, TAKES_FIRST_HALF) + V::splat(1 << 63);
            left.0 |= (has_slots & (as_sign(node, INNER) | takes_second_half)).signs() << lane;
        }
        for (hop, id) in hops.iter_mut().zip(&self.nodes) {
            *hop = *id as HopId;
        }
        left
    }

    /// Takes the keys from `lane` on to their next node, if they have one. Returns a bit for each
    /// that has another after that.
    #[inline(always)]
    fn step<V: Vector>(&mut self, lane: usize) -> u64 {
        let node = V::read(&self.nodes[lane..]);
        let is_descending = V::of(0).is_above(goes_on(node));
        // A key that has arrived reads word 0, which is in the cache.
        let address = is_descending & slot(node, V::read(&self.halves[lane..]));
        let next = is_descending.select((address << V::of(3)).load(self.memory), node);
        next.write(&mut self.nodes[lane..]);
        goes_on(next).signs() << lane
    }
}

impl Windows {
    /// Takes the quickest way that the processor has.
    pub(super) fn lookup_many<A: Address>(&self, keys: &[A], hops: &mut [HopId]) {
        let (blocks, _) = keys.as_chunks::<BLOCK>();
        let (hop_blocks, _) = hops.as_chunks_mut();
        let mut answered = 0;
        for (keys, hops) in blocks.iter().zip(hop_blocks) {
            let Some(left) = A::try_own_way(self.words(), keys, hops) else {
                break;
            };
            for lane in left {
                hops[lane] = self.lookup_one(keys[lane].key());
            }
            answered += BLOCK;
        }
        if answered < keys.len() {
            in_blocks(self, &keys[answered..], &mut hops[answered..]);
        }
    }
}

impl<A: Address> BlockSearch<A> for Windows {
    #[inline(always)]
    fn answer<V: Vector>(&self, keys: &[A], hops: &mut [HopId]) {
        let mut left = Lanes::first(keys.len());
        if keys.len() > FEW_KEYS {
            let mut walks = Walks {
                memory: Bits::of(&self.nodes),
                halves: [0; BLOCK],
                nodes: [0; BLOCK],
            };
            walks.start(keys);
            walks.descend::<V>(A::USUAL_DEPTH);
            left.0 &= walks.finish::<V>(&self.leaves, hops).0;
        }
        for lane in left {
            hops[lane] = self.lookup_one(keys[lane].key());
        }
    }
}

#[cfg(test)]
mod tests {
    use std::array;
    use std::sync::Arc;

    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::scheme::cpu::TEST_LIMIT;
    use crate::scheme::window::layout::NODE_BITS;
    use crate::scheme::{Engine, Probe};

    /// The words in each memory.
    const DEPTH: u64 = 1 << ROOT_BITS;

    /// A node whose slots are in bounds, and which is otherwise random.
    fn random_node(random: &mut StdRng, inner_share: f64) -> [(Field, u128); 5] {
        let is_inner = random.random_bool(inner_share);
        let slots = random.random_range(1..1 << COUNT.width);
        let has_slots = is_inner || random.random();
        let count: u64 = if has_slots { slots } else { 0 };
        let fields = [
            (SHIFT, random.random_range(..128)),
            (INNER, is_inner.into()),
            (OFFSET, random.random_range(..DEPTH - count)),
            (COUNT, count),
            (LOW, random.random_range(..1 << LOW.width)),
        ];
        fields.map(|(field, value)| (field, value.into()))
    }

    /// Random nodes have every shift and, when enough of them are inner ones, cycles.
    #[test]
    fn blocks_and_single_lookups_agree_with_the_search_on_any_words() {
        let random = &mut StdRng::seed_from_u64(1);
        for (leaf_bits, inner_share) in [(1, 0.0), (7, 0.5), (8, 0.9), (13, 0.98), (24, 0.8)] {
            let mut nodes = Memory::ram("nodes", NODE_BITS);
            let mut leaves = Memory::ram("leaves", leaf_bits);
            for _ in 0..DEPTH {
                nodes.push(&random_node(random, inner_share)).unwrap();
                let id = random.random_range(..1_u128 << leaf_bits);
                leaves
                    .push(&[(Field::first("hop", leaf_bits), id)])
                    .unwrap();
            }
            let table = Windows {
                nodes: Arc::new(nodes),
                leaves: Arc::new(leaves),
            };
            for _ in 0..200 {
                let keys: [u128; BLOCK] = array::from_fn(|_| random.random());
                let expected = keys.map(|key| table.search(key, &mut Probe(None)));
                assert_eq!(keys.map(|key| table.lookup(key)), expected);
                for instructions in Instructions::ALL {
                    TEST_LIMIT.set(instructions);
                    let mut hops = [HopId::MAX; BLOCK];
                    table.lookup_batch(&keys, &mut hops);
                    assert_eq!(hops, expected, "{instructions:?}");
                }
            }
        }
    }
}
