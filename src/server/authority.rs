//! Whether this server may program a card, and under which election id.
//!
//! Safety never rests on this: a card refuses any id below the highest that it has seen. So a
//! leader that loses touch with etcd goes on writing until a successor has really reached the card.

use std::hash::{BuildHasher, RandomState};
use std::sync::Mutex;
use std::time::Duration;

use tokio::sync::watch;

use super::config::Endpoints;
use super::core::State;
use crate::lock;
use crate::rpc::etcd::{Etcd, Members};
use crate::rpc::proto::CardStatus;
use crate::rpc::{HostPort, Security};

const POLL_INTERVAL: Duration = Duration::from_millis(200);

pub(super) struct Authority {
    /// Unique to this run of this server.
    pub name: String,
    etcd: Option<Etcd>,
    is_shared: bool,
    members: watch::Sender<Members>,
    /// Why etcd could not be asked. Empty if it could.
    error: Mutex<String>,
}

impl Authority {
    pub async fn new(endpoints: &Endpoints, security: &Security) -> Result<Self, String> {
        let etcd = match &endpoints.etcd {
            Some(settings) => Some(Etcd::new(settings, security.credentials.as_ref()).await?),
            None => None,
        };
        let name = format!(
            "{}-{:08x}",
            endpoints.name.as_deref().unwrap_or("fibforge"),
            random() as u32
        );
        Ok(Self {
            name,
            etcd,
            is_shared: endpoints.shares_cards,
            members: watch::Sender::default(),
            error: Mutex::default(),
        })
    }

    /// Follows the members, and is one of them while the server's feed is in sync.
    pub async fn take_part(&self, mut state: watch::Receiver<State>) -> ! {
        let Some(etcd) = &self.etcd else {
            match std::future::pending::<std::convert::Infallible>().await {}
        };
        let follow = async {
            loop {
                // The failure is on show as an alarm.
                drop(self.refresh(etcd).await);
                tokio::time::sleep(POLL_INTERVAL).await;
            }
        };
        let (key, mut until) = (self.key(), async |is_in_sync: bool| {
            if state
                .wait_for(|state| state.is_in_sync == is_in_sync)
                .await
                .is_err()
            {
                std::future::pending::<()>().await;
            }
        });
        let stand = async {
            loop {
                until(true).await;
                tokio::select! {
                    never = etcd.stay_registered(&key) => never,
                    () = until(false) => etcd.resign(&key).await,
                }
            }
        };
        tokio::select! {
            never = follow => never,
            never = stand => never,
        }
    }

    pub async fn resign(&self) {
        if let Some(etcd) = &self.etcd {
            etcd.resign(&self.key()).await;
        }
    }

    pub fn subscribe(&self) -> watch::Receiver<Members> {
        self.members.subscribe()
    }

    pub fn registered_cards(&self) -> Vec<HostPort> {
        self.members.borrow().cards.clone()
    }

    pub fn role(&self) -> &'static str {
        let servers = &self.members.borrow().servers;
        match &self.etcd {
            None => "alone",
            Some(_) if self.is_shared && servers.contains(&self.name) => "sharing",
            Some(_) if servers.first() == Some(&self.name) => "leader",
            Some(_) => "standby",
        }
    }

    pub fn alarm(&self) -> Option<String> {
        Some(lock(&self.error).clone())
            .filter(|error| !error.is_empty())
            .map(|error| format!("{error}; no failover is possible"))
    }

    /// Who should program a card, if not this server.
    pub fn rival(&self, address: &HostPort, card: &CardStatus) -> Option<String> {
        let owner = match self.etcd {
            Some(_) => self
                .members
                .borrow()
                .owner(address, self.is_shared)
                .unwrap_or("the next leader")
                .to_owned(),
            None => card.controller.replace(char::is_control, " "),
        };
        Some(owner).filter(|owner| !owner.is_empty() && *owner != self.name)
    }

    /// The id to take control of a card with. `last` is the one that was used for it before, or 0.
    pub async fn election_id(
        &self,
        address: &HostPort,
        card: &CardStatus,
        last: u64,
    ) -> Result<Option<u64>, String> {
        let Some(etcd) = &self.etcd else {
            return Ok(Some(card.election_id.saturating_add(1)));
        };
        if last > 0 && last == card.election_id {
            return Ok(Some(last));
        }
        // What was known may be from before a pause, so etcd has the last word.
        match self.refresh(etcd).await {
            Ok(()) if self.rival(address, card).is_some() => Ok(None),
            Ok(()) => etcd
                .election_id(&self.name, card.election_id)
                .await
                .map(Some),
            Err(_) if last > card.election_id => Ok(Some(last)),
            Err(error) => Err(error),
        }
    }

    async fn refresh(&self, etcd: &Etcd) -> Result<(), String> {
        let (members, role) = (etcd.members().await, self.role());
        let error = members.as_ref().err().cloned().unwrap_or_default();
        if std::mem::replace(&mut *lock(&self.error), error.clone()).is_empty() && !error.is_empty()
        {
            tracing::warn!("{error}");
        }
        let members = members?;
        self.members
            .send_if_modified(|known| std::mem::replace(known, members) != *known);
        if self.role() != role {
            tracing::info!("this server, {}, is now {}", self.name, self.role());
        }
        Ok(())
    }

    fn key(&self) -> String {
        format!("servers/{}", self.name)
    }
}

pub(super) fn random() -> u64 {
    RandomState::new().hash_one(())
}
