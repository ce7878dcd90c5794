//! Which kernel tables there are, as the server's tables come and go.

use std::sync::{Arc, Mutex};

use tokio::sync::watch;
use tokio::task::block_in_place;

use super::table::KernelTable;
use super::{KernelError, KernelSettings, ManagedKernel};
use crate::lock;
use crate::server::config::{Listing, SharedConfig};
use crate::server::tables::Catalogue;
use crate::server::targets::crew::Crew;
use crate::server::targets::{Queues, TargetName};

#[derive(Debug, thiserror::Error)]
#[error("{0}: {1}")]
pub(crate) struct Unwritable(TargetName, KernelError);

pub(crate) struct Kernels {
    config: Arc<SharedConfig>,
    catalogue: watch::Receiver<Catalogue>,
    tables: Mutex<Vec<Arc<ManagedKernel>>>,
}

impl Kernels {
    /// Checks that the tables that are configured may be written, but changes nothing.
    pub fn new(
        config: Arc<SharedConfig>,
        catalogue: watch::Receiver<Catalogue>,
    ) -> Result<Arc<Self>, Unwritable> {
        let settings = config.settings();
        let numbers = settings
            .tables
            .iter()
            .filter_map(|entry| entry.kernel_table);
        for settings in numbers
            .map(KernelSettings::numbered)
            .chain(config.endpoints.kernel)
        {
            KernelTable::open(settings)
                .map_err(|cause| Unwritable(TargetName::Kernel(settings.table), cause))?;
        }
        let kernels = Arc::new(Self {
            config,
            catalogue,
            tables: Mutex::default(),
        });
        kernels.review();
        Ok(kernels)
    }

    pub fn all(&self) -> Vec<Arc<ManagedKernel>> {
        lock(&self.tables).clone()
    }

    /// Keeps every kernel table current until the future is dropped, or the core has ended.
    pub async fn maintain(self: Arc<Self>, queues: Queues) {
        let mut catalogue = self.catalogue.clone();
        let mut crew = Crew::new();
        loop {
            self.review();
            let start = |kernel: Arc<ManagedKernel>| {
                kernel.maintain(Arc::clone(&self.config), queues.clone())
            };
            for gone in crew.keep(self.all(), start) {
                block_in_place(|| self.clear(&gone));
            }
            if catalogue.changed().await.is_err() {
                return;
            }
        }
    }

    fn settings_for(&self, listing: &Listing) -> Option<KernelSettings> {
        let default = self
            .config
            .endpoints
            .kernel
            .filter(|_| listing.name.is_default());
        listing
            .kernel_table
            .map(KernelSettings::numbered)
            .or(default)
    }

    fn review(&self) {
        let catalogue = Arc::clone(&self.catalogue.borrow());
        let mut tables = lock(&self.tables);
        let earlier = std::mem::take(&mut *tables);
        for listing in catalogue.iter() {
            let Some(settings) = self.settings_for(listing) else {
                continue;
            };
            let known = earlier
                .iter()
                .find(|kernel| kernel.settings == settings && kernel.table == listing.name);
            tables.push(
                known
                    .cloned()
                    .unwrap_or_else(|| ManagedKernel::new(listing.name.clone(), settings)),
            );
        }
    }

    /// Takes our routes out of a kernel table whose own table has gone, unless another has taken it.
    fn clear(&self, gone: &ManagedKernel) {
        gone.retire();
        if self
            .all()
            .iter()
            .any(|kernel| kernel.settings == gone.settings)
        {
            return;
        }
        let name = TargetName::Kernel(gone.settings.table);
        match KernelTable::open(gone.settings).and_then(|mut table| table.replace(&[])) {
            Ok(()) => tracing::info!("{name} is emptied, since table {} has left it", gone.table),
            Err(error) => {
                tracing::error!("{name} keeps routes that nothing keeps current: {error}");
            }
        }
    }
}
