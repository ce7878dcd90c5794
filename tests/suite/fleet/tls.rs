//! Mutual TLS, and the right to write.

use super::certificates::{Authority, Identity};
use crate::support::process::{Daemon, Run, eventually, fibforge};
use crate::support::{Scratch, assert_mentions};

fn run_as(identity: &Identity, args: &[&str]) -> Run {
    fibforge(&identity.added_to(args))
}

#[test]
fn only_a_writers_certificate_can_change_a_card() {
    let scratch = Scratch::new();
    let ours = Authority::new("ours");
    let theirs = Authority::new("theirs");
    let writer = ours.issue("writer");
    let reader = ours.issue("reader");
    // The stranger trusts the card and has a writer's name, but from another authority.
    let stranger = Identity {
        trusted: writer.trusted.clone(),
        ..theirs.issue("writer")
    };
    let card = Daemon::card_with(&ours.issue("card").added_to(&["--writer", "writer"]));
    let old = scratch.write("old", "1.0.0.0/8 old");
    let new = scratch.write("new", "1.0.0.0/8 new");
    let image = scratch.path("new.fib");
    fibforge(&["compile", &new, "-o", &image]).ok();
    run_as(&writer, &["serve", &old, "--once", "--card", &card.address]).ok();

    let push = ["push", &image, "--force", "--card", &card.address];
    let serve = ["serve", &new, "--once", "--card", &card.address];
    for write in [&push, &serve] {
        assert_mentions(&fibforge(write).refused(), &[&card.address]);
        assert_mentions(&run_as(&stranger, write).refused(), &[&card.address]);
        assert_mentions(&run_as(&reader, write).refused(), &["not a writer's"]);
    }

    let lookup = ["lookup", "--card", &card.address, "1.0.0.0"];
    assert_ne!(fibforge(&lookup).code, Some(0));
    assert_ne!(run_as(&stranger, &lookup).code, Some(0));
    assert_eq!(run_as(&reader, &lookup).ok(), "1.0.0.0\told\n");

    run_as(&writer, &["push", &image, "--card", &card.address]).ok();
    assert_eq!(run_as(&reader, &lookup).ok(), "1.0.0.0\tnew\n");
}

#[test]
fn a_server_with_its_embedded_card_keeps_the_same_rights() {
    let scratch = Scratch::new();
    let authority = Authority::new("ours");
    let writer = authority.issue("writer");
    let reader = authority.issue("reader");
    let own = authority.issue("server");
    let old = scratch.write("old", "1.0.0.0/8 old");
    let new = scratch.write("new", "1.0.0.0/8 new");
    let server = Daemon::start(&own.added_to(&["serve", &old, "--writer", "writer"]));
    let load = ["load", &new, "--server", &server.address];
    let release = ["release", "--server", &server.address];
    let lookup = ["lookup", "--card", &server.address, "1.0.0.0"];

    assert_mentions(&run_as(&reader, &load).refused(), &["not a writer's"]);
    assert_mentions(&run_as(&reader, &release).refused(), &["not a writer's"]);
    assert_eq!(run_as(&reader, &lookup).ok(), "1.0.0.0\told\n");

    run_as(&writer, &load).ok();
    eventually("the snapshot arrives", || {
        run_as(&reader, &lookup).ok() == "1.0.0.0\tnew\n"
    });
}

#[test]
fn a_server_refuses_to_start_with_a_wrong_key_file() {
    let scratch = Scratch::new();
    let authority = Authority::new("ours");
    let routes = scratch.write("routes", "1.0.0.0/8 a");

    for (key, cause) in [
        (authority.issue("other").key, "cannot be used together"),
        (routes.clone(), "no private key"),
    ] {
        let identity = Identity {
            key,
            ..authority.issue("server")
        };

        let error = run_as(&identity, &["serve", &routes]).refused();

        assert_mentions(&error, &[&identity.key, cause]);
    }
}
