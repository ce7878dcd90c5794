//! Looks up batches of keys of mixed kinds, in an image or on a card.

use tokio::runtime::Runtime;

use crate::route::{Hop, Key, KeyKind, family_name, list_names, quote};
use crate::rpc::proto::TableStatus;
use crate::rpc::{CardClient, Credentials, HostPort, RpcError, table_statuses};
use crate::scheme::Read;
use crate::scheme::dataplane::Dataplane;

/// Why a [`Source`] cannot be opened.
#[derive(Debug, thiserror::Error)]
pub(crate) enum SourceError {
    #[error(transparent)]
    Rpc(#[from] RpcError),
    #[error("{0}: the card has no image yet; `fibforge push` gives it one")]
    NoImage(HostPort),
    #[error("there is no table {}; there are {}", quote(name), list_names(known))]
    UnknownTable { name: String, known: Vec<String> },
    #[error(
        "{card}: name a table, with --table; the card has {}",
        list_names(known)
    )]
    Unnamed { card: HostPort, known: Vec<String> },
}

/// Why no table can answer for a key.
#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum NoTable {
    #[error("table {table} is not an {kind} table")]
    WrongKind { table: String, kind: KeyKind },
    #[error("there is no {0} table")]
    Missing(KeyKind),
}

/// How much an [`Answer`] tells.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Detail {
    /// Only the hop.
    Hop,
    /// The hop, and each memory word that was read to find it.
    Trace,
}

/// What a table says about one key.
#[derive(Clone)]
pub(crate) struct Answer {
    /// `None` if the key has no route.
    pub hop: Option<Hop>,
    /// Empty unless [`Detail::Trace`] was asked for.
    pub reads: Vec<Read>,
}

/// An image or a card that answers lookups.
pub(crate) struct Source {
    /// The tables that may answer. A key goes to the first one of its kind.
    tables: Vec<TableStatus>,
    /// The name of the only table to search, if the caller chose one.
    chosen: Option<String>,
    backend: Backend,
}

enum Backend {
    Image(Dataplane),
    Card(Runtime, CardClient),
}

impl Source {
    /// Answers from an image, and only from `table` if one is named.
    pub fn image(dataplane: Dataplane, table: Option<String>) -> Result<Self, SourceError> {
        let tables = table_statuses(dataplane.image());
        Self::new(tables, Vec::new(), table, Backend::Image(dataplane))
    }

    /// Connects to a card, and asks only `table` if one is named.
    pub fn card(
        runtime: Runtime,
        address: &HostPort,
        credentials: Option<&Credentials>,
        table: Option<String>,
    ) -> Result<Self, SourceError> {
        let mut client =
            runtime.block_on(CardClient::connect_with(address.as_str(), credentials))?;
        let status = runtime.block_on(client.status())?;
        let named: Vec<String> = status
            .named_tables
            .into_iter()
            .map(|table| table.name)
            .collect();
        let mut tables = status.tables;
        let is_held =
            |name: &&String| named.contains(name) || (*name == "default" && status.generation > 0);
        if let Some(name) = table.as_ref().filter(is_held)
            && let Ok(held) = name.parse()
        {
            tables = runtime.block_on(client.table_status(&held, false))?.tables;
            // The card picks the family, and takes the name for any of them.
            for family in tables.iter_mut().filter(|_| !held.is_default()) {
                family.name.clone_from(name);
            }
            let chosen = table.filter(|_| !held.is_default());
            return Self::new(tables, named, chosen, Backend::Card(runtime, client));
        }
        match (status.generation, &table) {
            (0, _) if named.is_empty() => Err(SourceError::NoImage(address.clone())),
            (0, None) => Err(SourceError::Unnamed {
                card: address.clone(),
                known: named,
            }),
            _ => Self::new(tables, named, table, Backend::Card(runtime, client)),
        }
    }

    /// `named` lists a card's other tables, for an error.
    fn new(
        mut tables: Vec<TableStatus>,
        named: Vec<String>,
        chosen: Option<String>,
        backend: Backend,
    ) -> Result<Self, SourceError> {
        if let Some(name) = &chosen {
            let families = KeyKind::ALL.map(|kind| family_name(name, kind));
            let is_chosen =
                |table: &TableStatus| table.name == *name || families.contains(&table.name);
            if !tables.iter().any(is_chosen) {
                return Err(SourceError::UnknownTable {
                    name: name.clone(),
                    known: tables
                        .into_iter()
                        .map(|table| table.name)
                        .chain(named)
                        .collect(),
                });
            }
            tables.retain(is_chosen);
        }
        Ok(Self {
            tables,
            chosen,
            backend,
        })
    }

    /// Answers one batch, in the order of `keys`.
    pub fn answer(
        &mut self,
        keys: &[Key],
        detail: Detail,
    ) -> Result<Vec<Result<Answer, NoTable>>, RpcError> {
        // A table takes keys of one kind, so the batch is split by kind and merged again.
        let mut by_kind = Vec::new();
        for kind in KeyKind::ALL {
            let of_kind: Vec<Key> = keys
                .iter()
                .copied()
                .filter(|key| key.kind() == kind)
                .collect();
            by_kind.push(self.answer_kind(kind, &of_kind, detail)?.into_iter());
        }
        let mut answers = Vec::with_capacity(keys.len());
        for key in keys {
            if let Some(answer) = by_kind[key.kind() as usize].next() {
                answers.push(answer);
            }
        }
        Ok(answers)
    }

    fn answer_kind(
        &mut self,
        kind: KeyKind,
        keys: &[Key],
        detail: Detail,
    ) -> Result<Vec<Result<Answer, NoTable>>, RpcError> {
        if keys.is_empty() {
            return Ok(Vec::new());
        }
        let Some(table) = self.tables.iter().find(|table| table.kind == kind.name()) else {
            let cause = match self.chosen.clone() {
                Some(table) => NoTable::WrongKind { table, kind },
                None => NoTable::Missing(kind),
            };
            return Ok(vec![Err(cause); keys.len()]);
        };
        let answers = match &mut self.backend {
            Backend::Image(dataplane) => search_image(dataplane, &table.name, keys, detail),
            Backend::Card(runtime, client) => {
                runtime.block_on(ask_card(client, &table.name, keys, detail))?
            }
        };
        Ok(answers.into_iter().map(Ok).collect())
    }
}

fn search_image(dataplane: &Dataplane, table: &str, keys: &[Key], detail: Detail) -> Vec<Answer> {
    let table = dataplane
        .table(table)
        .expect("the name was taken from this image");
    let mut answers = Vec::with_capacity(keys.len());
    for &key in keys {
        let (id, reads) = match detail {
            Detail::Hop => (table.lookup(key), Vec::new()),
            Detail::Trace => table.trace(key),
        };
        let hop = table.hops().get(id).cloned();
        answers.push(Answer { hop, reads });
    }
    answers
}

async fn ask_card(
    client: &mut CardClient,
    table: &str,
    keys: &[Key],
    detail: Detail,
) -> Result<Vec<Answer>, RpcError> {
    let mut answers = Vec::with_capacity(keys.len());
    match detail {
        Detail::Hop => {
            for hop in client.lookup(table, keys).await?.hops() {
                answers.push(Answer {
                    hop: hop.cloned(),
                    reads: Vec::new(),
                });
            }
        }
        Detail::Trace => {
            for &key in keys {
                let (hop, reads) = client.trace(table, key).await?;
                answers.push(Answer { hop, reads });
            }
        }
    }
    Ok(answers)
}
