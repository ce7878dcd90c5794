//! Keeps Linux routing tables in step with the routes, compressed.

mod family;
mod follower;
mod forwarding;
mod keeper;
mod netlink;
mod next_hop;
mod objects;
mod table;
#[cfg(test)]
mod tests;
mod writer;

use std::io;

pub(crate) use follower::ManagedKernel;
pub(crate) use keeper::Kernels;
use writer::WriteError;

/// Why a kernel table could not be opened or brought up to date.
#[derive(Debug, thiserror::Error)]
pub(crate) enum KernelError {
    #[error("kernel table {table} is reserved; take another, such as 100")]
    ReservedTable { table: u32 },
    #[error(
        "protocol {protocol} marks the system's own routes; take another, such as {}",
        KernelSettings::DEFAULT_PROTOCOL
    )]
    ReservedProtocol { protocol: u8 },
    #[error("writing routes needs CAP_NET_ADMIN")]
    NotPermitted,
    #[error("changes came before any table")]
    ChangesBeforeTable,
    #[error(transparent)]
    Write(#[from] WriteError),
}

impl From<io::Error> for KernelError {
    fn from(error: io::Error) -> Self {
        Self::Write(error.into())
    }
}

/// Which of the kernel's routes are ours.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct KernelSettings {
    pub table: u32,
    pub protocol: u8,
}

impl KernelSettings {
    /// No routing daemon in `rtnetlink.h` has this number.
    pub const DEFAULT_PROTOCOL: u8 = 201;

    pub fn numbered(table: u32) -> Self {
        Self {
            table,
            protocol: Self::DEFAULT_PROTOCOL,
        }
    }

    /// Refuses numbers under which we would take the system's own routes for ours.
    pub fn check(self) -> Result<(), KernelError> {
        const RTPROT_RA: u8 = 9;
        const RTPROT_DHCP: u8 = 16;

        let Self { table, protocol } = self;
        if table == u32::from(libc::RT_TABLE_UNSPEC) || table == u32::from(libc::RT_TABLE_LOCAL) {
            return Err(KernelError::ReservedTable { table });
        }
        if matches!(protocol, 0..=libc::RTPROT_STATIC | RTPROT_RA | RTPROT_DHCP) {
            return Err(KernelError::ReservedProtocol { protocol });
        }
        Ok(())
    }
}
