//! The paper's figures 1, 3 and 4, its section 4 and its sizing. Hop `n` has id `n` throughout.

use super::Command::*;
use super::*;
use crate::scheme::testing::{Example, routes};
use crate::{Fib, Hop, Key, KeyKind, Prefix};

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
    Pipeline::new(
        &Example::new(&routes(list), &format!("range:{settings}")).0,
        "ipv4",
    )
    .unwrap()
}

/// The entries that lookups can reach, as `LAST LENGTH ID`.
fn entries(pipeline: &mut Pipeline) -> Vec<String> {
    let (columns, units) = pipeline.size();
    let mut reached: Vec<Entry> = Vec::new();
    for (column, unit) in (0..columns).flat_map(|column| (0..units).map(move |unit| (column, unit)))
    {
        let entry = pipeline.execute(&Read { column, unit }).unwrap().unwrap();
        if reached
            .last()
            .is_none_or(|previous| previous.last < entry.last)
        {
            reached.push(entry);
        }
    }
    reached
        .iter()
        .map(|entry| format!("{} {} {}", entry.last, entry.length, entry.hop))
        .collect()
}

/// Runs groups of commands. After each group, every boundary must give its old or its new hop.
fn update(pipeline: &mut Pipeline, new_routes: &str, groups: &[&[Command]]) {
    let lasts = FIGURE_3_ENTRIES.map(|entry| key(entry.split(' ').next().unwrap()));
    let keys: Vec<Key> = lasts
        .iter()
        .flat_map(|last| [*last, Key::from_value(KeyKind::Ipv4, last.value() + 1)])
        .collect();
    let answers = |pipeline: &mut Pipeline| {
        keys.iter()
            .map(|key| pipeline.lookup(*key))
            .collect::<Vec<_>>()
    };
    let target = Example::new(&routes(new_routes), "range");
    let new: Vec<u32> = keys
        .iter()
        .map(|key| target.0.lookup(*key).unwrap().to_string().parse().unwrap())
        .collect();
    let old = answers(pipeline);
    for group in groups {
        let before = pipeline.cycles();
        group
            .iter()
            .for_each(|command| assert!(pipeline.execute(command).is_ok()));
        assert_eq!(pipeline.cycles() - before, group.len() as u64);
        for (index, hop) in answers(pipeline).into_iter().enumerate() {
            assert!(
                [old[index], new[index]].contains(&hop),
                "{} goes to {hop} after {group:?}",
                keys[index]
            );
        }
    }
    assert_eq!(answers(pipeline), new);
}

#[test]
fn compiling_gives_figures_1_and_3() {
    assert_eq!(
        entries(&mut pipeline(FIGURE_1, "columns=2")),
        FIGURE_1_ENTRIES
    );
    assert_eq!(
        entries(&mut pipeline(&format!("{FIGURE_1}, {ADDED}"), "columns=2")),
        FIGURE_3_ENTRIES
    );
}

#[test]
fn commands_lead_from_figure_3_to_figure_1_and_back_and_on_to_figure_4() {
    let figure_3 = format!("{FIGURE_1}, {ADDED}");
    let table = &mut pipeline(&figure_3, "columns=2,units=5");
    let change = |column, length, new_length, hop| {
        [
            ReadCol { column },
            ChangeCol {
                column,
                units: 0..=4,
                length,
                new_length,
                hop,
            },
        ]
    };
    let remove = |column, unit| {
        [
            ReadCol { column },
            Backward {
                column,
                units: unit..=4,
            },
        ]
    };
    let make_room = |column, unit| {
        [
            ReadCol { column },
            Forward {
                column,
                units: unit..=4,
            },
        ]
    };

    update(
        table,
        FIGURE_1,
        &[
            &change(0, 16, 8, 2),
            &change(1, 16, 8, 2),
            &remove(0, 1),
            &remove(1, 1),
        ],
    );
    assert_eq!(entries(table), FIGURE_1_ENTRIES);

    // Each new entry first repeats the hop of the range that it splits.
    let add: [&[Command]; 6] = [
        &make_room(0, 1),
        &[Write {
            column: 0,
            unit: 1,
            entry: entry("10.9.255.255", 8, 2),
        }],
        &make_room(1, 1),
        &[Write {
            column: 1,
            unit: 1,
            entry: entry("10.10.255.255", 8, 2),
        }],
        &[
            ReadCol { column: 0 },
            ChangeCol {
                column: 0,
                units: 2..=4,
                length: 8,
                new_length: 16,
                hop: 5,
            },
        ],
        &[
            ReadCol { column: 1 },
            ChangeCol {
                column: 1,
                units: 0..=1,
                length: 8,
                new_length: 16,
                hop: 5,
            },
        ],
    ];
    update(table, &figure_3, &add);
    assert_eq!(entries(table), FIGURE_3_ENTRIES);

    let figure_4 = figure_3.replace("10.0.0.0/8 2,", "");
    update(
        table,
        &figure_4,
        &[
            &change(0, 8, 0, 1),
            &change(1, 8, 0, 1),
            &remove(0, 0),
            &remove(1, 2),
        ],
    );
    assert_eq!(entries(table), FIGURE_4_ENTRIES);
}

