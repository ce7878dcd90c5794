//! One connection to a card: compare, take control, and send what the card lacks.
//!
//! One request is in flight at a time. What is published meanwhile goes into the next, so a slow
//! card gets fewer and larger requests, and queues nothing.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tonic::Code;

use super::Link;
use super::authority::random;
use super::class::{Class, Snapshot};
use super::fleet::Fleet;
use super::journal::{Entry, Summary};
use crate::compiler::Profile;
use crate::lock;
use crate::rpc::proto::{CardStatus, InstallHeader};
use crate::rpc::{CardClient, PatchStream, RpcError};

/// How soon it is noticed that a card was given another image, or that the settings have changed.
const POLL_INTERVAL: Duration = Duration::from_secs(1);
/// For a card that answers pings but nothing else.
const STEP_TIMEOUT: Duration = Duration::from_secs(120);
const FIRST_BACKOFF: Duration = Duration::from_millis(50);
const MAX_BACKOFF: Duration = Duration::from_secs(3);

/// Keeps a card programmed for as long as the future lives.
pub(super) async fn maintain(link: &Link, fleet: &Fleet) -> ! {
    let mut backoff = FIRST_BACKOFF;
    loop {
        let Err(error) = run(link, fleet, &mut backoff).await;
        note_failure(link, &error);
        // Without jitter, a fleet that failed together would come back together.
        tokio::time::sleep(backoff.mul_f64(0.5 + (random() % 1024) as f64 / 2048.0)).await;
        backoff = MAX_BACKOFF.min(backoff * 2);
    }
}

async fn run(link: &Link, fleet: &Fleet, backoff: &mut Duration) -> Result<Infallible, RpcError> {
    let (mut session, mut members) = (
        Session::connect(link, fleet).await?,
        fleet.authority.subscribe(),
    );
    loop {
        let mut published = link.class().subscribe();
        let stalled = |_| {
            RpcError::new(
                link.address.as_str(),
                format!("it took more than {} seconds", STEP_TIMEOUT.as_secs()),
            )
        };
        tokio::time::timeout(STEP_TIMEOUT, session.step())
            .await
            .map_err(stalled)??;
        *backoff = FIRST_BACKOFF;
        if std::mem::take(&mut session.has_more) {
            continue;
        }
        tokio::select! {
            _ = published.changed() => {}
            _ = members.changed() => session.next_poll = Instant::now(),
            () = link.released.notified() => {}
            () = tokio::time::sleep_until(session.next_poll.into()) => {}
        }
    }
}

/// Brings a card up to date, and lets go of it again.
pub(super) async fn program_once(link: &Link, fleet: &Fleet) -> Result<CardClient, String> {
    let program = async {
        let mut session = Session::connect(link, fleet).await?;
        while !link.class().is_settled() {
            tokio::time::sleep(super::POLL_INTERVAL).await;
        }
        if link
            .class()
            .newest()
            .is_some_and(|newest| newest.fit.waiting == 0)
        {
            session.step().await?;
        }
        Ok::<_, RpcError>(session.client)
    };
    let (client, status) = (
        program.await.map_err(|error| error.to_string())?,
        link.status(),
    );
    match link.alarms().first() {
        _ if status.in_sync && status.waiting == 0 => Ok(client),
        _ if !status.left_to.is_empty() => Err(format!(
            "{} is under the live controller {}",
            link.address, status.left_to
        )),
        alarm => Err(alarm
            .map_or("is not in sync", |alarm| alarm.trim_start_matches("card "))
            .to_owned()),
    }
}

fn note_failure(link: &Link, error: &RpcError) {
    let mut record = link.record();
    if record.status.error != error.to_string() {
        tracing::warn!("card {error}");
    }
    (record.status.error, record.client) = (error.to_string(), None);
    record.status.failures += 1;
}

struct Session<'a> {
    link: &'a Link,
    fleet: &'a Fleet,
    client: CardClient,
    /// As it was last polled, and as acknowledgements have changed it since.
    card: CardStatus,
    /// Open while this server is in control.
    stream: Option<PatchStream>,
    /// As `card` spells it.
    profile: Option<Arc<Profile>>,
    /// Whether to step again without waiting: patches may have to follow an image, or an image a
    /// new class.
    has_more: bool,
    next_poll: Instant,
    next_audit: Instant,
}

