//! Asks a card for both sides of every boundary, over gRPC, and compares with the oracle.

use serde::Serialize;

use crate::fib::Fib;
use crate::route::{Hop, Key, TableName, hop_or_dash};
use crate::rpc::{CardClient, RpcError};
use crate::verify::Expected;

const BATCH: usize = 16_384;
const EXAMPLES: usize = 10;

#[derive(Debug, Default, Serialize)]
pub(crate) struct CardCheck {
    pub lookups: u64,
    /// Answers that differ from the routes, or never came.
    pub wrong: u64,
    /// The first few of them.
    pub examples: Vec<String>,
}

impl CardCheck {
    pub fn add(&mut self, other: Self) {
        self.lookups += other.lookups;
        self.wrong += other.wrong;
        self.examples.extend(other.examples);
        self.examples.truncate(EXAMPLES);
    }

    fn note_wrong(&mut self, key: Key, expected: Option<&Hop>, found: Option<&Hop>) {
        self.wrong += 1;
        if self.examples.len() < EXAMPLES {
            let expected = hop_or_dash(expected);
            let found = hop_or_dash(found);
            self.examples.push(format!(
                "{key}: the routes say {expected}, the card {found}"
            ));
        }
    }
}

/// Checks the table that the card holds as `table`. If any routes are `punted` by partial
/// offload, `punt` is right for any key.
pub(crate) async fn check_card(
    client: &mut CardClient,
    table: &TableName,
    routes: &[Fib],
    punted: u64,
) -> Result<CardCheck, RpcError> {
    let mut check = CardCheck::default();
    for fib in routes {
        let expected = tokio::task::block_in_place(|| Expected::new(fib, std::iter::empty()));
        let batches = tokio_stream::iter(in_batches(expected.keys()));
        let name = if table.is_default() {
            fib.name()
        } else {
            table.as_str()
        };
        let mut replies = client.lookup_stream(name, batches).await?;

        let mut unanswered = expected.keys().enumerate();
        while let Some(answers) = replies.next().await? {
            for (found, (index, key)) in answers.hops().zip(&mut unanswered) {
                check.lookups += 1;
                let hop = expected.hop_for_key(index);
                let is_punted = punted > 0 && found == Some(&Hop::Punt);
                if found != hop && !is_punted {
                    check.note_wrong(key, hop, found);
                }
            }
        }
        check.wrong += unanswered.count() as u64;
    }
    Ok(check)
}

fn in_batches(keys: impl Iterator<Item = Key>) -> Vec<Vec<Key>> {
    let mut keys = keys.peekable();
    let mut batches = Vec::new();
    while keys.peek().is_some() {
        batches.push(keys.by_ref().take(BATCH).collect());
    }
    batches
}
