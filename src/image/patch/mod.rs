//! Patches: the ordered steps that take an image from one generation to the next.
//!
//! Hardware carries the steps out one word at a time, under running lookups. After every single
//! write, each address gives the answer of the old generation or that of the new one.
//!
//! Some engines are updated by commands of their own instead of plain writes. The types here are
//! generic over those commands, and the `scheme` module fills them in.

pub(super) mod apply;
pub(super) mod editor;
pub(super) mod step;
