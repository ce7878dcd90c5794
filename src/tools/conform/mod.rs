//! Puts anyone's card through the protocol, and says what it breaks.

mod checks;
mod rig;
mod routes;

use std::time::Duration;

use checks::Check;
use rig::Rig;
use serde::Serialize;
use tokio::time::timeout;
use tonic::Code;

use crate::compiler::{BuildError, ProfileError};
use crate::image::ImageError;
use crate::route::TableName;
use crate::rpc::{CardClient, RpcError};
use crate::scheme::Schemes;

/// How long one check may take.
const PATIENCE: Duration = Duration::from_secs(120);

/// Something that a card does otherwise than the protocol says.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Breach {
    #[error("a call failed: {}", .0.cause())]
    Rpc(#[from] RpcError),
    #[error("it did not finish within {} seconds", PATIENCE.as_secs())]
    Stalled,
    #[error("its profile: {0}")]
    Profile(#[from] ProfileError),
    #[error("not even empty tables fit it: {0}")]
    NoRoom(#[from] BuildError),
    #[error("its schemes and its profile leave no room for a patch to try")]
    NoPatch,
    #[error("the file that it reads back: {0}")]
    Image(#[from] ImageError),
    #[error("a write after generation {earlier} made generation {generation}")]
    Generation { earlier: u64, generation: u64 },
    #[error("its status has generation {generation}, though its last write made {earlier}")]
    StrayGeneration { earlier: u64, generation: u64 },
    #[error("{origin} has the digest {found}, not {due}")]
    Digest {
        origin: &'static str,
        found: String,
        due: String,
    },
    #[error("{wrong} of its answers are wrong; {example}")]
    Answers { wrong: u64, example: String },
    #[error("it took {what}, to which the answer is {due:?}")]
    Accepted { what: &'static str, due: Code },
    #[error("the answer to {what} is {due:?}, not {:?}: {}", error.code().unwrap_or(Code::Unknown), error.cause())]
    WrongCode {
        what: &'static str,
        due: Code,
        error: RpcError,
    },
    #[error("its status does not show election id {election_id}, with the name of its controller")]
    Claim { election_id: u64 },
}

/// Why a card was not put through any check, or not put back as it was.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ConformError {
    #[error(transparent)]
    Rpc(#[from] RpcError),
    #[error(
        "the card is under the live controller {0:?}; stop that first, since the checks replace its table"
    )]
    InUse(String),
    #[error("the checks would replace the card's table, which cannot be read back first ({}); empty the card", .0.cause())]
    NoBackup(RpcError),
    #[error("the card's own table could not be put back: {}", .0.cause())]
    NotRestored(RpcError),
    #[error(transparent)]
    Unusable(#[from] Breach),
}

#[derive(Debug, Serialize)]
pub(crate) struct Conformance {
    pub passed: bool,
    pub checks: Vec<Outcome>,
}

#[derive(Debug, Serialize)]
pub(crate) struct Outcome {
    pub name: &'static str,
    /// What the card has broken, if anything.
    pub breach: Option<String>,
}

/// Runs every check on the default table, which it then puts back as it was. A card that
/// declares no engines is sent `schemes`.
pub(crate) async fn conform(
    mut client: CardClient,
    schemes: Schemes,
) -> Result<Conformance, ConformError> {
    let status = client.status().await?;
    if !status.controller.is_empty() {
        return Err(ConformError::InUse(status.controller));
    }
    let mut own_file = None;
    if status.generation > 0 {
        let pulled = client.pull(&TableName::default()).await;
        own_file = Some(pulled.map_err(ConformError::NoBackup)?.file);
    }

    let mut rig = Rig::new(client, &status, schemes)?;
    // With an id of our own, an install need not wait for the card to see a stream end.
    rig.election_id = rig.election_id.min(u64::MAX / 2) + 1;
    let mut checks = Vec::new();
    for check in Check::ALL {
        let outcome = timeout(PATIENCE, check.run(&mut rig)).await;
        let breach = outcome.unwrap_or(Err(Breach::Stalled)).err();
        checks.push(Outcome {
            name: check.name(),
            breach: breach.map(|breach| breach.to_string()),
        });
    }
    rig.restore(own_file)
        .await
        .map_err(ConformError::NotRestored)?;
    Ok(Conformance {
        passed: checks.iter().all(|outcome| outcome.breach.is_none()),
        checks,
    })
}
