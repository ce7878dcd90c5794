//! The calls to etcd. Each has a deadline, so that a server never hangs on it.

use std::time::Duration;

use etcd_client::{
    Client, Compare, CompareOp, ConnectOptions, GetOptions, KeyValue, PutOptions, Txn, TxnOp,
};

use super::{EtcdSettings, Members};
use crate::rpc::Credentials;

/// A member that has been silent for this long is taken for dead.
const LEASE_SECONDS: i64 = 3;
const RENEW_INTERVAL: Duration = Duration::from_millis(500);
const DEADLINE: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub(crate) struct Etcd {
    client: Client,
    prefix: String,
}

async fn call<T>(
    request: impl Future<Output = Result<T, etcd_client::Error>>,
) -> Result<T, String> {
    let reply = tokio::time::timeout(DEADLINE, request)
        .await
        .map_err(|_| "etcd does not answer")?;
    reply.map_err(|error| match error {
        etcd_client::Error::GRpcStatus(status) => format!("etcd: {}", status.message()),
        error => format!("etcd: {error}"),
    })
}

impl Etcd {
    /// It connects when first used, so etcd need not be up yet.
    pub async fn new(
        settings: &EtcdSettings,
        credentials: Option<&Credentials>,
    ) -> Result<Self, String> {
        let options = ConnectOptions::new()
            .with_connect_timeout(DEADLINE)
            .with_keep_alive(DEADLINE, DEADLINE);
        let (scheme, options) = match credentials {
            Some(credentials) => ("https", options.with_tls(credentials.for_any_host())),
            None => ("http", options),
        };
        let urls: Vec<String> = settings
            .endpoints
            .iter()
            .map(|endpoint| format!("{scheme}://{endpoint}"))
            .collect();
        let prefix = format!("{}/", settings.prefix.trim_end_matches('/'));
        Ok(Self {
            client: call(Client::connect(urls, Some(options))).await?,
            prefix,
        })
    }

    /// Keeps a key under a lease, and puts it back whenever that has run out.
    pub async fn stay_registered(&self, key: &str) -> ! {
        let (mut lease, mut last_error) = (None, String::new());
        loop {
            let Err(error) = self
                .hold(&format!("{}{key}", self.prefix), &mut lease)
                .await;
            if error != last_error {
                tracing::warn!("cannot stay registered: {error}");
            }
            last_error = error;
            tokio::time::sleep(RENEW_INTERVAL).await;
        }
    }

    /// The lease outlives a broken connection, so that a leader does not lose its place by one.
    async fn hold(
        &self,
        key: &str,
        lease: &mut Option<i64>,
    ) -> Result<std::convert::Infallible, String> {
        let mut client = self.client.clone();
        let id = match *lease {
            Some(id) if call(client.lease_time_to_live(id, None)).await?.ttl() > 0 => id,
            _ => *lease.insert(call(client.lease_grant(LEASE_SECONDS, None)).await?.id()),
        };
        call(client.put(key, "", Some(PutOptions::new().with_lease(id)))).await?;
        let (mut keeper, mut replies) = call(client.lease_keep_alive(id)).await?;
        loop {
            call(keeper.keep_alive()).await?;
            if call(replies.message())
                .await?
                .is_none_or(|reply| reply.ttl() <= 0)
            {
                return Err("the lease has run out".into());
            }
            tokio::time::sleep(RENEW_INTERVAL).await;
        }
    }

    /// Removes a key at once, so that nobody waits for its lease.
    pub async fn resign(&self, key: &str) {
        if let Err(error) = call(
            self.client
                .clone()
                .delete(format!("{}{key}", self.prefix), None),
        )
        .await
        {
            tracing::warn!("cannot resign: {error}");
        }
    }

    pub async fn members(&self) -> Result<Members, String> {
        let reply = call(
            self.client
                .clone()
                .get(self.prefix.as_str(), Some(GetOptions::new().with_prefix())),
        )
        .await?;
        let mut entries: Vec<&KeyValue> = reply.kvs().iter().collect();
        entries.sort_by_key(|entry| entry.create_revision());
        let names = |folder: &'static str| {
            let name = move |entry: &&KeyValue| {
                Some(
                    entry
                        .key_str()
                        .ok()?
                        .strip_prefix(&self.prefix)?
                        .strip_prefix(folder)?
                        .to_owned(),
                )
            };
            entries
                .iter()
                .filter_map(name)
                .filter(|name| !name.contains(char::is_control))
        };
        Ok(Members {
            servers: names("servers/").collect(),
            cards: names("cards/")
                .filter_map(|card| card.parse().ok())
                .collect(),
        })
    }

    /// An id higher than `above` and than any given out before, if `server` is still registered.
    pub async fn election_id(&self, server: &str, above: u64) -> Result<u64, String> {
        const ATTEMPTS: usize = 256;
        let (mut client, counter) = (self.client.clone(), format!("{}election", self.prefix));
        let server = format!("{}servers/{server}", self.prefix);
        for _ in 0..ATTEMPTS {
            let reply = call(client.get(counter.as_str(), None)).await?;
            let last = reply.kvs().first();
            let id = last
                .and_then(|last| last.value_str().ok()?.parse().ok())
                .unwrap_or(0_u64)
                .max(above)
                .saturating_add(1);
            let conditions = [
                Compare::version(server.as_str(), CompareOp::Greater, 0),
                Compare::mod_revision(
                    counter.as_str(),
                    CompareOp::Equal,
                    last.map_or(0, KeyValue::mod_revision),
                ),
            ];
            let claim = Txn::new().when(conditions).and_then([TxnOp::put(
                counter.as_str(),
                id.to_string(),
                None,
            )]);
            if call(client.txn(claim)).await?.succeeded() {
                return Ok(id);
            } else if call(client.get(server.as_str(), None))
                .await?
                .kvs()
                .is_empty()
            {
                break;
            }
        }
        Err("this server has lost its place in etcd".into())
    }
}
