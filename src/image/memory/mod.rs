//! A memory: words of any width, packed without gaps.
//!
//! Bit `b` of word `w` is bit `w × width + b` of the memory, and bit `n` of the memory is bit
//! `n % 8` of byte `n / 8`. A field's least significant bit comes first.

mod blocks;
mod pages;

use std::fmt;
use std::sync::Arc;

use super::Field;
use super::format::MAX_IMAGE_BYTES;

/// Zero bytes kept after the last word, so that any field can be read with one wide load.
const PADDING: usize = 24;

/// The widest field that one unaligned 64-bit load is sure to hold.
const NARROW_BITS: u32 = 56;

/// How hardware would build a memory.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum MemoryKind {
    Ram,
    /// Flip-flops: reading them costs no access.
    Register,
    /// A word is a valid bit, a key, and data. The lowest matching address wins.
    Bcam {
        key_bits: u32,
    },
    /// A word is a valid bit, a key, a mask whose ones must match, and data.
    Tcam {
        key_bits: u32,
    },
}

impl MemoryKind {
    pub fn key_bits(self) -> u32 {
        match self {
            Self::Ram | Self::Register => 0,
            Self::Bcam { key_bits } | Self::Tcam { key_bits } => key_bits,
        }
    }

    /// The bits of a word that come before its data.
    pub fn match_bits(self) -> u32 {
        match self {
            Self::Ram | Self::Register => 0,
            Self::Bcam { key_bits } => 1 + key_bits,
            Self::Tcam { key_bits } => 1 + 2 * key_bits,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Ram => "ram",
            Self::Register => "register",
            Self::Bcam { .. } => "bcam",
            Self::Tcam { .. } => "tcam",
        }
    }
}

/// Something that a memory cannot hold. Nothing is ever truncated to fit.
#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum Overflow {
    #[error("{value} does not fit the {}-bit {} field of memory {memory}", field.width, field.name)]
    Field {
        memory: String,
        field: Field,
        value: u128,
    },
    #[error("memory {memory} would pass the limit of {MAX_IMAGE_BYTES} bytes for an image")]
    Size { memory: String },
}

