//! The Verilog range engine against the library's model, on commands that no patch would give.

use std::fmt::Write;
use std::fs;

use fibforge::range::{Command, Entry, Pipeline};
use fibforge::{Dataplane, Key};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::deployed;
use crate::support::process::{fibforge, run};
use crate::support::{Scratch, assert_mentions};

const COLUMNS: usize = 4;
const UNITS: usize = 5;
const ROUNDS: usize = 400;
/// All keys lie in 0.0.0.0/26, so that a few dozen lookups show every change.
const KEYS: u32 = 64;

fn key(value: u32) -> Key {
    std::net::IpAddr::from(value.to_be_bytes()).into()
}

fn word(Entry { last, length, hop }: Entry) -> u128 {
    last.value() | u128::from(length) << 32 | u128::from(hop) << 38
}

/// Runs one command on the model, after a READCOL if it needs one, and lists them.
fn random_command(kind: usize, model: &mut Pipeline, random: &mut ChaCha8Rng, list: &mut String) {
    let (column, first) = (
        random.random_range(0..COLUMNS),
        random.random_range(0..UNITS),
    );
    let (last, length) = (
        random.random_range(first..UNITS),
        random.random_range(29..=30),
    );
    let entry = Entry {
        last: key(random.random_range(0..KEYS)),
        length: random.random_range(29..=30),
        hop: random.random_range(0..=3),
    };
    let (units, new_length, hop) = (first..=last, entry.length, entry.hop);
    let (name, last, command) = match kind {
        0 => (
            "WRITE",
            first,
            Command::Write {
                column,
                unit: first,
                entry,
            },
        ),
        1 => (
            "READ",
            first,
            Command::Read {
                column,
                unit: first,
            },
        ),
        2 => (
            "NEWRANGE",
            last,
            Command::NewRange {
                column,
                limit: entry.last,
            },
        ),
        3 => ("FORWARD", last, Command::Forward { column, units }),
        4 => ("BACKWARD", last, Command::Backward { column, units }),
        5 => ("WRITECOL", last, Command::WriteCol { column }),
        _ => (
            "CHANGECOL",
            last,
            Command::ChangeCol {
                column,
                units,
                length,
                new_length,
                hop,
            },
        ),
    };
    if kind >= 3 {
        let column = random.random_range(0..COLUMNS);
        model.execute(&Command::ReadCol { column }).unwrap();
        writeln!(list, "command READCOL {column:x} 0 0 0 0").unwrap();
    }
    let word = word(model.execute(&command).unwrap().unwrap_or(entry));
    writeln!(
        list,
        "command {name} {column:x} {first:x} {last:x} {length:x} {word:x}"
    )
    .unwrap();
}

#[test]
#[ignore = "needs iverilog"]
fn the_engine_runs_all_eight_commands_as_the_model_does() {
    let scratch = Scratch::new();
    let routes: String = (0..15)
        .map(|index| format!("0.0.0.{}/30 h{}\n", index * 4, index % 3))
        .collect();
    let (image, out) = (scratch.path("table.fib"), scratch.path("out"));
    let scheme = format!("range:columns={COLUMNS},units={UNITS}");
    fibforge(&[
        "compile",
        &scratch.write("routes", routes),
        "--scheme",
        &scheme,
        "-o",
        &image,
    ])
    .ok();
    fibforge(&["export", &image, "-o", &out]).ok();

    let mut model = Pipeline::new(&Dataplane::load(&image).unwrap(), "ipv4").unwrap();
    let answers = |model: &mut Pipeline| {
        (0..KEYS)
            .map(|value| model.lookup(key(value)))
            .collect::<Vec<_>>()
    };
    let (mut random, mut list, mut vectors) =
        (ChaCha8Rng::seed_from_u64(1), String::new(), String::new());
    for patch in 1..=ROUNDS {
        writeln!(list, "patch {patch:x}").unwrap();
        let old = answers(&mut model);
        // Two WRITEs a round keep the columns from all becoming alike.
        random_command(
            (patch % 8).saturating_sub(1),
            &mut model,
            &mut random,
            &mut list,
        );
        for (value, (old, new)) in old.iter().zip(answers(&mut model)).enumerate() {
            writeln!(vectors, "{patch:x} {value:x} {old:x} {new:x} // -").unwrap();
        }
        // Lookups show neither lengths nor shadowed entries.
        for (column, unit) in (0..COLUMNS * UNITS)
            .map(|at| (at / UNITS, at % UNITS))
            .filter(|_| patch % 3 == 0)
        {
            let entry = word(
                model
                    .execute(&Command::Read { column, unit })
                    .unwrap()
                    .unwrap(),
            );
            writeln!(
                list,
                "command READ {column:x} {unit:x} {unit:x} 0 {entry:x}"
            )
            .unwrap();
        }
    }
    scratch.write("out/list", list);
    scratch.write("out/vectors", vectors);
    let patches = format!(
        "PATCHES = {ROUNDS};\nlocalparam PATCHES_FILE = \"list\", PATCH_VECTORS_FILE = \"vectors\";\n\
         localparam FINAL_VECTORS = 0, FINAL_VECTORS_FILE = VECTORS_FILE;"
    );
    let header = fs::read_to_string(scratch.path("out/ipv4.vh")).unwrap();
    scratch.write("out/ipv4.vh", header.replace("PATCHES = 0;", &patches));

    let report = run(&deployed("rtl/simulate"), &["--icarus", &out], b"").ok();
    assert_mentions(&report, &[&format!("patches   {ROUNDS} "), "passed"]);
}
