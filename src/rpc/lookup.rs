//! Packed lookups, from the client's side.

use bytes::Bytes;
use foldhash::HashMap;
use tokio_stream::{Stream, StreamExt};
use tonic::Streaming;

use super::{CardClient, HostPort, RpcError, pack_keys, proto};
use crate::route::{Hop, HopId, Key, NO_ROUTE};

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
        self.packed_ids
            .as_chunks()
            .0
            .iter()
            .map(|bytes| HopId::from_le_bytes(*bytes))
    }

    /// Takes the next reply of a stream. An id that was never named must not pass for no route.
    fn absorb(&mut self, reply: proto::LookupResponse, card: &HostPort) -> Result<(), RpcError> {
        let refuse = |cause: String| {
            RpcError::new(card.as_str(), format!("its reply is malformed: {cause}"))
        };
        (self.generation, self.packed_ids) = (reply.generation, reply.packed_hop_ids);
        for (id, hop) in reply.hops {
            let hop = (hop != "-").then(|| hop.parse::<Hop>()).transpose();
            self.hops
                .insert(id, hop.map_err(|error| refuse(error.to_string()))?);
        }
        match self
            .ids()
            .find(|id| *id != NO_ROUTE && !self.hops.contains_key(id))
        {
            Some(id) => Err(refuse(format!("it does not name hop {id}"))),
            None => Ok(()),
        }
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
        self.answers.absorb(reply, &self.card)?;
        Ok(Some(&self.answers))
    }
}

fn request(table: &str, keys: &[Key]) -> proto::LookupRequest {
    proto::LookupRequest {
        table: table.into(),
        addresses: Vec::new(),
        packed_keys: pack_keys(keys).into(),
    }
}

impl CardClient {
    /// Looks up one batch: at most [`MAX_BATCH`](crate::MAX_BATCH) keys, all of the table's kind.
    pub async fn lookup(&mut self, table: &str, keys: &[Key]) -> Result<Answers, RpcError> {
        let reply = self.stub.lookup(request(table, keys)).await;
        let mut answers = Answers::default();
        answers.absorb(self.address.reply(reply)?, &self.address)?;
        match answers.packed_ids.len() / size_of::<HopId>() {
            count if count == keys.len() => Ok(answers),
            count => Err(RpcError::new(
                self.address.as_str(),
                format!("{count} answers came for {} keys", keys.len()),
            )),
        }
    }

    /// Looks up batch after batch, without waiting for one to be answered before sending the next.
    pub async fn lookup_stream<B: AsRef<[Key]>>(
        &mut self,
        table: &str,
        batches: impl Stream<Item = B> + Send + 'static,
    ) -> Result<AnswerStream, RpcError> {
        let table = table.to_owned();
        let replies = self
            .stub
            .lookup_stream(batches.map(move |keys| request(&table, keys.as_ref())))
            .await;
        Ok(AnswerStream {
            card: self.address.clone(),
            replies: self.address.reply(replies)?,
            answers: Answers::default(),
        })
    }
}
