//! Real dumps and logs, judged by bgpdump.

use super::ask;
use super::listing::dump;
use crate::support::process::{Daemon, fibforge, run};
use crate::support::router::{QUICK, station};
use crate::support::{Scratch, data};

/// Of each path: the peer, its AS, the prefix, any path id, the AS path, the origin, the next hop, the
/// LOCAL_PREF, the MED, both kinds of community, and the time of its last change.
fn bgpdump(file: &str) -> Vec<String> {
    let lines = run("bgpdump", &["-q", "-m", "-l", file], b"").ok();
    // With `-t change`, those lines have garbage for that time.
    let long_form = run("bgpdump", &["-q", file], b"").ok();
    let times = long_form.lines().filter(|it| it.starts_with("ORIGINATED"));
    assert_eq!(times.clone().count(), lines.lines().count());
    let path = |(line, time): (&str, &str)| {
        let fields: Vec<&str> = line.split('|').collect();
        // The last three are ATOMIC_AGGREGATE, AGGREGATOR and an empty one.
        format!("{} {time}", fields[3..fields.len() - 3].join("|"))
    };
    let mut paths: Vec<String> = lines.lines().zip(times).map(path).collect();
    paths.sort();
    paths
}

#[track_caller]
fn assert_same(ours: &[String], theirs: &[String], name: &str) {
    let difference = ours
        .iter()
        .zip(theirs)
        .find(|(ours, theirs)| ours != theirs);
    assert_eq!(difference, None, "{name}");
    assert_eq!(ours.len(), theirs.len(), "{name}");
    assert!(!ours.is_empty());
}

#[test]
#[ignore = "needs FIBFORGE_DATA and bgpdump"]
fn a_served_dump_is_written_back_as_it_was() {
    let scratch = Scratch::new();
    let written = scratch.path("written.mrt");
    for name in [
        "routeviews-jinx-2014-rib.mrt.bz2",
        "dn42-2021-v6-rib.mrt.bz2",
        "lab-quagga-rib.mrt",
    ] {
        let original = data(&format!("mrt/{name}"));
        let server = Daemon::start(&["serve", &original]);

        assert_eq!(dump(&written, &["--server", &server.address]), "", "{name}");

        assert_same(&bgpdump(&written), &bgpdump(&original), name);
        assert!(
            fibforge(&["routes", &written]).ok() == ask(&server, &["routes"]).ok(),
            "{name}"
        );
    }
}

#[test]
#[ignore = "needs FIBFORGE_DATA and bgpdump"]
fn a_replayed_dump_is_written_back_as_it_was() {
    let scratch = Scratch::new();
    let original = data("mrt/routeviews-jinx-2014-rib.mrt.bz2");
    let server = station(&scratch, QUICK);
    let bmp = server.feed.clone().unwrap();
    let written = scratch.path("written.mrt");
    let theirs = bgpdump(&original);

    std::thread::scope(|scope| {
        scope.spawn(|| fibforge(&["replay", &original, "--bmp", &bmp, "--hold"]));
        // The replay ends with the server, even if this thread panics.
        let server = server;
        crate::support::process::eventually("all paths have come", || {
            let status = server.status();
            status["ready"] == true && status["feeds"][0]["tables"][0]["paths"] == theirs.len()
        });
        dump(&written, &["--server", &server.address]);
    });

    assert_same(&bgpdump(&written), &theirs, "the replay");
}

#[test]
#[ignore = "needs FIBFORGE_DATA and bgpdump"]
fn a_log_until_a_time_is_the_part_of_it_that_bgpdump_prints_before_then() {
    let scratch = Scratch::new();
    let log = data("mrt/ris-2016-updates.mrt.gz");
    let printed = run("bgpdump", &["-q", "-m", &log], b"").ok();
    let time = |line: &str| line.split('|').nth(1).unwrap().parse::<u32>().unwrap();
    let lines: Vec<&str> = printed.lines().collect();
    let middle = time(lines[lines.len() / 2]);
    let early = lines.iter().take_while(|line| time(line) <= middle);
    let early = scratch.write(
        "early.txt",
        early.map(|line| format!("{line}\n")).collect::<String>(),
    );

    let routes = fibforge(&["routes", &log, "--until", &middle.to_string()]).ok();

    assert!(routes == fibforge(&["routes", &early]).ok());
    assert!(routes != fibforge(&["routes", &log]).ok());
}
