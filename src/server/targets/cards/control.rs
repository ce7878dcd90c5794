//! A card as a whole, as a [`Target`]: connect, poll, take control, and remove the tables that it
//! should not hold. Each table that it should hold has a [`Session`](super::session::Session).

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::watch;

use super::leftovers::Stray;
use super::link::{Link, Standing, Tenure};
use super::report::{CardReport, ProfileText};
use super::session::SessionError;
use super::{Fleet, ManagedCard};
use crate::route::TableName;
use crate::rpc::CardClient;
use crate::rpc::etcd::Members;
use crate::server::config::Settings;
use crate::server::election::Mandate;
use crate::server::targets::{Plan, Progress, Target};

/// How soon it is noticed that a card was given another image, or that the settings have changed.
pub(super) const POLL_INTERVAL: Duration = Duration::from_secs(1);
/// However many slots ask for a poll, the next waits this long.
const MIN_POLL_INTERVAL: Duration = Duration::from_millis(20);

pub(super) struct Control {
    card: Arc<ManagedCard>,
    fleet: Arc<Fleet>,
    /// `None` until it has connected, and read the card.
    link: Option<Arc<Link>>,
    report: CardReport,
    /// Those that the slots were last told of.
    settings: Arc<Settings>,
    polled_at: Instant,
    next_poll: Instant,
    /// Since when this server has been ready and in control.
    settled_since: Option<Instant>,
    to_remove: Vec<TableName>,
    members: watch::Receiver<Members>,
}

impl Target for Control {
    type Error = SessionError;

    async fn plan(&mut self) -> Result<Plan, SessionError> {
        let plan = self.claim().await?;
        if matches!(plan, Plan::Write { .. }) {
            self.find_leftovers();
        }
        Ok(plan)
    }

    async fn write(&mut self) -> Result<Progress, SessionError> {
        while let Some(table) = self.to_remove.pop()
            && let Some(tenure) = self.tenure()
        {
            tenure.remove(&table).await?;
            self.report.tables.remove(&table);
            tracing::info!("card {}: table {table} is removed", self.card.address);
        }
        Ok(Progress::Written)
    }

    fn discard(&mut self) {}

    async fn changed(&mut self) {
        loop {
            tokio::select! {
                () = self.card.doubt.notified() => {}
                Ok(()) = self.members.changed() => {}
                () = tokio::time::sleep_until(self.next_poll.into()) => return,
            }
            self.next_poll = self.next_poll.min(self.polled_at + MIN_POLL_INTERVAL);
        }
    }

    fn reset(&mut self) {
        self.publish(None);
        self.card.record().client = None;
    }
}

/// The slots must not keep the card's stream open.
impl Drop for Control {
    fn drop(&mut self) {
        self.publish(None);
    }
}

impl Control {
    pub fn new(card: Arc<ManagedCard>, fleet: Arc<Fleet>) -> Self {
        Self {
            members: fleet.election.subscribe(),
            settings: fleet.config.settings(),
            card,
            fleet,
            link: None,
            report: CardReport::default(),
            polled_at: Instant::now(),
            next_poll: Instant::now(),
            settled_since: None,
            to_remove: Vec::new(),
        }
    }

    fn publish(&mut self, link: Option<Link>) {
        self.link = link.map(Arc::new);
        self.card.link.send_replace(self.link.clone());
        self.settled_since = None;
    }

    fn standing(&self) -> Option<&Standing> {
        Some(&self.link.as_ref()?.standing)
    }

    fn tenure(&self) -> Option<Arc<Tenure>> {
        match self.standing()? {
            Standing::InControl(tenure) => Some(Arc::clone(tenure)),
            _ => None,
        }
    }

    /// Connects if need be, and reads the card if that is due.
    pub async fn connect(&mut self) -> Result<CardClient, SessionError> {
        if self.tenure().is_some_and(|tenure| tenure.is_broken()) {
            self.publish(None);
        }
        let client = match &self.link {
            Some(link) if Instant::now() < self.next_poll => return Ok(link.client.clone()),
            Some(link) => link.client.clone(),
            None => {
                let address = &self.card.address;
                CardClient::connect_with(address.as_str(), self.fleet.credentials_for(address))
                    .await?
            }
        };
        self.poll(&client).await?;
        Ok(client)
    }

    /// Reads what the card holds and what hardware it has, and tells the slots that it concerns.
    async fn poll(&mut self, client: &CardClient) -> Result<(), SessionError> {
        self.report = client.clone().status().await?.into();
        self.polled_at = Instant::now();
        self.next_poll = self.polled_at + POLL_INTERVAL;
        let settings = self.fleet.config.settings();
        let is_news_to_all = self.write_down(client)? || !Arc::ptr_eq(&settings, &self.settings);
        self.settings = settings;

        let claimed = self.report.claim.election_id;
        if self.link.is_none()
            || self
                .tenure()
                .is_some_and(|ours| ours.election_id != claimed)
        {
            self.stand(client, Standing::Watching);
        }
        for slot in self.card.slots(None) {
            let listed = self
                .card
                .place_of(&slot.table)
                .and_then(|place| self.report.tables.get(&place));
            if is_news_to_all
                || listed.map(|table| table.holds).unwrap_or_default() != slot.record().holds
            {
                slot.doubt.notify_one();
            }
        }
        Ok(())
    }

