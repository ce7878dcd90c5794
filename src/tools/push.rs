//! Ships one image file to several cards at once.

use bytes::Bytes;
use serde::Serialize;
use tokio::task::JoinError;

use crate::route::TableName;
use crate::rpc::proto::InstallHeader;
use crate::rpc::{CardClient, Credentials, HostPort, Installed, RpcError};

/// An image file, and how to install it.
#[derive(Clone)]
pub(crate) struct Push {
    pub file: Bytes,
    pub table: TableName,
    /// Whether to install even on a card that is under a live controller.
    pub force: bool,
    pub credentials: Option<Credentials>,
}

/// What became of a push to one card. Exactly one of `installed` and `error` is set.
#[derive(Serialize)]
pub(crate) struct Pushed {
    pub card: String,
    #[serde(flatten)]
    pub installed: Option<Installed>,
    pub error: Option<String>,
}

impl Push {
    /// Returns a result for each card, in order. `progress` is told the size of each chunk sent.
    pub async fn to_cards(
        &self,
        cards: &[HostPort],
        progress: impl Fn(u64) + Clone + Send + 'static,
    ) -> Result<Vec<Pushed>, JoinError> {
        let mut tasks = Vec::new();
        for card in cards {
            let install = self.clone().install(card.to_string(), progress.clone());
            tasks.push(tokio::spawn(install));
        }
        let mut results = Vec::new();
        for (card, task) in cards.iter().zip(tasks) {
            let outcome = task.await?;
            results.push(Pushed {
                card: card.to_string(),
                error: outcome.as_ref().err().map(ToString::to_string),
                installed: outcome.ok(),
            });
        }
        Ok(results)
    }

    async fn install(
        self,
        card: String,
        progress: impl Fn(u64) + Send + 'static,
    ) -> Result<Installed, RpcError> {
        let header = InstallHeader {
            force: self.force,
            table: self.table.to_wire(),
            ..InstallHeader::default()
        };
        let mut client = CardClient::connect_with(&card, self.credentials.as_ref()).await?;
        if !self.table.is_default() {
            client.table_status(&self.table, false).await?;
        }
        client.install_file(header, self.file, progress).await
    }
}
