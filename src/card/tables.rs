//! The images that a card forwards with, by the names of their tables.

use std::collections::BTreeMap;
use std::sync::Arc;

use arc_swap::ArcSwap;

use crate::compiler::Usage;
use crate::route::{TableName, list_names};
use crate::scheme::dataplane::Dataplane;

/// An image that is, or was, forwarding.
#[derive(Debug)]
pub(super) struct Generation {
    pub number: u64,
    pub dataplane: Dataplane,
    /// What it takes of the card's profile.
    pub usage: Vec<Usage>,
}

/// The call needs an image that has not been installed.
#[derive(Debug, thiserror::Error)]
pub(super) enum NoImage {
    #[error("the card has no image yet; `fibforge push` gives it one")]
    Empty,
    #[error("the card has no table {name}; it has {known}")]
    Table { name: TableName, known: String },
}

type Pointers = BTreeMap<TableName, Arc<ArcSwap<Generation>>>;

/// Each table has a pointer of its own, so a switch costs the same however many there are. The map
/// is replaced only as a table comes or goes. Writers must take turns; readers never wait.
#[derive(Debug, Default)]
pub(super) struct Tables(ArcSwap<Pointers>);

impl Tables {
    pub fn get(&self, name: &str) -> Option<Arc<Generation>> {
        Some(self.0.load().get(name)?.load_full())
    }

    /// Like [`Self::get`], with an error that lists the tables that there are.
    pub fn current(&self, name: &TableName) -> Result<Arc<Generation>, NoImage> {
        self.get(name.as_str()).ok_or_else(|| match self.count() {
            0 => NoImage::Empty,
            _ => NoImage::Table {
                name: name.clone(),
                known: list_names(self.0.load().keys()),
            },
        })
    }

    pub fn count(&self) -> usize {
        self.0.load().len()
    }

    /// Every table, sorted by name.
    pub fn all(&self) -> Vec<(TableName, Arc<Generation>)> {
        let pointers = self.0.load();
        pointers
            .iter()
            .map(|(name, pointer)| (name.clone(), pointer.load_full()))
            .collect()
    }

    pub fn switch(&self, name: &TableName, next: Generation) {
        let pointers = self.0.load();
        if let Some(pointer) = pointers.get(name) {
            return pointer.store(Arc::new(next));
        }
        let mut pointers = Pointers::clone(&pointers);
        pointers.insert(name.clone(), Arc::new(ArcSwap::from_pointee(next)));
        self.0.store(Arc::new(pointers));
    }

    pub fn remove(&self, name: &TableName) {
        let mut pointers = Pointers::clone(&self.0.load());
        pointers.remove(name);
        self.0.store(Arc::new(pointers));
    }
}
