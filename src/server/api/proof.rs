//! The `Prove` call, and a proof in its wire form.

use bytes::Bytes;
use tonic::{Request, Status, Streaming};

use super::Controller;
use crate::route::{TableName, hop_or_dash};
use crate::rpc::{ControllerClient, Staging, proto};
use crate::server::targets::cards::ProofError;
use crate::verify::{Check, Difference, Proof, TableVerdict};

pub(super) async fn prove(
    controller: &Controller,
    staging: &Staging,
    request: Request<Streaming<proto::InstallRequest>>,
) -> Result<proto::Proof, Status> {
    let key = ControllerClient::DIGEST_KEY;
    let Some(Ok(digest)) = request.metadata().get(key).map(|value| value.to_str()) else {
        return Err(Status::invalid_argument(format!(
            "the call lacks the metadata {key}"
        )));
    };
    let digest = digest.to_owned();
    // The staged file keeps its room while the call waits for its turn, which bounds the waiting.
    let staged = staging.receive(request.into_inner(), |_| Ok(())).await?;
    let table = controller.meant(TableName::if_given(&staged.header.table)?.as_ref())?;
    let file = Bytes::copy_from_slice(staged.bytes());
    let proof = controller
        .fleet
        .prove_for_client(&table, file, digest)
        .await?;
    Ok(proof.into())
}

impl From<ProofError> for Status {
    fn from(error: ProofError) -> Self {
        match error {
            ProofError::NoRoutes => Self::failed_precondition(error.to_string()),
            _ => Self::internal(error.to_string()),
        }
    }
}

impl From<Proof> for proto::Proof {
    fn from(proof: Proof) -> Self {
        Self {
            tables: proof.verdict.tables.into_iter().map(Into::into).collect(),
            missing_tables: proof.verdict.missing_tables,
            unexpected_tables: proof.verdict.unexpected_tables,
            damage: proof.damage.unwrap_or_default(),
            punted_ranges: proof.punted_ranges,
            waiting: proof.waiting,
            unknown_image: proof.unknown_image,
        }
    }
}

impl From<TableVerdict> for proto::TableProof {
    fn from(table: TableVerdict) -> Self {
        Self {
            name: table.name,
            routes: table.routes,
            ranges: table.ranges,
            lookups: table.lookups,
            differing: table.differing,
            differences: table.differences.into_iter().map(Into::into).collect(),
        }
    }
}

impl From<Difference> for proto::WrongRange {
    fn from(difference: Difference) -> Self {
        Self {
            first: difference.first.to_string(),
            last: difference.last.to_string(),
            expected: hop_or_dash(difference.expected.as_ref()).to_string(),
            found: hop_or_dash(difference.found.as_ref()).to_string(),
            by_lookup: difference.check != Check::Decode,
        }
    }
}
