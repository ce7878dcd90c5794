//! What has happened to feeds, peers, cards and alarms, in order.

use std::collections::VecDeque;
use std::sync::Mutex;

use crate::lock;
use crate::route::Timestamp;

/// Older entries go.
const LENGTH: usize = 10_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Topic {
    Feed,
    Peer,
    Alarm,
    Rebuild,
    /// A reload, a release, a freeze or a thaw.
    Operator,
}

impl Topic {
    pub fn name(self) -> &'static str {
        match self {
            Self::Feed => "feed",
            Self::Peer => "peer",
            Self::Alarm => "alarm",
            Self::Rebuild => "rebuild",
            Self::Operator => "operator",
        }
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Incident {
    pub topic: Topic,
    pub is_trouble: bool,
    pub text: String,
}

impl Incident {
    pub fn plain(topic: Topic, text: String) -> Self {
        Self {
            topic,
            is_trouble: false,
            text,
        }
    }

    pub fn trouble(topic: Topic, text: String) -> Self {
        Self {
            is_trouble: true,
            ..Self::plain(topic, text)
        }
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Entry {
    /// Counts from 1, since the server started.
    pub number: u64,
    pub time: Timestamp,
    pub incident: Incident,
}

#[derive(Debug, Default)]
pub(crate) struct Timeline(Mutex<VecDeque<Entry>>);

impl Timeline {
    pub fn add(&self, incident: Incident) {
        let mut entries = lock(&self.0);
        let number = entries.back().map_or(1, |last| last.number + 1);
        if entries.len() == LENGTH {
            entries.pop_front();
        }
        entries.push_back(Entry {
            number,
            time: Timestamp::now(),
            incident,
        });
    }

    /// The last `count` entries that `is_wanted` accepts, the latest first.
    pub fn latest(&self, count: usize, is_wanted: impl Fn(&Entry) -> bool) -> Vec<Entry> {
        let entries = lock(&self.0);
        let wanted = entries.iter().rev().filter(|entry| is_wanted(entry));
        wanted.take(count).cloned().collect()
    }
}
