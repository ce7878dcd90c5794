//! Changes what the card forwards with: check, store, then switch. Every function here blocks.

use std::collections::BTreeMap;
use std::io;
use std::sync::atomic::Ordering;

use prost::Message;

use super::arbitration::{ArbitrationError, StreamId};
use super::banks::{Banks, PatchError};
use super::room::NoRoom;
use super::store::{OpenError, SavedTable, Store};
use super::{Card, Generation, NoImage};
use crate::compiler::Purpose;
use crate::device::{DeviceError, Driver};
use crate::image::{Digest, Image, ImageError};
use crate::lock;
use crate::route::{TableName, TableNameError};
use crate::rpc::DecodePatchError;
use crate::rpc::proto::{ImagePatch, PatchRequest};
use crate::scheme::dataplane::Dataplane;
use crate::scheme::{Patch, Scrutiny};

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
    DoesNotFit(#[from] NoRoom),
    #[error(transparent)]
    BadName(#[from] TableNameError),
    #[error("the card refused the patch: {0}")]
    MalformedPatch(DecodePatchError),
    #[error(transparent)]
    Patch(#[from] PatchError),
    #[error(transparent)]
    Device(#[from] DeviceError),
    /// A record of the journal holds no request.
    #[error(transparent)]
    MalformedRecord(#[from] prost::DecodeError),
}

/// By what right a client writes outside a stream of patches.
#[derive(Debug, Clone, Copy)]
pub(super) struct Authority {
    /// 0 if the client has none.
    pub election_id: u64,
    /// Whether to write even though the card has a live controller.
    pub force: bool,
}

/// What the card forwards with after a write.
pub(super) struct Acknowledgement {
    pub generation: u64,
    pub digest: Digest,
}

/// What only one write at a time may use.
#[derive(Debug, Default)]
pub(super) struct Writer {
    banks: BTreeMap<TableName, Banks>,
    /// Of all the images that are forwarding.
    total_bits: u64,
    store: Option<Store>,
    /// It comes after the state has been restored, so the device never goes through the journal.
    pub driver: Option<Driver>,
}

impl Card {
    /// `purpose` says how the image is measured against the profile.
    pub(super) fn install_image(
        &self,
        table: &TableName,
        file: &[u8],
        authority: Authority,
        purpose: Purpose,
    ) -> Result<Acknowledgement, WriteError> {
        let (dataplane, banks) = open_image(file)?;
        let mut writer = lock(&self.writer);
        self.room_for(table, writer.total_bits)
            .check(dataplane.image(), purpose)?;
        self.authorise(&mut writer, authority)?;
        self.drive(&mut writer, |driver| driver.load(dataplane.image()))?;
        writer.banks.insert(table.clone(), banks);
        let installed = self.publish(&mut writer, table, dataplane, None);
        self.counters.installs.fetch_add(1, Ordering::Relaxed);
        tracing::debug!(
            table = table.as_str(),
            generation = installed.generation,
            digest = installed.digest.to_string(),
            "forwarding with a new image"
        );
        Ok(installed)
    }

    pub(super) fn remove_table(
        &self,
        table: &TableName,
        authority: Authority,
    ) -> Result<(), WriteError> {
        let mut writer = lock(&self.writer);
        self.authorise(&mut writer, authority)?;
        let Some(current) = self.tables.get(table.as_str()) else {
            return Ok(());
        };
        self.drive(&mut writer, Driver::clear)?;
        if let Some(store) = &mut writer.store {
            store.remove(table);
            self.note_state(store);
        }
        writer.banks.remove(table);
        writer.total_bits -= current.dataplane.image().bits();
        self.tables.remove(table);
        tracing::info!("table {table} is removed");
        Ok(())
    }

    /// A request without patches only takes control, and gets `None` if the table has no image.
    ///
    /// The request comes in its wire form, because that is also how the journal keeps it.
    pub(super) fn apply_patches(
        &self,
        stream: StreamId,
        request: PatchRequest,
    ) -> Result<Option<Acknowledgement>, WriteError> {
        let table = TableName::from_wire(&request.table)?;
        let mut writer = lock(&self.writer);
        lock(&self.arbitration).check_stream(request.election_id, &request.controller)?;
        self.raise_election_id(&mut writer, request.election_id)?;
        lock(&self.arbitration).open(stream, &request.controller);
        if request.patches.is_empty() {
            let current = self.tables.get(table.as_str());
            return Ok(current.map(|current| current.acknowledgement()));
        }
        let encoded = writer.store.is_some().then(|| request.encode_to_vec());
        let count = request.patches.len() as u64;
        let next = self.patched(&mut writer, &table, request.patches)?;
        self.counters.patches.fetch_add(count, Ordering::Relaxed);
        Ok(Some(self.publish(
            &mut writer,
            &table,
            next,
            encoded.as_deref(),
        )))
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
        for table in saved.tables {
            let name = table.name.clone();
            if let Err(error) = self.replay(&mut writer, table) {
                store.note_damage(&name, error);
            }
        }
        self.note_state(&store);
        writer.store = Some(store);
        Ok(())
    }

    /// Opens a saved image and applies its journal. After an error, the last generation that was
    /// sound is forwarding.
    fn replay(&self, writer: &mut Writer, saved: SavedTable) -> Result<(), WriteError> {
        let table = &saved.name;
        let (dataplane, banks) = open_image(&saved.image.bytes)?;
        self.room_for(table, writer.total_bits)
            .check(dataplane.image(), Purpose::Patch)?;
        writer.banks.insert(table.clone(), banks);
        self.switch(writer, table, saved.image.number, dataplane);
        for encoded in saved.journal {
            let request = PatchRequest::decode(encoded)?;
            let next = self.patched(writer, table, request.patches)?;
            self.publish(writer, table, next, None);
        }
        Ok(())
    }

    /// Brings the state directory up to date if it has fallen behind, and waits for the disk.
    pub(crate) fn flush(&self) {
        if let Some(store) = &mut lock(&self.writer).store {
            self.store_again(store);
            store.flush();
            self.note_state(store);
        }
    }

    /// Stores what the card holds, where the last attempt failed and another is due.
    pub(super) fn retry_store(&self) {
        if let Some(store) = &mut lock(&self.writer).store
            && store.is_retry_due()
        {
            self.store_again(store);
            self.note_state(store);
        }
    }

    fn store_again(&self, store: &mut Store) {
        let election_id = lock(&self.arbitration).election_id();
        store.retry_election_id(election_id);
        for table in store.behind() {
            match self.tables.get(table.as_str()) {
                Some(current) => {
                    store.save_image(&table, current.number, current.dataplane.image());
                }
                None => store.remove(&table),
            }
        }
    }

    fn patched(
        &self,
        writer: &mut Writer,
        table: &TableName,
        patches: Vec<ImagePatch>,
    ) -> Result<Dataplane, WriteError> {
        let current = self.tables.current(table)?;
        let patches: Vec<Patch> = patches
            .into_iter()
            .map(Patch::try_from)
            .collect::<Result<_, _>>()
            .map_err(WriteError::MalformedPatch)?;
        let room = self.room_for(table, writer.total_bits);
        let banks = writer.banks.entry(table.clone()).or_default();
        let next = banks.patch(&current.dataplane, &patches, &room)?;
        let before = current.dataplane.image();
        if let Err(error) = self.drive(writer, |driver| {
            driver.patch(before, &patches, next.image())
        }) {
            // The banks are those of an image that will never forward.
            writer.banks.remove(table);
            return Err(error.into());
        }
        Ok(next)
    }

    fn authorise(&self, writer: &mut Writer, authority: Authority) -> Result<(), WriteError> {
        lock(&self.arbitration).check_install(authority.election_id, authority.force)?;
        self.raise_election_id(writer, authority.election_id)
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
        table: &TableName,
        dataplane: Dataplane,
        request: Option<&[u8]>,
    ) -> Acknowledgement {
        let number = self
            .tables
            .get(table.as_str())
            .map_or(0, |current| current.number)
            + 1;
        if let Some(store) = &mut writer.store {
            match request {
                Some(request) => store.save_patched(table, number, dataplane.image(), request),
                None => store.save_image(table, number, dataplane.image()),
            }
            self.note_state(store);
        }
        self.switch(writer, table, number, dataplane)
    }

    fn switch(
        &self,
        writer: &mut Writer,
        table: &TableName,
        number: u64,
        dataplane: Dataplane,
    ) -> Acknowledgement {
        if let Some(outgoing) = self.tables.get(table.as_str()) {
            writer.total_bits -= outgoing.dataplane.image().bits();
        }
        writer.total_bits += dataplane.image().bits();
        let profile = self.settings.profile.as_ref();
        let usage = profile.map(|profile| profile.usage(dataplane.image(), Purpose::Patch));
        let next = Generation {
            number,
            dataplane,
            usage: usage.unwrap_or_default(),
        };
        let acknowledgement = next.acknowledgement();
        self.tables.switch(table, next);
        acknowledgement
    }

    /// Puts the store's error in the card's status, and logs it if it has changed.
    fn note_state(&self, store: &Store) {
        self.state_error.set(store.error().map(ToString::to_string));
    }
}

fn open_image(file: &[u8]) -> Result<(Dataplane, Banks), WriteError> {
    let (image, hashes) = Image::with_hashes(file).map_err(WriteError::BadImage)?;
    let dataplane = Dataplane::open(hashes.digest(), image, Scrutiny::Whole);
    Ok((dataplane.map_err(WriteError::BadImage)?, Banks::new(hashes)))
}

impl Generation {
    fn acknowledgement(&self) -> Acknowledgement {
        Acknowledgement {
            generation: self.number,
            digest: self.dataplane.digest(),
        }
    }
}
