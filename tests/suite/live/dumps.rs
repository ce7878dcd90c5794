//! `serve --follow`: which dumps are used, and what is said when they cannot be trusted.

use std::fs;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use crate::support::feed_bytes::{POST, PRE, initiation};
use crate::support::mrt_bytes::{basic, peer_index, rib};
use crate::support::process::{PATIENCE, eventually};
use crate::support::router::serve;
use crate::support::{Scratch, read_fixture};

/// A directory to follow, apart from the config file.
fn directory(scratch: &Scratch) -> String {
    let directory = scratch.path("dumps");
    fs::create_dir(&directory).unwrap();
    directory
}

fn dump(peer: u8) -> Vec<u8> {
    [peer_index(&[peer]), rib("1.0.0.0/8", &[(0, &basic(peer))])].concat()
}

#[test]
fn the_view_applies_to_a_followed_recording() {
    let scratch = Scratch::new();
    let messages = [
        initiation("r"),
        PRE.announce(1, &["1.0.0.0/8"]),
        POST.announce(2, &["1.0.0.0/8"]),
    ];
    let recording = scratch.write("router.bmp", messages.concat());
    let server = serve(
        &scratch,
        "",
        &["--follow", &recording, "--view", "pre-policy"],
    );
    server.comes_to_answer("1.0.0.0", "192.0.2.1");
}

#[test]
fn two_clients_tables_in_one_directory_are_an_alarm_and_change_nothing() {
    let scratch = Scratch::new();
    let server = serve(&scratch, "", &["--follow", &directory(&scratch)]);
    server.comes_to_raise_alarm("there is no dump in it yet");

    scratch.write("dumps/1.mrt", read_fixture("cases/live/bird-client-1.mrt"));
    server.comes_to_clear_alarms();
    eventually("the card has it", || {
        server.status()["cards"][0]["in_sync"] == true
    });
    let digest = server.card_status()["digest"].clone();

    scratch.write("dumps/3.mrt", read_fixture("cases/live/bird-client-3.mrt"));
    server.comes_to_raise_alarm("it is unclear which to use");
    assert_eq!(server.card_status()["digest"], digest);

    fs::remove_file(scratch.path("dumps/1.mrt")).unwrap();
    server.comes_to_clear_alarms();
    eventually("the other table ships", || {
        server.card_status()["digest"] != digest
    });
}

#[test]
fn dumps_that_stop_coming_are_stale_until_the_next() {
    let scratch = Scratch::new();
    let directory = directory(&scratch);
    scratch.write("dumps/a.mrt", dump(1));
    let old = fs::File::open(scratch.path("dumps/a.mrt")).unwrap();
    old.set_modified(SystemTime::now() - Duration::from_secs(7200))
        .unwrap();
    let server = serve(&scratch, "", &["--follow", &directory]);
    server.comes_to_raise_alarm("is 2h");
    server.comes_to_answer("1.0.0.0", "192.0.2.1");
    assert_eq!(server.status()["feeds"][0]["state"], "stale");
    assert_eq!(server.status()["ready"], false);

    scratch.write("dumps/b.mrt", dump(2));
    server.comes_to_answer("1.0.0.0", "192.0.2.2");
    server.comes_to_clear_alarms();
}

#[test]
fn a_dump_is_used_although_newer_ones_keep_replacing_it() {
    let scratch = Scratch::new();
    let path = scratch.write("table.mrt", dump(1));
    let has_answered = AtomicBool::new(false);
    let deadline = Instant::now() + PATIENCE;
    thread::scope(|scope| {
        scope.spawn(|| {
            while !has_answered.load(Ordering::Relaxed) && Instant::now() < deadline {
                fs::rename(scratch.write(".next", dump(1)), &path).unwrap();
                thread::sleep(Duration::from_millis(100));
            }
        });
        let server = serve(&scratch, "", &["--follow", &path]);
        server.comes_to_answer("1.0.0.0", "192.0.2.1");
        has_answered.store(true, Ordering::Relaxed);
    });
    assert!(
        Instant::now() < deadline,
        "it was read only once the dumps had stopped"
    );
}