impl<'a> Session<'a> {
    async fn connect(link: &'a Link, fleet: &'a Fleet) -> Result<Self, RpcError> {
        let client =
            CardClient::connect_with(link.address.as_str(), fleet.credentials_for(&link.address))
                .await?;
        let now = Instant::now();
        let mut session = Self {
            link,
            fleet,
            client,
            card: CardStatus::default(),
            stream: None,
            profile: None,
            has_more: false,
            next_poll: now,
            next_audit: now,
        };
        session.poll().await?;
        link.record().client = Some(session.client.clone());
        Ok(session)
    }

    async fn step(&mut self) -> Result<(), RpcError> {
        if Instant::now() >= self.next_poll {
            self.poll().await?;
        }
        let class = self.link.class();
        if class.newest().is_some() && self.take_control().await? {
            self.ship(class).await?;
        }
        let mut record = self.link.record();
        (record.status.generation, record.status.digest) =
            (self.card.generation, self.card.digest.clone());
        if !std::mem::take(&mut record.status.error).is_empty() {
            tracing::info!("card {} answers again", self.link.address);
        }
        Ok(())
    }

    async fn poll(&mut self) -> Result<(), RpcError> {
        let (now, before) = (Instant::now(), std::mem::take(&mut self.card));
        if now >= self.next_audit {
            self.card = self.client.audit().await?;
            self.next_audit = now
                + self
                    .fleet
                    .settings()
                    .timers
                    .audit
                    .mul_f64(0.75 + (random() % 1024) as f64 / 4096.0);
        } else {
            self.card = self.client.status().await?;
        }
        if self.card.generation == before.generation
            && self.card.digest != before.digest
            && before.generation > 0
        {
            tracing::error!(
                "card {}: its memories no longer hold what it was sent",
                self.link.address
            );
            // Its own digest hides the damage, so only another audit can tell when that is gone.
            (self.link.record().needs_image, self.next_audit) = (true, now);
        }
        self.stream
            .take_if(|stream| stream.election_id() != self.card.election_id);
        self.next_poll = Instant::now() + POLL_INTERVAL;
        self.choose_class()
    }

    /// New settings take over only once all the routes fit them, unless they do not fit now either.
    fn choose_class(&mut self) -> Result<(), RpcError> {
        let Self {
            card: CardStatus { profile: text, .. },
            profile,
            link,
            fleet,
            ..
        } = self;
        if profile.as_ref().map_or("", |profile| profile.text()) != text {
            let refuse =
                |cause| RpcError::new(link.address.as_str(), format!("its profile: {cause}"));
            *profile = (!text.is_empty())
                .then(|| Profile::parse(text).map(Arc::new))
                .transpose()
                .map_err(refuse)?;
        }
        let (wanted, mut record) = (
            fleet.class_for(&link.address, profile.clone()),
            link.record(),
        );
        let fits = |class: &Class| class.newest().is_some_and(|newest| newest.fit.waiting == 0);
        record.state_error.clone_from(&self.card.state_error);
        record.next_class = None;
        if Arc::ptr_eq(&wanted, &record.class) {
            return Ok(());
        } else if wanted.options.profile != record.class.options.profile
            || fits(&wanted)
            || !fits(&record.class)
        {
            (record.class, record.version.0, self.has_more) = (wanted, 0, true);
        } else {
            record.next_class = Some(wanted);
        }
        Ok(())
    }

    /// Says whether this server is in control.
    async fn take_control(&mut self) -> Result<bool, RpcError> {
        let (authority, address) = (&self.fleet.authority, &self.link.address);
        let rival = authority.rival(address, &self.card);
        self.stream.take_if(|_| rival.is_some());
        self.link.record().status.left_to = rival.clone().unwrap_or_default();
        if rival.is_none() && self.stream.is_none() {
            self.poll().await?;
            let last = self.link.record().election_id;
            let id = authority
                .election_id(address, &self.card, last)
                .await
                .map_err(|cause| RpcError::new(address.as_str(), cause))?;
            let Some(id) = id.filter(|_| authority.rival(address, &self.card).is_none()) else {
                return Ok(false);
            };
            self.stream = Some(self.client.take_control(id, &authority.name).await?);
            self.link.record().election_id = id;
            tracing::info!(election_id = id, "took control of card {address}");
            // The last controller may have written until just now.
            self.next_audit = Instant::now();
            self.poll().await?;
        }
        Ok(self.stream.is_some())
    }

