//! The steps of a patch.

use bytes::Bytes;

use crate::image::Digest;
use crate::route::{Hop, HopId};

/// What takes one image to the next. `C` is the type of an engine's own commands.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Patch<C> {
    /// The digest of the image that it applies to.
    pub base: Digest,
    /// The digest of the image that it makes.
    pub result: Digest,
    pub steps: Vec<Step<C>>,
    /// How many routes each table then stands for.
    pub routes: Vec<u32>,
}

/// One step of a patch. It names memories and tables by their index in the image.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Step<C> {
    /// Writes `count` words, packed as in an image, in rising order of address.
    Write {
        memory: usize,
        address: usize,
        count: usize,
        words: Bytes,
    },
    /// Writes one word `count` times, in rising order of address.
    Fill {
        memory: usize,
        address: usize,
        count: usize,
        word: Bytes,
    },
    /// Takes `words` more words into use. They are zero.
    Grow { memory: usize, words: usize },
    /// Sets or vacates an entry of a table's next hops, or adds the next one.
    SetHop {
        table: usize,
        id: HopId,
        hop: Option<Hop>,
    },
    /// Has a table's engine carry out one of its own commands.
    Command { table: usize, command: C },
    /// Waits for the lookups in flight, after which the words and ids that were released are free.
    Fence,
}
