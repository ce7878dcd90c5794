//! Mutual TLS, and the right to write.

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};

use crate::support::process::{Daemon, Run, eventually, fibforge};
use crate::support::{Scratch, assert_mentions};

pub struct Authority<'a> {
    scratch: &'a Scratch,
    issuer: CertifiedIssuer<'static, KeyPair>,
    pub file: String,
}

impl<'a> Authority<'a> {
    pub fn new(scratch: &'a Scratch, name: &str) -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params
            .distinguished_name
            .push(rcgen::DnType::CommonName, name);
        let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
        Self {
            scratch,
            file: scratch.write(&format!("{name}.pem"), issuer.pem()),
            issuer,
        }
    }

    /// The flags that use a new certificate for this name.
    pub fn issue(&self, name: &str) -> Vec<String> {
        let (key, stem) = (
            KeyPair::generate().unwrap(),
            format!("{}.{name}", self.file.rsplit('/').next().unwrap()),
        );
        let certificate = CertificateParams::new([name.into(), "127.0.0.1".into()])
            .unwrap()
            .signed_by(&key, &self.issuer)
            .unwrap();
        let certificate = self
            .scratch
            .write(&format!("{stem}.crt"), certificate.pem());
        let key = self
            .scratch
            .write(&format!("{stem}.key"), key.serialize_pem());
        [
            "--tls-ca",
            &self.file,
            "--tls-cert",
            &certificate,
            "--tls-key",
            &key,
        ]
        .map(String::from)
        .into()
    }
}

pub fn with<'a>(args: &[&'a str], flags: &'a [String]) -> Vec<&'a str> {
    args.iter()
        .copied()
        .chain(flags.iter().map(String::as_str))
        .collect()
}

fn lookup(card: &Daemon, flags: &[String]) -> Run {
    fibforge(&with(
        &["lookup", "--card", &card.address, "1.0.0.0"],
        flags,
    ))
}

#[test]
fn only_a_writers_certificate_can_change_a_card() {
    let scratch = Scratch::new();
    let ours = Authority::new(&scratch, "ours");
    let (writer, reader, mut stranger) = (
        ours.issue("writer"),
        ours.issue("reader"),
        Authority::new(&scratch, "theirs").issue("writer"),
    );
    stranger[1] = ours.file.clone();
    let card = Daemon::start(&with(
        &["card", "--listen", "127.0.0.1:0", "--writer", "writer"],
        &ours.issue("card"),
    ));
    let (good, bad, image) = (
        scratch.write("good", "1.0.0.0/8 good"),
        scratch.write("bad", "1.0.0.0/8 bad"),
        scratch.path("bad.fib"),
    );
    fibforge(&with(
        &["serve", &good, "--once", "--card", &card.address],
        &writer,
    ))
    .ok();
    fibforge(&["compile", &bad, "-o", &image]).ok();

    for (flags, cause) in [
        (&[][..], card.address.as_str()),
        (&stranger, &card.address),
        (&reader, "not a writer's"),
    ] {
        assert_mentions(
            &fibforge(&with(
                &["push", &image, "--force", "--card", &card.address],
                flags,
            ))
            .refused(),
            &[cause],
        );
        assert_mentions(
            &fibforge(&with(
                &["serve", &bad, "--once", "--card", &card.address],
                flags,
            ))
            .refused(),
            &[cause],
        );
        assert_eq!(lookup(&card, flags).code == Some(0), flags == reader);
    }
    assert_eq!(lookup(&card, &reader).ok(), "1.0.0.0\tgood\n");
    fibforge(&with(&["push", &image, "--card", &card.address], &writer)).ok();
    assert_eq!(lookup(&card, &reader).ok(), "1.0.0.0\tbad\n");
}

#[test]
fn a_server_with_its_embedded_card_keeps_the_same_rights() {
    let scratch = Scratch::new();
    let ours = Authority::new(&scratch, "ours");
    let (writer, reader, mut own) = (
        ours.issue("writer"),
        ours.issue("reader"),
        ours.issue("server"),
    );
    let (old, new) = (
        scratch.write("old", "1.0.0.0/8 old"),
        scratch.write("new", "1.0.0.0/8 new"),
    );
    let server = Daemon::start(&with(&["serve", &old, "--writer", "writer"], &own));
    for command in [&["load", &new][..], &["release"]] {
        assert_mentions(
            &fibforge(&with(
                &[command, &["--server", &server.address]].concat(),
                &reader,
            ))
            .refused(),
            &["not a writer's"],
        );
    }
    assert_eq!(lookup(&server, &reader).ok(), "1.0.0.0\told\n");
    fibforge(&with(&["load", &new, "--server", &server.address], &writer)).ok();
    eventually("the snapshot arrives", || {
        lookup(&server, &reader).ok() == "1.0.0.0\tnew\n"
    });

    own[5] = reader[5].clone();
    assert_mentions(
        &fibforge(&with(&["serve", &old], &own)).refused(),
        &[&own[5], "cannot be used together"],
    );
    own[5] = old.clone();
    assert_mentions(
        &fibforge(&with(&["serve", &old], &own)).refused(),
        &[&old, "no private key"],
    );
}
