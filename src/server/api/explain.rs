//! Follows a destination through a table's RIB, and through every card that should hold it.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use super::error::parse;
use super::{Controller, QuestionError};
use crate::route::TableName;
use crate::rpc::{RpcError, proto};
use crate::server::targets::cards::ManagedCard;

/// A card that is slower than this to trace an address is left out of an explanation.
const TRACE_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Debug, thiserror::Error)]
enum TraceError {
    #[error("it is not connected")]
    NotConnected,
    #[error("it cannot hold this table")]
    NotHeld,
    #[error("it does not answer")]
    NoAnswer,
    #[error("{}", .0.cause())]
    Refused(#[from] RpcError),
}

impl Controller {
    pub async fn explain(
        &self,
        request: &proto::ExplainRequest,
    ) -> Result<proto::Explanation, QuestionError> {
        let destination = parse(&request.address)?;
        let table = self.table_of(&request.table)?;
        let asked = table.clone();
        let routes = self
            .core
            .read(move |core| core.explain(&asked, destination));
        let routes = routes.await?.ok_or(QuestionError::Gone)?;
        let mut traces = Vec::new();
        for card in self.fleet.cards() {
            if let Some(address) = routes.example
                && card.slot(&table).is_some()
            {
                traces.push(tokio::spawn(card_trace(card, table.clone(), address)));
            }
        }
        let mut explanation = proto::Explanation::from(routes);
        for trace in traces {
            if let Ok(trace) = trace.await {
                explanation.cards.push(trace);
            }
        }
        Ok(explanation)
    }
}

async fn card_trace(card: Arc<ManagedCard>, table: TableName, address: IpAddr) -> proto::CardTrace {
    let mut answer = proto::CardTrace {
        card: card.address.to_string(),
        ..Default::default()
    };
    match trace(&card, &table, address).await {
        Ok(trace) => {
            answer.generation = trace.generation;
            answer.hop = trace.hop;
            answer.reads = trace.reads;
        }
        Err(error) => answer.error = error.to_string(),
    }
    answer
}

async fn trace(
    card: &ManagedCard,
    table: &TableName,
    address: IpAddr,
) -> Result<proto::TraceResponse, TraceError> {
    let mut client = card.client().ok_or(TraceError::NotConnected)?;
    let place = card.place_of(table).ok_or(TraceError::NotHeld)?.to_wire();
    let reply = tokio::time::timeout(TRACE_TIMEOUT, client.raw_trace(&place, address.into())).await;
    Ok(reply.map_err(|_| TraceError::NoAnswer)??)
}
