//! The calls to etcd. Each has a deadline, so that a server never hangs on it.
//!
//! A member of the cluster may hang without refusing anything, and a deadline and a retry together
//! would outlast a lease. So what must be timely goes through every member at once.

use std::convert::Infallible;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use etcd_client::{
    Client, Compare, CompareOp, ConnectOptions, GetOptions, KeyValue, LeaseGrantOptions,
    PutOptions, Txn, TxnOp,
};
use tokio::task::JoinSet;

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
    /// One for each member of the cluster.
    clients: Vec<Client>,
    /// The member that was last the first to answer.
    quickest: Arc<AtomicUsize>,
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
        let mut clients = Vec::new();
        for endpoint in &settings.endpoints {
            let url = format!("{scheme}://{endpoint}");
            clients.push(call(Client::connect([url], Some(options.clone()))).await?);
        }
        let prefix = format!("{}/", settings.prefix.trim_end_matches('/'));
        Ok(Self {
            clients,
            quickest: Arc::default(),
            prefix,
        })
    }

    /// Makes a call through every member, and returns the first good reply.
    async fn ask_all<T, F>(&self, request: impl Fn(Client) -> F) -> Result<T, EtcdError>
    where
        T: Send + 'static,
        F: Future<Output = Result<T, etcd_client::Error>> + Send + 'static,
    {
        let mut calls = JoinSet::new();
        for (member, client) in self.clients.iter().enumerate() {
            let reply = call(request(client.clone()));
            calls.spawn(async move { (member, reply.await) });
        }
        let mut last_error = EtcdError::Timeout;
        while let Some(Ok((member, reply))) = calls.join_next().await {
            match reply {
                Ok(reply) => {
                    self.quickest.store(member, Ordering::Relaxed);
                    return Ok(reply);
                }
                Err(error) => last_error = error,
            }
        }
        Err(last_error)
    }

    /// Keeps a key under a lease, and puts it back whenever that has run out.
    pub async fn stay_registered(&self, key: &str) -> ! {
        // We choose the lease's id, so that all members renew the same one. It must be positive.
        let lease = (RandomState::new().hash_one(key) >> 1 | 1) as i64;
        // Dropping the set ends its tasks.
        let mut keepers = JoinSet::new();
        for client in &self.clients {
            keepers.spawn(keep_registered(client.clone(), self.full_key(key), lease));
        }
        std::future::pending().await
    }

    /// Removes a key at once, so that nobody waits for its lease.
    pub async fn resign(&self, key: &str) {
        let delete = |mut client: Client| {
            let key = self.full_key(key);
            async move { client.delete(key, None).await }
        };
        if let Err(error) = self.ask_all(delete).await {
            tracing::warn!("cannot resign: {error}");
        }
    }

    /// The servers and cards that are registered, each in the order in which they came.
    pub async fn members(&self) -> Result<Members, EtcdError> {
        let list = |mut client: Client| {
            let prefix = self.prefix.clone();
            async move {
                client
                    .get(prefix, Some(GetOptions::new().with_prefix()))
                    .await
            }
        };
        let reply = self.ask_all(list).await?;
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
        let mut client = self.clients[self.quickest.load(Ordering::Relaxed)].clone();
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

/// Keeps a key under a lease, through one member.
async fn keep_registered(mut client: Client, key: String, lease: i64) {
    let mut last_error = None;
    loop {
        let Err(error) = hold(&mut client, &key, lease).await;
        if last_error.as_ref() != Some(&error) {
            tracing::warn!("cannot stay registered through one of etcd's members: {error}");
        }
        last_error = Some(error);
        tokio::time::sleep(RENEW_INTERVAL).await;
    }
}

/// Puts a key under a lease, and renews that until something fails. A lease that still runs is used
/// again, so that a broken connection does not depose a leader.
async fn hold(client: &mut Client, key: &str, id: i64) -> Result<Infallible, EtcdError> {
    let options = LeaseGrantOptions::new().with_id(id);
    // This fails if the lease exists already. Any other failure shows in the next call too.
    let _ = call(client.lease_grant(LEASE_SECONDS, Some(options))).await;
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

fn stored_id(counter: &KeyValue) -> Option<u64> {
    counter.value_str().ok()?.parse().ok()
}
