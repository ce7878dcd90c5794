//! When the records of an input were written.

use crate::route::{Event, Timestamp};

/// When a record was written.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum RecordTime {
    #[default]
    Unknown,
    /// What the record says has happened then.
    Logged(Timestamp),
    /// The record is part of a dump that began then. A dump may take minutes, but is one whole.
    Dumped(Timestamp),
}

impl RecordTime {
    pub(super) fn note_log(&mut self, time: Option<Timestamp>) {
        *self = time.map_or(*self, Self::Logged);
    }

    pub(super) fn note_dump(&mut self, time: Option<Timestamp>) {
        if !matches!(self, Self::Dumped(_)) {
            *self = time.map_or(*self, Self::Dumped);
        }
    }

    pub fn timestamp(self) -> Option<Timestamp> {
        match self {
            Self::Unknown => None,
            Self::Logged(time) | Self::Dumped(time) => Some(time),
        }
    }

    /// Gives the record's announcements their age. Those of a dump are older than the dump.
    pub fn date(self, events: &mut [Event]) {
        if let Self::Logged(time) = self {
            for event in events {
                event.date(time);
            }
        }
    }
}
