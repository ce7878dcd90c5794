//! Changes what the card forwards with: check, store, then switch. All of it blocks.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use prost::Message;
use tonic::Status;

use super::banks::Banks;
use super::store::{Saved, Store};
use super::{Card, Generation};
use crate::compiler::Purpose;
use crate::image::Image;
use crate::image::patch::Patch;
use crate::lock;
use crate::rpc::proto::{ImagePatch, InstallHeader, InstallResponse, PatchRequest, PatchResponse};
use crate::scheme::dataplane::Dataplane;

#[derive(Debug, Default)]
pub(super) struct Writer {
    banks: Banks,
    store: Option<Store>,
}

impl Card {
    pub(super) fn install_image(
        &self,
        header: &InstallHeader,
        file: &[u8],
    ) -> Result<InstallResponse, Status> {
        let dataplane = self.open(
            file,
            if header.patched {
                Purpose::Patch
            } else {
                Purpose::Install
            },
        )?;
        let mut writer = lock(&self.writer);
        lock(&self.arbitration).check_install(header.election_id, header.force)?;
        self.raise(&mut writer, header.election_id)?;
        writer.banks = Banks::default();
        let PatchResponse { generation, digest } = self.publish(&mut writer, dataplane, None);
        self.counters.installs.fetch_add(1, Ordering::Relaxed);
        tracing::debug!(generation, digest, "forwarding with a new image");
        Ok(InstallResponse { generation, digest })
    }

    /// `stream` tells the request's stream from all others.
    pub(super) fn apply_patches(
        &self,
        stream: u64,
        request: PatchRequest,
    ) -> Result<PatchResponse, Status> {
        let mut writer = lock(&self.writer);
        lock(&self.arbitration).check_stream(request.election_id, &request.controller)?;
        self.raise(&mut writer, request.election_id)?;
        lock(&self.arbitration).open(stream, &request.controller);
        if request.patches.is_empty() {
            return Ok(self
                .current()
                .map(|current| current.acknowledgement())
                .unwrap_or_default());
        }
        let record = writer.store.is_some().then(|| request.encode_to_vec());
        let (count, current) = (request.patches.len() as u64, self.current()?);
        let next = self.patched(&mut writer.banks, &current.dataplane, request.patches)?;
        self.counters.patches.fetch_add(count, Ordering::Relaxed);
        Ok(self.publish(&mut writer, next, record.as_deref()))
    }

    /// Takes up where the state directory left off. Only a directory that cannot be used at all is
    /// an error.
    pub(super) fn restore(&self) -> io::Result<()> {
        let Some(directory) = &self.settings.state else {
            return Ok(());
        };
        let (
            mut store,
            Saved {
                election_id,
                image,
                journal,
            },
        ) = Store::open(directory)?;
        let (mut writer, mut restored) = (lock(&self.writer), None);
        lock(&self.arbitration).raise(election_id);
        let replay = || -> Result<(), Status> {
            let Some((number, file)) = image else {
                return Ok(());
            };
            let last = restored.insert(Generation {
                number,
                dataplane: self.open(&file, Purpose::Patch)?,
            });
            for record in journal {
                let request = PatchRequest::decode(record)
                    .map_err(|error| Status::data_loss(error.to_string()))?;
                last.dataplane =
                    self.patched(&mut writer.banks, &last.dataplane, request.patches)?;
                last.number += 1;
            }
            Ok(())
        };
        if let Err(status) = { replay }() {
            store.note_damage(status.message());
        }
        self.forwarding.store(restored.map(Arc::new));
        self.note_state(&store);
        writer.store = Some(store);
        Ok(())
    }

    /// Brings the state directory up to date if it has fallen behind, and waits for the disk.
    pub(crate) fn flush(&self) {
        if let (Some(store), Ok(current)) = (&mut lock(&self.writer).store, self.current()) {
            store.flush(current.number, current.dataplane.image());
            self.note_state(store);
        }
    }

    fn open(&self, file: &[u8], purpose: Purpose) -> Result<Dataplane, Status> {
        let refusal = |cause: String| format!("the card refused the image: {cause}");
        let image = Image::from_bytes(file)
            .map_err(|error| Status::invalid_argument(refusal(error.to_string())))?;
        if let Some(profile) = &self.settings.profile {
            profile
                .check(&image, purpose)
                .map_err(|cause| Status::resource_exhausted(refusal(cause)))?;
        }
        Dataplane::new(image).map_err(|error| Status::invalid_argument(refusal(error.to_string())))
    }

    fn patched(
        &self,
        banks: &mut Banks,
        current: &Dataplane,
        patches: Vec<ImagePatch>,
    ) -> Result<Dataplane, Status> {
        let patches = patches
            .into_iter()
            .map(Patch::try_from)
            .collect::<Result<Vec<Patch>, String>>();
        let patches = patches.map_err(|cause| {
            Status::invalid_argument(format!("the card refused the patch: {cause}"))
        })?;
        banks.patch(current, &patches, self.settings.profile.as_deref())
    }

    /// An id counts only once it is on disk, or a restart would let the old controller back in.
    fn raise(&self, writer: &mut Writer, election_id: u64) -> Result<(), Status> {
        if election_id > lock(&self.arbitration).election_id {
            let saved = writer
                .store
                .as_mut()
                .map_or(Ok(()), |store| store.save_election_id(election_id));
            saved.map_err(|error| {
                Status::unavailable(format!("the card cannot store the election id: {error}"))
            })?;
            lock(&self.arbitration).raise(election_id);
        }
        Ok(())
    }

    /// `record` is the request that made it of the last generation, if one did.
    fn publish(
        &self,
        writer: &mut Writer,
        dataplane: Dataplane,
        record: Option<&[u8]>,
    ) -> PatchResponse {
        let next = Generation {
            number: self.current().map_or(0, |current| current.number) + 1,
            dataplane,
        };
        if let Some(store) = &mut writer.store {
            store.save(next.number, next.dataplane.image(), record);
            self.note_state(store);
        }
        let acknowledgement = next.acknowledgement();
        self.forwarding.store(Some(Arc::new(next)));
        acknowledgement
    }

    fn note_state(&self, store: &Store) {
        if **self.state_error.load() != store.error() {
            match store.error() {
                "" => tracing::info!("the state directory is up to date again"),
                error => tracing::error!("{error}"),
            }
            self.state_error.store(Arc::new(store.error().into()));
        }
    }
}

impl Generation {
    fn acknowledgement(&self) -> PatchResponse {
        PatchResponse {
            generation: self.number,
            digest: self.dataplane.digest().to_string(),
        }
    }
}