impl From<Overflow> for String {
    fn from(overflow: Overflow) -> Self {
        overflow.to_string()
    }
}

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

    pub fn from_bytes(
        name: &str,
        kind: MemoryKind,
        width: u32,
        depth: usize,
        provisioned: usize,
        words: &[u8],
    ) -> Result<Self, String> {
        let bits = depth * width as usize;
        if words.len() != bits.div_ceil(8) {
            return Err(format!(
                "{depth} words of {width} bits do not make {} bytes",
                words.len()
            ));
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
        if memory.bits(bits, 8) == 0 {
            Ok(memory)
        } else {
            Err("bits are set after its last word".into())
        }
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
    pub fn width(&self) -> u32 {
        self.width
    }

    /// Words in use.
    pub fn depth(&self) -> usize {
        self.depth
    }

    pub fn provisioned(&self) -> usize {
        self.depth + self.spare
    }

    /// Bits in use.
    pub fn size(&self) -> u64 {
        self.depth as u64 * u64::from(self.width)
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes[..self.bytes.len() - PADDING]
    }

    /// The used bytes, followed by at least eight that may be read but mean nothing.
    pub fn padded_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// A word in hexadecimal, most significant digit first.
    pub fn hex(&self, address: usize) -> String {
        let digit = |at: u32| {
            self.get(
                address,
                Field::first("digit", (self.width - at).min(4)).shifted(at),
            )
        };
        (0..self.width.div_ceil(4))
            .rev()
            .map(|index| char::from(b"0123456789abcdef"[digit(index * 4) as usize]))
            .collect()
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
        u64::from_le_bytes(window) >> (at % 8) & ((1 << width) - 1)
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
        let (low, high) = (
            u128::from_le_bytes(*bytes.first_chunk().expect("17 is more than 16")),
            u128::from(bytes[16]),
        );
        (low >> (at % 8) | high.unbounded_shl(128 - at as u32 % 8))
            & u128::MAX >> (128 - field.width)
    }

    /// How many bits of a field, of any width, are set.
    #[inline(always)]
    pub fn count_ones(&self, address: usize, field: Field) -> u32 {
        let whole = field.width / 128;
        let block = |index: u32| {
            let bits = self.get_wide(address, field.up_to(128).shifted(index * 128));
            bits & if index < whole {
                u128::MAX
            } else {
                (1 << (field.width % 128)) - 1
            }
        };
        (0..whole).fold(block(whole).count_ones(), |ones, index| {
            ones + block(index).count_ones()
        })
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
        let (ours, theirs) = (
            self.position(address, field),
            other.position(other_address, field),
        );
        pieces(field.width).any(|(done, width)| {
            self.bits(ours + done as usize, width) & other.bits(theirs + done as usize, width) != 0
        })
    }

    pub fn clear_word(&mut self, address: usize) {
        pieces(self.width).for_each(|(done, width)| {
            self.set_bits(address * self.width as usize + done as usize, width, 0)
        });
    }

    /// Whether two words agree in a field of any width.
    pub fn agree(&self, one: usize, other: usize, field: Field) -> bool {
        let (one, other) = (self.position(one, field), self.position(other, field));
        pieces(field.width).all(|(done, width)| {
            self.bits(one + done as usize, width) == self.bits(other + done as usize, width)
        })
    }

    /// Copies a whole word.
    pub fn copy_word(&mut self, from: usize, to: usize) {
        let [from, to] = [from, to].map(|address| address * self.width as usize);
        for (done, width) in pieces(self.width) {
            self.set_bits(
                to + done as usize,
                width,
                self.bits(from + done as usize, width),
            );
        }
    }

    /// Writes a field of up to 128 bits.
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
        fields
            .iter()
            .try_for_each(|&(field, value)| self.put(address, field, value))?;
        Ok(address)
    }

    /// Writes `value` to `count` whole words of up to 56 bits, several at a time.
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
        let at_once = ((NARROW_BITS / self.width) as usize).min(count.max(1));
        let pattern = (0..at_once).fold(0, |pattern, _| pattern << self.width | value);
        for done in (0..count).step_by(at_once) {
            let words = at_once.min(count - done) as u32;
            self.set_bits(
                (address + done) * self.width as usize,
                words * self.width,
                pattern,
            );
        }
        Ok(())
    }

    #[inline]
    fn position(&self, address: usize, field: Field) -> usize {
        address * self.width as usize + field.offset as usize
    }

    fn fitted(&self, field: Field, value: u128) -> Result<u128, Overflow> {
        match value.unbounded_shr(field.width) {
            0 => Ok(value),
            _ => Err(Overflow::Field {
                memory: self.name.to_string(),
                field,
                value,
            }),
        }
    }

    fn set_bits(&mut self, at: usize, width: u32, value: u64) {
        let window: &mut [u8; 8] = (&mut self.bytes[at / 8..at / 8 + 8])
            .try_into()
            .expect("the slice has eight bytes");
        let mask = ((1 << width) - 1) << (at % 8);
        *window = (u64::from_le_bytes(*window) & !mask | value << (at % 8) & mask).to_le_bytes();
    }
}

/// Cuts `width` bits into narrow pieces, as (offset, width).
#[inline]
fn pieces(width: u32) -> impl Iterator<Item = (u32, u32)> {
    (0..width.div_ceil(NARROW_BITS)).map(move |piece| {
        (
            piece * NARROW_BITS,
            (width - piece * NARROW_BITS).min(NARROW_BITS),
        )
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
        write!(
            f,
            "{} {} ({} × {} bits)",
            self.kind.name(),
            self.name,
            self.depth,
            self.width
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
        let (low, wide) = (
            Field::first("low", 3),
            Field::first("low", 3).then("wide", 128),
        );
        let mut memory = Memory::ram("m", wide.end());
        memory.grow(3).unwrap();
        memory.put(1, wide, u128::MAX - 1).unwrap();
        assert_eq!(
            (memory.get_wide(1, wide), memory.count_ones(1, wide)),
            (u128::MAX - 1, 127)
        );
        assert_eq!((memory.get(1, low), memory.get(2, low)), (0, 0));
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
