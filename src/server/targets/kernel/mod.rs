//! Keeps a Linux routing table in step with the routes, compressed.
#![cfg(target_os = "linux")]

mod bridge; // BRIDGE
mod forwarding;
mod netlink;
mod table;
#[cfg(test)]
mod tests;
mod writer;

pub(crate) use bridge::KernelTable; // BRIDGE: bridge::KernelTable -> table::KernelTable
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
    #[error("kernel table {table}: writing routes needs CAP_NET_ADMIN")]
    NotPermitted { table: u32 },
    #[error("kernel table {table}: changes came before any table")]
    ChangesBeforeTable { table: u32 },
    #[error("kernel table {table}: {cause}")]
    Write { table: u32, cause: WriteError },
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

    /// Refuses numbers under which we would take the system's own routes for ours.
    pub fn check_numbers(self) -> Result<(), KernelError> {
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

    fn write_error(self, cause: impl Into<WriteError>) -> KernelError {
        KernelError::Write {
            table: self.table,
            cause: cause.into(),
        }
    }
}
