//! What every gRPC listener has: health, reflection, limits, and a clean end.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::{TcpListener, lookup_host};
use tokio::sync::watch;
use tokio_stream::StreamExt;
use tonic::service::Routes;
use tonic::transport::Server;
use tonic::transport::server::TcpIncoming;
use tonic_health::ServingStatus;
use tonic_health::pb::health_server::{self, HealthServer};
use tonic_health::server::{HealthReporter, HealthService};
use tonic_reflection::server::Builder as ReflectionBuilder;

use super::limits::{Connections, Gate};
use super::{Credentials, HostPort, Limits, proto};

const MAX_STREAMS_PER_CONNECTION: u32 = 2048;
/// Pings find a client that has vanished, which frees what it held, such as control of a card.
const PING_INTERVAL: Duration = Duration::from_secs(2);
const PING_TIMEOUT: Duration = Duration::from_secs(10);
/// How long calls in progress get, once the listener is told to stop.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(3);
/// The name under which the health protocol reports on the server as a whole.
const WHOLE_SERVER: &str = "";

/// Binds a listener. A caller whose listener would let anyone in passes a `remedy`, which tells the
/// operator how to restrict it; only loopback addresses are then allowed.
pub(crate) async fn bind(address: &HostPort, remedy: Option<&str>) -> io::Result<TcpListener> {
    try_bind(address, remedy).await.map_err(|error| {
        io::Error::new(error.kind(), format!("cannot listen on {address}: {error}"))
    })
}

async fn try_bind(address: &HostPort, remedy: Option<&str>) -> io::Result<TcpListener> {
    let resolved: Vec<SocketAddr> = lookup_host(address.as_str()).await?.collect();
    let is_loopback = resolved.iter().all(|socket| socket.ip().is_loopback());
    if !is_loopback && let Some(remedy) = remedy {
        return Err(io::Error::other(format!(
            "it would be open to anyone; give {remedy}, or --insecure to allow that"
        )));
    }
    TcpListener::bind(resolved.as_slice()).await
}

/// The services of one listener.
pub(crate) struct Services {
    pub routes: Routes,
    /// The names of the services in `routes`, for reflection and health.
    pub names: Vec<&'static str>,
    pub limits: Limits,
    pub health: HealthReporter,
    /// Turns true when the listener starts to drain.
    pub is_draining: watch::Sender<bool>,
}

impl Services {
    pub fn new() -> Self {
        Self {
            routes: Routes::default(),
            names: Vec::new(),
            limits: Limits::default(),
            health: HealthReporter::new(),
            is_draining: watch::Sender::new(false),
        }
    }

    /// Serves until `stop` resolves, and then until the calls in progress have ended.
    pub async fn serve(
        self,
        listener: TcpListener,
        credentials: Option<Credentials>,
        stop: impl Future<Output = ()>,
    ) -> io::Result<()> {
        let health = HealthService::from_health_reporter(self.health.clone());
        // Clients are split between the two versions of the reflection protocol.
        let reflection_v1 = reflection(&self.names)
            .build_v1()
            .map_err(io::Error::other)?;
        let reflection_v1alpha = reflection(&self.names)
            .build_v1alpha()
            .map_err(io::Error::other)?;
        let routes = self
            .routes
            .add_service(HealthServer::new(health))
            .add_service(reflection_v1)
            .add_service(reflection_v1alpha);
        let mut server = Server::builder()
            .max_concurrent_streams(MAX_STREAMS_PER_CONNECTION)
            .http2_keepalive_interval(Some(PING_INTERVAL))
            .http2_keepalive_timeout(Some(PING_TIMEOUT));
        if let Some(credentials) = credentials {
            server = server
                .tls_config(credentials.for_server())
                .map_err(io::Error::other)?;
        }
        let connections = Connections::new(self.limits);
        let incoming = TcpIncoming::from(listener)
            .with_nodelay(Some(true))
            .filter_map(|accepted| accepted.map(|stream| connections.admit(stream)).transpose());
        let mut is_draining = self.is_draining.subscribe();
        let shutdown = async move {
            // The wait fails only if the sender has gone, which is as good a reason to stop.
            let _ = is_draining.wait_for(|is_draining| *is_draining).await;
        };
        let gate = Gate::new(routes, Arc::clone(&connections));
        let serving = server.serve_with_incoming_shutdown(gate, incoming, shutdown);
        let drain = async {
            stop.await;
            for name in self.names.iter().chain([&WHOLE_SERVER]) {
                self.health
                    .set_service_status(name, ServingStatus::NotServing)
                    .await;
            }
            self.is_draining.send_replace(true);
            tokio::time::sleep(DRAIN_TIMEOUT).await;
        };
        tokio::select! {
            served = serving => served.map_err(io::Error::other),
            () = drain => Ok(()),
            never = connections.enforce_deadlines() => never,
        }
    }
}

/// Describes the named services, and the health service, to clients such as `grpcurl`.
fn reflection(names: &[&str]) -> ReflectionBuilder<'static> {
    let mut builder = ReflectionBuilder::configure()
        .register_encoded_file_descriptor_set(proto::DESCRIPTORS)
        .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET);
    for name in names {
        builder = builder.with_service_name(*name);
    }
    builder.with_service_name(health_server::SERVICE_NAME)
}
