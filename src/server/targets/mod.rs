//! Where tables go.

pub(crate) mod kernel;
