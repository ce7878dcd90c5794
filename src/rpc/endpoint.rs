//! Reaching a gRPC server, and saying why it could not be reached.

use std::error::Error;
use std::fmt;
use std::net::{Ipv6Addr, SocketAddr};
use std::str::FromStr;
use std::time::Duration;

use tonic::transport::{self, Channel, Endpoint};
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

    /// The same failure, in other words.
    pub(super) fn with_cause(mut self, cause: &str) -> Self {
        self.cause = cause.into();
        self
    }

    /// The message, without the server's name.
    pub(crate) fn cause(&self) -> &str {
        &self.cause
    }

    /// The status that the server answered with, if it did.
    pub(crate) fn code(&self) -> Option<Code> {
        self.code
    }

    pub(super) fn from_status(server: &str, status: &Status) -> Self {
        // Only a status that our own transport made up has a source.
        if let Some(source) = status.source() {
            let cause = format!("the connection failed ({})", root_cause(source));
            return Self::new(server, cause);
        }
        let cause = if status.code() == Code::Unimplemented {
            "it does not offer this call; a card and a server have different ones, and a card may lack some".into()
        } else {
            // Control characters from another program must not reach the terminal.
            status.message().replace(char::is_control, " ")
        };
        Self {
            server: server.into(),
            cause,
            code: Some(status.code()),
        }
    }
}

pub(super) fn root_cause<'a>(error: &'a (dyn Error + 'static)) -> &'a dyn Error {
    error.source().map_or(error, root_cause)
}

/// Text that is not a [`HostPort`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("expected HOST:PORT, such as 127.0.0.1:50051 or [::1]:50051")]
pub(crate) struct HostPortError;

/// `HOST:PORT`, with an IPv6 address in brackets.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct HostPort(String);

impl HostPort {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The host, without the brackets of an IPv6 address.
    fn host(&self) -> &str {
        match self.0.rsplit_once(':') {
            Some((host, _)) => host.trim_matches(['[', ']']),
            None => "",
        }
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
        let unreachable = |error: transport::Error| {
            RpcError::new(&self.0, format!("cannot connect: {}", root_cause(&error)))
        };
        let scheme = if credentials.is_some() {
            "https"
        } else {
            "http"
        };
        let mut endpoint = Endpoint::from_shared(format!("{scheme}://{self}"))
            .map_err(unreachable)?
            .connect_timeout(CONNECT_TIMEOUT)
            .http2_keep_alive_interval(PING_INTERVAL)
            .keep_alive_timeout(PING_TIMEOUT);
        if let Some(credentials) = credentials {
            let tls = credentials.for_client(self.host()).timeout(CONNECT_TIMEOUT);
            endpoint = endpoint.tls_config(tls).map_err(unreachable)?;
        }
        endpoint.connect().await.map_err(unreachable)
    }
}

impl FromStr for HostPort {
    type Err = HostPortError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.rsplit_once(':') {
            Some((host, port)) if is_host(host) && port.parse::<u16>().is_ok() => {
                Ok(Self(text.into()))
            }
            _ => Err(HostPortError),
        }
    }
}

/// Whether the text is a name, an IPv4 address, or an IPv6 address in brackets.
fn is_host(text: &str) -> bool {
    if let Some(rest) = text.strip_prefix('[')
        && let Some(address) = rest.strip_suffix(']')
    {
        return address.parse::<Ipv6Addr>().is_ok();
    }
    let is_name_byte = |byte: u8| byte.is_ascii_alphanumeric() || b".-_".contains(&byte);
    !text.is_empty() && text.bytes().all(is_name_byte)
}

impl From<SocketAddr> for HostPort {
    fn from(address: SocketAddr) -> Self {
        Self(address.to_string())
    }
}

impl fmt::Display for HostPort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}
