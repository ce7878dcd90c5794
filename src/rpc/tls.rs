//! Mutual TLS. Any certificate of the authority may look things up; only named ones may write.

use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls_pki_types::pem::PemObject;
use rustls_pki_types::{CertificateDer, PrivateKeyDer};
use tonic::transport::{Certificate, ClientTlsConfig, Identity, Server, ServerTlsConfig};
use tonic::{Request, Status};

const MAX_PEM_BYTES: u64 = 1 << 20;

/// A certificate with its key, and the authority that the other side's certificate must come from.
#[derive(Clone)]
pub struct Credentials {
    authority: Certificate,
    identity: Identity,
    /// The certificate's first DNS name.
    name: Option<String>,
    /// The name to expect of a server, in place of the host that is dialled.
    expected: Option<String>,
}

impl std::fmt::Debug for Credentials {
    /// Leaves the key out.
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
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
            expected: None,
        };
        Server::builder()
            .tls_config(credentials.for_server())
            .map_err(|error| {
                let (certificate, key) = (certificate.as_ref().display(), key.as_ref().display());
                io::Error::other(format!(
                    "{certificate} and {key} cannot be used together: {}",
                    super::endpoint::root_cause(&error)
                ))
            })?;
        Ok(credentials)
    }

    pub(crate) fn for_client(&self, host: &str) -> ClientTlsConfig {
        self.for_any_host()
            .domain_name(self.expected.as_deref().unwrap_or(host))
    }

    pub(crate) fn for_any_host(&self) -> ClientTlsConfig {
        ClientTlsConfig::new()
            .ca_certificate(self.authority.clone())
            .identity(self.identity.clone())
    }

    pub(super) fn for_server(&self) -> ServerTlsConfig {
        let config = ServerTlsConfig::new()
            .client_ca_root(self.authority.clone())
            .identity(self.identity.clone());
        config.timeout(std::time::Duration::from_secs(10))
    }
}

fn read_pem<T: PemObject>(path: &Path, what: &str) -> io::Result<(Vec<u8>, T)> {
    let (mut bytes, refuse) = (Vec::new(), |cause: String| {
        io::Error::other(format!("{}: {cause}", path.display()))
    });
    let read =
        std::fs::File::open(path).and_then(|file| file.take(MAX_PEM_BYTES).read_to_end(&mut bytes));
    read.map_err(|error| refuse(error.to_string()))?;
    let first = T::from_pem_slice(&bytes)
        .map_err(|error| refuse(format!("it holds no {what} in PEM form ({error})")))?;
    Ok((bytes, first))
}

fn dns_names(certificate: &CertificateDer<'_>) -> Vec<String> {
    let parsed = webpki::EndEntityCert::try_from(certificate);
    parsed
        .map(|parsed| parsed.valid_dns_names().map(String::from).collect())
        .unwrap_or_default()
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
        let Some(TlsFiles {
            ca,
            cert,
            key,
            writers,
        }) = files
        else {
            return Ok(Self::default());
        };
        Ok(Self {
            credentials: Some(Credentials::read(ca, cert, key)?),
            writers: writers.as_slice().into(),
        })
    }

    pub fn check_writer<T>(&self, request: &Request<T>) -> Result<(), Status> {
        let names = request
            .peer_certs()
            .and_then(|chain| chain.first().map(dns_names))
            .unwrap_or_default();
        let is_writer = |name: &String| {
            self.writers
                .iter()
                .any(|writer| writer.eq_ignore_ascii_case(name))
        };
        if self.credentials.is_none() || names.iter().any(is_writer) {
            return Ok(());
        }
        Err(Status::permission_denied(format!(
            "the certificate for {names:?} may look up, but is not a writer's"
        )))
    }

    /// For a server that programs a card on its own listener: the card's rights, and the
    /// credentials to reach it.
    pub fn with_itself(&self) -> io::Result<(Self, Option<Credentials>)> {
        let Some(credentials) = &self.credentials else {
            return Ok((self.clone(), None));
        };
        let name = credentials.name.clone().ok_or_else(|| {
            io::Error::other("an embedded card needs a certificate with a DNS name")
        })?;
        let writers = self.writers.iter().cloned().chain([name.clone()]).collect();
        Ok((
            Self {
                writers,
                ..self.clone()
            },
            Some(Credentials {
                expected: Some(name),
                ..credentials.clone()
            }),
        ))
    }
}
