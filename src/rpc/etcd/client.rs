//! The calls to etcd. Each has a deadline, so that a server never hangs on it.

use std::convert::Infallible;
use std::time::Duration;

use etcd_client::{
    Client, Compare, CompareOp, ConnectOptions, GetOptions, KeyValue, PutOptions, Txn, TxnOp,
};

use super::{EtcdError, EtcdSettings, Members};
use crate::rpc::Credentials;

/// A member that has been silent for this long is taken for dead.
const LEASE_SECONDS: i64 = 3;
const RENEW_INTERVAL: Duration = Duration::from_millis(500);
const DEADLINE: Duration = Duration::from_secs(2);
/// How often a server tries for an election id while others keep taking the next one first.
const ELECTION_ATTEMPTS: usize = 256;

#[derive(Clone)]
pub(crate) struct Etcd {
    client: Client,
    /// What all our keys start with. It ends in a slash.
    prefix: String,
}

async fn call<T>(
    request: impl Future<Output = Result<T, etcd_client::Error>>,
) -> Result<T, EtcdError> {
    let reply = tokio::time::timeout(DEADLINE, request)
        .await
        .map_err(|_| EtcdError::Timeout)?;
    reply.map_err(|error| match error {
        etcd_client::Error::GRpcStatus(status) => EtcdError::Call(status.message().to_owned()),
        error => EtcdError::Call(error.to_string()),
    })
}

impl Etcd {
    /// The client connects when first used, so etcd need not be up yet.
    pub async fn new(
        settings: &EtcdSettings,
        credentials: Option<&Credentials>,
    ) -> Result<Self, EtcdError> {
        let mut options = ConnectOptions::new()
            .with_connect_timeout(DEADLINE)
            .with_keep_alive(DEADLINE, DEADLINE);
        if let Some(credentials) = credentials {
            options = options.with_tls(credentials.for_any_host());
        }
        let scheme = if credentials.is_some() {
            "https"
        } else {
            "http"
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
        let key = self.full_key(key);
        let mut lease = None;
        let mut last_error = None;
        loop {
            let Err(error) = self.hold(&key, &mut lease).await;
            if last_error.as_ref() != Some(&error) {
                tracing::warn!("cannot stay registered: {error}");
            }
            last_error = Some(error);
            tokio::time::sleep(RENEW_INTERVAL).await;
        }
    }

    /// Puts a key under a lease, and renews that until something fails. The lease of an earlier
    /// call is used again if it still runs, so that a broken connection does not depose a leader.
    async fn hold(&self, key: &str, lease: &mut Option<i64>) -> Result<Infallible, EtcdError> {
        let mut client = self.client.clone();
        let id = match *lease {
            Some(id) if call(client.lease_time_to_live(id, None)).await?.ttl() > 0 => id,
            _ => call(client.lease_grant(LEASE_SECONDS, None)).await?.id(),
        };
        *lease = Some(id);
        call(client.put(key, "", Some(PutOptions::new().with_lease(id)))).await?;
        let (mut keeper, mut replies) = call(client.lease_keep_alive(id)).await?;
        loop {
            call(keeper.keep_alive()).await?;
            let reply = call(replies.message()).await?;
            if reply.is_none_or(|reply| reply.ttl() <= 0) {
                return Err(EtcdError::LeaseExpired);
            }
            tokio::time::sleep(RENEW_INTERVAL).await;
        }
    }

    /// Removes a key at once, so that nobody waits for its lease.
    pub async fn resign(&self, key: &str) {
        let mut client = self.client.clone();
        if let Err(error) = call(client.delete(self.full_key(key), None)).await {
            tracing::warn!("cannot resign: {error}");
        }
    }

    /// The servers and cards that are registered, each in the order in which they came.
    pub async fn members(&self) -> Result<Members, EtcdError> {
        let mut client = self.client.clone();
        let options = GetOptions::new().with_prefix();
        let reply = call(client.get(self.prefix.as_str(), Some(options))).await?;
        let mut entries: Vec<&KeyValue> = reply.kvs().iter().collect();
        entries.sort_by_key(|entry| entry.create_revision());

        let mut members = Members::default();
        for entry in entries {
            let Some(key) = self.relative_key(entry) else {
                continue;
            };
            if let Some(server) = key.strip_prefix("servers/") {
                members.servers.push(server.to_owned());
            } else if let Some(card) = key.strip_prefix("cards/")
                && let Ok(address) = card.parse()
            {
                members.cards.push(address);
            }
        }
        Ok(members)
    }

    /// An id higher than `above` and than any given out before, if `server` is still registered.
    pub async fn election_id(&self, server: &str, above: u64) -> Result<u64, EtcdError> {
        let mut client = self.client.clone();
        let counter_key = self.full_key("election");
        let server_key = self.full_key(&format!("servers/{server}"));
        for _ in 0..ELECTION_ATTEMPTS {
            let reply = call(client.get(counter_key.as_str(), None)).await?;
            let counter = reply.kvs().first();
            let last_id = counter.and_then(stored_id).unwrap_or(0);
            let revision = counter.map_or(0, KeyValue::mod_revision);
            let id = last_id.max(above).saturating_add(1);

            let is_registered = Compare::version(server_key.as_str(), CompareOp::Greater, 0);
            let is_unchanged =
                Compare::mod_revision(counter_key.as_str(), CompareOp::Equal, revision);
            let store_id = TxnOp::put(counter_key.as_str(), id.to_string(), None);
            let claim = Txn::new()
                .when([is_registered, is_unchanged])
                .and_then([store_id]);
            if call(client.txn(claim)).await?.succeeded() {
                return Ok(id);
            }
            let registration = call(client.get(server_key.as_str(), None)).await?;
            if registration.kvs().is_empty() {
                break;
            }
        }
        Err(EtcdError::NotRegistered)
    }

    fn full_key(&self, key: &str) -> String {
        format!("{}{key}", self.prefix)
    }

    /// An entry's key without our prefix, unless it is unfit to be printed.
    fn relative_key<'a>(&self, entry: &'a KeyValue) -> Option<&'a str> {
        let key = entry.key_str().ok()?.strip_prefix(self.prefix.as_str())?;
        (!key.contains(char::is_control)).then_some(key)
    }
}

fn stored_id(counter: &KeyValue) -> Option<u64> {
    counter.value_str().ok()?.parse().ok()
}
