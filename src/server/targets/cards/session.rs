//! A card as a [`Target`]: compare digests, take control, and send what the card lacks.
//!
//! One request is in flight at a time. What is compiled meanwhile goes into the next, so a slow
//! card gets fewer and larger requests, and queues nothing.

use std::sync::Arc;
use std::time::Instant;

use tokio::sync::watch;
use tokio::task::JoinError;
use tonic::Code;

use super::card::ImageCause;
use super::compilation::ImageFile;
use super::connection::{Connection, Memories};
use super::patch_log::{ImageSummary, LoggedPatch};
use super::{Fleet, ManagedCard};
use crate::compiler::{Profile, ProfileError};
use crate::rpc::RpcError;
use crate::rpc::etcd::{EtcdError, Members};
use crate::server::election::Mandate;
use crate::server::targets::{Plan, Progress, Target};

/// Why a card could not be brought up to date. The message does not name the card.
#[derive(Debug, thiserror::Error)]
pub(crate) enum SessionError {
    #[error("{}", .0.cause())]
    Rpc(#[from] RpcError),
    #[error("its profile: {0}")]
    Profile(#[from] ProfileError),
    #[error(transparent)]
    Etcd(#[from] EtcdError),
    #[error("its image could not be made: {0}")]
    Staging(#[from] JoinError),
}

/// What the last plan proposed to send.
enum Shipment {
    /// These lead to this image. There are none if the card holds it already.
    Patches(Vec<Arc<LoggedPatch>>, Arc<ImageSummary>),
    /// The whole image, whose file is made only once the guard has no objection.
    ImageToStage(ImageCause),
    Image(Arc<ImageFile>, ImageCause),
}

pub(super) struct Session {
    card: Arc<ManagedCard>,
    fleet: Arc<Fleet>,
    connection: Option<Connection>,
    /// Parsed from the card's last report.
    profile: Option<Arc<Profile>>,
    shipment: Option<Shipment>,
    /// Tells of the entries that the card's compilation has logged since the last plan.
    published: watch::Receiver<()>,
    members: watch::Receiver<Members>,
}

impl Target for Session {
    type Error = SessionError;

    async fn plan(&mut self) -> Result<Plan, SessionError> {
        self.poll_if_due().await?;
        if self.subscribe_to_compilation().is_none() {
            return Ok(Plan::Wait);
        }
        match self.take_control().await? {
            Some(controller) => Ok(Plan::LeaveTo(controller)),
            None => Ok(self.propose()),
        }
    }

    async fn write(&mut self) -> Result<Progress, SessionError> {
        let shipped = match self.shipment.take() {
            None => return Ok(Progress::Written),
            Some(Shipment::ImageToStage(cause)) => {
                let compilation = self.card.compilation();
                let file = tokio::task::spawn_blocking(move || compilation.image_file()).await?;
                self.shipment = file.map(|file| Shipment::Image(file, cause));
                return Ok(Progress::Staged);
            }
            Some(Shipment::Patches(patches, newest)) => {
                self.card.record().attempted = Some(newest.digest);
                self.send_patches(&patches).await?;
                newest
            }
            Some(Shipment::Image(file, cause)) => {
                self.card.record().attempted = Some(file.summary.digest);
                self.install(&file, cause).await?;
                Arc::clone(&file.summary)
            }
        };
        self.note_shipped(&shipped);
        Ok(Progress::Written)
    }

    fn discard(&mut self) {
        self.shipment = None;
        // The patches from here on lead through the very table that is held back.
        self.card
            .record()
            .needs_image
            .get_or_insert(ImageCause::WasHeld);
    }

    async fn changed(&mut self) {
        let Some(connection) = &mut self.connection else {
            return;
        };
        tokio::select! {
            _ = self.published.changed() => {}
            _ = self.members.changed() => connection.next_poll = Instant::now(),
            () = tokio::time::sleep_until(connection.next_poll.into()) => {}
        }
    }

    fn reset(&mut self) {
        self.connection = None;
        self.shipment = None;
        self.card.record().client = None;
    }
}

impl Session {
    pub fn new(card: Arc<ManagedCard>, fleet: Arc<Fleet>) -> Self {
        Self {
            published: card.compilation().subscribe(),
            members: fleet.election.subscribe(),
            card,
            fleet,
            connection: None,
            profile: None,
            shipment: None,
        }
    }

    /// The connection, which is opened if there is none.
    async fn connection(&mut self) -> Result<&mut Connection, RpcError> {
        let connection = match self.connection.take() {
            Some(connection) => connection,
            None => {
                let address = &self.card.address;
                Connection::open(address, self.fleet.credentials_for(address)).await?
            }
        };
        Ok(self.connection.insert(connection))
    }

    pub async fn poll_if_due(&mut self) -> Result<(), SessionError> {
        // A new connection is due at once, so the time is read only after it has been opened.
        let next_poll = self.connection().await?.next_poll;
        if Instant::now() >= next_poll {
            self.poll().await?;
        }
        Ok(())
    }

    /// Reads back what the card holds, and what hardware it has.
    async fn poll(&mut self) -> Result<(), SessionError> {
        let audit_interval = self.fleet.config.settings().timers.audit;
        let connection = self.connection().await?;
        let memories = connection.poll(audit_interval).await?;
        let report = connection.card.clone();
        let client = connection.client.clone();

        let profile = report.profile.as_deref();
        if self.profile.as_ref().map(|known| known.text()) != profile {
            self.profile = profile.map(Profile::parse).transpose()?.map(Arc::new);
        }
        self.choose_compilation();

        let mut record = self.card.record();
        record.holds = report.holds;
        record.state_error = report.state_error;
        record.client = Some(client);
        if memories == Memories::Damaged {
            let address = &self.card.address;
            tracing::error!("card {address}: its memories no longer hold what it was sent");
            record.needs_image = Some(ImageCause::Damaged);
        }
        Ok(())
    }

    /// New settings take over only once all the routes fit them, unless the routes do not fit now
    /// either. A new profile is new hardware, and takes over at once.
    fn choose_compilation(&mut self) {
        let wanted = self
            .fleet
            .compilation_for(&self.card.address, self.profile.clone());
        let mut record = self.card.record();
        record.next_compilation = None;
        if Arc::ptr_eq(&wanted, &record.compilation) {
            return;
        }
        let is_new_hardware = wanted.options.profile != record.compilation.options.profile;
        if is_new_hardware || wanted.is_complete() || !record.compilation.is_complete() {
            record.compilation = wanted;
            record.version = 0;
            self.shipment = None;
        } else {
            record.next_compilation = Some(wanted);
        }
    }

    /// Returns the newest image. [`Target::changed`] wakes for any that is logged after it.
    fn subscribe_to_compilation(&mut self) -> Option<Arc<ImageSummary>> {
        let compilation = self.card.compilation();
        self.published = compilation.subscribe();
        compilation.newest()
    }

    /// Takes control of the card, unless another controller should have it. Then it names that one.
    async fn take_control(&mut self) -> Result<Option<String>, SessionError> {
        let card = Arc::clone(&self.card);
        let election = Arc::clone(&self.fleet.election);
        let connection = self.connection().await?;
        if let Some(rival) = election.rival(&card.address, &connection.card.claim) {
            connection.give_up_control();
            return Ok(Some(rival));
        }
        if connection.election_id().is_some() {
            return Ok(None);
        }

        self.poll().await?;
        let last_id = card.record().election_id;
        let connection = self.connection().await?;
        if last_id != Some(connection.card.claim.election_id) {
            card.record().acknowledged = None;
        }
        let election_id = match election
            .mandate(&card.address, &connection.card.claim, last_id)
            .await?
        {
            Mandate::Granted(election_id) => election_id,
            Mandate::LeftTo(rival) => return Ok(Some(rival)),
        };
        connection.take_control(election_id, &election.name).await?;
        card.record().election_id = Some(election_id);
        tracing::info!(election_id, "took control of card {}", card.address);
        self.poll().await?;
        Ok(None)
    }

    /// Works out what the card lacks.
    fn propose(&mut self) -> Plan {
        // Taking control polls the card, which may have moved it to another compilation.
        self.subscribe_to_compilation();
        let connection = self.connection.as_ref();
        let Some(connection) = connection.filter(|open| open.election_id().is_some()) else {
            return Plan::Wait;
        };
        let holds = connection.card.tables.clone();
        if let Some(Shipment::Image(staged, _)) = &self.shipment {
            return Plan::Write {
                holds,
                next: staged.summary.sizes(),
            };
        }

        let held = connection.card.holds;
        let mut record = self.card.record();
        if record.is_overwritten(held) {
            record.needs_image = Some(ImageCause::ForcedPush);
        }
        let log = record.compilation.log();
        let Some(newest) = log.newest() else {
            return Plan::Wait;
        };
        let patches = held.digest.and_then(|digest| log.patches_from(digest));
        let will_do = |patches: &Vec<_>| match record.needs_image {
            None => true,
            // The card believes that it holds the image, so its digest says nothing.
            Some(ImageCause::FailedProof) => false,
            Some(_) => patches.is_empty(),
        };
        self.shipment = Some(match patches.filter(will_do) {
            Some(patches) => Shipment::Patches(patches, Arc::clone(newest)),
            None => Shipment::ImageToStage(record.image_cause(held, log.rebuilt_at())),
        });
        Plan::Write {
            holds,
            next: newest.sizes(),
        }
    }

    async fn send_patches(&mut self, patches: &[Arc<LoggedPatch>]) -> Result<(), RpcError> {
        if patches.is_empty() {
            return Ok(());
        }
        if let Err(error) = self.connection().await?.send_patches(patches).await {
            // The card would refuse the same patches again.
            if matches!(
                error.code(),
                Some(Code::InvalidArgument | Code::ResourceExhausted)
            ) {
                self.card.record().needs_image = Some(ImageCause::RefusedPatch);
            }
            return Err(error);
        }
        let mut record = self.card.record();
        for patch in patches {
            self.fleet
                .patch_delay
                .observe(patch.since.elapsed().as_secs_f64());
            record.sent.patches += 1;
            record.sent.patch_bytes += patch.bytes as u64;
        }
        Ok(())
    }

    async fn install(&mut self, file: &ImageFile, cause: ImageCause) -> Result<(), RpcError> {
        let connection = self.connection().await?;
        connection.install(file).await?;
        let generation = connection.card.holds.generation;
        tracing::info!(
            generation,
            "card {} has a whole new image: {cause}",
            self.card.address
        );
        let mut record = self.card.record();
        record.sent.installs += 1;
        record.needs_image = None;
        record.sent.last_install_cause = Some(cause);
        // The file may be older than the newest image, so patches may have to follow at once.
        self.published.mark_changed();
        Ok(())
    }

    fn note_shipped(&mut self, image: &ImageSummary) {
        let Some(connection) = &mut self.connection else {
            return;
        };
        connection.card.tables = image.sizes();
        let mut record = self.card.record();
        record.holds = connection.card.holds;
        record.version = image.version;
        record.confirmed_at = Instant::now();
        record.acknowledged = Some(connection.card.holds);
        // A proof may have failed while patches were on their way, and they mend nothing.
        if record.needs_image != Some(ImageCause::FailedProof) {
            record.needs_image = None;
        }
    }
}
