//! What every gRPC listener has: health, reflection, limits, and a clean end.

use std::io;
use std::time::Duration;

use tokio::net::{TcpListener, lookup_host};
use tokio::sync::watch;
use tonic::service::Routes;
use tonic::transport::Server;
use tonic::transport::server::TcpIncoming;
use tonic_health::ServingStatus;
use tonic_health::pb::health_server::{self, HealthServer};
use tonic_health::server::{HealthReporter, HealthService};

use super::{Credentials, HostPort, proto};

const MAX_STREAMS_PER_CONNECTION: u32 = 2048;
/// Together these find a client that has vanished, and free what it held, such as control of a
/// card.
const PING_INTERVAL: Duration = Duration::from_secs(2);
const PING_TIMEOUT: Duration = Duration::from_secs(10);
/// How long calls in progress get, once the listener is told to stop.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(3);

/// Binds a listener. If it is not guarded, `remedy` says how it could be, and only loopback is
/// allowed.
pub(crate) async fn bind(address: &HostPort, remedy: Option<&str>) -> io::Result<TcpListener> {
    let bind = async {
        let resolved: Vec<_> = lookup_host(address.as_str()).await?.collect();
        if let Some(remedy) =
            remedy.filter(|_| resolved.iter().any(|socket| !socket.ip().is_loopback()))
        {
            return Err(io::Error::other(format!(
                "it would be open to anyone; give {remedy}, or --insecure to allow that"
            )));
        }
        TcpListener::bind(&*resolved).await
    };
    bind.await.map_err(|error| {
        io::Error::new(error.kind(), format!("cannot listen on {address}: {error}"))
    })
}

/// The services of one listener.
pub(crate) struct Services {
    pub routes: Routes,
    /// For reflection and health.
    pub names: Vec<&'static str>,
    pub health: HealthReporter,
    /// Turns true when the listener starts to drain.
    pub is_draining: watch::Sender<bool>,
}

impl Services {
    pub fn new() -> Self {
        Self {
            routes: Routes::default(),
            names: Vec::new(),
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
        let Self {
            routes,
            names,
            health,
            is_draining,
        } = self;
        let reflection = || {
            let builder = tonic_reflection::server::Builder::configure()
                .register_encoded_file_descriptor_set(proto::DESCRIPTORS)
                .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET);
            names
                .iter()
                .chain([&health_server::SERVICE_NAME])
                .fold(builder, |builder, name| builder.with_service_name(*name))
        };
        // Clients are split between the two versions of the reflection protocol.
        let routes = routes
            .add_service(HealthServer::new(HealthService::from_health_reporter(
                health.clone(),
            )))
            .add_service(reflection().build_v1().map_err(io::Error::other)?)
            .add_service(reflection().build_v1alpha().map_err(io::Error::other)?);
        let mut server = Server::builder()
            .max_concurrent_streams(MAX_STREAMS_PER_CONNECTION)
            .http2_keepalive_interval(Some(PING_INTERVAL))
            .http2_keepalive_timeout(Some(PING_TIMEOUT));
        if let Some(credentials) = credentials {
            server = server
                .tls_config(credentials.for_server())
                .map_err(io::Error::other)?;
        }
        let (incoming, mut draining) = (
            TcpIncoming::from(listener).with_nodelay(Some(true)),
            is_draining.subscribe(),
        );
        let serving =
            server
                .add_routes(routes)
                .serve_with_incoming_shutdown(incoming, async move {
                    drop(draining.wait_for(|is_draining| *is_draining).await);
                });
        let drain = async {
            stop.await;
            for name in names.iter().chain([&""]) {
                health
                    .set_service_status(name, ServingStatus::NotServing)
                    .await;
            }
            is_draining.send_replace(true);
            tokio::time::sleep(DRAIN_TIMEOUT).await;
        };
        tokio::select! {
            served = serving => served.map_err(io::Error::other),
            () = drain => Ok(()),
        }
    }
}