#[test]
fn the_papers_nine_steps_insert_into_a_full_column_without_a_wrong_answer() {
    let table = &mut pipeline(
        "0.0.0.0/0 1, 10.0.0.0/8 2, 10.0.0.0/16 3, 10.10.1.0/24 4",
        "columns=2,units=3",
    );
    let before = "0.0.0.0/0 1, 10.0.0.0/8 2, 10.0.0.0/16 3";
    let shrink: [&[Command]; 2] = [
        &[Write {
            column: 1,
            unit: 0,
            entry: entry("10.255.255.255", 8, 2),
        }],
        &[
            ReadCol { column: 1 },
            Backward {
                column: 1,
                units: 1..=2,
            },
        ],
    ];
    update(table, before, &shrink);

    let [tmp, tmp2] = [2, 1].map(|unit| table.execute(&Read { column: 0, unit }).unwrap().unwrap());
    let steps: [&[Command]; 5] = [
        &[
            ReadCol { column: 1 },
            Forward {
                column: 1,
                units: 0..=2,
            },
        ],
        &[Write {
            column: 1,
            unit: 0,
            entry: tmp,
        }],
        &[NewRange {
            column: 0,
            limit: tmp2.last,
        }],
        &[
            ReadCol { column: 0 },
            Forward {
                column: 0,
                units: 0..=2,
            },
        ],
        &[Write {
            column: 0,
            unit: 0,
            entry: entry("0.255.255.255", 8, 4),
        }],
    ];
    update(table, &format!("{before}, 0.0.0.0/8 4"), &steps);
    assert_eq!(
        entries(table)[..4],
        [
            "0.255.255.255 8 4",
            "9.255.255.255 0 1",
            "10.0.255.255 16 3",
            "10.10.0.255 8 2"
        ]
    );
}

#[test]
fn writecol_copies_a_column_unless_a_lookup_comes_between() {
    let copied = |lookup: Option<&str>| {
        let table = &mut pipeline(FIGURE_1, "columns=2");
        table.execute(&ReadCol { column: 0 }).unwrap();
        lookup
            .into_iter()
            .for_each(|address| assert_eq!(table.lookup(key(address)), 1));
        table.execute(&WriteCol { column: 1 }).unwrap();
        table
            .execute(&Read { column: 1, unit: 0 })
            .unwrap()
            .unwrap()
    };
    assert_eq!(copied(None), entry("9.255.255.255", 0, 1));
    assert_eq!(copied(Some("11.0.0.0")), entry("10.10.2.255", 24, 4));
}

#[test]
fn a_command_that_does_not_fit_is_refused() {
    let table = &mut pipeline(FIGURE_1, "columns=2,units=4");
    for command in [
        ReadCol { column: 2 },
        Forward {
            column: 0,
            units: 1..=4,
        },
        NewRange {
            column: 0,
            limit: key("::"),
        },
        Write {
            column: 0,
            unit: 0,
            entry: entry("1.0.0.0", 33, 1),
        },
        ChangeCol {
            column: 0,
            units: 0..=0,
            length: 0,
            new_length: 0,
            hop: 5,
        },
    ] {
        assert!(table.execute(&command).is_err(), "{command:?}");
    }
    assert_eq!(
        (table.cycles(), entries(table)),
        (0, FIGURE_1_ENTRIES.map(String::from).into())
    );
}

#[test]
fn a_quarter_million_prefixes_take_25_megabits() {
    // No two of these touch, so each makes two entries: the worst case.
    let table = |prefixes: u128| {
        let routes = (0..prefixes).map(|index| {
            (
                Prefix::new(KeyKind::Ipv4, (2 * index + 1) << 104, 24),
                Hop::Drop,
            )
        });
        Example::new(
            &Fib::new(KeyKind::Ipv4, routes).unwrap(),
            "range:columns=8192,fill=100,hop=12",
        )
    };
    let (full, rounded) = (table(250_000), table(249_855));
    assert_eq!(
        (full.statistic("entries"), full.statistic("units")),
        (500_001.0, 62.0)
    );
    assert_eq!(500_000 * full.memory("pool").width(), 25_000_000);
    assert_eq!(
        (
            rounded.statistic("units"),
            rounded.statistic("latency_cycles")
        ),
        (61.0, 61.0 + 26.0)
    );
}
