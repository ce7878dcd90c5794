//! The HTTP socket: who may connect, how many, and for how long.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use ipnet::IpNet;
use tokio::net::TcpListener;
use tokio::task::JoinSet;

use crate::rpc::{self, HostPort};

const MAX_CONNECTIONS: usize = 256;
const MAX_HEAD_BYTES: usize = 64 << 10;
/// For a request's head to arrive, which also ends an idle connection.
const HEAD_TIMEOUT: Duration = Duration::from_secs(10);
/// After this, a connection gets `HEAD_TIMEOUT` to finish its request. So a client that has
/// vanished, or has stopped reading, does not keep its place.
const MAX_AGE: Duration = Duration::from_secs(300);

pub(crate) struct HttpListener {
    socket: TcpListener,
    /// If empty, anyone who can connect.
    allow: Vec<IpNet>,
}

impl HttpListener {
    /// Beyond loopback it needs an allow-list, or `insecure`. On loopback the list does not apply:
    /// one that is meant for routers must not lock out this machine's own browser.
    pub async fn bind(address: &HostPort, allow: &[IpNet], insecure: bool) -> io::Result<Self> {
        let remedy = (allow.is_empty() && !insecure).then_some("--allow PREFIX for its clients");
        let socket = rpc::bind(address, remedy).await?;
        let allow = if socket.local_addr()?.ip().is_loopback() {
            Vec::new()
        } else {
            allow.to_vec()
        };
        Ok(Self { socket, allow })
    }

    pub fn address(&self) -> io::Result<SocketAddr> {
        self.socket.local_addr()
    }

    /// `axum::serve` would do, but it has neither timeouts nor a limit on connections.
    pub async fn serve(self, routes: Router) -> ! {
        let (mut http, mut connections) = (http1::Builder::new(), JoinSet::new());
        http.timer(TokioTimer::new())
            .header_read_timeout(HEAD_TIMEOUT)
            .max_buf_size(MAX_HEAD_BYTES);
        loop {
            let (stream, from) = match self.socket.accept().await {
                Ok((stream, from)) => (stream, from.ip().to_canonical()),
                Err(error) => {
                    tracing::warn!("cannot accept an http connection: {error}");
                    tokio::time::sleep(Duration::from_secs(1)).await;
                    continue;
                }
            };
            while connections.try_join_next().is_some() {}
            if let Some(cause) = self.objection(from, connections.len()) {
                tracing::warn!("http from {from}: refused: {cause}");
                continue;
            }
            let connection = http.serve_connection(
                TokioIo::new(stream),
                TowerToHyperService::new(routes.clone()),
            );
            connections.spawn(async move {
                let mut connection = std::pin::pin!(connection);
                if tokio::time::timeout(MAX_AGE, &mut connection)
                    .await
                    .is_err()
                {
                    connection.as_mut().graceful_shutdown();
                    drop(tokio::time::timeout(HEAD_TIMEOUT, connection).await);
                }
            });
        }
    }

    fn objection(&self, client: IpAddr, open: usize) -> Option<String> {
        if !self.allow.is_empty() && !self.allow.iter().any(|network| network.contains(&client)) {
            return Some("it is not on the allow-list".into());
        }
        (open >= MAX_CONNECTIONS)
            .then(|| format!("the limit of {MAX_CONNECTIONS} connections is reached"))
    }
}
