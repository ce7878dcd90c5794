//! A memory: words of any width, packed without gaps.
//!
//! Bit `b` of word `w` is bit `w × width + b` of the memory, and bit `n` of the memory is bit
//! `n % 8` of byte `n / 8`. A field's least significant bit comes first.

mod blocks;
mod error;
mod kind;

use std::fmt;
use std::sync::Arc;

pub(crate) use error::{Overflow, UnpackError};
pub(crate) use kind::MemoryKind;

use super::{Field, MAX_IMAGE_BYTES, pages};

/// Zero bytes kept after the last word, so that any field can be read with one vector load.
const PADDING: usize = 32;

/// The widest field that one unaligned 64-bit load is sure to hold.
const NARROW_BITS: u32 = 56;

/// One memory of a lookup engine. Every bit after its last word is zero.
#[derive(PartialEq, Eq)]
pub(crate) struct Memory {
    name: Arc<str>,
    kind: MemoryKind,
    width: u32,
    depth: usize,
    /// Words that hardware must have beyond those in use. They are zero, and not stored.
    spare: usize,
    /// The used words, then `PADDING`.
    bytes: Vec<u8>,
}

impl Memory {
    /// A RAM with no words yet.
    pub fn ram(name: impl Into<Arc<str>>, width: u32) -> Self {
        Self::new(name, MemoryKind::Ram, width)
    }

    /// A memory with no words yet.
    pub fn new(name: impl Into<Arc<str>>, kind: MemoryKind, width: u32) -> Self {
        Self {
            name: name.into(),
            kind,
            width,
            depth: 0,
            spare: 0,
            bytes: vec![0; PADDING],
        }
    }

    /// A memory of `depth` words, packed as in an image, with room for `provisioned` in all.
    pub fn from_bytes(
        name: &str,
        kind: MemoryKind,
        width: u32,
        depth: usize,
        provisioned: usize,
        words: &[u8],
    ) -> Result<Self, UnpackError> {
        let bits = depth * width as usize;
        if words.len() != bits.div_ceil(8) {
            return Err(UnpackError::Length {
                depth,
                width,
                bytes: words.len(),
            });
        }
        let mut bytes = pages::buffer(words.len() + PADDING);
        bytes.extend_from_slice(words);
        bytes.extend([0; PADDING]);
        let memory = Self {
            name: name.into(),
            kind,
            width,
            depth,
            spare: provisioned - depth,
            bytes,
        };
        if memory.bits(bits, 8) != 0 {
            return Err(UnpackError::TrailingBits);
        }
        Ok(memory)
    }

    /// Reads `count` packed words of this memory's kind and width.
    pub fn unpack(&self, count: usize, bytes: &[u8]) -> Result<Self, UnpackError> {
        Self::from_bytes("step", self.kind, self.width, count, count, bytes)
    }

    /// A copy under another name, in a buffer that suits lookups.
    pub fn renamed(&self, name: String) -> Self {
        Self {
            name: name.into(),
            ..self.clone()
        }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn kind(&self) -> MemoryKind {
        self.kind
    }

    /// Bits in a word.
    #[inline]
    pub fn width(&self) -> u32 {
        self.width
    }

    /// Words in use.
    pub fn depth(&self) -> usize {
        self.depth
    }

    /// Words that hardware must have, in use or not.
    pub fn provisioned(&self) -> usize {
        self.depth + self.spare
    }

    /// Says that hardware has `words`, or as many as are in use if those are more.
    pub fn provision(&mut self, words: usize) {
        self.spare = words.saturating_sub(self.depth);
    }

    /// Bits in use.
    pub fn size(&self) -> u64 {
        self.depth as u64 * u64::from(self.width)
    }

    /// Describes the memory for an error message.
    pub fn summary(&self) -> MemorySummary {
        MemorySummary {
            name: Arc::clone(&self.name),
            kind: self.kind,
            width: self.width,
            depth: self.depth,
        }
    }

    /// The used words, packed as in an image.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes[..self.bytes.len() - PADDING]
    }

    /// The used bytes, followed by 32 that may be read but mean nothing.
    #[inline]
    pub fn padded_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// A word in hexadecimal, most significant digit first.
    pub fn hex(&self, address: usize) -> String {
        let digit = |index: u32| {
            let offset = index * 4;
            let field = Field::first("digit", (self.width - offset).min(4)).shifted(offset);
            char::from(b"0123456789abcdef"[self.get(address, field) as usize])
        };
        (0..self.width.div_ceil(4)).rev().map(digit).collect()
    }

