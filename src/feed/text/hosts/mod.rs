//! What hosts print of their kernels' tables.

pub(super) mod bsd;
pub(super) mod ip_route;
pub(super) mod net_tools;
