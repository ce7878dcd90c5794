//! Has a server prove what a card holds.

use std::time::Duration;

use crate::route::TableName;
use crate::rpc::{CardClient, ControllerClient, Pulled, RpcError};
use crate::verify::Proof;

/// A server may forget an image between the pull and the proof, as when its routes are replaced.
const ATTEMPTS: u32 = 3;
/// The card gets this long to move on to an image that the server knows.
const PAUSE: Duration = Duration::from_millis(500);

/// Reads a table back from the card, and has the server compare that generation with its routes.
pub(crate) async fn prove_against_server(
    card: &mut CardClient,
    table: &TableName,
    server: &mut ControllerClient,
) -> Result<(Pulled, Proof), RpcError> {
    let mut attempt = 1;
    loop {
        let pulled = card.pull(table).await?;
        let proof = server.prove(&pulled).await?;
        if proof.passed() || !proof.unknown_image || attempt == ATTEMPTS {
            return Ok((pulled, proof));
        }
        attempt += 1;
        tokio::time::sleep(PAUSE).await;
    }
}