    /// Says whether the card's profile is new, or the tables or the images that it can hold.
    fn write_down(&self, client: &CardClient) -> Result<bool, SessionError> {
        let only_table =
            (!self.report.has_named_tables).then(|| self.fleet.first_table_of(&self.card));
        let mut record = self.card.record();
        let text = &self.report.profile;
        let is_new_profile = record.profile_text != *text;
        if is_new_profile {
            record.profile = text
                .as_ref()
                .map(ProfileText::parse)
                .transpose()?
                .map(Arc::new);
            record.profile_text.clone_from(text);
            if record
                .profile
                .as_ref()
                .is_some_and(|it| !it.engines().is_empty())
            {
                tracing::info!(
                    "card {} has fixed engines, which decide its schemes",
                    self.card.address
                );
            }
        }
        record.tables = Some(self.report.tables.clone());
        record.faults.clone_from(&self.report.faults);
        record.client = Some(client.clone());
        let is_new_format = record.lacks_image_v2 == self.report.has_image_v2;
        record.lacks_image_v2 = !self.report.has_image_v2;
        let earlier = std::mem::replace(&mut record.only_table, only_table);
        Ok(is_new_profile || is_new_format || earlier != record.only_table)
    }

    fn stand(&mut self, client: &CardClient, standing: Standing) {
        let client = client.clone();
        self.publish(Some(Link::new(client, standing)));
    }

    /// Takes control of the card, once there is something to write, unless another controller
    /// should have it.
    pub async fn claim(&mut self) -> Result<Plan, SessionError> {
        let client = self.connect().await?;
        if self.fleet.frozen_since(&self.card.address).is_some() {
            if !matches!(self.standing(), Some(Standing::Frozen)) {
                self.stand(&client, Standing::Frozen);
            }
            return Ok(Plan::Wait);
        }
        let slots = self.card.slots(None);
        let has_image = slots
            .iter()
            .any(|slot| slot.compilation().newest().is_some());
        if !has_image && self.tenure().is_none() && !self.card.record().leftovers.has_dismissed() {
            return Ok(Plan::Wait);
        }
        let mut rival = self
            .fleet
            .election
            .rival(&self.card.address, &self.report.claim);
        if rival.is_none() && self.tenure().is_none() {
            rival = self.take_control(&client).await?;
        }
        let Some(rival) = rival else {
            return Ok(Plan::Write {
                holds: Vec::new(),
                next: Vec::new(),
            });
        };
        if !matches!(self.standing(), Some(Standing::LeftTo(known)) if *known == rival) {
            self.stand(&client, Standing::LeftTo(rival.clone()));
        }
        self.card.record().leftovers.clear();
        Ok(Plan::LeaveTo(rival))
    }

    /// Names the controller that should have the card instead, if there is one after all.
    async fn take_control(&mut self, client: &CardClient) -> Result<Option<String>, SessionError> {
        let card = Arc::clone(&self.card);
        let election = Arc::clone(&self.fleet.election);
        self.poll(client).await?;
        let claim = &self.report.claim;
        let last_id = card.record().election_id;
        if last_id != Some(claim.election_id) {
            card.record().term += 1;
        }
        let election_id = match election.mandate(&card.address, claim, last_id).await? {
            Mandate::Granted(election_id) => election_id,
            Mandate::LeftTo(rival) => return Ok(Some(rival)),
        };
        let stream = client
            .clone()
            .take_control(election_id, &election.name)
            .await?;
        card.record().election_id = Some(election_id);
        tracing::info!(election_id, "took control of card {}", card.address);
        let tenure = Arc::new(Tenure::new(client.clone(), stream, card.record().term));
        card.record().tenure = Arc::downgrade(&tenure);
        self.stand(client, Standing::InControl(tenure));
        self.poll(client).await?;
        Ok(None)
    }

    fn find_leftovers(&mut self) {
        let is_ready = self.fleet.core.status().health.is_ready;
        self.settled_since = self
            .settled_since
            .or(Some(Instant::now()))
            .filter(|_| is_ready);
        let settings = self.fleet.config.settings();
        let is_awaited = |name: &TableName| {
            let may_come = settings
                .tables
                .iter()
                .any(|entry| entry.naming.may_make(name));
            self.settled_since
                .is_none_or(|since| may_come && since.elapsed() < settings.timers.hold)
        };
        let mut strays = Vec::new();
        // A card that cannot name tables has only the one, and cannot remove that.
        for (name, table) in self
            .report
            .tables
            .iter()
            .filter(|_| self.report.has_named_tables)
        {
            if self.card.slot(name).is_none() {
                strays.push(Stray {
                    name: name.clone(),
                    routes: table.contents.routes,
                    is_awaited: is_awaited(name),
                });
            }
        }
        self.to_remove = self
            .card
            .record()
            .leftovers
            .review(strays, self.fleet.config.guard());
    }
}
