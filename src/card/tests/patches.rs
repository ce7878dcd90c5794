//! Patches, election ids and audits.

use std::net::IpAddr;
use std::path::Path;
use std::sync::Arc;

use tokio::net::TcpListener;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::Code;

use super::{image, routes, start};
use crate::card::{Card, CardSettings, MAX_STREAMS};
use crate::compiler::{ADMIT_ALL, Compiler, Headroom, Rebuilds, Update};
use crate::fib::{Change, Fib};
use crate::route::TableName;
use crate::route::{Hop, Key};
use crate::rpc::proto::{ImagePatch, InstallHeader};
use crate::rpc::{CardClient, Services};
use crate::scheme::Schemes;

pub(super) fn compiler(routes: &[Fib], schemes: &Schemes) -> Compiler {
    Compiler::new(routes, schemes, Headroom::IfItFits, ADMIT_ALL).unwrap()
}

/// The patches that make the changes, or `None` if the compiler rebuilt the image instead.
pub(super) fn patches(compiler: &mut Compiler, changes: &[Change]) -> Option<Vec<ImagePatch>> {
    let update = compiler.apply(changes, ADMIT_ALL, Rebuilds::Allowed);
    let Update::Patches(patches) = update.unwrap() else {
        return None;
    };
    Some(patches.into_iter().map(Into::into).collect())
}

pub(super) fn route(prefix: &str, hop: Option<&str>) -> [Change; 1] {
    [Change {
        prefix: prefix.parse().unwrap(),
        via: hop.map(|hop| hop.parse::<crate::Hop>().unwrap().into()),
    }]
}

pub(super) async fn start_with(settings: CardSettings) -> (Arc<Card>, CardClient) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap().to_string();
    let mut services = Services::new();
    let card = Card::add_to(&mut services, settings).await.unwrap();
    tokio::spawn(services.serve(listener, None, std::future::pending()));
    (card, CardClient::connect(&address).await.unwrap())
}

async fn start_in(state_directory: &Path) -> CardClient {
    let settings = CardSettings {
        state: Some(state_directory.into()),
        ..CardSettings::default()
    };
    let (_, client) = start_with(settings).await;
    client
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stream_of_lookups_learns_of_an_id_that_is_used_again() {
    let (mut client, _) = start().await;
    let mut compiler = compiler(&routes("1.0.0.0/8 a"), &Schemes::default());
    client.install(compiler.image()).await.unwrap();
    let mut stream = client.take_control(1, "test").await.unwrap();
    let key = Key::from(IpAddr::from([2, 0, 0, 0]));
    let (keys, batches) = mpsc::channel(1);
    let mut replies = client
        .lookup_stream("ipv4", ReceiverStream::new(batches))
        .await
        .unwrap();
    for hop in [Some("b"), None, Some("c")] {
        let patches = patches(&mut compiler, &route("2.0.0.0/8", hop)).unwrap();
        let acknowledged = stream.send(&TableName::default(), patches).await.unwrap();
        keys.send([key]).await.unwrap();
        let answers = replies.next().await.unwrap().unwrap();
        let answer = answers.hops().next().unwrap();
        assert_eq!(answer.map(Hop::to_string).as_deref(), hop);
        assert_eq!(answers.generation(), acknowledged.generation);
        assert_eq!(acknowledged.digest, compiler.digest().to_string());
    }
    assert_eq!(compiler.image().tables[0].hops.last_id(), 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_lower_election_id_is_refused_even_after_a_restart() {
    let directory = tempfile::tempdir().unwrap();
    let mut client = start_in(directory.path()).await;
    let mut compiler = compiler(&routes("1.0.0.0/8 a"), &Schemes::default());
    client.install(compiler.image()).await.unwrap();

    let mut old = client.take_control(5, "old").await.unwrap();
    let refusal = client.take_control(5, "twin").await.unwrap_err();
    assert_eq!(refusal.code(), Some(Code::Aborted));

    let _new = client.take_control(6, "new").await.unwrap();
    let patches = patches(&mut compiler, &route("2.0.0.0/8", Some("b"))).unwrap();
    let refusal = old.send(&TableName::default(), patches).await.unwrap_err();
    assert_eq!(refusal.code(), Some(Code::Aborted));
    let status = client.status().await.unwrap();
    assert_eq!(status.generation, 1);
    assert_eq!(status.controller, "new");

    // The first card still has its directory locked, so the second starts from a copy.
    let copy = tempfile::tempdir().unwrap();
    for file in std::fs::read_dir(&directory).unwrap().flatten() {
        std::fs::copy(file.path(), copy.path().join(file.file_name())).unwrap();
    }
    let mut restarted = start_in(copy.path()).await;
    let refusal = restarted.take_control(5, "old").await.unwrap_err();
    assert_eq!(refusal.code(), Some(Code::Aborted));

    let header = InstallHeader {
        election_id: 5,
        ..InstallHeader::default()
    };
    let file = compiler.image().to_bytes().into();
    let refusal = restarted
        .install_file(header, file, |_| {})
        .await
        .unwrap_err();
    assert_eq!(refusal.code(), Some(Code::Aborted));
}

#[tokio::test(flavor = "multi_thread")]
async fn streams_past_the_limit_are_refused() {
    let (mut client, _) = start().await;
    let no_batches = tokio_stream::pending::<[Key; 1]>;
    let mut open = Vec::new();
    for _ in 0..MAX_STREAMS {
        open.push(client.lookup_stream("ipv4", no_batches()).await.unwrap());
    }
    let refusal = client
        .lookup_stream("ipv4", no_batches())
        .await
        .unwrap_err();
    assert_eq!(refusal.code(), Some(Code::ResourceExhausted));
}

#[tokio::test]
async fn only_an_audit_shows_a_damaged_memory() {
    let (card, mut client) = start_with(CardSettings::default()).await;
    let installed = client.install(&image("1.0.0.0/8 drop")).await.unwrap();
    assert_eq!(
        client
            .table_status(&TableName::default(), true)
            .await
            .unwrap()
            .digest,
        installed.digest
    );

    card.damage_memory();
    let key = Key::from(IpAddr::from([1, 0, 0, 0]));
    let answers = client.lookup("ipv4", &[key]).await.unwrap();
    assert_eq!(answers.hops().next(), Some(None));
    let status = client.status().await.unwrap();
    assert_eq!(status.generation, installed.generation);
    assert_eq!(status.digest, installed.digest);
    assert_ne!(
        client
            .table_status(&TableName::default(), true)
            .await
            .unwrap()
            .digest,
        installed.digest
    );
}
