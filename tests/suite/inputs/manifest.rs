//! Every file of the outside data set, against the counts in its manifest.

use crate::support::process::fibforge;
use crate::support::{Scratch, assert_mentions, data};

/// Where we count otherwise than the manifest: records, paths, IPv4 and IPv6 prefixes, next hops.
fn corrected<'a>(file: &str, listed: [&'a str; 5]) -> [&'a str; 5] {
    match file {
        // `bgpdump -m` prints the peer's address for each prefix that this record type withdraws,
        // so replaying it leaves 276 paths too many. Its long output has the right prefixes.
        "mrt/ris-rrc00-1999-updates-type5.mrt.gz" => [listed[0], "47684", "39560", "0", listed[4]],
        "mrt/ris-rrc00-2000-batched-rib-v1.mrt.gz" => [listed[0], "452018", listed[2], "0", "-"],
        // bgpdump gives a path without a next hop 255.255.255.255. We hold it, and never select it.
        "mrt/addpath-v4-rib.mrt.gz" => ["32", "62", "31", "0", "2"],
        "mrt/addpath-v6-rib.mrt.gz" => ["32", "62", "0", "0", "0"],
        "mrt/lab-bird-mrtdump-rib.mrt" => ["14", "9", "3", "0", "1"],
        // Besides, its second dump replaces the first, and no longer has the peer's six paths.
        "mrt/lab-bird6-mrtdump-rib.mrt" => ["9", "2", "0", "0", "0"],
        _ => listed,
    }
}

#[test]
#[ignore = "needs FIBFORGE_DATA"]
fn every_file_gives_its_counts_or_is_refused_by_name() {
    let manifest = std::fs::read_to_string(data("MANIFEST.tsv")).unwrap();
    let rows: Vec<Vec<&str>> = manifest
        .lines()
        .filter(|line| !line.starts_with('#'))
        .skip(1)
        .map(|line| line.split('\t').collect())
        .collect();
    assert!(rows.len() > 30);
    let scratch = Scratch::new();
    // Some files hold no usable route, so one is added, and taken off each count.
    let (extra, image) = (
        scratch.write("extra.txt", "3fff::1 drop"),
        scratch.path("table.fib"),
    );
    let mut wrong = Vec::new();
    for row in rows {
        let (file, path) = (row[0], data(row[0]));
        if row[1] == "cut" {
            assert_mentions(
                &fibforge(&["routes", &path]).refused(),
                &[&path, "record", "at byte", "cut short"],
            );
            let lenient = fibforge(&["routes", &path, "--lenient"]);
            assert_mentions(&lenient.stderr, &["the rest is lost"]);
            let about = row[6]
                .split(' ')
                .find_map(|word| word.replace(',', "").parse().ok())
                .unwrap();
            assert!(lenient.ok().lines().count().abs_diff(about) < 10, "{file}");
            continue;
        } else if row[6].contains("version 4") {
            assert_mentions(&fibforge(&["routes", &path]).refused(), &["BMP version 4"]);
            continue;
        }
        let vrf = if row[6].contains("VRFs only") {
            "64499:14"
        } else {
            "global"
        };
        let report = fibforge(&[
            "compile", &path, &extra, "--vrf", vrf, "-o", &image, "--json",
        ])
        .json();
        let number = |pointer: &str| report.pointer(pointer).unwrap().as_u64().unwrap();
        let ours = [
            number("/read/records") - 1,
            number("/read/paths") - 1,
            number("/tables/0/routes"),
            number("/tables/1/routes") - 1,
            number("/read/next_hops") - 1,
        ];
        let listed = corrected(file, row[1..6].try_into().unwrap());
        let without_hop = number("/read/prefixes_without_next_hop");
        if listed
            .iter()
            .zip(ours)
            .any(|(listed, ours)| *listed != "-" && *listed != ours.to_string())
        {
            wrong.push(format!(
                "{file}: {ours:?} and {without_hop} without a hop, not {listed:?}"
            ));
        }
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
}