    /// Adds `words` zero words, and returns the address of the first.
    pub fn grow(&mut self, words: usize) -> Result<usize, Overflow> {
        let bytes = ((self.depth + words) * self.width as usize).div_ceil(8);
        if bytes as u64 > MAX_IMAGE_BYTES {
            return Err(Overflow::Size {
                memory: self.name.to_string(),
            });
        }
        self.bytes.resize(bytes + PADDING, 0);
        self.depth += words;
        self.spare = self.spare.saturating_sub(words);
        Ok(self.depth - words)
    }

    /// Up to 56 bits, from bit `at` of the memory on.
    #[inline]
    pub fn bits(&self, at: usize, width: u32) -> u64 {
        debug_assert!(width <= NARROW_BITS);
        let window: [u8; 8] = self.bytes[at / 8..at / 8 + 8]
            .try_into()
            .expect("the slice has eight bytes");
        (u64::from_le_bytes(window) >> (at % 8)) & ((1 << width) - 1)
    }

    /// A whole word of up to 56 bits.
    #[inline]
    pub fn word(&self, address: usize) -> u64 {
        self.bits(address * self.width as usize, self.width)
    }

    /// A field of up to 56 bits.
    #[inline]
    pub fn get(&self, address: usize, field: Field) -> u64 {
        self.bits(self.position(address, field), field.width)
    }

    /// A field of up to 128 bits.
    #[inline(always)]
    pub fn get_wide(&self, address: usize, field: Field) -> u128 {
        let at = self.position(address, field);
        if field.width <= NARROW_BITS {
            return self.bits(at, field.width).into();
        }
        let bytes: &[u8; 17] = self.bytes[at / 8..]
            .first_chunk()
            .expect("the padding covers a wide load");
        let low = u128::from_le_bytes(*bytes.first_chunk().expect("17 is more than 16"));
        let high = u128::from(bytes[16]);
        let window = (low >> (at % 8)) | high.unbounded_shl(128 - at as u32 % 8);
        window & (u128::MAX >> (128 - field.width))
    }

    /// How many bits of a field, of any width, are set.
    #[inline(always)]
    pub fn count_ones(&self, address: usize, field: Field) -> u32 {
        let whole_blocks = field.width / 128;
        let block = |index: u32| self.get_wide(address, field.up_to(128).shifted(index * 128));
        let rest = block(whole_blocks) & ((1 << (field.width % 128)) - 1);
        let mut ones = rest.count_ones();
        for index in 0..whole_blocks {
            ones += block(index).count_ones();
        }
        ones
    }

    /// Whether a field has a one in the same place in a word of this memory and in one of `other`.
    #[inline]
    pub fn intersects(
        &self,
        address: usize,
        other: &Self,
        other_address: usize,
        field: Field,
    ) -> bool {
        let ours = self.position(address, field);
        let theirs = other.position(other_address, field);
        pieces(field.width).any(|(done, width)| {
            self.bits(ours + done as usize, width) & other.bits(theirs + done as usize, width) != 0
        })
    }

    pub fn clear_word(&mut self, address: usize) {
        let start = address * self.width as usize;
        for (done, width) in pieces(self.width) {
            self.set_bits(start + done as usize, width, 0);
        }
    }

    /// Whether two words agree in a field of any width.
    pub fn agree(&self, one: usize, other: usize, field: Field) -> bool {
        let one = self.position(one, field);
        let other = self.position(other, field);
        pieces(field.width).all(|(done, width)| {
            self.bits(one + done as usize, width) == self.bits(other + done as usize, width)
        })
    }

    /// Copies a whole word.
    pub fn copy_word(&mut self, from: usize, to: usize) {
        let from = from * self.width as usize;
        let to = to * self.width as usize;
        for (done, width) in pieces(self.width) {
            let piece = self.bits(from + done as usize, width);
            self.set_bits(to + done as usize, width, piece);
        }
    }

    /// Writes a field of up to 128 bits.
    #[inline]
    pub fn put(
        &mut self,
        address: usize,
        field: Field,
        value: impl Into<u128>,
    ) -> Result<(), Overflow> {
        assert!(
            address < self.depth && field.end() <= self.width,
            "{field:?} of word {address} is outside {self:?}"
        );
        let value = self.fitted(field, value.into())?;
        let at = self.position(address, field);
        for (done, width) in pieces(field.width) {
            self.set_bits(at + done as usize, width, (value >> done) as u64);
        }
        Ok(())
    }

    /// Appends a word made of these fields, and returns its address.
    pub fn push(&mut self, fields: &[(Field, u128)]) -> Result<usize, Overflow> {
        let address = self.grow(1)?;
        for &(field, value) in fields {
            self.put(address, field, value)?;
        }
        Ok(address)
    }

