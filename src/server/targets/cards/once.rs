//! For callers that wait for an outcome: the server's start, `--once`, and a loaded snapshot.

use std::sync::Arc;

use super::session::{Session, SessionError};
use super::{Fleet, ImageSummary, ManagedCard};
use crate::fib::FibError;
use crate::rpc::{CardClient, HostPort};
use crate::server::POLL_INTERVAL;
use crate::server::driver::{CoreHandle, Stopped};

/// The routes did not all compile.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Unfit {
    #[error(transparent)]
    NoTable(Arc<FibError>),
    /// These are the compilation's alarms.
    #[error("{}", .0.join("; "))]
    NoRoom(Vec<String>),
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
    /// The first card's image, once it has taken in all the routes so far. `None` if there is no
    /// card.
    pub async fn settled_image(
        &self,
        core: &CoreHandle,
    ) -> Result<Option<Arc<ImageSummary>>, Unfit> {
        let Some(compilation) = self.cards().first().map(|card| card.compilation()) else {
            return Ok(None);
        };
        while !compilation.is_settled() {
            if let Some(error) = &core.status().table.error {
                return Err(Unfit::NoTable(Arc::clone(error)));
            }
            tokio::time::sleep(POLL_INTERVAL).await;
        }
        match compilation.newest() {
            Some(image) if image.is_complete() => Ok(Some(image)),
            _ => Err(Unfit::NoRoom(compilation.alarms())),
        }
    }

    /// The size of the first card's image file.
    pub async fn image_bytes(&self) -> Option<u64> {
        let compilation = self.cards().first()?.compilation();
        tokio::task::spawn_blocking(move || compilation.file_bytes())
            .await
            .ok()?
    }

    /// Brings a card up to date, and gives up control of it again.
    pub async fn program_once(
        self: &Arc<Self>,
        card: &Arc<ManagedCard>,
    ) -> Result<CardClient, ProgramError> {
        let address = card.address.clone();
        if let Err(error) = self.step_once(card).await {
            return Err(ProgramError::Failed(address, error));
        }
        let status = card.status();
        let is_complete = status
            .wanted
            .as_ref()
            .is_some_and(|image| image.is_complete());
        if status.is_in_sync() && is_complete {
            return card.client().ok_or(ProgramError::NotInSync);
        }
        if let Some(controller) = status.target.left_to {
            return Err(ProgramError::LeftTo {
                card: address,
                controller,
            });
        }
        match card.alarms().into_iter().next() {
            Some(alarm) => Err(ProgramError::Alarm {
                card: address,
                alarm,
            }),
            None => Err(ProgramError::NotInSync),
        }
    }

    async fn step_once(self: &Arc<Self>, card: &Arc<ManagedCard>) -> Result<(), SessionError> {
        let mut session = Session::new(Arc::clone(card), Arc::clone(self));
        // The card's profile decides which compilation to wait for.
        session.poll_if_due().await?;
        while !card.compilation().is_settled() {
            tokio::time::sleep(POLL_INTERVAL).await;
        }
        if card.compilation().is_complete() {
            card.runner.step(&mut session, self.config.guard()).await?;
        }
        Ok(())
    }
}
