//! Patches: the ordered steps that take an image from one generation to the next.
//!
//! Hardware carries the steps out one word at a time, under running lookups. After every single
//! write, each address gives the answer of the old generation or that of the new one.

mod apply;
mod editor;

use bytes::Bytes;

pub(crate) use apply::Applier;
pub(crate) use editor::{Editor, Undo};

use crate::image::Digest;
use crate::route::{Hop, HopId};
use crate::scheme::range::Command;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Patch {
    /// The digest of the image that it applies to.
    pub base: Digest,
    /// The digest of the image that it makes.
    pub result: Digest,
    pub steps: Vec<Step>,
    /// How many routes each table then stands for.
    pub routes: Vec<u32>,
}

/// Memories and tables go by their place in the image.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Step {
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
    /// Takes so many more words into use. They are zero.
    Grow { memory: usize, words: usize },
    /// Sets or vacates an entry of a table's next hops, or adds the next one.
    SetHop {
        table: usize,
        id: HopId,
        hop: Option<Hop>,
    },
    /// One of the range engine's commands.
    Command { table: usize, command: Command },
    /// Waits for the lookups in flight, after which the words and ids that were let go are free.
    Fence,
}
