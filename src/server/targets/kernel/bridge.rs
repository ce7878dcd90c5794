//! BRIDGE: for callers that need `String` errors. To remove it, delete this file, export
//! `table::KernelTable`, and rename `check_numbers` to `check`.

use std::time::Instant;

use super::table::{self, KernelStatus};
use super::{KernelError, KernelSettings};
use crate::fib::{Change, Fib};
use crate::route::KeyKind;

impl From<KernelError> for String {
    fn from(error: KernelError) -> Self {
        error.to_string()
    }
}

impl KernelSettings {
    pub fn check(self) -> Result<(), String> {
        Ok(self.check_numbers()?)
    }
}

pub(crate) struct KernelTable(table::KernelTable);

impl KernelTable {
    pub fn open(settings: KernelSettings) -> Result<Self, KernelError> {
        table::KernelTable::open(settings).map(Self)
    }

    pub fn replace(&mut self, routes: &[Fib]) -> Result<(), KernelError> {
        self.0.replace(routes)
    }

    pub fn update(&mut self, changes: Vec<Change>) -> Result<(), String> {
        Ok(self.0.update(changes)?)
    }

    pub fn tick(&mut self, now: Instant) -> Result<(), String> {
        Ok(self.0.tick(now)?)
    }

    pub fn status(&self) -> KernelStatus {
        self.0.status()
    }

    pub fn route_counts(&self) -> Vec<(KeyKind, usize)> {
        self.0.route_counts()
    }
}
