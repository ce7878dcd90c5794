//! Asking a server, for the commands that do.

use super::daemon;
use super::tls::Tls;
use crate::route::TableName;
use crate::rpc::{ControllerClient, HostPort};

/// The arguments of a command that always needs a server.
#[derive(clap::Args)]
pub(super) struct Server {
    /// The server's address
    #[arg(long, value_name = "HOST:PORT")]
    server: HostPort,
    #[command(flatten)]
    tls: Tls,
}

impl Server {
    /// See [`ask`].
    pub fn ask<T, E: Into<anyhow::Error>>(
        &self,
        table: Option<&TableName>,
        question: impl AsyncFnOnce(&mut ControllerClient) -> Result<T, E>,
    ) -> anyhow::Result<T> {
        ask(&self.server, table, &self.tls, question)
    }
}

/// Connects to `server`, about `table` if one is named, and runs `ask` to its end.
pub(super) fn ask<T, E: Into<anyhow::Error>>(
    server: &HostPort,
    table: Option<&TableName>,
    tls: &Tls,
    ask: impl AsyncFnOnce(&mut ControllerClient) -> Result<T, E>,
) -> anyhow::Result<T> {
    let credentials = tls.credentials()?;
    daemon::runtime()?.block_on(async {
        let mut client = ControllerClient::connect_for(table, server, credentials.as_ref()).await?;
        ask(&mut client).await.map_err(Into::into)
    })
}
