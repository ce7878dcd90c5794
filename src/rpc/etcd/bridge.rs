//! BRIDGE: for callers that need `String` errors. To remove it, delete this file and export
//! `client::Etcd`.

use super::{EtcdError, EtcdSettings, Members, client};
use crate::rpc::Credentials;

impl From<EtcdError> for String {
    fn from(error: EtcdError) -> Self {
        error.to_string()
    }
}

#[derive(Clone)]
pub(crate) struct Etcd(client::Etcd);

impl Etcd {
    pub async fn new(
        settings: &EtcdSettings,
        tls: Option<&Credentials>,
    ) -> Result<Self, EtcdError> {
        client::Etcd::new(settings, tls).await.map(Self)
    }

    pub async fn stay_registered(&self, key: &str) -> ! {
        self.0.stay_registered(key).await
    }

    pub async fn resign(&self, key: &str) {
        self.0.resign(key).await;
    }

    pub async fn members(&self) -> Result<Members, String> {
        Ok(self.0.members().await?)
    }

    pub async fn election_id(&self, server: &str, above: u64) -> Result<u64, String> {
        Ok(self.0.election_id(server, above).await?)
    }
}
