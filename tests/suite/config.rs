//! The config file.

use crate::support::process::fibforge;
use crate::support::{Scratch, assert_mentions};

#[test]
fn the_documented_example_is_valid_however_it_is_saved() {
    let page = std::fs::read_to_string(concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/docs/configuration.md"
    ))
    .unwrap();
    let example = page
        .split_once("```toml\n")
        .unwrap()
        .1
        .split_once("```")
        .unwrap()
        .0;
    let windows = format!("\u{feff}{}", example.replace('\n', "\r\n"));
    let scratch = Scratch::new();
    for bytes in [
        example.into(),
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        windows.into_bytes(),
    ] {
        assert_eq!(
            fibforge(&[
                "serve",
                "--check",
                "--config",
                &scratch.write("config.toml", bytes)
            ])
            .ok(),
            "the config is valid\n"
        );
    }
}

#[test]
fn a_mistake_is_refused_with_its_line() {
    let scratch = Scratch::new();
    for (text, line, cause) in [
        ("cards = []\nlisen = 1", 2, "unknown field `lisen`"),
        ("[feeds]\n\nhold = -1", 3, "0 to 86400 seconds"),
        ("[feeds]\nbmp = \"11019\"", 2, "HOST:PORT"),
        ("[source]\nview = \"file\"", 2, "post-policy"),
        ("\nscheme6 = \"nha\"", 2, "cannot hold IPv6"),
        ("[guard]\npercent = 101", 2, "0 to 100"),
        (
            "[[policy.rule]]\naction = \"accept\"\ncommunity = \"70000:1\"",
            3,
            "not a community",
        ),
        (
            "\n[[policy.rule]]\naction = \"accept\"\nlength = [24, 8]",
            2,
            "shortest",
        ),
        (
            "\n[[policy.rule]]\naction = \"reject\"\nlocal_pref = 1",
            2,
            "would do nothing",
        ),
        (
            "\n[[policy.rule]]\npeer = \"192.0.2.1\"",
            2,
            "missing field `action`",
        ),
        ("[static]\n\"10.0.0.1/8\" = \"drop\"", 2, "host bits"),
        (
            "[static]\n\"10.0.0.1\" = \"a\"\n\"10.0.0.1/32\" = \"b\"",
            3,
            "given twice",
        ),
        (
            "[static]\n\"10.0.0.0/8\" = \"192.0.2\"",
            2,
            "not a next hop",
        ),
    ] {
        let path = scratch.write("config.toml", text);
        assert_mentions(
            &fibforge(&["serve", "--check", "--config", &path]).refused(),
            &[&format!("{path}: line {line}: "), cause],
        );
    }
}
