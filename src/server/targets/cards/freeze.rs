//! Stops and resumes writing to cards.
//!
//! The server gives up control of a frozen card, so that the card takes a `push`. It goes on
//! compiling, and reading the card.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep, timeout_at};

use super::link::Standing;
use super::{Fleet, ManagedCard};
use crate::lock;
use crate::route::{Timestamp, list_names};
use crate::rpc::HostPort;
use crate::server::POLL_INTERVAL;

/// For the writes that are under way.
const LETTING_GO_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Debug, thiserror::Error)]
pub(crate) enum FreezeError {
    #[error("{card} is not one of its cards; it has {known}")]
    UnknownCard { card: HostPort, known: String },
    #[error(
        "nothing more is sent, but {0} has not answered for {seconds} seconds, and may yet take a write that was under way",
        seconds = LETTING_GO_TIMEOUT.as_secs()
    )]
    StillWriting(HostPort),
}

/// Since when each card has been frozen, if it is. This goes by addresses, and so outlasts a card
/// that leaves and registers again.
#[derive(Debug, Default)]
pub(super) struct Freezes {
    of_the_rest: Option<Timestamp>,
    of_card: HashMap<HostPort, Option<Timestamp>>,
}

impl Freezes {
    pub fn new(is_all_frozen: bool) -> Self {
        Self {
            of_the_rest: is_all_frozen.then(Timestamp::now),
            of_card: HashMap::new(),
        }
    }

    fn since(&self, card: &HostPort) -> Option<Timestamp> {
        self.of_card.get(card).copied().unwrap_or(self.of_the_rest)
    }

    fn freeze(&mut self, only: Option<&HostPort>, now: Timestamp) {
        if let Some(card) = only {
            let since = self.since(card).unwrap_or(now);
            self.of_card.insert(card.clone(), Some(since));
        } else {
            self.of_the_rest.get_or_insert(now);
            for since in self.of_card.values_mut() {
                since.get_or_insert(now);
            }
        }
    }

    fn thaw(&mut self, only: Option<&HostPort>) {
        if let Some(card) = only {
            self.of_card.insert(card.clone(), None);
        } else {
            *self = Self::default();
        }
    }
}

impl Fleet {
    pub fn frozen_since(&self, card: &HostPort) -> Option<Timestamp> {
        lock(&self.freezes).since(card)
    }

    /// Freezes one card, or all and those to come. Returns them.
    pub fn freeze(&self, only: Option<&HostPort>) -> Result<Vec<Arc<ManagedCard>>, FreezeError> {
        let cards = self.chosen(only)?;
        lock(&self.freezes).freeze(only, Timestamp::now());
        for card in &cards {
            card.doubt.notify_one();
        }
        Ok(cards)
    }

    /// Waits until frozen cards have taken their last write, and would take a `push`.
    pub async fn let_go(&self, cards: &[Arc<ManagedCard>]) -> Result<(), FreezeError> {
        let deadline = Instant::now() + LETTING_GO_TIMEOUT;
        for card in cards {
            let let_go = async {
                while self.has_hold_of(card).await {
                    sleep(POLL_INTERVAL).await;
                }
            };
            let outcome = timeout_at(deadline, let_go).await;
            outcome.map_err(|_| FreezeError::StillWriting(card.address.clone()))?;
        }
        Ok(())
    }

    async fn has_hold_of(&self, card: &ManagedCard) -> bool {
        if self.frozen_since(&card.address).is_none() {
            return false;
        }
        let link = card.link.borrow().clone();
        let is_writable = link.is_some_and(|link| !matches!(link.standing, Standing::Frozen));
        if is_writable || card.record().tenure.strong_count() > 0 {
            return true;
        }
        let Some(mut client) = card.client() else {
            return false;
        };
        // The card sees the end of our stream a little later.
        let status = client.status().await;
        status.is_ok_and(|status| status.controller == self.election.name)
    }

    /// Thaws one card, or all. Returns those that were frozen.
    pub fn thaw(&self, only: Option<&HostPort>) -> Result<Vec<Arc<ManagedCard>>, FreezeError> {
        let mut cards = self.chosen(only)?;
        cards.retain(|card| self.frozen_since(&card.address).is_some());
        lock(&self.freezes).thaw(only);
        for card in &cards {
            card.doubt.notify_one();
            for slot in card.slots(None) {
                slot.doubt.notify_one();
            }
        }
        Ok(cards)
    }

    fn chosen(&self, only: Option<&HostPort>) -> Result<Vec<Arc<ManagedCard>>, FreezeError> {
        let cards = self.cards();
        let Some(wanted) = only else {
            return Ok(cards);
        };
        match cards.iter().find(|card| card.address == *wanted) {
            Some(card) => Ok(vec![Arc::clone(card)]),
            None => Err(FreezeError::UnknownCard {
                card: wanted.clone(),
                known: list_names(cards.iter().map(|card| &card.address)),
            }),
        }
    }
}
