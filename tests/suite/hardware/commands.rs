//! The Verilog range engine against the library's model, on commands that no patch would give.

use std::fmt::Write;
use std::net::{IpAddr, Ipv4Addr};

use fibforge::range::{Command, Entry, Pipeline};
use fibforge::{Dataplane, HopId, Key};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::support::process::{fibforge, run};
use crate::support::{Scratch, assert_mentions, source_file};

const COLUMNS: usize = 4;
const UNITS: usize = 5;
const PATCHES: usize = 400;
/// All keys lie in 0.0.0.0/26, so that a few dozen lookups show every change.
const KEYS: u32 = 64;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Opcode {
    Write,
    Read,
    NewRange,
    Forward,
    Backward,
    WriteCol,
    ChangeCol,
}

/// The patches go round these. WRITE comes twice, to keep the columns from all becoming alike.
const OPCODES: [Opcode; 8] = [
    Opcode::Write,
    Opcode::Write,
    Opcode::Read,
    Opcode::NewRange,
    Opcode::Forward,
    Opcode::Backward,
    Opcode::WriteCol,
    Opcode::ChangeCol,
];

impl Opcode {
    fn mnemonic(self) -> String {
        format!("{self:?}").to_uppercase()
    }

    /// Whether it works on the column that a READCOL has fetched.
    fn follows_read_col(self) -> bool {
        !matches!(self, Self::Write | Self::Read | Self::NewRange)
    }
}

/// The fields of a command as the engine takes it. Each opcode uses only some.
struct Operands {
    column: usize,
    first_unit: usize,
    last_unit: usize,
    length: u32,
    entry: Entry,
}

impl Operands {
    fn random(opcode: Opcode, random: &mut ChaCha8Rng) -> Self {
        let column = random.random_range(0..COLUMNS);
        let first_unit = random.random_range(0..UNITS);
        let mut last_unit = random.random_range(first_unit..UNITS);
        if matches!(opcode, Opcode::Write | Opcode::Read) {
            last_unit = first_unit;
        }
        let length = random.random_range(29..=30);
        let entry = Entry {
            last: key(random.random_range(0..KEYS)),
            length: random.random_range(29..=30),
            hop: random.random_range(0..=3),
        };
        Self {
            column,
            first_unit,
            last_unit,
            length,
            entry,
        }
    }

    fn command(&self, opcode: Opcode) -> Command {
        let column = self.column;
        let unit = self.first_unit;
        let units = self.first_unit..=self.last_unit;
        let entry = self.entry;
        match opcode {
            Opcode::Write => Command::Write {
                column,
                unit,
                entry,
            },
            Opcode::Read => Command::Read { column, unit },
            Opcode::NewRange => Command::NewRange {
                column,
                limit: entry.last,
            },
            Opcode::Forward => Command::Forward { column, units },
            Opcode::Backward => Command::Backward { column, units },
            Opcode::WriteCol => Command::WriteCol { column },
            Opcode::ChangeCol => Command::ChangeCol {
                column,
                units,
                length: self.length,
                new_length: entry.length,
                hop: entry.hop,
            },
        }
    }
}

fn key(value: u32) -> Key {
    IpAddr::V4(Ipv4Addr::from_bits(value)).into()
}

/// An entry as a word of the engine's memory.
fn word(entry: Entry) -> u128 {
    entry.last.value() | u128::from(entry.length) << 32 | u128::from(entry.hop) << 38
}

/// Runs commands on the model, and writes them down for the test bench with their results.
struct Script {
    model: Pipeline,
    random: ChaCha8Rng,
    commands: String,
    vectors: String,
}

impl Script {
    /// Adds a patch of one random command, with every key's answer before and after it.
    fn add_patch(&mut self, number: usize, opcode: Opcode) {
        writeln!(self.commands, "patch {number:x}").unwrap();
        let before = self.answers();
        self.run_random(opcode);
        let after = self.answers();
        for (key, (old, new)) in before.iter().zip(after).enumerate() {
            writeln!(self.vectors, "{number:x} {key:x} {old:x} {new:x} // -").unwrap();
        }
    }

    fn answers(&mut self) -> Vec<HopId> {
        (0..KEYS)
            .map(|value| self.model.lookup(key(value)))
            .collect()
    }

    fn run_random(&mut self, opcode: Opcode) {
        let operands = Operands::random(opcode, &mut self.random);
        if opcode.follows_read_col() {
            let column = self.random.random_range(0..COLUMNS);
            self.model.execute(&Command::ReadCol { column }).unwrap();
            writeln!(self.commands, "command READCOL {column:x} 0 0 0 0").unwrap();
        }

        let read = self.model.execute(&operands.command(opcode)).unwrap();
        writeln!(
            self.commands,
            "command {} {:x} {:x} {:x} {:x} {:x}",
            opcode.mnemonic(),
            operands.column,
            operands.first_unit,
            operands.last_unit,
            operands.length,
            word(read.unwrap_or(operands.entry))
        )
        .unwrap();
    }

    /// Adds a READ of every entry, since lookups show neither lengths nor shadowed entries.
    fn read_back(&mut self) {
        for column in 0..COLUMNS {
            for unit in 0..UNITS {
                let read = self.model.execute(&Command::Read { column, unit }).unwrap();
                let word = word(read.unwrap());
                writeln!(
                    self.commands,
                    "command READ {column:x} {unit:x} {unit:x} 0 {word:x}"
                )
                .unwrap();
            }
        }
    }

    /// Adds the script to the export in the directory `out`, which has no patches of its own.
    fn add_to_export(&self, scratch: &Scratch) {
        scratch.write("out/list", &self.commands);
        scratch.write("out/vectors", &self.vectors);
        let parameters = format!(
            "PATCHES = {PATCHES};\n\
             localparam PATCHES_FILE = \"list\", PATCH_VECTORS_FILE = \"vectors\";\n\
             localparam FINAL_VECTORS = 0, FINAL_VECTORS_FILE = VECTORS_FILE;"
        );
        let header = scratch.read("out/ipv4.vh");
        scratch.write(
            "out/ipv4.vh",
            header.replace(" PATCHES = 0;", &format!(" {parameters}")),
        );
    }
}

#[test]
#[ignore = "needs iverilog"]
fn the_engine_runs_all_eight_commands_as_the_model_does() {
    let scratch = Scratch::new();
    let routes: String = (0..15)
        .map(|index| format!("0.0.0.{}/30 h{}\n", index * 4, index % 3))
        .collect();
    let routes = scratch.write("routes", routes);
    let image = scratch.path("table.fib");
    let out = scratch.path("out");
    let scheme = format!("range:columns={COLUMNS},units={UNITS}");
    fibforge(&["compile", &routes, "--scheme", &scheme, "-o", &image]).ok();
    fibforge(&["export", &image, "-o", &out]).ok();

    let mut script = Script {
        model: Pipeline::new(&Dataplane::load(&image).unwrap(), "ipv4").unwrap(),
        random: ChaCha8Rng::seed_from_u64(1),
        commands: String::new(),
        vectors: String::new(),
    };
    for number in 1..=PATCHES {
        script.add_patch(number, OPCODES[number % OPCODES.len()]);
        if number % 3 == 0 {
            script.read_back();
        }
    }
    script.add_to_export(&scratch);

    let simulate = source_file("deploy/rtl/simulate");
    let report = run(&simulate, &["--icarus", &out], b"").ok();

    assert_mentions(&report, &[&format!("patches   {PATCHES} "), "passed"]);
}
