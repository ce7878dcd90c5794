//! What needs a real card, and a way into its memories.

use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;

use crate::card::{Card, CardSettings};
use crate::device::tests::routes;
use crate::route::{Hop, Key, TableName};
use crate::rpc::{CardClient, Security, Services};
use crate::scheme::{Schemes, compile};
use crate::server::config::Config;
use crate::server::{Listeners, Mode, Server};
use crate::tools::check::check_card;

const DEADLINE: Duration = Duration::from_secs(60);

async fn start_card() -> (Arc<Card>, CardClient) {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
    let address = listener.local_addr().unwrap().to_string();
    let mut services = Services::new();
    let card = Card::add_to(&mut services, CardSettings::default())
        .await
        .unwrap();
    tokio::spawn(services.serve(listener, None, std::future::pending()));
    (card, CardClient::connect(&address).await.unwrap())
}

async fn wait_for_generation(client: &mut CardClient, generation: u64) {
    let wait = async {
        while client.status().await.unwrap().generation < generation {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    };
    tokio::time::timeout(DEADLINE, wait).await.unwrap();
}

async fn hop(client: &mut CardClient, address: [u8; 4]) -> Option<Hop> {
    let key = Key::from(IpAddr::from(address));
    client.trace("", key).await.unwrap().0
}

#[tokio::test(flavor = "multi_thread")]
async fn checking_a_card_finds_a_wrong_answer() {
    let (_card, mut client) = start_card().await;
    let image = compile(&routes("10.0.0.0/8 a\n10.1.0.0/16 b"), &Schemes::default()).unwrap();
    client.install(&image).await.unwrap();

    let other_routes = routes("10.0.0.0/8 a\n10.1.0.0/16 c");
    let check = check_card(&mut client, &TableName::default(), &other_routes, 0)
        .await
        .unwrap();

    assert_eq!(check.lookups, 12);
    assert_eq!(check.wrong, 2);
    assert_eq!(check.examples[0], "10.1.0.0: the routes say c, the card b");
}

#[tokio::test(flavor = "multi_thread")]
async fn an_audit_finds_damaged_memory_and_the_image_is_sent_again() {
    let (card, mut client) = start_card().await;
    let mut config = Config::default();
    config.settings.cards.push(client.address.clone().into());
    config.settings.timers.audit = Duration::ZERO;
    config
        .settings
        .policy
        .statics
        .insert("1.0.0.0/8".parse().unwrap(), Hop::Drop);
    let listeners = Listeners::bind(&config.endpoints).await.unwrap();
    let server = Server::start(listeners, &config, None, Mode::Follow, Security::default());
    let mut server = server.await.unwrap();
    server.maintain_targets();
    wait_for_generation(&mut client, 1).await;

    card.damage_memory();

    wait_for_generation(&mut client, 2).await;
    assert_eq!(hop(&mut client, [1, 0, 0, 0]).await, Some(Hop::Drop));
}
