//! The packed layout: each run of equal hops in an array is stored once, and found by counting
//! ones. A whole Internet table then fits a core's own cache.

mod batch;
mod compile;
mod layout;
mod lookup;
mod update;

pub(super) use compile::compile;
pub(super) use lookup::open;
pub(super) use update::adopt;