    async fn ship(&mut self, class: Arc<Class>) -> Result<(), RpcError> {
        let (newest, patches) = {
            let journal = lock(&class.journal);
            (
                journal.newest.clone().unwrap_or_default(),
                journal.patches_from(&self.card.digest),
            )
        };
        if !Arc::ptr_eq(&class, &self.link.class()) || self.is_held(&newest) {
            return Ok(());
        }
        let shipped = match patches
            .filter(|patches| patches.is_empty() || !self.link.record().needs_image)
        {
            Some(patches) if patches.is_empty() => newest,
            Some(patches) => self.send_patches(&patches).await.map(|()| newest)?,
            None => {
                let snapshot = tokio::task::spawn_blocking(move || class.snapshot())
                    .await
                    .ok()
                    .flatten();
                let Some(snapshot) = snapshot.filter(|snapshot| !self.is_held(&snapshot.summary))
                else {
                    return Ok(());
                };
                self.install(&snapshot)
                    .await
                    .map(|()| Arc::clone(&snapshot.summary))?
            }
        };
        self.card.tables.clone_from(&shipped.tables);
        let mut record = self.link.record();
        (record.version, record.needs_image, record.is_released) =
            ((shipped.version, Instant::now()), false, false);
        Ok(())
    }

    async fn send_patches(&mut self, patches: &[Arc<Entry>]) -> Result<(), RpcError> {
        let Some(stream) = &mut self.stream else {
            return Ok(());
        };
        let reply = stream
            .send(patches.iter().map(|entry| entry.patch.clone()).collect())
            .await;
        let is_refused = |error: &RpcError| {
            matches!(
                error.code(),
                Some(Code::InvalidArgument | Code::ResourceExhausted)
            )
        };
        let reply =
            reply.inspect_err(|error| self.link.record().needs_image |= is_refused(error))?;
        (self.card.generation, self.card.digest) = (reply.generation, reply.digest);
        patches.iter().for_each(|entry| {
            self.fleet
                .patch_delay
                .observe(entry.since.elapsed().as_secs_f64())
        });
        let status = &mut self.link.record().status;
        status.patches += patches.len() as u64;
        status.patch_bytes += patches.iter().map(|entry| entry.bytes as u64).sum::<u64>();
        Ok(())
    }

    async fn install(&mut self, snapshot: &Snapshot) -> Result<(), RpcError> {
        let election_id = self.link.record().election_id;
        let header = InstallHeader {
            election_id,
            patched: snapshot.is_patched,
            ..InstallHeader::default()
        };
        let installed = self
            .client
            .install_file(header, snapshot.file.clone(), |_| {})
            .await?;
        tracing::info!(
            generation = installed.generation,
            "card {} has a whole new image",
            self.link.address
        );
        (self.card.generation, self.card.digest, self.has_more) =
            (installed.generation, installed.digest, true);
        self.link.record().status.installs += 1;
        Ok(())
    }

    /// Whether the guard objects to the card's getting this image.
    fn is_held(&self, next: &Summary) -> bool {
        let (settings, mut record) = (self.fleet.settings().guard, self.link.record());
        if record.is_released {
            record.guard = Default::default();
        }
        let is_guarded = self.fleet.is_guarded() && !record.is_released;
        let objection = is_guarded
            .then(|| {
                record
                    .guard
                    .objection(&settings, Instant::now(), &self.card.tables, &next.tables)
            })
            .flatten();
        if let Some(objection) = objection.as_ref().filter(|_| record.status.held.is_empty()) {
            tracing::error!(
                "card {} is held at its old table: {objection}; `fibforge release` lets that through",
                self.link.address
            );
        }
        // The patches from here on lead through the very table that is held back.
        record.needs_image |= objection.is_some();
        record.status.held = objection.unwrap_or_default();
        !record.status.held.is_empty()
    }
}
