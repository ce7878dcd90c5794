//! Whether this server may program a card, and under which election id.
//!
//! Safety never rests on this: a card refuses any id below the highest that it has seen. So a
//! leader that loses touch with etcd goes on writing until a successor has really reached the card.

use std::fmt;
use std::sync::Mutex;
use std::time::Duration;

use tokio::sync::watch;

use super::config::Endpoints;
use super::driver::{CoreHandle, Stopped};
use super::random;
use crate::lock;
use crate::rpc::etcd::{Etcd, EtcdError, Members};
use crate::rpc::{Credentials, HostPort};

const POLL_INTERVAL: Duration = Duration::from_millis(200);

/// A server's part among those that use the same etcd.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    /// It does not use etcd.
    Alone,
    Leader,
    Standby,
    /// It programs its share of the cards.
    Sharing,
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Alone => "alone",
            Self::Leader => "leader",
            Self::Standby => "standby",
            Self::Sharing => "sharing",
        })
    }
}

/// What a card says of who writes to it.
#[derive(Debug, Clone, Default)]
pub(crate) struct Claim {
    /// The highest that it has seen.
    pub election_id: u64,
    /// Its live controller.
    pub controller: Option<String>,
}

/// Whether this server may take control of a card.
#[derive(Debug)]
pub(crate) enum Mandate {
    /// It may, with this election id.
    Granted(u64),
    LeftTo(String),
}

pub(crate) struct Election {
    /// Unique to this run of this server.
    pub name: String,
    etcd: Option<Etcd>,
    shares_cards: bool,
    members: watch::Sender<Members>,
    /// Why etcd could not be asked the last time.
    error: Mutex<Option<String>>,
}

impl Election {
    pub async fn new(
        endpoints: &Endpoints,
        credentials: Option<&Credentials>,
    ) -> Result<Self, EtcdError> {
        let etcd = match &endpoints.etcd {
            Some(settings) => Some(Etcd::new(settings, credentials).await?),
            None => None,
        };
        let name = endpoints.name.as_deref().unwrap_or("fibforge");
        Ok(Self {
            name: format!("{name}-{:08x}", random::bits()),
            etcd,
            shares_cards: endpoints.shares_cards,
            members: watch::Sender::default(),
            error: Mutex::default(),
        })
    }

    /// Follows the members, and is one of them while the server is ready. It ends only
    /// if the core does.
    pub async fn take_part(&self, core: &CoreHandle) -> Stopped {
        let Some(etcd) = &self.etcd else {
            return std::future::pending().await;
        };
        tokio::select! {
            never = self.follow_members(etcd) => never,
            Err(stopped) = self.stand(etcd, core) => stopped,
        }
    }

    async fn follow_members(&self, etcd: &Etcd) -> ! {
        loop {
            // A failure is on show as an alarm.
            let _ = self.refresh(etcd).await;
            tokio::time::sleep(POLL_INTERVAL).await;
        }
    }

    async fn stand(&self, etcd: &Etcd, core: &CoreHandle) -> Result<(), Stopped> {
        let key = self.key();
        loop {
            core.wait_for(|status| status.health.is_ready).await?;
            tokio::select! {
                never = etcd.stay_registered(&key) => never,
                lost = core.wait_for(|status| !status.health.is_ready) => lost?,
            }
            etcd.resign(&key).await;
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

    pub fn role(&self) -> Role {
        let servers = &self.members.borrow().servers;
        if self.etcd.is_none() {
            Role::Alone
        } else if self.shares_cards && servers.contains(&self.name) {
            Role::Sharing
        } else if servers.first() == Some(&self.name) {
            Role::Leader
        } else {
            Role::Standby
        }
    }

    pub fn alarm(&self) -> Option<String> {
        let error = lock(&self.error);
        error
            .as_ref()
            .map(|error| format!("{error}; no failover is possible"))
    }

    /// Who should program a card, if not this server.
    pub fn rival(&self, card: &HostPort, claim: &Claim) -> Option<String> {
        let members = self.members.borrow();
        let owner = match self.etcd {
            Some(_) => members
                .owner(card, self.shares_cards)
                .unwrap_or("the next leader"),
            None => claim.controller.as_deref()?,
        };
        (owner != self.name).then(|| owner.to_owned())
    }

    /// Decides whether to take control of a card. `last_id` is the id that was used for it before.
    pub async fn mandate(
        &self,
        card: &HostPort,
        claim: &Claim,
        last_id: Option<u64>,
    ) -> Result<Mandate, EtcdError> {
        let election_id = match (&self.etcd, last_id) {
            (None, _) => claim.election_id.saturating_add(1),
            (Some(_), Some(last)) if last == claim.election_id => last,
            // What was known may be from before a pause, so etcd has the last word.
            (Some(etcd), _) => match self.refresh(etcd).await {
                Ok(()) => match self.rival(card, claim) {
                    Some(rival) => return Ok(Mandate::LeftTo(rival)),
                    None => etcd.election_id(&self.name, claim.election_id).await?,
                },
                // A card that has forgotten our id has had no other controller either.
                Err(error) => last_id
                    .filter(|last| *last > claim.election_id)
                    .ok_or(error)?,
            },
        };
        Ok(self
            .rival(card, claim)
            .map_or(Mandate::Granted(election_id), Mandate::LeftTo))
    }

    async fn refresh(&self, etcd: &Etcd) -> Result<(), EtcdError> {
        let members = match etcd.members().await {
            Ok(members) => members,
            Err(error) => {
                let earlier = lock(&self.error).replace(error.to_string());
                if earlier.is_none() {
                    tracing::warn!("{error}");
                }
                return Err(error);
            }
        };
        *lock(&self.error) = None;
        let role = self.role();
        if members != *self.members.borrow() {
            self.members.send_replace(members);
        }
        if self.role() != role {
            tracing::info!("this server, {}, is now {}", self.name, self.role());
        }
        Ok(())
    }

    fn key(&self) -> String {
        format!("servers/{}", self.name)
    }
}
