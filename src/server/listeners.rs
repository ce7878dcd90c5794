//! The server's sockets. They are bound before anything else, so that a port in use is reported
//! before a long load.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};

use serde::Serialize;
use tokio::net::TcpListener;

use super::config::Endpoints;
use crate::rpc::http::HttpListener;
use crate::rpc::{self, HostPort};

pub(crate) struct Listeners {
    pub(super) grpc: TcpListener,
    pub(super) bmp: Option<TcpListener>,
    pub(super) fpm: Option<TcpListener>,
    pub(super) http: Option<HttpListener>,
}

#[derive(Debug, Clone, Copy, Serialize)]
pub(crate) struct Addresses {
    pub listening: SocketAddr,
    pub bmp: Option<SocketAddr>,
    pub fpm: Option<SocketAddr>,
    pub http: Option<SocketAddr>,
}

impl Listeners {
    pub async fn bind(endpoints: &Endpoints) -> io::Result<Self> {
        let bind = async |address: &Option<HostPort>, remedy: Option<&str>| match address {
            Some(address) => rpc::bind(address, remedy.filter(|_| !endpoints.insecure))
                .await
                .map(Some),
            None => Ok(None),
        };
        let grpc = match bind(
            &endpoints.listen,
            endpoints.tls.is_none().then_some("TLS certificates"),
        )
        .await?
        {
            Some(listener) => listener,
            None => TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?,
        };
        let allow = endpoints
            .allow
            .is_empty()
            .then_some("--allow PREFIX for its clients");
        let http = match &endpoints.http {
            Some(address) => {
                Some(HttpListener::bind(address, &endpoints.allow, endpoints.insecure).await?)
            }
            None => None,
        };
        Ok(Self {
            grpc,
            http,
            bmp: bind(&endpoints.bmp, allow).await?,
            fpm: bind(&endpoints.fpm, allow).await?,
        })
    }

    pub(super) fn addresses(&self) -> io::Result<Addresses> {
        let of = |listener: &Option<TcpListener>| {
            listener.as_ref().map(TcpListener::local_addr).transpose()
        };
        Ok(Addresses {
            listening: reachable(self.grpc.local_addr()?),
            bmp: of(&self.bmp)?,
            fpm: of(&self.fpm)?,
            http: self
                .http
                .as_ref()
                .map(HttpListener::address)
                .transpose()?
                .map(reachable),
        })
    }
}

/// Where a listener can be reached from this machine.
fn reachable(mut address: SocketAddr) -> SocketAddr {
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() {
            Ipv4Addr::LOCALHOST.into()
        } else {
            Ipv6Addr::LOCALHOST.into()
        });
    }
    address
}
