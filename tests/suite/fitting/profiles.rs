//! Hardware profiles, `fit` and `compile --profile`.

use std::fs;

use serde_json::Value;

use crate::support::feed_bytes::POST;
use crate::support::json::Json;
use crate::support::process::{Run, USAGE_ERROR, fibforge};
use crate::support::{Scratch, assert_mentions, fixture, source_file, utf16_le};

/// A depth at which any table of these tests fits.
const AMPLE_WORDS: u64 = 1 << 24;

/// A profile with one pool of this depth.
fn sram_profile(words: u64) -> String {
    format!(
        r#"name = "test"
banks = 2
[[pool]]
name = "sram"
kind = "ram"
width = 36
depth = {words}
"#
    )
}

#[test]
fn fit_counts_an_id_for_each_backup_of_a_hop() {
    let scratch = Scratch::new();
    let messages = [
        POST.announce(1, &["1.0.0.0/8", "2.0.0.0/8", "3.0.0.0/8"]),
        POST.announce(2, &["1.0.0.0/8"]),
        POST.announce(3, &["2.0.0.0/8"]),
    ];
    let routes = scratch.write("routes.bmp", messages.concat());
    let profile = format!("next_hops = 100\n{}", sram_profile(AMPLE_WORDS));
    let profile = scratch.write("profile.toml", profile);
    let fit = |options: &[&str]| {
        fibforge(&[&["fit", &routes, "--profile", &profile], options].concat()).ok()
    };

    // The profile has two banks, and each keeps a slot spare.
    assert_mentions(&fit(&[]), &["next_hops: 4 of 100"]);
    assert_mentions(&fit(&["--backup"]), &["next_hops: 8 of 100"]);
}

#[test]
fn fit_and_compile_agree_to_the_word() {
    let scratch = Scratch::new();
    let routes = fixture("route-server.txt");
    let image = scratch.path("table.fib");
    let with_words = |words: u64, args: &[&str]| {
        let profile = scratch.write("profile.toml", sram_profile(words));
        fibforge(&[args, &["--profile", &profile]].concat())
    };
    let fit = |words| with_words(words, &["fit", &routes, "--json"]);
    let compile = |words| with_words(words, &["compile", &routes, "-o", &image, "--scheme=auto"]);
    let shortfall: Value = serde_json::from_str(&fit(1).stdout).unwrap();
    let needed = shortfall["candidates"][0]["tightest"]["used"].integer();

    assert_mentions(&fit(needed - 1).refused(), &["no scheme fits"]);
    assert_mentions(&compile(needed - 1).refused(), &["sram", "(1 short)"]);
    assert!(!fs::exists(&image).unwrap());

    assert_eq!(fit(needed).json()["candidates"][0]["more_routes"], 0);
    compile(needed).ok();
    fibforge(&["verify", &image, &routes]).ok();
}

#[test]
fn the_shipped_profiles_hold_a_small_table() {
    let routes = fixture("route-server.txt");
    for name in ["alveo-u55c", "kria-k26", "netfpga-sume"] {
        let profile = source_file(&format!("deploy/profiles/{name}.toml"));

        let report = fibforge(&["fit", &routes, "--profile", &profile, "--scheme=bittrie"]).ok();

        assert_mentions(&report, &[name, "bittrie + bittrie", "yes", "ipv6.sram"]);
    }
}

/// Compiles one route for a profile, which is saved as `card.toml`.
fn compile_for(scratch: &Scratch, profile: impl AsRef<[u8]>) -> Run {
    let routes = scratch.write("routes", "10.0.0.0/8 a\n");
    let profile = scratch.write("card.toml", profile);
    let image = scratch.path("table.fib");
    fibforge(&["compile", &routes, "-o", &image, "--profile", &profile])
}

#[test]
fn a_profile_reads_alike_in_any_encoding() {
    let scratch = Scratch::new();
    let plain = sram_profile(AMPLE_WORDS);
    let windows = format!("\u{feff}{}", plain.replace('\n', "\r\n"));

    let expected = compile_for(&scratch, plain).ok();

    assert_eq!(compile_for(&scratch, &windows).ok(), expected);
    assert_eq!(compile_for(&scratch, utf16_le(&windows)).ok(), expected);
}

#[test]
fn a_mistake_in_a_profile_is_refused_with_its_line() {
    let scratch = Scratch::new();
    let huge_comment = "#".repeat(1 << 16);

    for (right, wrong, mentioned) in [
        ("banks", "bank", ["line 2", "unknown field `bank`"]),
        ("width = 36", "width = 0", ["line 6", "from 1 to 65536"]),
        ("\"ram\"", "\"flash\"", ["line 5", "tcam"]),
        ("\"test\"", "\"a\\nb\"", ["line 1", "not a name"]),
        ("banks = 2", &huge_comment, ["limit", "65536"]),
    ] {
        let profile = sram_profile(AMPLE_WORDS).replace(right, wrong);

        let error = compile_for(&scratch, profile).refused();

        assert_mentions(&error, &["card.toml"]);
        assert_mentions(&error, &mentioned);
    }
}

#[test]
fn the_image_may_not_overwrite_the_profile() {
    let scratch = Scratch::new();
    let routes = scratch.write("routes", "10.0.0.0/8 a\n");
    let profile = scratch.write("card.toml", sram_profile(AMPLE_WORDS));

    let compile = fibforge(&["compile", &routes, "-o", &profile, "--profile", &profile]);

    assert_eq!(compile.code, USAGE_ERROR);
}
