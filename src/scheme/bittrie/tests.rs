//! The paper's figure 2.

use super::layout::{DRAM, FIRST_ROW, LEVELS, ONES_BEFORE, Row, SRAM};
use crate::scheme::testing::{Example, routes};
use crate::scheme::{Schemes, compile};

fn example() -> Example {
    let list = "128.0.0.0/2 3, 128.0.0.0/4 6, 140.0.0.0/8 3, 140.12.0.0/16 2, 64.0.0.0/2 7, 64.0.0.0/8 12, \
                38.0.0.0/8 5, 112.0.0.0/4 9, 112.48.0.0/14 5, 80.0.0.0/4 2";
    Example::new(&routes(list), "bittrie")
}

#[test]
fn sram_holds_the_bit_pattern() {
    let table = example();
    let row = Row::new(20, 128);
    let levels = table.memory(LEVELS);
    let sram = table.memory(SRAM);
    let expected: [&[u16]; 4] = [
        &[0x2980],
        &[0, 0, 0x8000, 0x0008],
        &[0x1000, 0x8000],
        &[0, 0],
    ];
    let ones_before = [0, 4, 6, 8];
    assert_eq!(levels.depth(), 4);
    assert_eq!(sram.depth(), 4);
    for (level, nodes) in expected.into_iter().enumerate() {
        assert_eq!(levels.get(level, FIRST_ROW), level as u64);
        assert_eq!(levels.get(level, ONES_BEFORE), ones_before[level]);
        // The paper prints a node's first child as its most significant bit.
        let mut pattern = 0;
        for node in nodes.iter().rev() {
            pattern = (pattern << 16) | u128::from(node.reverse_bits());
        }
        assert_eq!(sram.get(level, row.sum), 0);
        assert_eq!(sram.get_wide(level, row.bits), pattern);
    }
}

#[test]
fn dram_holds_the_nine_rows() {
    let table = example();
    let dram = table.memory(DRAM);
    let ports: Vec<String> = (0..dram.depth())
        .map(|address| table.port(dram.word(address)))
        .collect();
    let rows: Vec<String> = ports.chunks(16).map(|row| row.join(" ")).collect();
    let expected = [
        "* * * * 7 2 7 9 6 3 3 3 * * * *",
        "* * * * * * 5 * * * * * * * * *",
        "12 7 7 7 7 7 7 7 7 7 7 7 7 7 7 7",
        "9 9 9 9 9 9 9 9 9 9 9 9 9 9 9 9",
        "6 6 6 6 6 6 6 6 6 6 6 6 3 6 6 6",
        "9 9 9 9 9 9 9 9 9 9 9 9 9 9 9 9",
        "3 3 3 3 3 3 3 3 3 3 3 3 3 3 3 3",
        "5 5 5 5 9 9 9 9 9 9 9 9 9 9 9 9",
        "3 3 3 3 3 3 3 3 3 3 3 3 2 3 3 3",
    ];
    assert_eq!(rows, expected);
}

#[test]
fn the_papers_search_reads_row_7_column_0() {
    let table = example();
    let expected = [
        "ipv4.sram[0] level=0 offset=7 sum=0 position=7 bit=1 ones=2",
        "ipv4.sram[1] level=1 offset=0 sum=0 position=32 bit=1 ones=0",
        "ipv4.sram[2] level=2 offset=3 sum=0 position=3 bit=1 ones=0",
        "ipv4.sram[3] level=3 offset=0 sum=0 position=0 bit=0 ones=0",
        "ipv4.dram[112] row=7 column=0 hop=4",
    ];
    assert_eq!(table.trace("112.48.32.248"), expected);
    assert_eq!(table.port(4), "5");
}

#[test]
fn a_host_route_takes_eight_levels_or_five_with_the_direct_step() {
    let host = routes("192.0.2.1/32 1");
    let plain = Example::new(&host, "bittrie");
    let direct = Example::new(&host, "bittrie:direct=16");
    assert_eq!(plain.trace("192.0.2.1").len(), 8 + 1);
    assert_eq!(direct.trace("192.0.2.1").len(), 5 + 1);
    let model = plain.figures().model.unwrap();
    assert_eq!(model.latency_ns, 128.0 + 64.0);
    assert_eq!(model.lookups_per_second, 15_625_000.0);
}

#[test]
fn a_sum_that_is_too_narrow_is_refused_by_name() {
    let schemes = Schemes::default().with_all(&"bittrie:row=16,sum=1".parse().unwrap());
    let fib = routes("1.0.0.0/24 1, 2.0.0.0/24 1, 3.0.0.0/24 1");
    let error = compile(&[fib], &schemes).unwrap_err().to_string();
    assert!(
        error.ends_with("it needs a sum field of 2 bits, not 1"),
        "{error}"
    );
    assert!(
        error
            .to_string()
            .ends_with("it needs a sum field of 2 bits, not 1"),
        "{error}"
    );
}