    /// Writes `value` to `count` whole words of up to 56 bits, several at a time.
    #[inline]
    pub fn fill(
        &mut self,
        address: usize,
        count: usize,
        value: impl Into<u128>,
    ) -> Result<(), Overflow> {
        assert!(
            address + count <= self.depth,
            "{count} words from {address} are outside {self:?}"
        );
        let value = self.fitted(Field::first("word", self.width), value.into())? as u64;
        let mut at = address * self.width as usize;
        let end = at + count * self.width as usize;
        // Most runs are a word or two, so the pattern doubles as the run goes on.
        let mut pattern = value;
        let mut pattern_bits = self.width;
        while at < end {
            let bits = (end - at).min(pattern_bits as usize);
            self.set_bits(at, bits as u32, pattern);
            at += bits;
            if 2 * pattern_bits <= NARROW_BITS {
                pattern |= pattern << pattern_bits;
                pattern_bits *= 2;
            }
        }
        Ok(())
    }

    #[inline]
    fn position(&self, address: usize, field: Field) -> usize {
        address * self.width as usize + field.offset as usize
    }

    /// Returns `value`, if it fits the field.
    #[inline]
    fn fitted(&self, field: Field, value: u128) -> Result<u128, Overflow> {
        if value.unbounded_shr(field.width) != 0 {
            std::hint::cold_path();
            return Err(Overflow::Field {
                memory: self.name.to_string(),
                field,
                value,
            });
        }
        Ok(value)
    }

    #[inline]
    fn set_bits(&mut self, at: usize, width: u32, value: u64) {
        let window: &mut [u8; 8] = (&mut self.bytes[at / 8..at / 8 + 8])
            .try_into()
            .expect("the slice has eight bytes");
        let mask = ((1 << width) - 1) << (at % 8);
        let kept = u64::from_le_bytes(*window) & !mask;
        let written = (value << (at % 8)) & mask;
        *window = (kept | written).to_le_bytes();
    }
}

/// Cuts `width` bits into narrow pieces, as (offset, width).
#[inline]
fn pieces(width: u32) -> impl Iterator<Item = (u32, u32)> {
    (0..width.div_ceil(NARROW_BITS)).map(move |piece| {
        let offset = piece * NARROW_BITS;
        (offset, (width - offset).min(NARROW_BITS))
    })
}

impl Clone for Memory {
    fn clone(&self) -> Self {
        let mut bytes = pages::buffer(self.bytes.len());
        bytes.extend_from_slice(&self.bytes);
        Self {
            name: Arc::clone(&self.name),
            bytes,
            ..*self
        }
    }
}

impl fmt::Debug for Memory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.summary(), f)
    }
}

/// A memory's name and size without its words. It prints as `ram ipv4.arrays (256 × 8 bits)`.
#[derive(Debug, Clone)]
pub(crate) struct MemorySummary {
    name: Arc<str>,
    kind: MemoryKind,
    width: u32,
    depth: usize,
}

impl fmt::Display for MemorySummary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = self.kind.name();
        write!(
            f,
            "{kind} {} ({} × {} bits)",
            self.name, self.depth, self.width
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_pack_least_significant_bit_first() {
        let mut memory = Memory::ram("m", 12);
        memory.grow(3).unwrap();
        memory.fill(0, 1, 0xabc_u32).unwrap();
        memory.fill(1, 2, 0x123_u32).unwrap();
        assert_eq!(memory.bytes(), [0xbc, 0x3a, 0x12, 0x23, 0x01]);
        assert_eq!(memory.hex(0), "abc");
    }

    #[test]
    fn a_wide_field_leaves_its_neighbours_alone() {
        let low = Field::first("low", 3);
        let wide = low.then("wide", 128);
        let mut memory = Memory::ram("m", wide.end());
        memory.grow(3).unwrap();
        memory.put(1, wide, u128::MAX - 1).unwrap();
        assert_eq!(memory.get_wide(1, wide), u128::MAX - 1);
        assert_eq!(memory.count_ones(1, wide), 127);
        assert_eq!(memory.get(1, low), 0);
        assert_eq!(memory.get(2, low), 0);
    }

    #[test]
    fn a_value_that_does_not_fit_names_its_field() {
        let mut memory = Memory::ram("m", 8);
        memory.grow(1).unwrap();
        let error = memory.put(0, Field::first("hop", 8), 256_u32).unwrap_err();
        assert_eq!(
            error.to_string(),
            "256 does not fit the 8-bit hop field of memory m"
        );
    }
}
