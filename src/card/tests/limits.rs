//! Clients that are slow, silent or greedy, against a listener with small limits.

use std::error::Error;
use std::future::pending;
use std::net::IpAddr;
use std::time::Duration;

use prost::Message;
use tokio::io::AsyncReadExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};
use tokio_stream::wrappers::ReceiverStream;
use tonic::transport::Channel;
use tonic::{Code, Streaming};

use super::patches::{compiler, patches, route};
use super::{RawClient, image, routes};
use crate::card::{Card, CardSettings};
use crate::route::Key;
use crate::route::TableName;
use crate::rpc::proto::{CardStatusRequest, ImagePatch, LookupRequest, LookupResponse};
use crate::rpc::{CardClient, Limits, Services};
use crate::scheme::Schemes;

/// This only ends a test that would hang.
const PATIENCE: Duration = Duration::from_secs(60);
const NEVER: Duration = Duration::from_secs(3600);
const SOON: Duration = Duration::from_millis(100);

/// Room for one connection's large reply, but not for two.
const SMALL: Limits = Limits {
    connections: 16,
    pool_bytes: 8 << 20,
    connection_bytes: 8 << 20,
    allowance_bytes: 256 << 10,
    first_call: NEVER,
    message: NEVER,
    stall: NEVER,
};

async fn start(limits: Limits) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap().to_string();
    let mut services = Services::new();
    services.limits = limits;
    Card::add_to(&mut services, CardSettings::default())
        .await
        .unwrap();
    tokio::spawn(services.serve(listener, None, pending()));
    address
}

/// A route whose hop is some 10,000 bytes of text.
fn long_route() -> String {
    let members: Vec<String> = (0..40).map(|n| format!("%{n:x>249}")).collect();
    format!("10.0.0.0/8 {}", members.join(","))
}

async fn start_with_long_route(limits: Limits) -> String {
    let address = start(limits).await;
    let mut client = CardClient::connect(&address).await.unwrap();
    client.install(&image(&long_route())).await.unwrap();
    address
}

/// A client that takes little of a reply until it is read.
async fn connect(address: &str) -> RawClient<Channel> {
    let endpoint = Channel::from_shared(format!("http://{address}")).unwrap();
    let channel = endpoint.initial_stream_window_size(1 << 16).connect().await;
    RawClient::new(channel.unwrap())
}

/// Its reply has 2 MB.
fn large_lookup() -> LookupRequest {
    LookupRequest {
        addresses: vec!["10.0.0.1".into(); 200],
        ..LookupRequest::default()
    }
}

/// Makes the card's first lookup, and returns its open stream once the large reply has been built.
async fn open_stream(
    client: &mut RawClient<Channel>,
) -> (mpsc::Sender<LookupRequest>, Streaming<LookupResponse>) {
    let (requests, queue) = mpsc::channel(1);
    requests.send(large_lookup()).await.unwrap();
    let replies = client.lookup_stream(ReceiverStream::new(queue)).await;
    let building = async {
        loop {
            let status = client.get_status(CardStatusRequest::default()).await;
            if status.unwrap().get_ref().lookups > 0 {
                break;
            }
        }
    };
    timeout(PATIENCE, building).await.unwrap();
    (requests, replies.unwrap().into_inner())
}

/// Repeats a large lookup until there is room for it.
async fn look_up_until_answered(client: &mut RawClient<Channel>) {
    let trying = async {
        while let Err(refusal) = client.lookup(large_lookup()).await {
            assert_eq!(refusal.code(), Code::ResourceExhausted);
            sleep(SOON).await;
        }
    };
    timeout(PATIENCE, trying).await.unwrap();
}

async fn assert_is_closed(mut socket: TcpStream) {
    let mut greeting = Vec::new();
    let reading = timeout(PATIENCE, socket.read_to_end(&mut greeting)).await;
    assert!(reading.is_ok(), "the connection is still open");
}

