//! For callers that wait for an outcome: the server's start, `--once`, and a loaded snapshot.

use std::sync::Arc;

use super::compilation::Compilation;
use super::control::Control;
use super::session::{Session, SessionError};
use super::{Fleet, ImageSummary, ManagedCard};
use crate::fib::FibError;
use crate::route::TableName;
use crate::rpc::{CardClient, HostPort};
use crate::server::POLL_INTERVAL;
use crate::server::driver::Stopped;
use crate::server::targets::Plan;

/// The routes did not all compile.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Unfit {
    #[error(transparent)]
    NoTable(Arc<FibError>),
    /// These are the compilation's alarms.
    #[error("{}", .0.join("; "))]
    NoRoom(Vec<String>),
    #[error(
        "the inputs have no routes for table {0}; `fibforge routes` lists a recording's views and VRFs"
    )]
    NoSource(TableName),
    #[error("the inputs have no VRF or peer that a rule makes a table of")]
    NoTables,
    #[error(transparent)]
    Stopped(#[from] Stopped),
}

/// Why a card does not hold all the routes.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ProgramError {
    #[error("{0}: {1}")]
    Failed(HostPort, SessionError),
    #[error("{card} is under the live controller {controller}")]
    LeftTo { card: HostPort, controller: String },
    #[error("{card}: {alarm}")]
    Alarm { card: HostPort, alarm: String },
    #[error("is not in sync")]
    NotInSync,
}

impl Fleet {
    /// A table's compilation for the first card that should hold it.
    fn first_compilation(&self, table: &TableName) -> Option<Arc<Compilation>> {
        let slot = self.cards().iter().find_map(|card| card.slot(table))?;
        Some(slot.compilation())
    }

    /// A table's newest image, for its first card.
    pub fn newest_image(&self, table: &TableName) -> Option<Arc<ImageSummary>> {
        self.first_compilation(table)?.newest()
    }

    /// A table's image for its first card, once it has taken in all the routes so far. `None` if it
    /// has no card.
    pub async fn settled_image(
        &self,
        table: &TableName,
    ) -> Result<Option<Arc<ImageSummary>>, Unfit> {
        let Some(compilation) = self.first_compilation(table) else {
            return Ok(None);
        };
        self.wait_until_settled(table, &compilation).await?;
        match compilation.newest() {
            Some(image) if image.is_complete() => Ok(Some(image)),
            _ => Err(Unfit::NoRoom(compilation.alarms())),
        }
    }

    async fn wait_until_settled(
        &self,
        table: &TableName,
        compilation: &Compilation,
    ) -> Result<(), Unfit> {
        while !compilation.is_settled() {
            let error = self
                .core
                .status()
                .tables
                .get(table)
                .map(|status| status.error.clone());
            match error {
                None => return Err(Unfit::NoSource(table.clone())),
                Some(Some(error)) => return Err(Unfit::NoTable(error)),
                Some(None) => tokio::time::sleep(POLL_INTERVAL).await,
            }
        }
        Ok(())
    }

    /// The size of a table's image file, for its first card.
    pub async fn image_bytes(&self, table: &TableName) -> Option<u64> {
        let compilation = self.first_compilation(table)?;
        tokio::task::spawn_blocking(move || compilation.file_bytes())
            .await
            .ok()?
    }

    /// Brings all a card's slots up to date, and gives up control of it again. It removes nothing.
    pub async fn program_once(
        self: &Arc<Self>,
        card: &Arc<ManagedCard>,
    ) -> Result<CardClient, ProgramError> {
        let address = card.address.clone();
        let mut control = Control::new(Arc::clone(card), Arc::clone(self));
        let failed = |error| ProgramError::Failed(card.address.clone(), error);
        let client = control.connect().await.map_err(failed)?;
        for slot in card.slots(None) {
            let mut session = Session::new(Arc::clone(card), Arc::clone(&slot), Arc::clone(self));
            let failed_in_table = |error: SessionError| ProgramError::Alarm {
                card: card.address.clone(),
                alarm: slot.labelled(error.to_string()),
            };
            // The card's profile decides which compilation to wait for.
            session.poll_if_due().await.map_err(failed_in_table)?;
            let compilation = slot.compilation();
            if self
                .wait_until_settled(&slot.table, &compilation)
                .await
                .is_ok()
                && compilation.is_complete()
            {
                if let Plan::LeaveTo(controller) = control.claim().await.map_err(failed)? {
                    return Err(ProgramError::LeftTo {
                        card: address,
                        controller,
                    });
                }
                slot.runner
                    .step(&mut session, self.config.guard())
                    .await
                    .map_err(failed_in_table)?;
            }
            if !compilation.is_complete() || !slot.status(&card.runner.status()).is_in_sync() {
                return Err(match card.alarms(Some(&slot.table)).into_iter().next() {
                    Some(alarm) => ProgramError::Alarm {
                        card: address,
                        alarm,
                    },
                    None => ProgramError::NotInSync,
                });
            }
        }
        Ok(client)
    }
}
