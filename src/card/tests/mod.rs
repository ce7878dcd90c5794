//! The card over real gRPC, with requests that our own client would not send.

mod device;
mod limits;
mod mutants;
mod patches;
mod pull;
mod state;

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use tokio::net::TcpListener;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::Code;
use tonic::transport::Channel;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus::{NotServing, Serving};
use tonic_health::pb::health_client::HealthClient;

use super::Card;
use crate::device::tests::routes;
use crate::image::{Image, MAX_IMAGE_BYTES};
use crate::route::Key;
use crate::rpc::proto::card_client::CardClient as RawClient;
use crate::rpc::proto::card_server::SERVICE_NAME;
use crate::rpc::proto::install_request::Part;
use crate::rpc::proto::{InstallHeader, InstallRequest, LookupRequest};
use crate::rpc::{CardClient, MAX_BATCH};
use crate::scheme::{Schemes, compile};

/// Starts a card, and returns our own client of it and a bare channel to it.
async fn start() -> (CardClient, Channel) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap().to_string();
    tokio::spawn(Card::serve(listener));
    let channel = Channel::from_shared(format!("http://{address}"))
        .unwrap()
        .connect()
        .await
        .unwrap();
    (CardClient::connect(&address).await.unwrap(), channel)
}

fn image(text: &str) -> Image {
    compile(&routes(text), &Schemes::default()).unwrap()
}

fn header(size: usize) -> Part {
    Part::Header(InstallHeader {
        size: size as u64,
        ..InstallHeader::default()
    })
}

fn request(part: Part) -> InstallRequest {
    InstallRequest { part: Some(part) }
}

#[tokio::test(flavor = "multi_thread")]
async fn each_batch_is_answered_by_one_whole_generation() {
    // The two tables give the same ids to different hops, so a stale id table would show too.
    let images = [
        image("0.0.0.0/1 even-low\n128.0.0.0/1 even-high"),
        image("0.0.0.0/1 odd-low\n128.0.0.0/1 odd-high"),
    ];
    let (mut client, _) = start().await;
    client.install(&images[1]).await.unwrap();

    let keys: Vec<Key> = (0..=255)
        .map(|top| IpAddr::from([top, 0, 0, 1]).into())
        .collect();
    let done = Arc::new(AtomicBool::new(false));
    let is_done = Arc::clone(&done);
    let batches = std::iter::repeat(keys).take_while(move |_| !is_done.load(Ordering::Relaxed));
    let mut replies = client
        .lookup_stream("ipv4", tokio_stream::iter(batches))
        .await
        .unwrap();
    let mut installer = client.clone();
    let installs = tokio::spawn(async move {
        for generation in 2..=20 {
            let installed = installer.install(&images[generation % 2]).await.unwrap();
            assert_eq!(installed.generation, generation as u64);
        }
    });

    let mut latest = 0;
    while let Some(answers) = replies.next().await.unwrap() {
        assert!(answers.generation() >= latest);
        latest = answers.generation();
        let parity = if latest % 2 == 0 { "even" } else { "odd" };
        for (top, hop) in answers.hops().enumerate() {
            let half = if top < 128 { "low" } else { "high" };
            assert_eq!(hop.unwrap().to_string(), format!("{parity}-{half}"));
        }
        done.store(latest == 20, Ordering::Relaxed);
    }
    installs.await.unwrap();
    assert_eq!(latest, 20);
}

#[tokio::test]
async fn an_image_larger_than_a_grpc_message_installs() {
    let text: String = (0..6000)
        .map(|segment| format!("{}.{}.1.0/24 a\n", segment / 256, segment % 256))
        .collect();
    let schemes = Schemes::default().with_all(&"nha:hop=24".parse().unwrap());
    let image = compile(&routes(&text), &schemes).unwrap();
    assert!(image.file_bytes() > 4 << 20);
    let (mut client, _) = start().await;
    let installed = client.install(&image).await.unwrap();
    assert_eq!(installed.digest, image.digest().to_string());
}

