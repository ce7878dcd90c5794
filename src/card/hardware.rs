//! The card's device, if it has one. It is written before the card's own copy is replaced, and an
//! audit reads it instead of that copy. Every function here blocks.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread;

use super::write::{WriteError, Writer};
use super::{Card, Generation};
use crate::device::{Device, DeviceError, Driver};
use crate::image::Image;
use crate::lock;
use crate::route::TableName;

impl Card {
    /// Gives the device what the card has restored.
    pub(super) fn attach(&self, device: Box<dyn Device>) -> Result<(), DeviceError> {
        let profile = self.settings.profile.as_deref();
        let mut driver = Driver::open(device, profile.expect("a device comes with a profile"))?;
        if let Some(current) = self.tables.get(TableName::default().as_str()) {
            driver.load(current.dataplane.image())?;
        }
        self.does_device_answer
            .store(driver.can_look_up(), Ordering::Relaxed);
        lock(&self.writer).driver = Some(driver);
        Ok(())
    }

    /// Changes the device. An error stays in the status until a change succeeds.
    pub(super) fn drive(
        &self,
        writer: &mut Writer,
        change: impl FnOnce(&mut Driver) -> Result<(), DeviceError>,
    ) -> Result<(), DeviceError> {
        let Some(driver) = &mut writer.driver else {
            return Ok(());
        };
        let outcome = change(driver);
        self.device_error
            .set(outcome.as_ref().err().map(ToString::to_string));
        outcome
    }

    /// Runs a batch of lookups, with the device if that answers them. No write then comes between
    /// the batch's choice of a generation and its last key.
    pub(super) fn with_searcher<T>(&self, batch: impl FnOnce(Option<&mut Driver>) -> T) -> T {
        if !self.does_device_answer.load(Ordering::Relaxed) {
            return batch(None);
        }
        tokio::task::block_in_place(|| batch(lock(&self.writer).driver.as_mut()))
    }

    /// A table's generation, and the image that the memories really hold for it.
    pub(super) fn read_back(
        &self,
        table: &TableName,
    ) -> Result<(Arc<Generation>, Image), WriteError> {
        if !self.has_device {
            let current = self.tables.current(table)?;
            let image = current.dataplane.image().clone();
            return Ok((current, image));
        }
        let outcome = self.read_device(table);
        if let Err(WriteError::Device(error)) = &outcome {
            self.device_error.set(Some(error.to_string()));
        }
        outcome
    }

    /// A device may take seconds to read. So writes go on between its runs, and only those that
    /// differ are read again for the one generation that is returned.
    fn read_device(&self, table: &TableName) -> Result<(Arc<Generation>, Image), WriteError> {
        let runs = self.with_driver(table, |driver, current| {
            Ok(driver.runs(current.dataplane.image()))
        })?;
        let mut suspects = Vec::new();
        for run in runs {
            let difference = self.with_driver(table, |driver, current| {
                driver.compare(current.dataplane.image(), &run)
            })?;
            suspects.extend(difference.map(|_| run));
            thread::yield_now();
        }
        self.with_driver(table, |driver, current| {
            let mut image = current.dataplane.image().clone();
            for run in &suspects {
                if let Some(found) = driver.compare(current.dataplane.image(), run)? {
                    let memory = Arc::make_mut(&mut image.memories[found.memory]);
                    memory.paste_all(found.address, &found.words);
                    let name = memory.name();
                    self.device_error.set(Some(format!(
                        "the device's memory {name} is not as it was written"
                    )));
                }
            }
            Ok((current, image))
        })
    }

    fn with_driver<T>(
        &self,
        table: &TableName,
        work: impl FnOnce(&mut Driver, Arc<Generation>) -> Result<T, DeviceError>,
    ) -> Result<T, WriteError> {
        let mut writer = lock(&self.writer);
        let current = self.tables.current(table)?;
        let driver = writer
            .driver
            .as_mut()
            .expect("it is attached before the card serves");
        Ok(work(driver, current)?)
    }

    /// What keeps the device from forwarding as the image says.
    pub(super) fn device_fault(&self) -> Option<String> {
        let own = self.device_error.get();
        own.or_else(|| self.monitor.as_ref()?.fault())
    }
}
