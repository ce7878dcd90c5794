//! The commands that work on files.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};

use serde_json::json;

use crate::support::process::{FIBFORGE, assert_ends_cleanly, fibforge, run};
use crate::support::{Scratch, assert_mentions, fixture};

const ROUTES: &str =
    "10.0.0.0/8 192.0.2.1\n10.1.0.0/16 192.0.2.2\n10.1.2.0/24 drop\n2001:db8::/32 fe80::1%eth0\n";

fn compiled(scratch: &Scratch, routes: &str) -> String {
    let image = scratch.path("table.fib");
    run(FIBFORGE, &["compile", "-", "-o", &image], routes.as_bytes()).ok();
    image
}

#[test]
fn the_main_job_reports_a_checked_card() {
    let report = fibforge(&["serve", &fixture("route-server.mrt"), "--once", "--json"]).json();
    assert_eq!(report["read"]["peers"].as_array().unwrap().len(), 8);
    assert_eq!(report["cards"][0]["generation"], 1);
    assert_eq!(report["cards"][0]["check"]["wrong"], 0);
    assert!(report["cards"][0]["check"]["lookups"].as_u64().unwrap() > 900);
}

#[cfg(unix)]
#[test]
fn suggested_commands_can_be_pasted_whatever_the_file_is_called() {
    let scratch = Scratch::new();
    let input = scratch.write("it's $(a) dump.txt", ROUTES);
    let summary = fibforge(&["serve", &input, "--once"]).ok();
    let commands: Vec<&str> = summary
        .split_once("Try next:\n")
        .unwrap()
        .1
        .lines()
        .collect();
    assert_eq!(commands.len(), 4);
    for command in commands {
        let command = command.replace(" --exhaustive", "");
        assert!(
            Command::new("sh")
                .args(["-c", &command])
                .current_dir(scratch.path(""))
                .output()
                .unwrap()
                .status
                .success(),
            "{command}"
        );
    }
}

#[test]
fn printed_routes_compile_to_the_same_image_in_any_order() {
    let (scratch, dump) = (Scratch::new(), fixture("route-server.mrt"));
    fibforge(&["compile", &dump, "-o", &scratch.path("direct.fib")]).ok();
    let reversed: Vec<String> = fibforge(&["routes", &dump])
        .ok()
        .lines()
        .rev()
        .map(String::from)
        .collect();
    assert!(
        fs::read(compiled(&scratch, &reversed.join("\n"))).unwrap()
            == fs::read(scratch.path("direct.fib")).unwrap()
    );
}

#[test]
fn a_peer_can_be_chosen_and_an_absent_one_is_refused() {
    let dump = fixture("route-server.mrt");
    let routes = fibforge(&["routes", &dump, "--peer", "192.0.2.11"]).ok();
    assert!(
        routes.lines().count() > 200 && routes.lines().all(|line| line.ends_with("\t192.0.2.11"))
    );
    assert_mentions(
        &fibforge(&["routes", &dump, "--peer", "192.0.2.99"]).refused(),
        &["192.0.2.99", "192.0.2.11"],
    );
}

#[test]
fn lookup_answers_in_order_and_goes_on_past_a_bad_address() {
    let scratch = Scratch::new();
    let image = compiled(&scratch, ROUTES);
    let run = run(
        FIBFORGE,
        &["lookup", "--image", &image],
        b"2001:DB8::1\r\n10.1.2.3\n10.1.2\n\n11.0.0.0 # none\n10.1.3.0",
    );
    assert_eq!(
        run.stdout,
        "2001:DB8::1\tfe80::1%eth0\n10.1.2.3\tdrop\n11.0.0.0\t-\n10.1.3.0\t192.0.2.2\n"
    );
    assert_mentions(&run.refused(), &["line 3", "\"10.1.2\""]);

    let answers = fibforge(&["lookup", "--image", &image, "--json", "10.0.0.0", "::"]).json();
    assert_eq!(
        answers,
        json!([{"address": "10.0.0.0", "hop": "192.0.2.1"}, {"address": "::", "hop": null}])
    );
    assert_mentions(
        &fibforge(&["lookup", "--image", &image, "--table", "ipv6", "10.0.0.1"]).refused(),
        &["not an IPv4 table"],
    );
}

#[test]
fn lookup_answers_each_line_before_the_next_is_written() {
    let scratch = Scratch::new();
    let image = compiled(&scratch, ROUTES);
    let mut child = Command::new(FIBFORGE)
        .args(["lookup", "--image", &image])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let (mut stdin, mut answers) = (
        child.stdin.take().unwrap(),
        BufReader::new(child.stdout.take().unwrap()).lines(),
    );
    for (address, hop) in [("10.1.2.3", "drop"), ("::1", "-")] {
        write!(stdin, "{address}\r\n").unwrap();
        assert_eq!(
            answers.next().unwrap().unwrap(),
            format!("{address}\t{hop}")
        );
    }
    drop(stdin);
    assert_ends_cleanly(&mut child);
}

#[test]
fn a_trace_shows_each_word() {
    let scratch = Scratch::new();
    let trace = fibforge(&[
        "lookup",
        "--image",
        &compiled(&scratch, ROUTES),
        "--trace",
        "10.1.2.3",
    ])
    .ok();
    assert_eq!(
        trace,
        "10.1.2.3\tdrop\n  ipv4.segments[2561] shift=8 offset=0\n  ipv4.arrays[2] hop=3\n"
    );
}

