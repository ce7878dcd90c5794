//! Changes what the card forwards with: check, store, then switch. Every function here blocks.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use prost::Message;

use super::arbitration::{ArbitrationError, StreamId};
use super::banks::{Banks, PatchError};
use super::store::{OpenError, Saved, Store};
use super::{Card, Generation, NoImage};
use crate::compiler::{DoesNotFit, Purpose};
use crate::image::{Digest, Image, ImageError};
use crate::lock;
use crate::rpc::DecodePatchError;
use crate::rpc::proto::{ImagePatch, PatchRequest};
use crate::scheme::Patch;
use crate::scheme::dataplane::Dataplane;

/// Why a write, from a client or from the state directory, did not take effect.
#[derive(Debug, thiserror::Error)]
pub(super) enum WriteError {
    #[error(transparent)]
    NoImage(#[from] NoImage),
    #[error(transparent)]
    Arbitration(#[from] ArbitrationError),
    #[error("the card cannot store the election id: {0}")]
    ElectionIdNotStored(io::Error),
    #[error("the card refused the image: {0}")]
    BadImage(ImageError),
    #[error("the card refused the image: {0}")]
    DoesNotFit(DoesNotFit),
    #[error("the card refused the patch: {0}")]
    MalformedPatch(DecodePatchError),
    #[error(transparent)]
    Patch(#[from] PatchError),
    /// A record of the journal holds no request.
    #[error(transparent)]
    MalformedRecord(#[from] prost::DecodeError),
}

#[derive(Debug, Clone, Copy)]
pub(super) struct InstallOptions {
    /// 0 if the client has none.
    pub election_id: u64,
    /// Whether to install even though the card has a live controller.
    pub force: bool,
    /// How the image is measured against the profile.
    pub purpose: Purpose,
}

/// What the card forwards with after a write.
pub(super) struct Acknowledgement {
    pub generation: u64,
    pub digest: Digest,
}

/// What only one write at a time may use.
#[derive(Debug, Default)]
pub(super) struct Writer {
    banks: Banks,
    store: Option<Store>,
}

impl Card {
    pub(super) fn install_image(
        &self,
        file: &[u8],
        options: InstallOptions,
    ) -> Result<Acknowledgement, WriteError> {
        let dataplane = self.open_image(file, options.purpose)?;
        let mut writer = lock(&self.writer);
        lock(&self.arbitration).check_install(options.election_id, options.force)?;
        self.raise_election_id(&mut writer, options.election_id)?;
        writer.banks = Banks::default();
        let installed = self.publish(&mut writer, dataplane, None);
        self.counters.installs.fetch_add(1, Ordering::Relaxed);
        tracing::debug!(
            generation = installed.generation,
            digest = installed.digest.to_string(),
            "forwarding with a new image"
        );
        Ok(installed)
    }

    /// A request without patches only takes control, and gets `None` if the card has no image.
    ///
    /// The request comes in its wire form, because that is also how the journal keeps it.
    pub(super) fn apply_patches(
        &self,
        stream: StreamId,
        request: PatchRequest,
    ) -> Result<Option<Acknowledgement>, WriteError> {
        let mut writer = lock(&self.writer);
        lock(&self.arbitration).check_stream(request.election_id, &request.controller)?;
        self.raise_election_id(&mut writer, request.election_id)?;
        lock(&self.arbitration).open(stream, &request.controller);
        if request.patches.is_empty() {
            return Ok(self.current().ok().map(|current| current.acknowledgement()));
        }
        let encoded = writer.store.is_some().then(|| request.encode_to_vec());
        let count = request.patches.len() as u64;
        let current = self.current()?;
        let next = self.patched(&mut writer.banks, &current.dataplane, request.patches)?;
        self.counters.patches.fetch_add(count, Ordering::Relaxed);
        Ok(Some(self.publish(&mut writer, next, encoded.as_deref())))
    }

    /// Takes up where the state directory left off. Only a directory that cannot be used at all is
    /// an error: from a damaged one, the card keeps what came before the damage.
    pub(super) fn restore(&self) -> Result<(), OpenError> {
        let Some(directory) = &self.settings.state else {
            return Ok(());
        };
        let (mut store, saved) = Store::open(directory)?;
        let mut writer = lock(&self.writer);
        lock(&self.arbitration).raise(saved.election_id);
        let mut restored = None;
        if let Err(error) = self.replay(&mut writer.banks, saved, &mut restored) {
            store.note_damage(error);
        }
        self.forwarding.store(restored.map(Arc::new));
        self.note_state(&store);
        writer.store = Some(store);
        Ok(())
    }

    /// Opens the saved image and applies the journal to it. Even after an error, `restored` holds
    /// the last generation that was sound.
    fn replay(
        &self,
        banks: &mut Banks,
        saved: Saved,
        restored: &mut Option<Generation>,
    ) -> Result<(), WriteError> {
        let Some(image) = saved.image else {
            return Ok(());
        };
        let last = restored.insert(Generation {
            number: image.number,
            dataplane: self.open_image(&image.bytes, Purpose::Patch)?,
        });
        for encoded in saved.journal {
            let request = PatchRequest::decode(encoded)?;
            last.dataplane = self.patched(banks, &last.dataplane, request.patches)?;
            last.number += 1;
        }
        Ok(())
    }

    /// Brings the state directory up to date if it has fallen behind, and waits for the disk.
    pub(crate) fn flush(&self) {
        let mut writer = lock(&self.writer);
        if let Some(store) = &mut writer.store
            && let Ok(current) = self.current()
        {
            store.flush(current.number, current.dataplane.image());
            self.note_state(store);
        }
    }

    /// Stores what the card holds, if the last attempt failed and another is due.
    pub(super) fn retry_store(&self) {
        let mut writer = lock(&self.writer);
        let Some(store) = &mut writer.store else {
            return;
        };
        if !store.is_retry_due() {
            return;
        }
        match self.current() {
            Ok(current) => store.save_image(current.number, current.dataplane.image()),
            Err(NoImage) => {
                let election_id = lock(&self.arbitration).election_id();
                store.retry_election_id(election_id);
            }
        }
        self.note_state(store);
    }

    fn open_image(&self, file: &[u8], purpose: Purpose) -> Result<Dataplane, WriteError> {
        let image = Image::from_bytes(file).map_err(WriteError::BadImage)?;
        if let Some(profile) = &self.settings.profile {
            profile
                .check(&image, purpose)
                .map_err(WriteError::DoesNotFit)?;
        }
        Dataplane::new(image).map_err(WriteError::BadImage)
    }

    fn patched(
        &self,
        banks: &mut Banks,
        current: &Dataplane,
        patches: Vec<ImagePatch>,
    ) -> Result<Dataplane, WriteError> {
        let patches: Vec<Patch> = patches
            .into_iter()
            .map(Patch::try_from)
            .collect::<Result<_, _>>()
            .map_err(WriteError::MalformedPatch)?;
        Ok(banks.patch(current, &patches, self.settings.profile.as_deref())?)
    }

    /// An id counts only once it is on disk, or a restart would let the old controller back in.
    fn raise_election_id(&self, writer: &mut Writer, election_id: u64) -> Result<(), WriteError> {
        if election_id <= lock(&self.arbitration).election_id() {
            return Ok(());
        }
        if let Some(store) = &mut writer.store {
            store
                .save_election_id(election_id)
                .map_err(WriteError::ElectionIdNotStored)?;
        }
        lock(&self.arbitration).raise(election_id);
        Ok(())
    }

    /// Stores a dataplane as the next generation, and switches to it. If it came of patches,
    /// `request` is their encoded request.
    fn publish(
        &self,
        writer: &mut Writer,
        dataplane: Dataplane,
        request: Option<&[u8]>,
    ) -> Acknowledgement {
        let next = Generation {
            number: self.current().map_or(0, |current| current.number) + 1,
            dataplane,
        };
        if let Some(store) = &mut writer.store {
            match request {
                Some(request) => store.save_patched(next.number, next.dataplane.image(), request),
                None => store.save_image(next.number, next.dataplane.image()),
            }
            self.note_state(store);
        }
        let acknowledgement = next.acknowledgement();
        self.forwarding.store(Some(Arc::new(next)));
        acknowledgement
    }

    /// Puts the store's error in the card's status, and logs it if it has changed.
    fn note_state(&self, store: &Store) {
        let error = store.error().map(ToString::to_string);
        if self.state_error.load().as_deref() == error.as_ref() {
            return;
        }
        match &error {
            Some(error) => tracing::error!("{error}"),
            None => tracing::info!("the state directory is up to date again"),
        }
        self.state_error.store(error.map(Arc::new));
    }
}

impl Generation {
    fn acknowledgement(&self) -> Acknowledgement {
        Acknowledgement {
            generation: self.number,
            digest: self.dataplane.digest(),
        }
    }
}
