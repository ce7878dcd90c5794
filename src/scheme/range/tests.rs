//! The paper's figures 1, 3 and 4, its section 4 and its sizing. Hop `n` has id `n` throughout.

use std::ops::RangeInclusive;

use super::{Command, Entry, Pipeline};
use crate::fib::Fib;
use crate::route::{Hop, HopId, Key, KeyKind, Prefix};
use crate::scheme::testing::{Example, routes};

const FIGURE_1: &str = "0.0.0.0/0 1, 10.0.0.0/8 2, 10.10.1.0/24 3, 10.10.2.0/24 4";
const ADDED: &str = "10.10.0.0/16 5";

const FIGURE_1_ENTRIES: [&str; 6] = [
    "9.255.255.255 0 1",
    "10.10.0.255 8 2",
    "10.10.1.255 24 3",
    "10.10.2.255 24 4",
    "10.255.255.255 8 2",
    "255.255.255.255 0 1",
];
const FIGURE_3_ENTRIES: [&str; 8] = [
    "9.255.255.255 0 1",
    "10.9.255.255 8 2",
    "10.10.0.255 16 5",
    "10.10.1.255 24 3",
    "10.10.2.255 24 4",
    "10.10.255.255 16 5",
    "10.255.255.255 8 2",
    "255.255.255.255 0 1",
];
const FIGURE_4_ENTRIES: [&str; 6] = [
    "10.9.255.255 0 1",
    "10.10.0.255 16 5",
    "10.10.1.255 24 3",
    "10.10.2.255 24 4",
    "10.10.255.255 16 5",
    "255.255.255.255 0 1",
];

fn key(text: &str) -> Key {
    text.parse().unwrap()
}

fn entry(last: &str, length: u32, hop: u32) -> Entry {
    Entry {
        last: key(last),
        length,
        hop,
    }
}

fn pipeline(list: &str, settings: &str) -> Pipeline {
    let example = Example::new(&routes(list), &format!("range:{settings}"));
    Pipeline::new(&example.dataplane, "ipv4").unwrap()
}

fn read(pipeline: &mut Pipeline, column: usize, unit: usize) -> Entry {
    let command = Command::Read { column, unit };
    pipeline.execute(&command).unwrap().unwrap()
}

// Each of these is a group of commands that no lookup may come between.

fn write(column: usize, unit: usize, entry: Entry) -> Vec<Command> {
    vec![Command::Write {
        column,
        unit,
        entry,
    }]
}

fn new_range(column: usize, limit: Key) -> Vec<Command> {
    vec![Command::NewRange { column, limit }]
}

fn forward(column: usize, units: RangeInclusive<usize>) -> Vec<Command> {
    vec![
        Command::ReadCol { column },
        Command::Forward { column, units },
    ]
}

fn backward(column: usize, units: RangeInclusive<usize>) -> Vec<Command> {
    vec![
        Command::ReadCol { column },
        Command::Backward { column, units },
    ]
}

fn change(
    column: usize,
    units: RangeInclusive<usize>,
    length: u32,
    new_length: u32,
    hop: HopId,
) -> Vec<Command> {
    vec![
        Command::ReadCol { column },
        Command::ChangeCol {
            column,
            units,
            length,
            new_length,
            hop,
        },
    ]
}

/// The entries that lookups can reach, as `LAST LENGTH ID`.
fn entries(pipeline: &mut Pipeline) -> Vec<String> {
    let (columns, units) = pipeline.size();
    let mut reached: Vec<Entry> = Vec::new();
    for column in 0..columns {
        for unit in 0..units {
            let entry = read(pipeline, column, unit);
            if reached
                .last()
                .is_none_or(|previous| previous.last < entry.last)
            {
                reached.push(entry);
            }
        }
    }
    reached
        .iter()
        .map(|entry| format!("{} {} {}", entry.last, entry.length, entry.hop))
        .collect()
}

/// The keys on both sides of every boundary of figure 3.
fn boundary_keys() -> Vec<Key> {
    let mut keys = Vec::new();
    for entry in FIGURE_3_ENTRIES {
        let (last, _) = entry.split_once(' ').unwrap();
        let last = key(last);
        keys.push(last);
        keys.push(Key::from_value(KeyKind::Ipv4, last.value() + 1));
    }
    keys
}

/// Runs groups of commands. After each group, every boundary must give its old or its new hop.
fn update(pipeline: &mut Pipeline, new_routes: &str, groups: &[Vec<Command>]) {
    let keys = boundary_keys();
    let answers = |pipeline: &mut Pipeline| -> Vec<HopId> {
        keys.iter().map(|key| pipeline.lookup(*key)).collect()
    };
    let target = Example::new(&routes(new_routes), "range").dataplane;
    let port = |key: &Key| target.lookup(*key).unwrap().to_string().parse().unwrap();
    let new: Vec<HopId> = keys.iter().map(port).collect();
    let old = answers(pipeline);
    for group in groups {
        let before = pipeline.cycles();
        for command in group {
            pipeline.execute(command).unwrap();
        }
        assert_eq!(pipeline.cycles() - before, group.len() as u64);
        for (index, hop) in answers(pipeline).into_iter().enumerate() {
            assert!(
                hop == old[index] || hop == new[index],
                "{} goes to {hop} after {group:?}",
                keys[index]
            );
        }
    }
    assert_eq!(answers(pipeline), new);
}

