//! Ends an input at a given time, and says so.

use crate::feed::{RecordTime, Tally};
use crate::route::Timestamp;

pub(super) struct Cutoff {
    until: Option<Timestamp>,
    has_seen_time: bool,
}

impl Cutoff {
    pub fn new(until: Option<Timestamp>) -> Self {
        Self {
            until,
            has_seen_time: false,
        }
    }

    /// Whether the record that was just read is early enough. Without `has_more`, there was none.
    pub fn admits(&mut self, time: RecordTime, has_more: bool, tally: &mut Tally) -> bool {
        let Some(until) = self.until else {
            return true;
        };
        let time = time.timestamp();
        self.has_seen_time |= time.is_some();
        if let Some(late) = time.filter(|time| *time > until) {
            let note = format!("--until leaves out all from the record of {late} on");
            tally.notes.push(note);
            tally.cut_at = tally.cut_at.into_iter().chain([late]).min();
            return false;
        }
        if !has_more && !self.has_seen_time {
            let note = "it gives no times, so --until leaves nothing of it out";
            tally.notes.push(note.into());
        }
        true
    }
}
