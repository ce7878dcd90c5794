//! The paper's tables I to III and its definitions.

use super::lookup::Comb;
use super::split::{Split, SubPrefix};
use super::statistics::mean_distance;
use crate::scheme::Stored;
use crate::scheme::testing::{Example, routes};
use crate::{Key, KeyKind};

const TABLE_I: &str = "198.152.0.0/14 1, 198.96.0.0/11 1, 198.64.0.0/11 1, 215.11.0.0/16 1, 198.64.0.0/10 2, \
    120.48.0.0/12 2, 198.128.0.0/11 2, 138.204.0.0/14 2, 138.176.0.0/12 2, 239.64.0.0/10 2, 120.160.0.0/11 2, \
    120.224.0.0/13 2, 198.154.0.0/16 3, 198.112.0.0/13 3, 138.200.0.0/13 3, 120.56.0.0/14 3";

/// Each half's entries as the paper prints them: sub-prefix, vector and units.
fn sub_tables(store: &str) -> [Vec<String>; 2] {
    let fib = routes(TABLE_I);
    let example = Example::new(&fib, &format!("comb:store={store}"));
    let image = example.0.image();
    let table = Comb::open(&Stored::new(image, &image.tables[0]).unwrap()).unwrap();
    // We number a port's prefixes in sorted order, and the paper in the order of its table I.
    let papers_unit = |unit: u64| {
        let port = table.layout.port(unit);
        let ours = fib
            .iter()
            .filter(|(_, hop)| hop.to_string() == port.to_string());
        let (_, (prefix, _)) = (1..)
            .zip(ours)
            .find(|(index, _)| table.layout.make_unit(port, *index) == unit)
            .unwrap();
        let mut papers = TABLE_I
            .split(", ")
            .filter(|route| route.ends_with(&format!(" {port}")));
        format!(
            "{port}({})",
            papers
                .position(|route| route == format!("{prefix} {port}"))
                .unwrap()
                + 1
        )
    };
    let entries = table.sub_entries();
    [0, 1].map(|half| {
        let print = |entry: &super::extract::SubEntry| {
            let vector: String = (1..=3)
                .map(|port| {
                    table.halves[half]
                        .entries
                        .get(entry.address, table.layout.vector_bit(port))
                        .to_string()
                })
                .collect();
            let mut units: Vec<String> =
                entry.units.iter().map(|&unit| papers_unit(unit)).collect();
            units.sort();
            format!(
                "{}* {vector} {}",
                &format!("{:064b}", entry.prefix.bits)[..entry.prefix.length as usize],
                units.join(",")
            )
        };
        entries[half].iter().map(print).collect()
    })
}

#[test]
fn both_stores_hold_tables_ii_and_iii() {
    let alpha = [
        "011001* 010 2(2)",
        "0110011* 001 3(4)",
        "011011* 010 2(7)",
        "0110110* 010 2(8)",
        "10010* 010 2(1)",
        "100100* 100 1(3)",
        "10010011* 100 1(4)",
        "100101* 100 1(2)",
        "1001010* 001 3(2)",
        "100110* 010 2(3)",
        "1001101* 100 1(1)",
        "10011011* 001 3(1)",
        "1011101* 011 2(4),3(3)",
        "101111* 010 2(5)",
        "11110* 010 2(6)",
    ];
    let beta = [
        "000001* 010 2(5)",
        "000010* 001 3(3)",
        "0000101* 010 2(4)",
        "10100* 010 2(3)",
        "1010010* 100 1(1)",
        "10100100* 001 3(1)",
        "10101* 110 1(2),1(3),2(1)",
        // The paper has 010 here, for a unit of port 3.
        "101011* 001 3(2)",
        "10111* 010 2(6)",
        "11000* 010 2(7)",
        "110001* 010 2(2)",
        "1100010* 001 3(4)",
        "110010* 010 2(8)",
        "11110001* 100 1(4)",
    ];
    for store in ["index", "trie"] {
        let [ours_alpha, ours_beta] = sub_tables(store);
        assert_eq!(ours_alpha, alpha);
        assert_eq!(ours_beta, beta);
    }
}

#[test]
fn the_loads_are_the_papers() {
    let table = Example::new(&routes(TABLE_I), "comb");
    let names = [
        "alpha_entries",
        "beta_entries",
        "alpha_mlfi",
        "beta_mlfi",
        "alpha_sdfi",
        "beta_sdfi",
        "beta_max_blfi",
        "alpha_mpl",
    ];
    assert_eq!(
        names.map(|name| (table.statistic(name) * 1000.0).round() / 1000.0),
        [15.0, 14.0, 1.067, 1.143, 0.249, 0.515, 3.0, 104.0 / 16.0]
    );
}

#[test]
fn an_address_splits_as_in_section_ii() {
    let key = "161.54.208.233".parse::<Key>().unwrap().bits();
    let halves = |split| {
        Split::new(split, KeyKind::Ipv4)
            .halves(key)
            .map(|bits| bits.rotate_left(16))
    };
    assert_eq!(
        halves("comb"),
        [0b1100_0101_1000_1110, 0b0001_0110_1100_1001]
    );
    assert_eq!(halves("halves"), [161 << 8 | 54, 208 << 8 | 233]);
}

#[test]
fn the_distances_are_those_of_definition_1() {
    let [a, b, c] = ["011001", "0110010", "10010011"].map(|text| {
        let length = text.len() as u32;
        SubPrefix::new(
            u64::from_str_radix(text, 2).unwrap() << (64 - length),
            length,
        )
    });
    assert_eq!(
        [[a, b], [a, c], [c, b]].map(|pair| mean_distance(&pair, 16)),
        [0.0, 69.0, 79.0]
    );
    assert_eq!(mean_distance(&[a, b, c], 16), 148.0 / 3.0);
}

#[test]
fn the_comparison_cost_counts_pairs_that_share_a_port() {
    // 198.64.0.1 matches 198.64/11 and 198.64/10. The first pair compared gives the answer.
    let table = Example::new(&routes(TABLE_I), "comb");
    let figures = table.0.tables()[0]
        .engine()
        .figures(&["198.64.0.1".parse::<Key>().unwrap().bits()]);
    let value = |name| {
        figures
            .statistics
            .iter()
            .find(|statistic| statistic.name == name)
            .unwrap()
            .value
    };
    assert_eq!(
        [
            value("ccf"),
            value("comparisons"),
            figures.model.unwrap().latency_ns
        ],
        [2.0, 1.0, 0.25]
    );
}
