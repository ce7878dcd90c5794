//! What routers and route servers print. In each, the router's own choice of paths wins.

pub(super) mod bird;
pub(super) mod cef;
pub(super) mod cisco;
pub(super) mod frr;
pub(super) mod junos;
pub(super) mod junos_forwarding;
pub(super) mod show_bgp;
