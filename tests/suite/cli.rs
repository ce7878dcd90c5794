//! The commands that work on files.

use std::fs;
use std::io::{self, BufRead, BufReader, Write};
use std::process::{Command, Stdio};

use serde_json::json;

use crate::support::json::Json;
use crate::support::process::{
    FIBFORGE, USAGE_ERROR, assert_ends_cleanly, fibforge, run, subcommands,
};
use crate::support::{Scratch, assert_mentions, fixture, read_fixture};

const ROUTES: &str = "\
10.0.0.0/8 192.0.2.1
10.1.0.0/16 192.0.2.2
10.1.2.0/24 drop
2001:db8::/32 fe80::1%eth0
";

/// Compiles routes from standard input, and returns the image's path.
fn compile(scratch: &Scratch, routes: &str) -> String {
    let image = scratch.path("table.fib");
    run(FIBFORGE, &["compile", "-", "-o", &image], routes.as_bytes()).ok();
    image
}

#[test]
fn the_main_job_reports_a_checked_card() {
    let report = fibforge(&["serve", &fixture("route-server.mrt"), "--once", "--json"]).json();

    let card = &report["cards"][0];
    assert_eq!(report["read"]["peers"].items().len(), 8);
    assert_eq!(card["generation"], 1);
    assert_eq!(card["check"]["wrong"], 0);
    assert!(card["check"]["lookups"].integer() > 900);
}

#[cfg(unix)]
#[test]
fn suggested_commands_can_be_pasted_whatever_the_file_is_called() {
    let scratch = Scratch::new();
    let input = scratch.write("it's $(a) dump.txt", ROUTES);

    let summary = fibforge(&["serve", &input, "--once"]).ok();

    let (_, suggestions) = summary.split_once("Try next:\n").unwrap();
    assert_eq!(suggestions.lines().count(), 4);
    for suggestion in suggestions.lines() {
        let command = suggestion.replace(" --exhaustive", "");
        let output = Command::new("sh")
            .args(["-c", &command])
            .current_dir(scratch.path(""))
            .output()
            .unwrap();
        assert!(output.status.success(), "{command}");
    }
}

#[test]
fn printed_routes_compile_to_the_same_image_in_any_order() {
    let scratch = Scratch::new();
    let dump = fixture("route-server.mrt");
    let from_dump = scratch.path("direct.fib");
    fibforge(&["compile", &dump, "-o", &from_dump]).ok();

    let printed = fibforge(&["routes", &dump]).ok();
    let reversed: Vec<&str> = printed.lines().rev().collect();
    let from_text = compile(&scratch, &reversed.join("\n"));

    assert!(fs::read(from_text).unwrap() == fs::read(from_dump).unwrap());
}

#[test]
fn a_peer_can_be_chosen() {
    let dump = fixture("route-server.mrt");

    let routes = fibforge(&["routes", &dump, "--peer", "192.0.2.11"]).ok();

    assert!(routes.lines().count() > 200);
    for route in routes.lines() {
        assert!(route.ends_with("\t192.0.2.11"), "{route}");
    }
}

#[test]
fn an_absent_peer_is_refused_and_the_present_ones_are_named() {
    let dump = fixture("route-server.mrt");

    let error = fibforge(&["routes", &dump, "--peer", "192.0.2.99"]).refused();

    assert_mentions(&error, &["192.0.2.99", "192.0.2.11"]);
}

#[test]
fn lookup_answers_in_order_and_goes_on_past_a_bad_address() {
    let scratch = Scratch::new();
    let image = compile(&scratch, ROUTES);
    let addresses = b"2001:DB8::1\r\n10.1.2.3\n10.1.2\n\n11.0.0.0 # none\n10.1.3.0";

    let lookup = run(FIBFORGE, &["lookup", "--image", &image], addresses);

    assert_eq!(
        lookup.stdout,
        "2001:DB8::1\tfe80::1%eth0\n10.1.2.3\tdrop\n11.0.0.0\t-\n10.1.3.0\t192.0.2.2\n"
    );
    assert_mentions(&lookup.refused(), &["line 3", "\"10.1.2\""]);
}

