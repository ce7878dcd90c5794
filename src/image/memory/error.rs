//! What a memory refuses.

use crate::image::{Field, MAX_IMAGE_BYTES};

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

/// Bytes that are not the packed words that they are said to be.
#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum UnpackError {
    #[error("{depth} words of {width} bits do not make {bytes} bytes")]
    Length {
        depth: usize,
        width: u32,
        bytes: usize,
    },
    #[error("bits are set after its last word")]
    TrailingBits,
}