#[tokio::test]
async fn an_unread_reply_holds_up_neither_small_lookups_nor_patches() {
    let address = start(SMALL).await;
    let mut compiler = compiler(&routes(&long_route()), &Schemes::default());
    let mut controller = CardClient::connect(&address).await.unwrap();
    controller.install(compiler.image()).await.unwrap();
    let mut slow = connect(&address).await;
    let (requests, mut unread) = open_stream(&mut slow).await;
    let mut other = connect(&address).await;
    let refusal = other.lookup(large_lookup()).await.map(drop).unwrap_err();
    assert_eq!(refusal.code(), Code::ResourceExhausted);
    assert!(refusal.message().contains("8 MiB for the calls of all"));

    let mut stream = controller.take_control(1, "test").await.unwrap();
    let change = patches(&mut compiler, &route("11.0.0.0/8", Some("new")));
    stream
        .send(&TableName::default(), change.unwrap())
        .await
        .unwrap();
    let key = Key::from(IpAddr::from([11, 0, 0, 1]));
    let answers = controller.lookup("ipv4", &[key]).await.unwrap();
    assert_eq!(answers.hops().next().unwrap().unwrap().to_string(), "new");

    let reply = unread.message().await.unwrap().unwrap();
    assert_eq!(reply.answers.len(), 200);
    drop(requests);
    look_up_until_answered(&mut other).await;
}

#[tokio::test]
async fn a_reply_that_is_not_read_in_time_costs_its_connection() {
    let address = start_with_long_route(Limits {
        message: Duration::from_secs(2),
        ..SMALL
    })
    .await;
    let mut slow = connect(&address).await;
    let (_requests, mut unread) = open_stream(&mut slow).await;
    look_up_until_answered(&mut connect(&address).await).await;
    let end = unread.message().await.unwrap_err();
    assert!(end.source().is_some(), "only the call ended: {end}");
}

#[tokio::test]
async fn an_idle_stream_gives_up_its_buffers_when_others_need_them() {
    let address = start_with_long_route(Limits {
        stall: Duration::from_secs(1),
        ..SMALL
    })
    .await;
    let mut idle = connect(&address).await;
    let (_requests, mut replies) = open_stream(&mut idle).await;
    assert!(replies.message().await.unwrap().is_some());
    look_up_until_answered(&mut connect(&address).await).await;
    let end = replies.message().await.unwrap_err();
    assert!(end.source().is_some(), "only the call ended: {end}");
}

#[tokio::test]
async fn a_short_request_that_decodes_to_much_is_refused() {
    let address = start_with_long_route(SMALL).await;
    let lookup = LookupRequest {
        addresses: vec![String::new(); 100_000],
        ..LookupRequest::default()
    };
    assert_eq!(lookup.encoded_len(), 200_000);
    let refusal = connect(&address).await.lookup(lookup).await.unwrap_err();
    assert_eq!(refusal.code(), Code::ResourceExhausted);
    assert!(refusal.message().contains("8 MiB for the calls of one"));

    let mut client = CardClient::connect(&address).await.unwrap();
    let mut stream = client.take_control(1, "test").await.unwrap();
    let empty_patches = vec![ImagePatch::default(); 40_000];
    let refusal = stream
        .send(&TableName::default(), empty_patches)
        .await
        .unwrap_err();
    assert_eq!(refusal.code(), Some(Code::ResourceExhausted));
}

#[tokio::test]
async fn a_connection_that_makes_no_call_is_closed() {
    let address = start(Limits {
        first_call: SOON,
        ..SMALL
    })
    .await;
    assert_is_closed(TcpStream::connect(&address).await.unwrap()).await;
}

#[tokio::test]
async fn silent_connections_push_out_each_other_and_lock_no_one_out() {
    let address = start_with_long_route(SMALL).await;
    let mut controller = CardClient::connect(&address).await.unwrap();
    let mut stream = controller.take_control(1, "test").await.unwrap();
    let mut silent = Vec::new();
    for _ in 0..2 * SMALL.connections {
        silent.push(TcpStream::connect(&address).await.unwrap());
    }
    for socket in silent.drain(..SMALL.connections) {
        assert_is_closed(socket).await;
    }
    assert_eq!(
        stream
            .send(&TableName::default(), Vec::new())
            .await
            .unwrap()
            .generation,
        1
    );
    let mut newcomer = CardClient::connect(&address).await.unwrap();
    assert_eq!(newcomer.status().await.unwrap().controller, "test");
}
