//! One table on one card, as a [`Target`]: compare digests, and send what the card lacks.
//!
//! One request is in flight at a time. What is compiled meanwhile goes into the next, so a slow
//! card gets fewer and larger requests, and queues nothing.

use std::sync::Arc;
use std::time::Instant;

use tokio::sync::watch;
use tokio::task::JoinError;
use tonic::Code;

use super::compilation::ImageFile;
use super::control::POLL_INTERVAL;
use super::link::{Link, Standing};
use super::patch_log::{ImageSummary, LoggedPatch};
use super::report::{Holding, TableReport};
use super::slot::{ImageCause, Slot};
use super::{Fleet, ManagedCard};
use crate::compiler::ProfileError;
use crate::route::TableName;
use crate::rpc::RpcError;
use crate::rpc::etcd::EtcdError;
use crate::server::random;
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
    #[error(
        "it is an older card, or has a device, and so holds only one table; give this table other `cards`"
    )]
    OnlyOneTable,
}

/// What the last plan proposed to send.
enum Shipment {
    /// These lead to this image. There are none if the card holds it already.
    Patches(Vec<Arc<LoggedPatch>>, Arc<ImageSummary>),
    /// The whole image, whose file is made only once the guard has no objection.
    ImageToStage(ImageCause),
    Image(Arc<ImageFile>, ImageCause),
}

/// What is known of the table through one [`Link`].
struct Reading {
    link: Arc<Link>,
    /// The name under which the card holds the table.
    place: TableName,
    /// As it was last polled, and as acknowledgements have changed it since.
    report: TableReport,
    next_poll: Instant,
    next_audit: Instant,
}

pub(super) struct Session {
    card: Arc<ManagedCard>,
    slot: Arc<Slot>,
    fleet: Arc<Fleet>,
    reading: Option<Reading>,
    shipment: Option<Shipment>,
    /// Tells of the entries that the slot's compilation has logged since the last plan.
    published: watch::Receiver<()>,
    links: watch::Receiver<Option<Arc<Link>>>,
}

impl Target for Session {
    type Error = SessionError;

    async fn plan(&mut self) -> Result<Plan, SessionError> {
        self.poll_if_due().await?;
        let compilation = self.slot.compilation();
        self.published = compilation.subscribe();
        let Some(reading) = &self.reading else {
            return Ok(Plan::Unreachable);
        };
        if self.fleet.frozen_since(&self.card.address).is_some() {
            self.shipment = None;
            return Ok(Plan::Wait);
        }
        Ok(match &reading.link.standing {
            _ if compilation.newest().is_none() => Plan::Wait,
            Standing::Watching | Standing::Frozen => {
                self.card.doubt.notify_one();
                Plan::Unreachable
            }
            Standing::LeftTo(controller) => Plan::LeaveTo(controller.clone()),
            Standing::InControl(tenure) if tenure.is_broken() => Plan::Unreachable,
            Standing::InControl(_) => self.propose(),
        })
    }

    async fn write(&mut self) -> Result<Progress, SessionError> {
        let Some(reading) = &self.reading else {
            return Ok(Progress::Staged);
        };
        let Standing::InControl(tenure) = &reading.link.standing else {
            return Ok(Progress::Staged);
        };
        let tenure = Arc::clone(tenure);
        let place = reading.place.clone();
        match self.shipment.take() {
            None => {}
            Some(Shipment::ImageToStage(cause)) => {
                let compilation = self.slot.compilation();
                let file = tokio::task::spawn_blocking(move || compilation.image_file()).await?;
                self.shipment = file.map(|file| Shipment::Image(file, cause));
                return Ok(Progress::Staged);
            }
            Some(Shipment::Patches(patches, newest)) if patches.is_empty() => {
                self.note_shipped(reading.report.holds, &newest);
            }
            Some(Shipment::Patches(patches, newest)) => {
                self.slot.record().attempted = Some(newest.digest);
                let sent = tenure.send_patches(&place, &patches).await;
                let Some(holds) = sent.inspect_err(|error| self.note_refusal(error))? else {
                    return Ok(Progress::Staged);
                };
                self.note_patches(&patches);
                self.note_shipped(holds, &newest);
            }
            Some(Shipment::Image(file, cause)) => {
                self.slot.record().attempted = Some(file.summary.digest);
                let turn = reading.link.turn().await;
                let holds = tenure.install(&place, &file).await?;
                drop(turn);
                self.note_install(holds, cause);
                self.note_shipped(holds, &file.summary);
            }
        }
        Ok(Progress::Written)
    }

    fn discard(&mut self) {
        self.shipment = None;
        // The patches from here on lead through the very table that is held back.
        self.slot
            .record()
            .needs_image
            .get_or_insert(ImageCause::WasHeld);
    }

    async fn changed(&mut self) {
        let Some(reading) = &mut self.reading else {
            let _ = self.links.changed().await;
            return;
        };
        tokio::select! {
            _ = self.published.changed() => {}
            _ = self.links.changed() => {}
            () = self.slot.doubt.notified() => reading.next_poll = Instant::now(),
            () = tokio::time::sleep_until(reading.next_poll.into()) => {}
        }
    }

    fn reset(&mut self) {
        self.shipment = None;
        // Any other failure may be the whole card's.
        if self.reading.take().is_some() {
            self.card.doubt.notify_one();
        }
    }
}

impl Session {
    pub fn new(card: Arc<ManagedCard>, slot: Arc<Slot>, fleet: Arc<Fleet>) -> Self {
        Self {
            published: slot.compilation().subscribe(),
            links: card.link.subscribe(),
            card,
            slot,
            fleet,
            reading: None,
            shipment: None,
        }
    }

