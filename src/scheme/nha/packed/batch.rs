//! A block of addresses reads its segments together, then the bitmaps of its arrays, then its ids.

use super::layout::{ARRAY_BITS, FIRST_BITS, escape, id_position};
use super::lookup::Packed;
use crate::route::HopId;
use crate::scheme::Engine;
use crate::scheme::batch::{BLOCK, Bits, Lanes};
use crate::scheme::engine::IPV4_SHIFT;
use crate::scheme::vector::{BlockSearch, Vector};

impl BlockSearch<u32> for Packed {
    #[inline(always)]
    fn answer<V: Vector>(&self, addresses: &[u32], hops: &mut [HopId]) {
        let segments = Bits::of(&self.segments);
        let segment_bits = self.segments.width();
        let arrays = Bits::of(&self.arrays);
        let mut numbers = [0; BLOCK];
        for (number, address) in numbers.iter_mut().zip(addresses) {
            *number = u64::from(*address);
        }

        let mut words = [0; BLOCK];
        for lane in V::starts(addresses.len()) {
            let segment = V::read(&numbers[lane..]) >> V::of(FIRST_BITS);
            let word = segment
                .times(V::of(segment_bits))
                .field(segments, segment_bits);
            word.write(&mut words[lane..]);
        }
        // A segment that is a hop itself is taken for an offset too, and what that finds is ignored.
        for lane in V::starts(addresses.len()) {
            let offset = V::read(&words[lane..]) >> V::of(1);
            let slot = (V::read(&numbers[lane..]) >> V::of(ARRAY_BITS)).low_bits(ARRAY_BITS);
            id_position(arrays, offset, slot, self.id_width).write(&mut numbers[lane..]);
        }
        let mut escapes = Lanes::default();
        for lane in V::starts(addresses.len()) {
            let word = V::read(&words[lane..]);
            let in_array = V::read(&numbers[lane..]).field(arrays, self.id_width);
            let id = word.is_odd().select(in_array, word >> V::of(1));
            escapes.0 |= id.is_above(V::of(escape(self.id_width) - 1)).signs() << lane;
            id.write(&mut numbers[lane..]);
        }

        for (hop, id) in hops.iter_mut().zip(numbers) {
            *hop = id as HopId;
        }
        escapes.0 &= Lanes::first(addresses.len()).0;
        for lane in escapes {
            hops[lane] = self.lookup(u128::from(addresses[lane]) << IPV4_SHIFT);
        }
    }
}
