//! Packed lookups, from the client's side.

use bytes::Bytes;
use foldhash::HashMap;
use tokio_stream::{Stream, StreamExt};
use tonic::Streaming;

use super::convert::parse_hop_or_dash;
use super::{CardClient, HostPort, RpcError, pack_keys, proto};
use crate::route::{Hop, HopId, Key, NO_ROUTE, ParseError};

#[derive(Debug, thiserror::Error)]
enum MalformedReply {
    #[error("its reply is malformed: {0}")]
    BadHop(ParseError),
    #[error("its reply is malformed: it does not name hop {id}")]
    UnnamedHop { id: HopId },
    #[error("{answers} answers came for {keys} keys")]
    WrongCount { answers: usize, keys: usize },
}

/// A card's answers to one batch of keys.
#[derive(Debug, Default)]
pub struct Answers {
    generation: u64,
    packed_ids: Bytes,
    /// What the card last said of each id that it has named. `None` is an id that has been vacated.
    hops: HashMap<HopId, Option<Hop>>,
}

impl Answers {
    /// The generation that gave all of them.
    pub fn generation(&self) -> u64 {
        self.generation
    }

    /// The hop for each key, in order; `None` is no route.
    pub fn hops(&self) -> impl ExactSizeIterator<Item = Option<&Hop>> {
        self.ids().map(|id| self.hops.get(&id)?.as_ref())
    }

    fn ids(&self) -> impl ExactSizeIterator<Item = HopId> {
        let (ids, _) = self.packed_ids.as_chunks();
        ids.iter().map(|bytes| HopId::from_le_bytes(*bytes))
    }

    /// Takes the next reply of a stream, which names only the ids that are new to this client.
    fn absorb(&mut self, reply: proto::LookupResponse) -> Result<(), MalformedReply> {
        self.generation = reply.generation;
        self.packed_ids = reply.packed_hop_ids;
        for (id, hop) in reply.hops {
            let hop = parse_hop_or_dash(&hop).map_err(MalformedReply::BadHop)?;
            self.hops.insert(id, hop);
        }
        // An id that was never named must not pass for no route.
        for id in self.ids() {
            if id != NO_ROUTE && !self.hops.contains_key(&id) {
                return Err(MalformedReply::UnnamedHop { id });
            }
        }
        Ok(())
    }

    /// The answers of a reply that stands alone, to a request of `keys` keys.
    fn from_reply(reply: proto::LookupResponse, keys: usize) -> Result<Self, MalformedReply> {
        let mut answers = Self::default();
        answers.absorb(reply)?;
        let count = answers.ids().len();
        if count != keys {
            return Err(MalformedReply::WrongCount {
                answers: count,
                keys,
            });
        }
        Ok(answers)
    }
}

/// Answers that arrive batch by batch, in the order of the requests.
#[derive(Debug)]
pub struct AnswerStream {
    card: HostPort,
    replies: Streaming<proto::LookupResponse>,
    answers: Answers,
}

impl AnswerStream {
    /// The answers to the next batch, or `None` after the last.
    pub async fn next(&mut self) -> Result<Option<&Answers>, RpcError> {
        let reply = self
            .replies
            .message()
            .await
            .map_err(|status| RpcError::from_status(self.card.as_str(), &status))?;
        let Some(reply) = reply else { return Ok(None) };
        self.answers
            .absorb(reply)
            .map_err(|cause| RpcError::new(self.card.as_str(), cause))?;
        Ok(Some(&self.answers))
    }
}

fn request(table: &str, keys: &[Key]) -> proto::LookupRequest {
    proto::LookupRequest {
        table: table.into(),
        addresses: Vec::new(),
        packed_keys: pack_keys(keys).into(),
        kind: keys.first().map_or("", |key| key.kind().name()).into(),
    }
}

impl CardClient {
    /// Looks up one batch: at most [`MAX_BATCH`](crate::MAX_BATCH) keys, all of the table's kind.
    /// For one of a server's named tables, they are all of one family.
    pub async fn lookup(&mut self, table: &str, keys: &[Key]) -> Result<Answers, RpcError> {
        let reply = self.stub.lookup(request(table, keys)).await;
        let reply = self.address.reply(reply)?;
        Answers::from_reply(reply, keys.len())
            .map_err(|cause| RpcError::new(self.address.as_str(), cause))
    }

    /// Looks up keys as text, and gives each hop as the card spells it.
    pub(crate) async fn lookup_text(&mut self, keys: &[Key]) -> Result<Vec<String>, RpcError> {
        let request = proto::LookupRequest {
            addresses: keys.iter().map(Key::to_string).collect(),
            ..proto::LookupRequest::default()
        };
        let reply = self.address.reply(self.stub.lookup(request).await)?;
        Ok(reply.answers.into_iter().map(|answer| answer.hop).collect())
    }

    /// Looks up batch after batch, without waiting for one to be answered before sending the next.
    pub async fn lookup_stream<B: AsRef<[Key]>>(
        &mut self,
        table: &str,
        batches: impl Stream<Item = B> + Send + 'static,
    ) -> Result<AnswerStream, RpcError> {
        let table = table.to_owned();
        let requests = batches.map(move |keys| request(&table, keys.as_ref()));
        let replies = self.stub.lookup_stream(requests).await;
        Ok(AnswerStream {
            card: self.address.clone(),
            replies: self.address.reply(replies)?,
            answers: Answers::default(),
        })
    }
}
