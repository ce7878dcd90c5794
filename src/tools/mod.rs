//! What the one-shot commands do with tables and images: measure, compare, export and generate.

pub(crate) mod bench;
pub(crate) mod export;
pub(crate) mod generate;
pub(crate) mod report;
