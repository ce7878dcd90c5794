//! Reaching a gRPC server, and saying why it could not be reached.

use std::error::Error;
use std::fmt;
use std::net::Ipv6Addr;
use std::str::FromStr;
use std::time::Duration;

use tonic::transport::{Channel, Endpoint};
use tonic::{Code, Response, Status};

use super::Credentials;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// A server that leaves a ping unanswered for this long is taken for dead.
const PING_TIMEOUT: Duration = Duration::from_secs(10);
const PING_INTERVAL: Duration = Duration::from_secs(2);

/// A call that failed. The message names the server and the cause.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{server}: {cause}")]
pub struct RpcError {
    server: String,
    cause: String,
    code: Option<Code>,
}

impl RpcError {
    pub(crate) fn new(server: &str, cause: impl fmt::Display) -> Self {
        Self {
            server: server.into(),
            cause: cause.to_string(),
            code: None,
        }
    }

    /// The status that the server answered with, if it did.
    pub(crate) fn code(&self) -> Option<Code> {
        self.code
    }

    pub(super) fn from_status(server: &str, status: &Status) -> Self {
        let cause = match (status.source(), status.code()) {
            (Some(source), _) => format!("the connection failed ({})", root_cause(source)),
            (None, Code::Unimplemented) => {
                "it does not offer this service; a card and a server have different ones".into()
            }
            // Another program's words must not drive the terminal.
            (None, _) => status.message().replace(char::is_control, " "),
        };
        Self {
            code: status.source().is_none().then(|| status.code()),
            ..Self::new(server, cause)
        }
    }
}

pub(super) fn root_cause<'a>(error: &'a (dyn Error + 'static)) -> &'a dyn Error {
    error.source().map_or(error, root_cause)
}

/// `HOST:PORT`, with an IPv6 address in brackets.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct HostPort(String);

impl HostPort {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The reply of the server at this address, or its failure in our words.
    pub(super) fn reply<T>(&self, reply: Result<Response<T>, Status>) -> Result<T, RpcError> {
        reply
            .map(Response::into_inner)
            .map_err(|status| RpcError::from_status(&self.0, &status))
    }

    pub(super) async fn connect(
        &self,
        credentials: Option<&Credentials>,
    ) -> Result<Channel, RpcError> {
        let unreachable = |error: tonic::transport::Error| {
            RpcError::new(&self.0, format!("cannot connect: {}", root_cause(&error)))
        };
        let scheme = if credentials.is_some() {
            "https"
        } else {
            "http"
        };
        let mut endpoint = (Endpoint::from_shared(format!("{scheme}://{self}"))
            .map_err(unreachable)?)
        .connect_timeout(CONNECT_TIMEOUT)
        .http2_keep_alive_interval(PING_INTERVAL)
        .keep_alive_timeout(PING_TIMEOUT);
        if let Some(credentials) = credentials {
            let host = self
                .0
                .rsplit_once(':')
                .map_or("", |(host, _)| host.trim_matches(['[', ']']));
            endpoint = endpoint
                .tls_config(credentials.for_client(host).timeout(CONNECT_TIMEOUT))
                .map_err(unreachable)?;
        }
        endpoint.connect().await.map_err(unreachable)
    }
}

impl FromStr for HostPort {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_host = |host: &str| match host
            .strip_prefix('[')
            .and_then(|rest| rest.strip_suffix(']'))
        {
            Some(address) => address.parse::<Ipv6Addr>().is_ok(),
            None => {
                !host.is_empty()
                    && host
                        .bytes()
                        .all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte))
            }
        };
        match text.rsplit_once(':') {
            Some((host, port)) if is_host(host) && port.parse::<u16>().is_ok() => {
                Ok(Self(text.into()))
            }
            _ => Err("expected HOST:PORT, such as 127.0.0.1:50051 or [::1]:50051"),
        }
    }
}

impl From<std::net::SocketAddr> for HostPort {
    fn from(address: std::net::SocketAddr) -> Self {
        Self(address.to_string())
    }
}

impl fmt::Display for HostPort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}
