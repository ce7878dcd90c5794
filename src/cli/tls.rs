//! The arguments for mutual TLS.

use std::io;
use std::path::PathBuf;

use crate::rpc::{Credentials, Security, TlsFiles};

#[derive(clap::Args)]
pub(super) struct Tls {
    /// Use mutual TLS, and trust this authority (PEM)
    #[arg(long, value_name = "FILE", requires_all = ["tls_cert", "tls_key"], help_heading = "TLS")]
    tls_ca: Option<PathBuf>,
    /// Our certificate (PEM)
    #[arg(long, value_name = "FILE", requires = "tls_ca", help_heading = "TLS")]
    tls_cert: Option<PathBuf>,
    /// Its private key (PEM)
    #[arg(long, value_name = "FILE", requires = "tls_ca", help_heading = "TLS")]
    tls_key: Option<PathBuf>,
}

impl Tls {
    /// Reads the files, if TLS was asked for.
    pub fn credentials(&self) -> io::Result<Option<Credentials>> {
        let files = self.files(Vec::new());
        let security = Security::read(files.as_ref())?;
        Ok(security.credentials)
    }

    fn files(&self, writers: Vec<String>) -> Option<TlsFiles> {
        Some(TlsFiles {
            ca: self.tls_ca.clone()?,
            cert: self.tls_cert.clone()?,
            key: self.tls_key.clone()?,
            writers,
        })
    }
}

/// For a command that listens.
#[derive(clap::Args)]
pub(super) struct ListenerTls {
    #[command(flatten)]
    tls: Tls,
    /// Let the certificate with this DNS name change the table. All others may only look up
    #[arg(
        long = "writer",
        value_name = "NAME",
        requires = "tls_ca",
        help_heading = "TLS"
    )]
    writers: Vec<String>,
}

impl ListenerTls {
    pub fn files(&self) -> Option<TlsFiles> {
        self.tls.files(self.writers.clone())
    }
}
