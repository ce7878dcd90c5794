//! Every file of the outside data set, against the counts in its manifest.

use std::fs;

use crate::support::json::Json;
use crate::support::process::fibforge;
use crate::support::{Scratch, assert_mentions, data};

/// A line of `MANIFEST.tsv`.
struct Row<'a> {
    file: &'a str,
    /// Records, paths, IPv4 prefixes, IPv6 prefixes and next hops. `-` stands for any number.
    counts: [&'a str; 5],
    note: &'a str,
}

impl<'a> Row<'a> {
    fn parse(line: &'a str) -> Self {
        let cells: Vec<&str> = line.split('\t').collect();
        Self {
            file: cells[0],
            counts: cells[1..6].try_into().unwrap(),
            note: cells[6],
        }
    }

    /// The manifest's counts, corrected for the files that we count differently on purpose.
    fn expected_counts(&self) -> [&'a str; 5] {
        let [records, _, ipv4, _, next_hops] = self.counts;
        match self.file {
            // `bgpdump -m` prints the peer's address for each prefix that this record type
            // withdraws, so replaying it leaves 276 paths too many. Its long output is right.
            "mrt/ris-rrc00-1999-updates-type5.mrt.gz" => {
                [records, "47684", "39560", "0", next_hops]
            }
            "mrt/ris-rrc00-2000-batched-rib-v1.mrt.gz" => [records, "452018", ipv4, "0", "-"],
            // bgpdump gives 255.255.255.255 to a path without a next hop. We never select one.
            "mrt/addpath-v4-rib.mrt.gz" => ["32", "62", "31", "0", "2"],
            "mrt/addpath-v6-rib.mrt.gz" => ["32", "62", "0", "0", "0"],
            "mrt/lab-bird-mrtdump-rib.mrt" => ["14", "9", "3", "0", "1"],
            // Also, this file's second dump replaces its first, and lacks the peer's six paths.
            "mrt/lab-bird6-mrtdump-rib.mrt" => ["9", "2", "0", "0", "0"],
            _ => self.counts,
        }
    }
}

/// The note of a file that is cut short gives the rough number of routes before the cut.
fn check_cut_file(row: &Row) {
    let path = data(row.file);
    let mut words = row.note.split(' ');
    let expected = words
        .find_map(|word| word.replace(',', "").parse().ok())
        .unwrap();

    let strict = fibforge(&["routes", &path]);
    let lenient = fibforge(&["routes", &path, "--lenient"]);

    assert_mentions(
        &strict.refused(),
        &[&path, "record", "at byte", "cut short"],
    );
    assert_mentions(&lenient.stderr, &["the rest is lost"]);
    let routes = lenient.ok().lines().count();
    assert!(routes.abs_diff(expected) < 10, "{}", row.file);
}

/// Compiles a whole file. If its counts are not those expected, says how they differ.
fn miscount(row: &Row) -> Option<String> {
    let scratch = Scratch::new();
    let path = data(row.file);
    let image = scratch.path("table.fib");
    // Some files hold no usable route, so one is added, and taken off each count.
    let extra = scratch.write("extra.txt", "3fff::1 drop");
    let vrf = if row.note.contains("VRFs only") {
        "64499:14"
    } else {
        "global"
    };

    let report = fibforge(&[
        "compile", &path, &extra, "--vrf", vrf, "-o", &image, "--json",
    ])
    .json();

    let read = &report["read"];
    let counts = [
        read["records"].integer() - 1,
        read["paths"].integer() - 1,
        report["tables"][0]["routes"].integer(),
        report["tables"][1]["routes"].integer() - 1,
        read["next_hops"].integer() - 1,
    ];
    let without_hop = read["prefixes_without_next_hop"].integer();
    let expected = row.expected_counts();
    let agrees = |(expected, count): (&str, u64)| expected == "-" || expected == count.to_string();
    if expected.into_iter().zip(counts).all(agrees) {
        return None;
    }
    Some(format!(
        "{}: {counts:?} and {without_hop} without a hop, not {expected:?}",
        row.file
    ))
}

#[test]
#[ignore = "needs FIBFORGE_DATA"]
fn every_file_gives_its_counts_or_is_refused_by_name() {
    let manifest = fs::read_to_string(data("MANIFEST.tsv")).unwrap();
    let header_and_rows = manifest.lines().filter(|line| !line.starts_with('#'));
    let rows: Vec<Row> = header_and_rows.skip(1).map(Row::parse).collect();
    assert!(rows.len() > 30);

    let mut miscounts = Vec::new();
    for row in &rows {
        if row.counts[0] == "cut" {
            check_cut_file(row);
        } else if row.note.contains("version 4") {
            let error = fibforge(&["routes", &data(row.file)]).refused();
            assert_mentions(&error, &["BMP version 4"]);
        } else if let Some(miscount) = miscount(row) {
            miscounts.push(miscount);
        }
    }

    assert!(miscounts.is_empty(), "{miscounts:#?}");
}
