//! A card with a device under it.

use super::*;
use crate::card::CardSettings;
use crate::compiler::Profile;
use crate::device::Hardware;
use crate::device::tests::{Fault, Mock, profile_for};
use crate::route::TableName;
use crate::rpc::Services;
use crate::tools::conform::conform;

async fn start_on(mock: &Mock, profile: Profile) -> CardClient {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap().to_string();
    let settings = CardSettings {
        profile: Some(Arc::new(profile)),
        ..CardSettings::default()
    };
    let mut services = Services::new();
    let hardware = Hardware::unmonitored(mock.clone());
    Card::add_with_device(&mut services, settings, Some(hardware))
        .await
        .unwrap();
    tokio::spawn(services.serve(listener, None, std::future::pending()));
    CardClient::connect(&address).await.unwrap()
}

/// Each check that the card fails, with its breach.
async fn breaches(client: &CardClient) -> Vec<String> {
    let conformance = conform(client.clone(), Schemes::default()).await.unwrap();
    let failed = conformance
        .checks
        .into_iter()
        .filter_map(|check| Some(format!("{}: {}", check.name, check.breach?)));
    failed.collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_device_of_any_scheme_keeps_the_protocol() {
    for scheme in [
        "nha",
        "nha:layout=packed",
        "window",
        "range",
        "bittrie",
        "frames",
        "comb",
    ] {
        let mock = Mock::default();
        let client = start_on(&mock, profile_for(scheme)).await;

        assert_eq!(breaches(&client).await, [""; 0], "{scheme}");
        assert_eq!(
            mock.state().active,
            None,
            "the made-up routes are still forwarding"
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_write_that_the_device_refuses_fails_its_patch_and_no_later_one() {
    let mock = Mock::default();
    let client = start_on(&mock, profile_for("window")).await;
    mock.state().fault = Some(Fault::Refused);

    let breaches = breaches(&client).await;

    assert_eq!(breaches.len(), 1, "{breaches:?}");
    assert!(breaches[0].contains("the bus is on fire"), "{breaches:?}");
}

#[tokio::test(flavor = "multi_thread")]
async fn conform_finds_a_write_that_the_device_has_dropped() {
    let mock = Mock::default();
    let client = start_on(&mock, profile_for("window")).await;
    mock.state().fault = Some(Fault::Dropped);

    let breaches = breaches(&client).await;

    assert!(
        breaches[0].starts_with("takes patches: its audit"),
        "{breaches:?}"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn an_audit_and_a_pull_read_the_device() {
    let profile = profile_for("window");
    let image = compile(&routes("10.0.0.0/8 a"), &profile.impose(Schemes::default())).unwrap();
    let mock = Mock::default();
    let mut client = start_on(&mock, profile).await;
    let table = TableName::default();
    client.install(&image).await.unwrap();

    // The word of 10.7.0.0/16 loses its hop.
    mock.state().words[0][2][0x0a07] = 0;

    let audit = client.table_status(&table, true).await.unwrap();
    let pulled = Image::from_bytes(&client.pull(&table).await.unwrap().file).unwrap();
    assert_ne!(audit.digest, image.digest().to_string());
    assert_eq!(audit.digest, pulled.digest().to_string());
    assert_eq!(pulled.memories[0].hex(0x0a07), "0".repeat(16));
    assert_eq!(
        audit.device_error,
        "the device's memory ipv4.nodes is not as it was written"
    );

    client.install(&image).await.unwrap();

    let audit = client.table_status(&table, true).await.unwrap();
    assert_eq!(audit.digest, image.digest().to_string());
    assert_eq!(audit.device_error, "");
}
