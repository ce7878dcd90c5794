//! Asks a card for both sides of every boundary, over gRPC, and compares with the oracle.

use serde::Serialize;

use crate::fib::Fib;
use crate::route::{Hop, Key, hop_or_dash};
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

/// Under partial offload, `punt` is right for any key.
pub(crate) async fn check_card(
    client: &mut CardClient,
    routes: &[Fib],
    may_punt: bool,
) -> Result<CardCheck, RpcError> {
    let mut check = CardCheck::default();
    for fib in routes {
        let expected = tokio::task::block_in_place(|| Expected::new(fib, std::iter::empty()));
        let mut keys = expected.keys();
        let batches: Vec<Vec<Key>> = std::iter::from_fn(|| {
            Some(keys.by_ref().take(BATCH).collect::<Vec<_>>()).filter(|batch| !batch.is_empty())
        })
        .collect();
        let mut replies = client
            .lookup_stream(fib.name(), tokio_stream::iter(batches))
            .await?;

        let mut due = expected.keys().enumerate();
        while let Some(answers) = replies.next().await? {
            for (found, (index, key)) in answers.hops().zip(&mut due) {
                check.lookups += 1;
                let hop = expected.hop_for_key(index);
                if found != hop && !(may_punt && found == Some(&Hop::Punt)) {
                    check.wrong += 1;
                    if check.examples.len() < EXAMPLES {
                        check.examples.push(format!(
                            "{key}: the routes say {}, the card {}",
                            hop_or_dash(hop),
                            hop_or_dash(found)
                        ));
                    }
                }
            }
        }
        check.wrong += due.count() as u64;
    }
    Ok(check)
}
