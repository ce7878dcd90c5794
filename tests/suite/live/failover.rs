//! What a card is sent when a peer is lost, a next hop moves, or a default route changes.

use crate::support::feed_bytes::{POST, fpm, fpm_gateway, fpm_group, fpm_route_via_object};
use crate::support::json::Json;
use crate::support::process::{ANY_PORT, Daemon, eventually, fibforge};
use crate::support::router::{QUICK, Router, serve};
use crate::support::{Scratch, as_strs};

/// A patch has 68 bytes of digests, and a few for each step.
const FEW_STEPS_BYTES: u64 = 150;

/// The bytes of the patches that `work` leads to. It must lead to no whole image.
#[track_caller]
fn patch_bytes(server: &Daemon, work: impl FnOnce()) -> u64 {
    let sent = || {
        eventually("the card is in sync", || {
            server.status()["cards"][0]["in_sync"] == true
        });
        let card = &server.status()["cards"][0];
        (card["installs"].integer(), card["patch_bytes"].integer())
    };
    let (installs, before) = sent();
    work();
    let (installs_after, after) = sent();
    assert_eq!(installs_after, installs);
    after - before
}

/// So many /24s from one peer.
fn subnets(peer: u8, count: usize) -> Vec<Vec<u8>> {
    let subnet = |index: usize| format!("10.{}.{}.0/24", index / 256, index % 256);
    let prefixes: Vec<String> = (0..count).map(subnet).collect();
    let chunks = prefixes.chunks(500);
    chunks
        .map(|chunk| POST.announce(peer, &as_strs(chunk)))
        .collect()
}

#[test]
fn a_lost_peer_costs_a_write_a_list_and_the_card_is_proved_afterwards() {
    let scratch = Scratch::new();
    let card = Daemon::card();
    let config = format!("{QUICK}[policy]\nbackup = true");
    let server = serve(
        &scratch,
        &config,
        &["--bmp", ANY_PORT, "--card", &card.address],
    );
    let addresses = "10.0.0.1 10.19.0.1";
    let tables = [subnets(1, 5000), subnets(2, 1000), subnets(3, 5000)];
    let mut router = Router::connect(&server, &tables.concat());
    card.comes_to_answer(addresses, "192.0.2.1 192.0.2.1");

    router.send(&[POST.down(1)]);
    card.comes_to_answer(addresses, "192.0.2.2 192.0.2.3");
    fibforge(&[
        "verify",
        "--card",
        &card.address,
        "--server",
        &server.address,
    ])
    .ok();

    router.send(&[POST.down(2)]);
    router.send(&subnets(1, 5000));
    card.comes_to_answer("10.0.0.1 10.19.135.1", "192.0.2.1 192.0.2.1");
    let bytes = patch_bytes(&server, || {
        router.send(&[POST.down(1)]);
        card.comes_to_answer(addresses, "192.0.2.3 192.0.2.3");
    });
    assert!(bytes < FEW_STEPS_BYTES, "{bytes}");
    fibforge(&[
        "verify",
        "--card",
        &card.address,
        "--server",
        &server.address,
    ])
    .ok();
}

#[test]
fn an_fpm_group_that_shrinks_is_one_write_though_another_forwards_alike() {
    let scratch = Scratch::new();
    let card = Daemon::card();
    let server = serve(
        &scratch,
        QUICK,
        &["--fpm", ANY_PORT, "--card", &card.address],
    );
    let both = [(1, 1), (2, 1)];
    let mut messages = vec![
        fpm_gateway(1, "192.0.2.1"),
        fpm_gateway(2, "192.0.2.2"),
        fpm_group(10, &both),
        fpm_group(11, &both),
    ];
    messages.extend((1..=100).map(|octet| fpm_route_via_object(octet, 10 + u32::from(octet % 2))));
    let mut zebra = Router::connect(&server, &[fpm(&messages)]);
    card.comes_to_answer("100.0.0.0", "192.0.2.1,192.0.2.2");

    let bytes = patch_bytes(&server, || {
        zebra.send(&[fpm(&[fpm_group(10, &both[1..])])]);
        card.comes_to_answer("99.0.0.0 100.0.0.0", "192.0.2.1,192.0.2.2 192.0.2.2");
    });
    assert!(bytes < FEW_STEPS_BYTES, "{bytes}");
    fibforge(&[
        "verify",
        "--card",
        &card.address,
        "--server",
        &server.address,
    ])
    .ok();
}

#[test]
fn a_default_route_is_a_patch_of_a_few_steps() {
    let scratch = Scratch::new();
    let card = Daemon::card();
    let server = serve(
        &scratch,
        QUICK,
        &["--bmp", ANY_PORT, "--card", &card.address],
    );
    let scattered: Vec<String> = (1..200)
        .map(|octet| format!("{octet}.{octet}.1.0/24"))
        .collect();
    let mut router = Router::connect(&server, &[POST.announce(1, &as_strs(&scattered))]);
    card.comes_to_answer("1.1.1.1", "192.0.2.1");

    let default = ["0.0.0.0/0"];
    for (message, hops) in [
        (POST.announce(3, &default), "192.0.2.1 192.0.2.3"),
        (POST.announce(2, &default), "192.0.2.1 192.0.2.2"),
        ([POST.down(3), POST.down(2)].concat(), "192.0.2.1 -"),
    ] {
        let bytes = patch_bytes(&server, || {
            router.send(&[message]);
            card.comes_to_answer("1.1.1.1 1.1.2.1", hops);
        });
        assert!(bytes < FEW_STEPS_BYTES, "{hops}: {bytes}");
    }
}
