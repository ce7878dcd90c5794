//! Bounds the memory that clients can make a gRPC listener hold.
//!
//! Whatever a call keeps in memory is charged to its connection's account before it is allocated,
//! and stays charged until it is freed: for a reply, until its last byte has left. An account has a
//! small allowance of its own, and borrows the rest from a pool. So a client that drains the pool
//! cannot stop another's small calls. Writes have a pool of their own, which lookups cannot drain.
//!
//! A charge that cannot be met ends its call at once. HTTP/2 gives us no way to take back a reply
//! that waits for its reader, so a client that keeps borrowed memory for too long loses its
//! connection.

mod body;
mod budget;
mod call;
mod connections;
mod gate;
mod method;
mod socket;

use std::time::Duration;

pub(crate) use budget::{Charge, Exhausted};
pub(crate) use call::Call;
pub(super) use connections::Connections;
pub(super) use gate::Gate;

const MEBIBYTE: usize = 1 << 20;

/// The limits of one listener. `docs/limits.md` adds them up.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Limits {
    pub connections: usize,
    /// The size of each of the two pools.
    pub pool_bytes: usize,
    /// The most that one connection may hold for its reads, and for its writes.
    pub connection_bytes: usize,
    /// What a connection may hold for its reads without borrowing.
    pub allowance_bytes: usize,
    /// How long a new connection has to make a call.
    pub first_call: Duration,
    /// How long a message may take to arrive or to leave, while its connection borrows.
    pub message: Duration,
    /// How long a connection that borrows may stall, when a pool has run out.
    pub stall: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            connections: 512,
            pool_bytes: 384 * MEBIBYTE,
            connection_bytes: 256 * MEBIBYTE,
            allowance_bytes: 2 * MEBIBYTE,
            first_call: Duration::from_secs(15),
            message: Duration::from_secs(30),
            stall: Duration::from_secs(5),
        }
    }
}
