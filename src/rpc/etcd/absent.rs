//! Stands in for the client in a build without the `etcd` feature. None can be made.

use super::{EtcdSettings, Members};
use crate::rpc::Credentials;

#[derive(Clone)]
pub(crate) enum Etcd {}

impl Etcd {
    pub async fn new(_: &EtcdSettings, _: Option<&Credentials>) -> Result<Self, String> {
        Err("this build has no etcd support; install protoc, and build with --features etcd".into())
    }

    pub async fn stay_registered(&self, _key: &str) -> ! {
        match *self {}
    }

    pub async fn resign(&self, _key: &str) {
        match *self {}
    }

    pub async fn members(&self) -> Result<Members, String> {
        match *self {}
    }

    pub async fn election_id(&self, _server: &str, _above: u64) -> Result<u64, String> {
        match *self {}
    }
}
