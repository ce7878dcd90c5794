//! The work behind the one-shot commands: measuring, comparing, exporting and generating tables,
//! and talking to cards and BMP listeners.
//!
//! Nothing here prints. Each tool returns data, which the command line shows as text or as JSON.

pub(crate) mod addresses;
pub(crate) mod bench;
pub(crate) mod check;
pub(crate) mod conform;
pub(crate) mod demo_router;
pub(crate) mod explain;
pub(crate) mod export;
pub(crate) mod fit;
pub(crate) mod generate;
pub(crate) mod lookup;
pub(crate) mod proof;
pub(crate) mod push;
pub(crate) mod replay;
pub(crate) mod report;