#[test]
fn verify_names_the_range_of_one_changed_route() {
    let scratch = Scratch::new();
    let image = compiled(&scratch, ROUTES);
    let against = |routes: String| run(FIBFORGE, &["verify", &image, "-"], routes.as_bytes());
    against(ROUTES.into()).ok();
    for (routes, range) in [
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
        let run = against(routes);
        assert_mentions(&run.stdout, &["wrong in 1 range", range]);
        run.refused();
    }
}

#[test]
fn inspect_reports_sizes_and_reads() {
    let scratch = Scratch::new();
    let image = compiled(&scratch, &format!("{ROUTES}10.9.9.9 punt"));
    let report = fibforge(&["inspect", &image, "--json"]).json();
    assert_eq!(report["bytes"], fs::metadata(&image).unwrap().len());
    assert_eq!(report["tables"][0]["scheme"], "nha:layout=tuned,hop=3");
    assert_eq!(report["tables"][0]["worst_reads"], 4);
    assert_eq!(
        report["memories"][0],
        json!({"name": "ipv4.segments", "kind": "ram", "width": 32, "used": 65536, "provisioned": 65536, "bits": 2097152})
    );
}

#[test]
fn a_bad_input_gets_one_error_and_leaves_the_output_alone() {
    let scratch = Scratch::new();
    let image = compiled(&scratch, ROUTES);
    let (before, dump) = (
        fs::read(&image).unwrap(),
        fs::read(fixture("route-server.mrt")).unwrap(),
    );
    for (input, cause) in [
        (scratch.path("missing"), "No such file"),
        (scratch.write("empty", ""), "empty"),
        (scratch.write("cut", &dump[..dump.len() - 9]), "cut short"),
        (
            scratch.write(
                "corrupt",
                [&dump[..5000], &[0xee; 500], &dump[5500..]].concat(),
            ),
            "record",
        ),
        (scratch.write("image", &before), "compiled image"),
    ] {
        assert_mentions(
            &fibforge(&["compile", &input, "-o", &image]).refused(),
            &[&input, cause],
        );
        assert!(fs::read(&image).unwrap() == before);
    }
    let narrow = [
        "compile",
        &fixture("route-server.mrt"),
        "-o",
        &image,
        "--scheme4",
        "nha:hop=2",
    ];
    assert_mentions(&fibforge(&narrow).refused(), &["table ipv4", "hop field"]);
    assert!(fs::read(&image).unwrap() == before);
}

#[test]
fn a_bad_image_gets_one_error() {
    let scratch = Scratch::new();
    let mut bytes = fs::read(compiled(&scratch, ROUTES)).unwrap();
    bytes[9000] ^= 1;
    for (image, cause) in [
        (scratch.path("missing"), "No such file"),
        (scratch.write("empty", ""), "empty"),
        (scratch.write("cut", &bytes[..5000]), "cut short"),
        (scratch.write("flipped", &bytes), "checksum"),
        (scratch.write("text", ROUTES), "not a fibforge image"),
    ] {
        assert_mentions(&fibforge(&["inspect", &image]).refused(), &[&image, cause]);
        assert_mentions(
            &fibforge(&["lookup", "--image", &image, "10.0.0.1"]).refused(),
            &[&image, cause],
        );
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
        assert_eq!(fibforge(args).code, Some(2), "{args:?}");
    }
    assert_eq!(fs::read_to_string(input).unwrap(), ROUTES);
}

#[test]
fn a_closed_pipe_ends_a_command_quietly() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let output = Command::new(FIBFORGE)
        .args(["routes", &fixture("route-server.mrt")])
        .stdout(writer)
        .output()
        .unwrap();
    assert_eq!((output.status.code(), output.stderr), (Some(0), vec![]));
}

#[test]
fn every_help_has_an_example() {
    let help = fibforge(&["--help"]).ok();
    let commands = help
        .split_once("Commands:\n")
        .unwrap()
        .1
        .lines()
        .take_while(|line| !line.starts_with("  help"));
    for command in commands
        .filter(|line| !line.starts_with("   "))
        .filter_map(|line| line.split_whitespace().next())
    {
        assert_mentions(
            &fibforge(&[command, "--help"]).ok(),
            &[&format!("  fibforge {command} ")],
        );
    }
}

#[test]
fn bench_reports_every_rate_for_each_table() {
    let report = fibforge(&[
        "bench",
        &fixture("route-server.mrt"),
        "--milliseconds",
        "1",
        "--json",
    ])
    .json();
    for (table, traffic) in report["tables"].as_array().unwrap().iter().zip([3, 2]) {
        let lookups = table["lookups"].as_array().unwrap();
        assert_eq!(lookups.len(), traffic);
        for rates in lookups.iter().chain([&table["updates"]]) {
            assert!(
                rates["batched"].as_f64().unwrap() > 0.0 && rates["single"].as_f64().unwrap() > 0.0,
                "{rates}"
            );
        }
    }
    assert_eq!(
        [&report["tables"][0]["name"], &report["tables"][1]["name"]],
        ["ipv4", "ipv6"]
    );
}
