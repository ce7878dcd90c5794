//! The server's config file, as `serve --check` judges it.

use crate::support::process::fibforge;
use crate::support::{Scratch, assert_mentions, read_source_file, utf16_le};

#[test]
fn the_documented_example_is_valid_however_it_is_saved() {
    let scratch = Scratch::new();
    let page = read_source_file("docs/configuration.md");
    let (_, from_example) = page.split_once("```toml\n").unwrap();
    let (example, _) = from_example.split_once("```").unwrap();
    let windows = format!("\u{feff}{}", example.replace('\n', "\r\n"));

    for bytes in [example.as_bytes(), windows.as_bytes(), &utf16_le(&windows)] {
        let config = scratch.write("config.toml", bytes);

        let verdict = fibforge(&["serve", "--check", "--config", &config]).ok();

        assert_eq!(verdict, "the config is valid\n");
    }
}

#[track_caller]
fn assert_refused(text: &str, line: usize, cause: &str) {
    let scratch = Scratch::new();
    let config = scratch.write("config.toml", text);

    let error = fibforge(&["serve", "--check", "--config", &config]).refused();

    assert_mentions(&error, &[&format!("{config}: line {line}: "), cause]);
}

#[test]
fn a_bad_setting_is_refused_with_its_line() {
    assert_refused("cards = []\nlisen = 1", 2, "unknown field `lisen`");
    assert_refused("[feeds]\n\nhold = -1", 3, "0 to 86400 seconds");
    assert_refused("[feeds]\nbmp = \"11019\"", 2, "HOST:PORT");
    assert_refused("[source]\nview = \"file\"", 2, "post-policy");
    assert_refused("\nscheme6 = \"nha\"", 2, "cannot hold IPv6");
    assert_refused("[guard]\npercent = 101", 2, "0 to 100");
}

#[test]
fn a_bad_neighbour_is_refused_with_its_line() {
    let neighbour = "[[bgp.neighbor]]\naddress = '192.0.2.1'\nasn = 1\n";
    let long_password = format!("password = '{}'", "x".repeat(81));

    assert_refused(&neighbour.repeat(2), 4, "given twice");
    assert_refused(&format!("{neighbour}{long_password}"), 1, "1 to 80 bytes");
    assert_refused(
        &format!("{neighbour}hold_time = 2"),
        1,
        "at least 3 seconds",
    );
    assert_refused(&format!("{neighbour}port = 1179"), 1, "connect = true");
    assert_refused("[bgp]\nasn = 0", 2, "nonzero");
}

#[test]
fn a_bad_policy_rule_is_refused_with_its_line() {
    let large_asn = "[[policy.rule]]\naction = \"accept\"\ncommunity = \"70000:1\"";
    let reversed_lengths = "\n[[policy.rule]]\naction = \"accept\"\nlength = [24, 8]";
    let no_effect = "\n[[policy.rule]]\naction = \"reject\"\nlocal_pref = 1";
    let no_action = "\n[[policy.rule]]\npeer = \"192.0.2.1\"";

    assert_refused(large_asn, 3, "not a community");
    assert_refused(reversed_lengths, 2, "shortest");
    assert_refused(no_effect, 2, "would do nothing");
    assert_refused(no_action, 2, "missing field `action`");
}

#[test]
fn a_bad_static_route_is_refused_with_its_line() {
    let host_bits = "[static]\n\"10.0.0.1/8\" = \"drop\"";
    let duplicate = "[static]\n\"10.0.0.1\" = \"a\"\n\"10.0.0.1/32\" = \"b\"";
    let cut_gateway = "[static]\n\"10.0.0.0/8\" = \"192.0.2\"";

    assert_refused(host_bits, 2, "host bits");
    assert_refused(duplicate, 3, "given twice");
    assert_refused(cut_gateway, 2, "not a next hop");
}

#[test]
fn a_bad_table_is_refused_with_its_line() {
    let red = "[[table]]\nname = 'red'\n";
    let each_vrf = "[[table]]\nname = 'v{vrf}'\n";

    assert_refused(&red.repeat(2), 3, "has this name");
    assert_refused("[[table]]\nname = '../x'", 2, "cannot name a table");
    assert_refused("[[table]]\nname = '{client}'", 2, "cannot name a table");
    assert_refused(&format!("{each_vrf}vrf = '7'"), 1, "cannot also name one");
    assert_refused(
        &format!("{each_vrf}kernel_table = 100"),
        1,
        "at least 100000",
    );
    assert_refused(&format!("{red}kernel_table = 255"), 1, "reserved");
    let clash = format!("{red}kernel_table = 100007\n{each_vrf}kernel_table = 100000");
    assert_refused(&clash, 4, "another table too");
    assert_refused(
        &format!("{red}policy.resolve_via_default = true"),
        3,
        "resolve = true",
    );
}

#[test]
fn the_examples_of_several_tables_are_valid() {
    let scratch = Scratch::new();
    let page = read_source_file("docs/tables.md");
    let examples: Vec<&str> = page.split("```toml").skip(1).collect();
    assert!(examples.len() > 1);

    for from_label in examples {
        let (_, from_example) = from_label.split_once('\n').unwrap();
        let (example, _) = from_example.split_once("```").unwrap();
        fibforge(&[
            "serve",
            "--check",
            "--config",
            &scratch.write("config.toml", example),
        ])
        .ok();
    }
}
