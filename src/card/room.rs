//! Whether the card has room for one table's image, beside all the others.

use super::Card;
use crate::compiler::{DoesNotFit, Profile, Purpose, Usage};
use crate::image::Image;
use crate::route::{MAX_NAMED_TABLES, TableName};

/// The most bytes in the memories of all images together.
const MAX_TOTAL_BYTES: u64 = 8 << 30;

#[derive(Debug, thiserror::Error)]
pub(super) enum NoRoom {
    #[error(transparent)]
    Profile(#[from] DoesNotFit),
    #[error("the limit of {MAX_NAMED_TABLES} tables is reached")]
    Tables,
    #[error("its device holds only the default table")]
    NamedTable,
    #[error("all tables together would pass the limit of {MAX_TOTAL_BYTES} bytes")]
    Bytes,
}

/// What the other tables leave to one.
#[derive(Default)]
pub(super) struct Room<'a> {
    profile: Option<&'a Profile>,
    /// Whether the card has a device, and that has no place for the table.
    is_beside_device: bool,
    other_tables: usize,
    other_bits: u64,
    other_usage: Vec<Usage>,
}

impl Card {
    /// `total_bits` are those of all the images, with the table's present one.
    pub(super) fn room_for(&self, table: &TableName, total_bits: u64) -> Room<'_> {
        let own = self.tables.get(table.as_str());
        let profile = self.settings.profile.as_deref();
        let mut other_usage = Vec::new();
        if profile.is_some() {
            let tables = self.tables.all();
            let others = tables.iter().filter(|(name, _)| name != table);
            other_usage = Usage::total(others.flat_map(|(_, generation)| &generation.usage));
        }
        Room {
            profile,
            is_beside_device: self.has_device && !table.is_default(),
            other_tables: self.tables.count() - usize::from(own.is_some()),
            other_bits: total_bits - own.map_or(0, |own| own.dataplane.image().bits()),
            other_usage,
        }
    }
}

impl Room<'_> {
    pub fn check(&self, image: &Image, purpose: Purpose) -> Result<(), NoRoom> {
        if self.is_beside_device {
            return Err(NoRoom::NamedTable);
        }
        if self.other_tables >= MAX_NAMED_TABLES {
            return Err(NoRoom::Tables);
        }
        if self.other_bits + image.bits() > 8 * MAX_TOTAL_BYTES {
            return Err(NoRoom::Bytes);
        }
        if let Some(profile) = self.profile {
            let own = profile.usage(image, purpose);
            profile.check_usage(Usage::total(own.iter().chain(&self.other_usage)))?;
        }
        Ok(())
    }
}
