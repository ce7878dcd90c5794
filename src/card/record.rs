//! The numbered, checksummed records that every file of the state directory is made of.
//!
//! ```text
//! │ "FIBS" │ version (4) │ number (8) │ length (8) │ header check (8) │ check (8) │ bytes │
//! ```
//!
//! Numbers are little-endian. The header check is the start of the SHA-256 of the 24 bytes before
//! it, and the check is the start of the SHA-256 of the record's bytes.

use bytes::{Buf, BufMut, Bytes};
use sha2::{Digest, Sha256};

const MAGIC: &[u8; 4] = b"FIBS";
pub(super) const VERSION: u32 = 1;
/// The magic, the version, the number and the length.
const FIELD_BYTES: usize = 24;
const CHECK_BYTES: usize = 8;
pub(super) const HEADER_BYTES: usize = FIELD_BYTES + 2 * CHECK_BYTES;

pub(super) struct Record {
    pub number: u64,
    pub bytes: Bytes,
}

/// Why bytes do not start with a record.
pub(super) enum DecodeError {
    Flawed(Flaw),
    /// The header is sound, but of this other version of the format.
    Version(u32),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(super) enum Flaw {
    #[error("cut short")]
    Cut,
    #[error("corrupt")]
    Corrupt,
}

pub(super) fn encode(number: u64, bytes: &[u8]) -> Vec<u8> {
    let mut record = Vec::with_capacity(HEADER_BYTES + bytes.len());
    record.put_slice(MAGIC);
    record.put_u32_le(VERSION);
    record.put_u64_le(number);
    record.put_u64_le(bytes.len() as u64);
    let header_check = check(&record);
    record.put_slice(&header_check);
    record.put_slice(&check(bytes));
    record.put_slice(bytes);
    record
}

/// Takes one record off the front of `rest`.
pub(super) fn decode(rest: &mut Bytes) -> Result<Record, DecodeError> {
    if rest.len() < HEADER_BYTES {
        return Err(DecodeError::Flawed(Flaw::Cut));
    }
    let mut fields = rest.split_to(FIELD_BYTES);
    let header_check = rest.split_to(CHECK_BYTES);
    let bytes_check = rest.split_to(CHECK_BYTES);
    if !fields.starts_with(MAGIC) || header_check[..] != check(&fields) {
        return Err(DecodeError::Flawed(Flaw::Corrupt));
    }
    fields.advance(MAGIC.len());
    let version = fields.get_u32_le();
    let number = fields.get_u64_le();
    let length = fields.get_u64_le();
    if version != VERSION {
        return Err(DecodeError::Version(version));
    }
    if length > rest.len() as u64 {
        return Err(DecodeError::Flawed(Flaw::Cut));
    }
    let bytes = rest.split_to(length as usize);
    if bytes_check[..] != check(&bytes) {
        return Err(DecodeError::Flawed(Flaw::Corrupt));
    }
    Ok(Record { number, bytes })
}

fn check(bytes: &[u8]) -> [u8; CHECK_BYTES] {
    *Sha256::digest(bytes)
        .first_chunk()
        .expect("a hash has 32 bytes")
}
