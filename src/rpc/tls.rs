//! Mutual TLS. Any certificate of the authority may look things up; only named ones may write.

use std::fmt;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use rustls_pki_types::pem::PemObject;
use rustls_pki_types::{CertificateDer, PrivateKeyDer};
use tonic::transport::{Certificate, ClientTlsConfig, Identity, Server, ServerTlsConfig};
use tonic::{Request, Status};

use super::endpoint::root_cause;

const MAX_PEM_BYTES: u64 = 1 << 20;
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);

/// A certificate with its key, and the authority that the other side's certificate must come from.
#[derive(Clone)]
pub struct Credentials {
    authority: Certificate,
    identity: Identity,
    /// The certificate's first DNS name.
    name: Option<String>,
    /// The name to expect of a server, in place of the host that is dialled.
    expected_name: Option<String>,
}

impl fmt::Debug for Credentials {
    /// Leaves the key out.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Credentials")
            .field("name", &self.name)
            .finish_non_exhaustive()
    }
}

impl Credentials {
    /// Reads three PEM files. Errors name the file.
    pub fn read(
        authority: impl AsRef<Path>,
        certificate: impl AsRef<Path>,
        key: impl AsRef<Path>,
    ) -> io::Result<Self> {
        let (authority, _) = read_pem::<CertificateDer>(authority.as_ref(), "certificate")?;
        let (chain, leaf) = read_pem::<CertificateDer>(certificate.as_ref(), "certificate")?;
        let (secret, _) = read_pem::<PrivateKeyDer>(key.as_ref(), "private key")?;
        let credentials = Self {
            authority: Certificate::from_pem(authority),
            identity: Identity::from_pem(chain, secret),
            name: dns_names(&leaf).into_iter().next(),
            expected_name: None,
        };
        // Building a server is the one way to learn whether the key suits the certificate.
        if let Err(error) = Server::builder().tls_config(credentials.for_server()) {
            return Err(io::Error::other(format!(
                "{} and {} cannot be used together: {}",
                certificate.as_ref().display(),
                key.as_ref().display(),
                root_cause(&error)
            )));
        }
        Ok(credentials)
    }

    pub(crate) fn for_client(&self, host: &str) -> ClientTlsConfig {
        self.for_any_host()
            .domain_name(self.expected_name.as_deref().unwrap_or(host))
    }

    pub(crate) fn for_any_host(&self) -> ClientTlsConfig {
        ClientTlsConfig::new()
            .ca_certificate(self.authority.clone())
            .identity(self.identity.clone())
    }

    pub(super) fn for_server(&self) -> ServerTlsConfig {
        ServerTlsConfig::new()
            .client_ca_root(self.authority.clone())
            .identity(self.identity.clone())
            .timeout(HANDSHAKE_TIMEOUT)
    }
}

/// Returns a PEM file's bytes, and the first `T` in it. `what` names a `T` for the operator.
fn read_pem<T: PemObject>(path: &Path, what: &str) -> io::Result<(Vec<u8>, T)> {
    let name = path.display();
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_PEM_BYTES).read_to_end(&mut bytes))
        .map_err(|error| io::Error::other(format!("{name}: {error}")))?;
    let first = T::from_pem_slice(&bytes).map_err(|error| {
        io::Error::other(format!("{name}: it holds no {what} in PEM form ({error})"))
    })?;
    Ok((bytes, first))
}

/// A certificate that cannot be parsed has no names.
fn dns_names(certificate: &CertificateDer<'_>) -> Vec<String> {
    match webpki::EndEntityCert::try_from(certificate) {
        Ok(parsed) => parsed.valid_dns_names().map(String::from).collect(),
        Err(_) => Vec::new(),
    }
}

/// Where a daemon's credentials are, and whom it lets write.
#[derive(Debug, Clone, PartialEq, Eq, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct TlsFiles {
    pub ca: PathBuf,
    pub cert: PathBuf,
    pub key: PathBuf,
    #[serde(default)]
    pub writers: Vec<String>,
}

impl TlsFiles {
    pub fn relative_to(self, directory: &Path) -> Self {
        Self {
            ca: directory.join(self.ca),
            cert: directory.join(self.cert),
            key: directory.join(self.key),
            ..self
        }
    }
}

/// Who may do what on a listener. Without credentials, anyone who can connect may do everything.
#[derive(Debug, Clone, Default)]
pub(crate) struct Security {
    pub credentials: Option<Credentials>,
    /// The DNS names of the certificates that may change a table.
    pub writers: Arc<[String]>,
}

impl Security {
    pub fn read(files: Option<&TlsFiles>) -> io::Result<Self> {
        let Some(files) = files else {
            return Ok(Self::default());
        };
        Ok(Self {
            credentials: Some(Credentials::read(&files.ca, &files.cert, &files.key)?),
            writers: files.writers.as_slice().into(),
        })
    }

    /// Refuses a request whose sender may not change a table.
    pub fn check_writer<T>(&self, request: &Request<T>) -> Result<(), Status> {
        if self.credentials.is_none() {
            return Ok(());
        }
        let chain = request.peer_certs().unwrap_or_default();
        let names = chain.first().map(dns_names).unwrap_or_default();
        if names.iter().any(|name| self.is_writer(name)) {
            return Ok(());
        }
        Err(Status::permission_denied(format!(
            "the certificate for {names:?} may look up, but is not a writer's"
        )))
    }

    fn is_writer(&self, name: &str) -> bool {
        self.writers
            .iter()
            .any(|writer| writer.eq_ignore_ascii_case(name))
    }

    /// For a server that programs a card on its own listener. Returns the card's security, under
    /// which the server is a writer, and the credentials with which the server reaches the card.
    pub fn with_itself(&self) -> io::Result<(Self, Option<Credentials>)> {
        let Some(credentials) = &self.credentials else {
            return Ok((self.clone(), None));
        };
        let Some(name) = &credentials.name else {
            return Err(io::Error::other(
                "an embedded card needs a certificate with a DNS name",
            ));
        };
        let mut writers = self.writers.to_vec();
        writers.push(name.clone());
        let card = Self {
            credentials: Some(credentials.clone()),
            writers: writers.into(),
        };
        let client = Credentials {
            expected_name: Some(name.clone()),
            ..credentials.clone()
        };
        Ok((card, Some(client)))
    }
}
