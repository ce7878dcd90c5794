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
        let is_grpc_open = endpoints.tls.is_none() && !endpoints.insecure;
        let grpc = match &endpoints.listen {
            Some(address) => rpc::bind(address, is_grpc_open.then_some("TLS certificates")).await?,
            None => TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?,
        };
        let mut http = None;
        if let Some(address) = &endpoints.http {
            http = Some(HttpListener::bind(address, &endpoints.allow, endpoints.insecure).await?);
        }
        let bmp = bind_feed(endpoints.bmp.as_ref(), endpoints).await?;
        let fpm = bind_feed(endpoints.fpm.as_ref(), endpoints).await?;
        Ok(Self {
            grpc,
            bmp,
            fpm,
            http,
        })
    }

    pub(super) fn addresses(&self) -> io::Result<Addresses> {
        let http = self.http.as_ref().map(HttpListener::address).transpose()?;
        Ok(Addresses {
            listening: reachable(self.grpc.local_addr()?),
            bmp: self.bmp.as_ref().map(TcpListener::local_addr).transpose()?,
            fpm: self.fpm.as_ref().map(TcpListener::local_addr).transpose()?,
            http: http.map(reachable),
        })
    }
}

/// BMP and FPM have no TLS, so beyond loopback they need an allow-list.
async fn bind_feed(
    address: Option<&HostPort>,
    endpoints: &Endpoints,
) -> io::Result<Option<TcpListener>> {
    let Some(address) = address else {
        return Ok(None);
    };
    let is_open = endpoints.allow.is_empty() && !endpoints.insecure;
    let remedy = is_open.then_some("--allow PREFIX for its clients");
    Ok(Some(rpc::bind(address, remedy).await?))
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
