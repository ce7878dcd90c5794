//! Certificates made on the spot, for mutual TLS.

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

use crate::support::Scratch;

/// A certificate authority. Its files, and those of what it issues, last as long as it does.
pub struct Authority {
    issuer: CertifiedIssuer<'static, KeyPair>,
    certificate: String,
    directory: Scratch,
}

impl Authority {
    pub fn new(name: &str) -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(DnType::CommonName, name);
        let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
        let directory = Scratch::new();
        let certificate = directory.write("ca.pem", issuer.pem());
        Self {
            issuer,
            certificate,
            directory,
        }
    }

    /// Issues a certificate for `name` and for the loopback address.
    pub fn issue(&self, name: &str) -> Identity {
        let key = KeyPair::generate().unwrap();
        let params = CertificateParams::new([name.into(), "127.0.0.1".into()]).unwrap();
        let certificate = params.signed_by(&key, &self.issuer).unwrap();
        let directory = &self.directory;
        Identity {
            trusted: self.certificate.clone(),
            certificate: directory.write(&format!("{name}.crt"), certificate.pem()),
            key: directory.write(&format!("{name}.key"), key.serialize_pem()),
        }
    }
}

/// The paths of the PEM files that one party to a connection needs.
pub struct Identity {
    /// The certificate of the authority that it trusts.
    pub trusted: String,
    pub certificate: String,
    pub key: String,
}

impl Identity {
    /// `args`, followed by the flags that make the command use this identity.
    pub fn added_to<'a>(&'a self, args: &[&'a str]) -> Vec<&'a str> {
        let mut args = args.to_vec();
        args.extend(["--tls-ca", &self.trusted]);
        args.extend(["--tls-cert", &self.certificate]);
        args.extend(["--tls-key", &self.key]);
        args
    }
}
