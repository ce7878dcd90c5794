//! Compression to the fewest routes that forward every address alike.
//!
//! [`aggregate`] compresses a whole table. A [`Compressor`] keeps the result in step with changes.

mod compressor;
mod ortc;
#[cfg(test)]
mod tests;

pub(crate) use compressor::Compressor;
pub(crate) use ortc::aggregate;
