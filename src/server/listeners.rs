//! The server's sockets. They are bound before anything else, so that a port in use is reported
//! before a long load.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};

use serde::Serialize;
use tokio::net::TcpListener;

use super::config::Endpoints;
use super::feeds;
use crate::rpc::http::HttpListener;
use crate::rpc::{self, HostPort};

pub(crate) struct Listeners {
    pub(super) grpc: TcpListener,
    pub(super) feeds: FeedListeners,
    pub(super) http: Option<HttpListener>,
}

pub(super) struct FeedListeners {
    pub bgp: Option<TcpListener>,
    pub bmp: Option<TcpListener>,
    pub fpm: Option<TcpListener>,
}

#[derive(Debug, Clone, Copy, Serialize)]
pub(crate) struct Addresses {
    pub listening: SocketAddr,
    pub bgp: Option<SocketAddr>,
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
        let feeds = FeedListeners {
            bgp: bind_bgp(endpoints).await?,
            bmp: bind_feed(endpoints.bmp.as_ref(), endpoints).await?,
            fpm: bind_feed(endpoints.fpm.as_ref(), endpoints).await?,
        };
        Ok(Self { grpc, feeds, http })
    }

    pub(super) fn addresses(&self) -> io::Result<Addresses> {
        let http = self.http.as_ref().map(HttpListener::address).transpose()?;
        let address = |listener: &Option<TcpListener>| {
            listener.as_ref().map(TcpListener::local_addr).transpose()
        };
        Ok(Addresses {
            listening: reachable(self.grpc.local_addr()?),
            bgp: address(&self.feeds.bgp)?,
            bmp: address(&self.feeds.bmp)?,
            fpm: address(&self.feeds.fpm)?,
            http: http.map(reachable),
        })
    }
}

/// A list of neighbours guards it as an allow-list does.
async fn bind_bgp(endpoints: &Endpoints) -> io::Result<Option<TcpListener>> {
    let bgp = &endpoints.bgp;
    let Some(address) = bgp.listen.as_ref().filter(|_| !bgp.neighbours.is_empty()) else {
        return bind_feed(bgp.listen.as_ref(), endpoints).await;
    };
    let listener = rpc::bind(address, None).await?;
    feeds::protect((&listener).into(), bgp)?;
    Ok(Some(listener))
}

/// Feeds have no TLS, so beyond loopback they need an allow-list.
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