#[test]
fn compiling_gives_figures_1_and_3() {
    let figure_1 = &mut pipeline(FIGURE_1, "columns=2");
    assert_eq!(entries(figure_1), FIGURE_1_ENTRIES);
    let figure_3 = &mut pipeline(&format!("{FIGURE_1}, {ADDED}"), "columns=2");
    assert_eq!(entries(figure_3), FIGURE_3_ENTRIES);
}

#[test]
fn commands_lead_from_figure_3_to_figure_1_and_back_and_on_to_figure_4() {
    let figure_3 = format!("{FIGURE_1}, {ADDED}");
    let table = &mut pipeline(&figure_3, "columns=2,units=5");

    let withdraw_the_16 = [
        change(0, 0..=4, 16, 8, 2),
        change(1, 0..=4, 16, 8, 2),
        backward(0, 1..=4),
        backward(1, 1..=4),
    ];
    update(table, FIGURE_1, &withdraw_the_16);
    assert_eq!(entries(table), FIGURE_1_ENTRIES);

    // Each new entry first repeats the hop of the range that it splits.
    let add_the_16 = [
        forward(0, 1..=4),
        write(0, 1, entry("10.9.255.255", 8, 2)),
        forward(1, 1..=4),
        write(1, 1, entry("10.10.255.255", 8, 2)),
        change(0, 2..=4, 8, 16, 5),
        change(1, 0..=1, 8, 16, 5),
    ];
    update(table, &figure_3, &add_the_16);
    assert_eq!(entries(table), FIGURE_3_ENTRIES);

    let figure_4 = figure_3.replace("10.0.0.0/8 2,", "");
    let withdraw_the_8 = [
        change(0, 0..=4, 8, 0, 1),
        change(1, 0..=4, 8, 0, 1),
        backward(0, 0..=4),
        backward(1, 2..=4),
    ];
    update(table, &figure_4, &withdraw_the_8);
    assert_eq!(entries(table), FIGURE_4_ENTRIES);
}

#[test]
fn the_papers_nine_steps_insert_into_a_full_column_without_a_wrong_answer() {
    let before = "0.0.0.0/0 1, 10.0.0.0/8 2, 10.0.0.0/16 3";
    let table = &mut pipeline(&format!("{before}, 10.10.1.0/24 4"), "columns=2,units=3");
    let shrink = [
        write(1, 0, entry("10.255.255.255", 8, 2)),
        backward(1, 1..=2),
    ];
    update(table, before, &shrink);

    let moved = read(table, 0, 2);
    let last_kept = read(table, 0, 1);
    let steps = [
        forward(1, 0..=2),
        write(1, 0, moved),
        new_range(0, last_kept.last),
        forward(0, 0..=2),
        write(0, 0, entry("0.255.255.255", 8, 4)),
    ];
    update(table, &format!("{before}, 0.0.0.0/8 4"), &steps);
    let expected = [
        "0.255.255.255 8 4",
        "9.255.255.255 0 1",
        "10.0.255.255 16 3",
        "10.10.0.255 8 2",
    ];
    assert_eq!(entries(table)[..4], expected);
}

#[test]
fn writecol_copies_a_column_unless_a_lookup_comes_between() {
    let copied = |lookup: Option<&str>| {
        let table = &mut pipeline(FIGURE_1, "columns=2");
        table.execute(&Command::ReadCol { column: 0 }).unwrap();
        if let Some(address) = lookup {
            assert_eq!(table.lookup(key(address)), 1);
        }
        table.execute(&Command::WriteCol { column: 1 }).unwrap();
        read(table, 1, 0)
    };
    assert_eq!(copied(None), entry("9.255.255.255", 0, 1));
    assert_eq!(copied(Some("11.0.0.0")), entry("10.10.2.255", 24, 4));
}

#[test]
fn a_command_that_does_not_fit_is_refused() {
    let table = &mut pipeline(FIGURE_1, "columns=2,units=4");
    let misfits = [
        Command::ReadCol { column: 2 },
        Command::Forward {
            column: 0,
            units: 1..=4,
        },
        Command::NewRange {
            column: 0,
            limit: key("::"),
        },
        Command::Write {
            column: 0,
            unit: 0,
            entry: entry("1.0.0.0", 33, 1),
        },
        Command::ChangeCol {
            column: 0,
            units: 0..=0,
            length: 0,
            new_length: 0,
            hop: 5,
        },
    ];
    for command in misfits {
        assert!(table.execute(&command).is_err(), "{command:?}");
    }
    assert_eq!(table.cycles(), 0);
    assert_eq!(entries(table), FIGURE_1_ENTRIES);
}

#[test]
fn a_quarter_million_prefixes_take_25_megabits() {
    // No two of these touch, so each makes two entries: the worst case.
    let prefix = |index: u128| Prefix::new(KeyKind::Ipv4, (2 * index + 1) << 104, 24);
    let table = |prefixes: u128| {
        let routes = (0..prefixes).map(|index| (prefix(index), Hop::Drop));
        let fib = Fib::new(KeyKind::Ipv4, routes).unwrap();
        Example::new(&fib, "range:columns=8192,fill=100,hop=12")
    };

    let full = table(250_000);
    assert_eq!(full.statistic("entries"), 500_001.0);
    assert_eq!(full.statistic("units"), 62.0);
    assert_eq!(500_000 * full.memory("pool").width(), 25_000_000);

    let rounded = table(249_855);
    assert_eq!(rounded.statistic("units"), 61.0);
    assert_eq!(rounded.statistic("latency_cycles"), 61.0 + 26.0);
}
