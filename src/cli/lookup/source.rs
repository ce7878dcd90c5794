//! Where `lookup` gets its answers: an image file or a card.

use std::path::Path;

use anyhow::{anyhow, bail, ensure};
use tokio::runtime::Runtime;

use crate::cli::daemon;
use crate::route::{Hop, Key, KeyKind, quote};
use crate::rpc::proto::TableStatus;
use crate::rpc::{CardClient, Credentials, HostPort};
use crate::scheme::Read;
use crate::scheme::dataplane::Dataplane;

/// A key's hop and the reads that found it, or why no table can answer for the key.
pub(super) type Answer = Result<(Option<Hop>, Vec<Read>), String>;

pub(super) struct Source {
    /// The tables that may answer. The first of a key's kind does.
    tables: Vec<TableStatus>,
    chosen: bool,
    backend: Backend,
}

enum Backend {
    Image(Dataplane),
    Card(Runtime, CardClient),
}

impl Source {
    pub fn image(path: &Path, table: Option<String>) -> anyhow::Result<Self> {
        let dataplane = Dataplane::load(path)?;
        Self::new(
            crate::rpc::table_statuses(dataplane.image()),
            table,
            Backend::Image(dataplane),
        )
    }

    pub fn card(
        address: &HostPort,
        credentials: Option<Credentials>,
        table: Option<String>,
    ) -> anyhow::Result<Self> {
        let runtime = daemon::runtime()?;
        let mut client = runtime.block_on(CardClient::connect_with(
            address.as_str(),
            credentials.as_ref(),
        ))?;
        let status = runtime.block_on(client.status())?;
        ensure!(
            status.generation > 0,
            "{address}: the card has no image yet; `fibforge push` gives it one"
        );
        Self::new(status.tables, table, Backend::Card(runtime, client))
    }

    fn new(
        mut tables: Vec<TableStatus>,
        chosen: Option<String>,
        backend: Backend,
    ) -> anyhow::Result<Self> {
        if let Some(name) = &chosen {
            let names: Vec<String> = tables.iter().map(|table| table.name.clone()).collect();
            tables.retain(|table| table.name == *name);
            if tables.is_empty() {
                bail!(
                    "there is no table {}; there are {}",
                    quote(name),
                    names.join(", ")
                );
            }
        }
        Ok(Self {
            tables,
            chosen: chosen.is_some(),
            backend,
        })
    }

    /// Answers one batch, in order.
    pub fn answer(&mut self, keys: &[Key], trace: bool) -> anyhow::Result<Vec<Answer>> {
        let mut by_kind = Vec::new();
        for kind in KeyKind::ALL {
            let keys: Vec<Key> = keys
                .iter()
                .filter(|key| key.kind() == kind)
                .copied()
                .collect();
            let answers = match self.tables.iter().find(|table| table.kind == kind.name()) {
                _ if keys.is_empty() => Vec::new(),
                Some(table) => self
                    .backend
                    .answer(&table.name, &keys, trace)?
                    .into_iter()
                    .map(Ok)
                    .collect(),
                None if self.chosen => {
                    vec![
                        Err(format!(
                            "table {} is not an {kind} table",
                            self.tables[0].name
                        ));
                        keys.len()
                    ]
                }
                None => vec![Err(format!("there is no {kind} table")); keys.len()],
            };
            by_kind.push(answers.into_iter());
        }
        Ok(keys
            .iter()
            .filter_map(|key| by_kind[key.kind() as usize].next())
            .collect())
    }
}

impl Backend {
    fn answer(
        &mut self,
        table: &str,
        keys: &[Key],
        trace: bool,
    ) -> anyhow::Result<Vec<(Option<Hop>, Vec<Read>)>> {
        Ok(match self {
            Self::Image(dataplane) => {
                let table = dataplane.named(table).map_err(|cause| anyhow!(cause))?;
                let search = |key: Key| {
                    if trace {
                        table.trace(key)
                    } else {
                        (table.lookup(key), Vec::new())
                    }
                };
                keys.iter()
                    .map(|key| search(*key))
                    .map(|(id, reads)| (table.hops().get(id).cloned(), reads))
                    .collect()
            }
            Self::Card(runtime, client) if trace => keys
                .iter()
                .map(|key| runtime.block_on(client.trace(table, *key)))
                .collect::<Result<_, _>>()?,
            Self::Card(runtime, client) => runtime
                .block_on(client.lookup(table, keys))?
                .hops()
                .map(|hop| (hop.cloned(), Vec::new()))
                .collect(),
        })
    }
}
