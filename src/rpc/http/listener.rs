//! The HTTP socket: who may connect, how many, and for how long.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::pin::pin;
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use ipnet::IpNet;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use crate::rpc::{self, HostPort};

const MAX_CONNECTIONS: usize = 256;
const MAX_HEAD_BYTES: usize = 64 << 10;
/// How long a request's head may take to arrive. This also ends an idle connection.
const HEAD_TIMEOUT: Duration = Duration::from_secs(10);
/// After this, a connection gets `HEAD_TIMEOUT` to finish its request. So a client that has
/// vanished, or has stopped reading, does not keep its place.
const MAX_AGE: Duration = Duration::from_secs(300);
/// The pause after a failure to accept, so that a lack of file descriptors causes no busy loop.
const ACCEPT_PAUSE: Duration = Duration::from_secs(1);

/// Why a connection is closed unanswered.
#[derive(Debug, thiserror::Error)]
enum Refusal {
    #[error("it is not on the allow-list")]
    NotAllowed,
    #[error("the limit of {MAX_CONNECTIONS} connections is reached")]
    TooManyConnections,
}

pub(crate) struct HttpListener {
    socket: TcpListener,
    /// The clients that may connect. If it is empty, anyone may.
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
        let mut connections = JoinSet::new();
        loop {
            let (stream, from) = match self.socket.accept().await {
                Ok((stream, from)) => (stream, from.ip().to_canonical()),
                Err(error) => {
                    tracing::warn!("cannot accept an http connection: {error}");
                    sleep(ACCEPT_PAUSE).await;
                    continue;
                }
            };
            // Connections that have ended must not count against the limit.
            while connections.try_join_next().is_some() {}
            if let Err(cause) = self.admit(from, connections.len()) {
                tracing::warn!("http from {from}: refused: {cause}");
                continue;
            }
            connections.spawn(serve_connection(stream, routes.clone()));
        }
    }

    fn admit(&self, client: IpAddr, open_connections: usize) -> Result<(), Refusal> {
        if !self.allow.is_empty() && !self.allow.iter().any(|network| network.contains(&client)) {
            return Err(Refusal::NotAllowed);
        }
        if open_connections >= MAX_CONNECTIONS {
            return Err(Refusal::TooManyConnections);
        }
        Ok(())
    }
}

async fn serve_connection(stream: TcpStream, routes: Router) {
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(HEAD_TIMEOUT)
        .max_buf_size(MAX_HEAD_BYTES)
        .serve_connection(TokioIo::new(stream), TowerToHyperService::new(routes));
    let mut connection = pin!(connection);
    if timeout(MAX_AGE, &mut connection).await.is_err() {
        connection.as_mut().graceful_shutdown();
        // The connection is closed next, however its last request ends.
        let _ = timeout(HEAD_TIMEOUT, connection).await;
    }
}