#[test]
fn lookup_answers_in_json() {
    let scratch = Scratch::new();
    let image = compile(&scratch, ROUTES);

    let answers = fibforge(&["lookup", "--image", &image, "--json", "10.0.0.0", "::"]).json();

    let expected = json!([
        {"address": "10.0.0.0", "hop": "192.0.2.1"},
        {"address": "::", "hop": null},
    ]);
    assert_eq!(answers, expected);
}

#[test]
fn lookup_refuses_a_table_of_the_other_family() {
    let scratch = Scratch::new();
    let image = compile(&scratch, ROUTES);

    let error = fibforge(&["lookup", "--image", &image, "--table", "ipv6", "10.0.0.1"]).refused();

    assert_mentions(&error, &["not an IPv4 table"]);
}

#[test]
fn lookup_answers_each_line_before_the_next_is_written() {
    let scratch = Scratch::new();
    let image = compile(&scratch, ROUTES);
    let mut child = Command::new(FIBFORGE)
        .args(["lookup", "--image", &image])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut stdin = child.stdin.take().unwrap();
    let mut answers = BufReader::new(child.stdout.take().unwrap()).lines();

    for (address, hop) in [("10.1.2.3", "drop"), ("::1", "-")] {
        write!(stdin, "{address}\r\n").unwrap();
        let answer = answers.next().unwrap().unwrap();
        assert_eq!(answer, format!("{address}\t{hop}"));
    }

    drop(stdin);
    assert_ends_cleanly(&mut child);
}

#[test]
fn a_trace_shows_each_word() {
    let scratch = Scratch::new();
    let image = compile(&scratch, ROUTES);

    let trace = fibforge(&["lookup", "--image", &image, "--trace", "10.1.2.3"]).ok();

    assert_eq!(
        trace,
        "10.1.2.3\tdrop\n  ipv4.segments[2561] shift=8 offset=0\n  ipv4.arrays[2] hop=3\n"
    );
}

#[test]
fn verify_names_the_range_of_one_changed_route() {
    let scratch = Scratch::new();
    let image = compile(&scratch, ROUTES);
    let verify_against = |routes: &str| run(FIBFORGE, &["verify", &image, "-"], routes.as_bytes());
    verify_against(ROUTES).ok();

    for (routes, difference) in [
        (
            ROUTES.replace("drop", "192.0.2.9"),
            "10.1.2.0 to 10.1.2.255: the routes say 192.0.2.9, the image says drop",
        ),
        (
            ROUTES.replace("10.1.2.0/24 drop\n", ""),
            "10.1.2.0 to 10.1.2.255: the routes say 192.0.2.2, the image says drop",
        ),
        (
            format!("{ROUTES}2001:db8::5 punt"),
            "2001:db8::5 to 2001:db8::5: the routes say punt, the image says fe80::1%eth0",
        ),
    ] {
        let verify = verify_against(&routes);

        assert_mentions(&verify.stdout, &["wrong in 1 range", difference]);
        verify.refused();
    }
}

#[test]
fn inspect_reports_sizes_and_reads() {
    let scratch = Scratch::new();
    let image = compile(&scratch, &format!("{ROUTES}10.9.9.9 punt"));

    let report = fibforge(&["inspect", &image, "--json"]).json();

    let segments = json!({
        "name": "ipv4.segments",
        "kind": "ram",
        "width": 32,
        "used": 65536,
        "provisioned": 65536,
        "bits": 2097152,
    });
    assert_eq!(report["bytes"], fs::metadata(&image).unwrap().len());
    assert_eq!(report["tables"][0]["scheme"], "nha:layout=tuned,hop=3");
    assert_eq!(report["tables"][0]["worst_reads"], 4);
    assert_eq!(report["memories"][0], segments);
}