#[tokio::test]
async fn a_broken_install_changes_nothing() {
    let (mut client, channel) = start().await;
    let file = image("10.0.0.0/8 a").to_bytes();
    let chunk = |bytes: &[u8]| Part::Chunk(bytes.to_vec().into());
    for (parts, code) in [
        (vec![], Code::InvalidArgument),
        (vec![chunk(&file)], Code::InvalidArgument),
        (
            vec![header(file.len()), chunk(&file[..100])],
            Code::InvalidArgument,
        ),
        (vec![header(100), chunk(&file)], Code::InvalidArgument),
        (
            vec![header(file.len()), chunk(&file), header(0)],
            Code::InvalidArgument,
        ),
        (vec![header(usize::MAX)], Code::ResourceExhausted),
    ] {
        let refused = RawClient::new(channel.clone())
            .install(tokio_stream::iter(parts.into_iter().map(request)))
            .await;
        assert_eq!(refused.unwrap_err().code(), code);
    }
    assert_eq!(client.status().await.unwrap().generation, 0);
}

#[tokio::test]
async fn the_staging_area_is_bounded_and_an_abandoned_install_frees_it() {
    let (mut client, channel) = start().await;
    let image = image("10.0.0.0/8 a");
    let (parts, stream) = mpsc::channel(1);
    parts
        .send(request(header(MAX_IMAGE_BYTES as usize)))
        .await
        .unwrap();
    let hog = tokio::spawn(async move {
        RawClient::new(channel)
            .install(ReceiverStream::new(stream))
            .await
    });
    // Flow control lets this much through only once the card is reading, and so has the header.
    for _ in 0..16 {
        parts
            .send(request(Part::Chunk(vec![0; 1 << 20].into())))
            .await
            .unwrap();
    }
    let refusal = client.install(&image).await.unwrap_err();
    assert!(refusal.to_string().contains("staging area"), "{refusal}");

    drop(parts);
    let abandoned = hog.await.unwrap().unwrap_err();
    assert_eq!(abandoned.code(), Code::InvalidArgument);
    client.install(&image).await.unwrap();
}

#[tokio::test]
async fn bad_lookups_get_their_status_codes_and_health_follows_the_image() {
    let (mut client, channel) = start().await;
    let code = async |table: &str, addresses: &[&str], packed_bytes: usize| {
        let addresses = addresses.iter().map(|&address| address.into()).collect();
        let request = LookupRequest {
            kind: String::new(),
            table: table.into(),
            addresses,
            packed_keys: vec![0; packed_bytes].into(),
        };
        RawClient::new(channel.clone())
            .lookup(request)
            .await
            .map_or_else(|status| status.code(), |_| Code::Ok)
    };
    let health = async || {
        let reply = HealthClient::new(channel.clone())
            .check(HealthCheckRequest {
                service: SERVICE_NAME.into(),
            })
            .await;
        reply.unwrap().into_inner().status()
    };
    assert_eq!(code("", &["10.0.0.1"], 0).await, Code::FailedPrecondition);
    assert_eq!(health().await, NotServing);
    client.install(&image("10.0.0.0/8 a")).await.unwrap();
    assert_eq!(code("", &["10.0.0.1"], 0).await, Code::Ok);
    assert_eq!(health().await, Serving);

    assert_eq!(code("", &["10.0.0"], 0).await, Code::InvalidArgument);
    assert_eq!(code("ipv6", &["10.0.0.1"], 0).await, Code::NotFound);
    assert_eq!(code("nowhere", &[], 4).await, Code::NotFound);
    assert_eq!(code("", &[], 4).await, Code::InvalidArgument);
    assert_eq!(code("ipv4", &["10.0.0.1"], 4).await, Code::InvalidArgument);
    assert_eq!(code("ipv4", &[], 5).await, Code::InvalidArgument);
    assert_eq!(code("ipv6", &[], 16 * MAX_BATCH).await, Code::Ok);
    assert_eq!(
        code("ipv4", &[], 4 * MAX_BATCH + 4).await,
        Code::ResourceExhausted
    );
}
