//! Which of a router's tables are wanted.

use crate::route::{Scope, ScopeChoice, Vrf};
use crate::server::config::{Settings, TableEntry};

#[derive(Debug, Default)]
pub(super) struct Interest {
    /// What may feed the fixed tables.
    choices: Vec<ScopeChoice>,
    /// The default table's kernel table.
    pub kernel_table: Option<u32>,
    /// The entries that have a kernel table.
    kernel_owners: Vec<TableEntry>,
}

impl Interest {
    pub fn configure(&mut self, settings: &Settings) {
        let tables = settings.fixed_tables().into_iter();
        self.choices = tables.map(|table| table.choice.scope).collect();
        let owners = settings
            .tables
            .iter()
            .filter(|entry| entry.kernel_table.is_some());
        self.kernel_owners = owners.cloned().collect();
    }

    /// Whether a scope must never be turned away for others.
    pub fn needs(&self, scope: Scope) -> bool {
        self.choices.iter().any(|choice| choice.allows(scope))
    }

    /// Whether this is one of the server's own kernel tables, which zebra sends back as VRFs.
    pub fn ignores(&self, vrf: Vrf) -> bool {
        let Vrf::Table(number) = vrf else {
            return false;
        };
        self.kernel_table == Some(number)
            || self
                .kernel_owners
                .iter()
                .any(|entry| entry.owns_kernel_table(number))
    }
}
