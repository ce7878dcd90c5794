//! Profiles, `fit` and `compile --profile`.

use serde_json::Value;

use crate::support::process::fibforge;
use crate::support::{Scratch, assert_mentions, fixture};

fn sram(words: u64) -> String {
    format!(
        "name = \"test\"\nbanks = 2\n[[pool]]\nname = \"sram\"\nkind = \"ram\"\nwidth = 36\ndepth = {words}\n"
    )
}

#[test]
fn fit_and_compile_agree_to_the_word() {
    let scratch = Scratch::new();
    let (routes, image) = (fixture("route-server.txt"), scratch.path("table.fib"));
    let fit = |words| {
        fibforge(&[
            "fit",
            &routes,
            "--profile",
            &scratch.write("p", sram(words)),
            "--json",
        ])
    };
    let compile = |words| {
        fibforge(&[
            "compile",
            &routes,
            "-o",
            &image,
            "--scheme=auto",
            "--profile",
            &scratch.write("p", sram(words)),
        ])
    };
    let missed: Value = serde_json::from_str(&fit(1).stdout).unwrap();
    let least = missed["candidates"][0]["tightest"]["used"]
        .as_u64()
        .unwrap();

    assert_mentions(&fit(least - 1).refused(), &["no scheme fits"]);
    assert_mentions(&compile(least - 1).refused(), &["sram", "(1 short)"]);
    assert!(!std::path::Path::new(&image).exists());
    assert_eq!(fit(least).json()["candidates"][0]["more_routes"], 0);
    compile(least).ok();
    fibforge(&["verify", &image, &routes]).ok();
}

#[test]
fn the_shipped_profiles_hold_a_small_table() {
    let directory = concat!(env!("CARGO_MANIFEST_DIR"), "/deploy/profiles");
    for name in ["alveo-u55c", "kria-k26", "netfpga-sume"] {
        let profile = format!("{directory}/{name}.toml");
        let args = [
            "fit",
            &fixture("route-server.txt"),
            "--profile",
            &profile,
            "--scheme=bittrie",
        ];
        assert_mentions(
            &fibforge(&args).ok(),
            &[name, "bittrie + bittrie", "yes", "ipv6.sram"],
        );
    }
}

#[test]
fn a_profile_reads_alike_in_any_encoding_and_its_mistakes_have_a_line() {
    let scratch = Scratch::new();
    let routes = scratch.write("routes", "10.0.0.0/8 a\n");
    let compile = |profile: &[u8]| {
        fibforge(&[
            "compile",
            &routes,
            "-o",
            &scratch.path("out"),
            "--profile",
            &scratch.write("card.toml", profile),
        ])
    };
    let good = sram(1 << 24);
    let marked = format!("\u{feff}{}", good.replace('\n', "\r\n"));
    let utf16: Vec<u8> = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let due = compile(good.as_bytes()).ok();
    assert_eq!(
        [compile(marked.as_bytes()).ok(), compile(&utf16).ok()],
        [due.clone(), due]
    );

    for (from, to, parts) in [
        ("banks", "bank", ["line 2", "unknown field `bank`"]),
        ("width = 36", "width = 0", ["line 6", "from 1 to 65536"]),
        ("\"ram\"", "\"flash\"", ["line 5", "tcam"]),
        ("\"test\"", "\"a\\nb\"", ["line 1", "not a name"]),
        ("banks = 2", &"#".repeat(1 << 16), ["limit", "65536"]),
    ] {
        let message = compile(good.replace(from, to).as_bytes()).refused();
        assert_mentions(&message, &["card.toml", parts[0], parts[1]]);
    }
    let profile = scratch.write("card.toml", good);
    assert_eq!(
        fibforge(&["compile", &routes, "-o", &profile, "--profile", &profile]).code,
        Some(2)
    );
}
