//! The paper's tables I to III and its definitions.

use super::extract::SubEntry;
use super::layout::Layout;
use super::lookup::Comb;
use super::split::{Split, SubPrefix};
use super::statistics::mean_distance;
use crate::fib::Fib;
use crate::route::{Key, KeyKind};
use crate::scheme::Stored;
use crate::scheme::testing::{Example, routes, statistic};

const TABLE_I: &str = "198.152.0.0/14 1, 198.96.0.0/11 1, 198.64.0.0/11 1, 215.11.0.0/16 1, 198.64.0.0/10 2, \
    120.48.0.0/12 2, 198.128.0.0/11 2, 138.204.0.0/14 2, 138.176.0.0/12 2, 239.64.0.0/10 2, 120.160.0.0/11 2, \
    120.224.0.0/13 2, 198.154.0.0/16 3, 198.112.0.0/13 3, 138.200.0.0/13 3, 120.56.0.0/14 3";

/// Each half's entries as the paper prints them: sub-prefix, vector and units.
fn sub_tables(store: &str) -> [Vec<String>; 2] {
    let fib = routes(TABLE_I);
    let example = Example::new(&fib, &format!("comb:store={store}"));
    let image = example.dataplane.image();
    let table = Comb::open(&Stored::new(image, &image.tables[0]).unwrap()).unwrap();
    let entries = table.sub_entries();
    [0, 1].map(|half| {
        let print = |entry| print_entry(&fib, &table, half, entry);
        entries[half].iter().map(print).collect()
    })
}

fn print_entry(fib: &Fib, table: &Comb, half: usize, entry: &SubEntry) -> String {
    let all_bits = format!("{:064b}", entry.prefix.bits);
    let bits = &all_bits[..entry.prefix.length as usize];
    let entries = &table.halves[half].entries;
    let vector_bit = |port| entries.get(entry.address, table.layout.vector_bit(port));
    let vector: String = (1..=3).map(|port| vector_bit(port).to_string()).collect();
    let mut units: Vec<String> = entry
        .units
        .iter()
        .map(|&unit| papers_unit(fib, &table.layout, unit))
        .collect();
    units.sort();
    format!("{bits}* {vector} {}", units.join(","))
}

/// A unit as the paper numbers it. The compiler numbers a port's prefixes in sorted order, and the
/// paper in the order of its table I.
fn papers_unit(fib: &Fib, layout: &Layout, unit: u64) -> String {
    let port = layout.port(unit).to_string();
    let mut sorted = fib.iter().filter(|(_, hop)| hop.to_string() == port);
    let (prefix, _) = sorted.nth(layout.index(unit) as usize - 1).unwrap();

    let suffix = format!(" {port}");
    let wanted = format!("{prefix} {port}");
    let mut listed = TABLE_I.split(", ").filter(|route| route.ends_with(&suffix));
    let position = listed.position(|route| route == wanted).unwrap();
    format!("{port}({})", position + 1)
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
    let expected = [
        ("alpha_entries", 15.0),
        ("beta_entries", 14.0),
        ("alpha_mlfi", 1.067),
        ("beta_mlfi", 1.143),
        ("alpha_sdfi", 0.249),
        ("beta_sdfi", 0.515),
        ("beta_max_blfi", 3.0),
        ("alpha_mpl", 104.0 / 16.0),
    ];
    for (name, value) in expected {
        let rounded = (table.statistic(name) * 1000.0).round() / 1000.0;
        assert_eq!(rounded, value, "{name}");
    }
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
    assert_eq!(halves("halves"), [(161 << 8) | 54, (208 << 8) | 233]);
}

#[test]
fn the_distances_are_those_of_definition_1() {
    let sub_prefix = |text: &str| {
        let length = text.len() as u32;
        let bits = u64::from_str_radix(text, 2).unwrap();
        SubPrefix::new(bits << (64 - length), length)
    };
    let short = sub_prefix("011001");
    let longer = sub_prefix("0110010");
    let other = sub_prefix("10010011");
    assert_eq!(mean_distance(&[short, longer], 16), 0.0);
    assert_eq!(mean_distance(&[short, other], 16), 69.0);
    assert_eq!(mean_distance(&[other, longer], 16), 79.0);
    assert_eq!(mean_distance(&[short, longer, other], 16), 148.0 / 3.0);
}

#[test]
fn the_comparison_cost_counts_pairs_that_share_a_port() {
    // 198.64.0.1 matches 198.64/11 and 198.64/10. The first pair compared gives the answer.
    let table = Example::new(&routes(TABLE_I), "comb");
    let key: Key = "198.64.0.1".parse().unwrap();
    let figures = table.table().engine().figures(&[key.bits()]);
    assert_eq!(statistic(&figures, "ccf"), 2.0);
    assert_eq!(statistic(&figures, "comparisons"), 1.0);
    assert_eq!(figures.model.unwrap().latency_ns, 0.25);
}
