//! Stands in for the client in a build without the `etcd` feature. The type has no values, so
//! only its constructor can ever be called.

use super::{EtcdError, EtcdSettings, Members};
use crate::rpc::Credentials;

#[derive(Clone)]
pub(crate) enum Etcd {}

impl Etcd {
    pub async fn new(_: &EtcdSettings, _: Option<&Credentials>) -> Result<Self, EtcdError> {
        Err(EtcdError::Unsupported)
    }

    pub async fn stay_registered(&self, _key: &str) -> ! {
        match *self {}
    }

    pub async fn resign(&self, _key: &str) {
        match *self {}
    }

    pub async fn members(&self) -> Result<Members, EtcdError> {
        match *self {}
    }

    pub async fn election_id(&self, _server: &str, _above: u64) -> Result<u64, EtcdError> {
        match *self {}
    }
}
