//! Keeps a Linux routing table in step with the routes, compressed.
#![cfg(target_os = "linux")]

mod netlink;
mod table;
mod target;
#[cfg(test)]
mod tests;
mod writer;

pub(crate) use table::KernelTable;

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
    pub fn check(self) -> Result<(), String> {
        match self {
            Self { table: 0 | 255, .. } => Err(format!(
                "kernel table {} is reserved; take another, such as 100",
                self.table
            )),
            Self {
                protocol: ..=4 | 9 | 16,
                ..
            } => Err(format!(
                "protocol {} marks the system's own routes; take another, such as {}",
                self.protocol,
                Self::DEFAULT_PROTOCOL
            )),
            _ => Ok(()),
        }
    }
}
