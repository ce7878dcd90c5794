//! Where routes come in. A feed only turns bytes into inputs for the core, on a thread of its own.

mod dumps;
mod follow;
mod station;

pub(super) use follow::follow_dumps;
pub(super) use station::listen;