#[test]
fn a_bad_input_gets_one_error_and_leaves_the_output_alone() {
    let scratch = Scratch::new();
    let image = compile(&scratch, ROUTES);
    let before = fs::read(&image).unwrap();
    let dump = read_fixture("route-server.mrt");
    let mut corrupt = dump.clone();
    corrupt[5000..5500].fill(0xee);

    for (input, cause) in [
        (scratch.path("missing"), "No such file"),
        (scratch.write("empty", ""), "empty"),
        (scratch.write("cut", &dump[..dump.len() - 9]), "cut short"),
        (scratch.write("corrupt", corrupt), "record"),
        (scratch.write("image", &before), "compiled image"),
    ] {
        let error = fibforge(&["compile", &input, "-o", &image]).refused();

        assert_mentions(&error, &[&input, cause]);
        assert!(fs::read(&image).unwrap() == before);
    }
}

#[test]
fn a_table_that_does_not_fit_gets_one_error_and_leaves_the_output_alone() {
    let scratch = Scratch::new();
    let image = compile(&scratch, ROUTES);
    let before = fs::read(&image).unwrap();
    let dump = fixture("route-server.mrt");

    let error = fibforge(&["compile", &dump, "-o", &image, "--scheme4", "nha:hop=2"]).refused();

    assert_mentions(&error, &["table ipv4", "hop field"]);
    assert!(fs::read(&image).unwrap() == before);
}

#[test]
fn a_bad_image_gets_one_error() {
    let scratch = Scratch::new();
    let mut bytes = fs::read(compile(&scratch, ROUTES)).unwrap();
    bytes[9000] ^= 1;

    for (image, cause) in [
        (scratch.path("missing"), "No such file"),
        (scratch.write("empty", ""), "empty"),
        (scratch.write("cut", &bytes[..5000]), "cut short"),
        (scratch.write("flipped", &bytes), "checksum"),
        (scratch.write("text", ROUTES), "not a fibforge image"),
    ] {
        let from_inspect = fibforge(&["inspect", &image]).refused();
        let from_lookup = fibforge(&["lookup", "--image", &image, "10.0.0.1"]).refused();

        assert_mentions(&from_inspect, &[&image, cause]);
        assert_mentions(&from_lookup, &[&image, cause]);
    }
}

#[test]
fn wrong_usage_exits_with_2() {
    let scratch = Scratch::new();
    let input = scratch.write("routes.txt", ROUTES);

    for args in [
        &["compile", &input, "-o", &input][..],
        &["compile", &input, "-o", "x", "--scheme6", "nha"],
        &["compile", &input, "-o", "x", "--scheme", "frames:cam=x"],
        &["lookup", "10.0.0.1"],
        &["status", "--card", "nonsense"],
    ] {
        assert_eq!(fibforge(args).code, USAGE_ERROR, "{args:?}");
    }
    assert_eq!(scratch.read("routes.txt"), ROUTES);
}

#[test]
fn a_closed_pipe_ends_a_command_quietly() {
    let (reader, writer) = io::pipe().unwrap();
    drop(reader);

    let output = Command::new(FIBFORGE)
        .args(["routes", &fixture("route-server.mrt")])
        .stdout(writer)
        .output()
        .unwrap();

    assert_eq!(output.status.code(), Some(0));
    assert_eq!(output.stderr, b"");
}

#[test]
fn every_help_has_an_example() {
    for command in subcommands() {
        let help = fibforge(&[&command, "--help"]).ok();

        assert_mentions(&help, &[&format!("  fibforge {command} ")]);
    }
}

#[test]
fn bench_reports_every_rate_for_each_table() {
    let dump = fixture("route-server.mrt");

    let report = fibforge(&["bench", &dump, "--milliseconds", "1", "--json"]).json();

    let tables = &report["tables"];
    assert_eq!(tables.column("name"), ["ipv4", "ipv6"]);
    for (table, kinds_of_traffic) in tables.items().iter().zip([3, 2]) {
        let lookups = table["lookups"].items();
        assert_eq!(lookups.len(), kinds_of_traffic);
        for rates in lookups.iter().chain([&table["updates"]]) {
            assert!(rates["batched"].float() > 0.0, "{rates}");
            assert!(rates["single"].float() > 0.0, "{rates}");
        }
    }
}