    /// Follows the card's link, and reads the table back if that is due. It leaves no `reading` if
    /// there is no link.
    pub async fn poll_if_due(&mut self) -> Result<(), SessionError> {
        let earlier = self.reading.take();
        let Some(link) = self.links.borrow_and_update().clone() else {
            return Ok(());
        };
        let place = self
            .card
            .place_of(&self.slot.table)
            .ok_or(SessionError::OnlyOneTable)?;
        let now = Instant::now();
        let reading = match earlier {
            Some(reading) if Arc::ptr_eq(&reading.link, &link) && reading.place == place => reading,
            // Another controller may have written until just now, so the first poll is an audit.
            _ => Reading {
                link,
                place,
                report: TableReport::default(),
                next_poll: now,
                next_audit: now,
            },
        };
        if now >= self.reading.insert(reading).next_poll {
            self.poll().await?;
        }
        Ok(())
    }

    /// Reads back what the card holds. About once an audit period, the card hashes it first.
    async fn poll(&mut self) -> Result<(), RpcError> {
        let is_undecided = self.choose_compilation();
        let Some(reading) = &mut self.reading else {
            return Ok(());
        };
        let now = Instant::now();
        let is_audit = now >= reading.next_audit;
        let before = reading.report.holds;
        let mut client = reading.link.client.clone();
        let turn = reading.link.turn().await;
        reading.report = client.table_status(&reading.place, is_audit).await?.into();
        drop(turn);
        let interval = self.fleet.config.settings().timers.audit;
        reading.next_audit = if is_audit {
            now + random::shorten(interval, 0.25)
        } else {
            reading.next_audit.min(now + interval)
        };

        let after = reading.report.holds;
        let mut record = self.slot.record();
        record.holds = after;
        if let Standing::InControl(tenure) = &reading.link.standing
            && std::mem::replace(&mut record.term, tenure.term) != tenure.term
        {
            record.acknowledged = None;
        }
        if before.generation > 0 && after.generation == before.generation && after != before {
            tracing::error!(
                "{}: its memories no longer hold what it was sent",
                self.slot.name()
            );
            record.needs_image = Some(ImageCause::Damaged);
            // The card's plain status hides the damage, so only an audit can tell when it is gone.
            reading.next_audit = now;
        }
        let soonest = Instant::now() + POLL_INTERVAL;
        reading.next_poll = if is_undecided {
            soonest
        } else {
            reading.next_audit.max(soonest)
        };
        Ok(())
    }

    /// New settings take over only once all the routes fit them, unless the routes do not fit now
    /// either. Those for another kind of card take over at once. Says whether any must wait.
    fn choose_compilation(&mut self) -> bool {
        let wanted = self.fleet.compilation_for(&self.card, &self.slot.table);
        let mut record = self.slot.record();
        record.next_compilation = None;
        if Arc::ptr_eq(&wanted, &record.compilation) {
            return false;
        }
        let is_new_hardware = !wanted
            .options
            .is_for_same_cards(&record.compilation.options);
        if is_new_hardware || wanted.is_complete() || !record.compilation.is_complete() {
            record.compilation = wanted;
            record.version = 0;
            self.shipment = None;
        } else {
            record.next_compilation = Some(wanted);
        }
        record.next_compilation.is_some()
    }

    /// Works out what the card lacks.
    fn propose(&mut self) -> Plan {
        let Some(reading) = &self.reading else {
            return Plan::Unreachable;
        };
        let holds = reading.report.sizes.clone();
        if let Some(Shipment::Image(staged, _)) = &self.shipment {
            return Plan::Write {
                holds,
                next: staged.summary.sizes(),
            };
        }

        let held = reading.report.holds;
        let mut record = self.slot.record();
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

    fn note_refusal(&self, error: &RpcError) {
        // The card would refuse the same patches again.
        if matches!(
            error.code(),
            Some(Code::InvalidArgument | Code::ResourceExhausted)
        ) {
            self.slot.record().needs_image = Some(ImageCause::RefusedPatch);
        }
    }

    fn note_patches(&self, patches: &[Arc<LoggedPatch>]) {
        let mut record = self.slot.record();
        for patch in patches {
            self.fleet
                .patch_delay
                .observe(patch.since.elapsed().as_secs_f64());
            record.sent.patches += 1;
            record.sent.patch_bytes += patch.bytes as u64;
        }
    }

    fn note_install(&mut self, holds: Holding, cause: ImageCause) {
        let generation = holds.generation;
        tracing::info!(
            generation,
            "{} has a whole new image: {cause}",
            self.slot.name()
        );
        let mut record = self.slot.record();
        record.sent.installs += 1;
        record.needs_image = None;
        record.sent.last_install_cause = Some(cause);
        // The file may be older than the newest image, so patches may have to follow at once.
        self.published.mark_changed();
    }

    fn note_shipped(&mut self, holds: Holding, image: &ImageSummary) {
        if let Some(reading) = &mut self.reading {
            let sizes = image.sizes();
            reading.report = TableReport { holds, sizes };
        }
        let mut record = self.slot.record();
        record.holds = holds;
        record.version = image.version;
        record.confirmed_at = Instant::now();
        record.acknowledged = Some(holds);
        // A proof may have failed while patches were on their way, and they mend nothing.
        if record.needs_image != Some(ImageCause::FailedProof) {
            record.needs_image = None;
        }
    }
}
