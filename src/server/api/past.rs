//! The history of a route, and the timeline.

use super::error::parse;
use super::{Controller, QuestionError};
use crate::route::hop_or_dash;
use crate::rpc::proto;
use crate::server::history::{RouteChange, Story};
use crate::server::timeline::Entry;

const MAX_CHANGES: usize = 10_000;

impl Controller {
    pub async fn history(
        &self,
        request: &proto::HistoryRequest,
    ) -> Result<proto::RouteHistory, QuestionError> {
        let destination = parse(&request.prefix)?;
        let table = self.table_of(&request.table)?;
        let story = self.consult(move |ledger| ledger.story(&table, destination, MAX_CHANGES));
        Ok(story.await??.into())
    }

    pub fn timeline(&self, request: &proto::TimelineRequest) -> proto::Timeline {
        let is_wanted = |entry: &Entry| {
            (request.before == 0 || entry.number < request.before)
                && (request.topic.is_empty() || request.topic == entry.incident.topic.name())
        };
        let count = match request.limit {
            0 => usize::MAX,
            limit => limit as usize,
        };
        let entries = self.core.timeline.latest(count, is_wanted);
        proto::Timeline {
            entries: entries.into_iter().map(Into::into).collect(),
        }
    }
}

impl From<Story> for proto::RouteHistory {
    fn from(story: Story) -> Self {
        Self {
            changes: story.changes.into_iter().map(Into::into).collect(),
            omitted: story.omitted,
            since: story.earliest.to_string(),
        }
    }
}

impl From<RouteChange> for proto::RouteChange {
    fn from(change: RouteChange) -> Self {
        Self {
            time: change.time.to_string(),
            prefix: change.prefix.to_string(),
            old_hop: hop_or_dash(change.old.as_ref()).to_string(),
            new_hop: hop_or_dash(change.new.as_ref()).to_string(),
            cause: change.cause.to_string(),
        }
    }
}

impl From<Entry> for proto::TimelineEntry {
    fn from(entry: Entry) -> Self {
        Self {
            number: entry.number,
            time: entry.time.to_string(),
            topic: entry.incident.topic.name().into(),
            text: entry.incident.text,
            trouble: entry.incident.is_trouble,
        }
    }
}
