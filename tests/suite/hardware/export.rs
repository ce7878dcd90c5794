//! What `fibforge export` writes, read back by the rules of `docs/hardware-files.md`.

use std::collections::HashMap;
use std::fs;
use std::net::Ipv4Addr;

use ipnet::Ipv4Net;
use serde_json::Value;

use crate::support::image_file::ImageFile;
use crate::support::json::Json;
use crate::support::process::{USAGE_ERROR, fibforge};
use crate::support::{Scratch, assert_mentions, fixture};

const EARLIER: &str = "\
10.0.0.0/8 a
10.1.0.0/16 b
10.1.2.0/24 c
10.2.0.128/25 b
";
const LATER: &str = "\
10.0.0.0/8 a
10.1.2.0/24 d
10.1.2.7/32 a
10.2.0.128/25 b
11.3.4.0/22 c
";

/// The directory that one run of `export` wrote.
struct Export {
    /// As the command printed it.
    manifest: Value,
    directory: Scratch,
}

impl Export {
    fn run(args: &[&str]) -> Self {
        let directory = Scratch::new();
        let out = directory.path("");
        let manifest = fibforge(&[&["export", "--json", "-o", &out], args].concat()).json();
        Self {
            manifest,
            directory,
        }
    }

    /// The lines of a file, split at spaces.
    fn rows(&self, file: &str) -> Vec<Vec<String>> {
        let text = self.directory.read(file);
        text.lines()
            .map(|line| line.split(' ').map(String::from).collect())
            .collect()
    }

    /// The key and the hop id of each test vector in a file.
    fn vectors(&self, file: &str) -> Vec<(u64, u64)> {
        let rows = self.rows(file);
        rows.iter()
            .map(|row| (hex(&row[0]), hex(&row[1])))
            .collect()
    }

    /// The words of a memory of the manifest, whose file has this format.
    fn words(&self, memory: &Value, format: &str) -> Vec<u64> {
        let file = memory["file"].text();
        if format == "bin" {
            let bytes = fs::read(self.directory.path(file)).unwrap();
            let word_bytes = memory["width"].integer().div_ceil(8) as usize;
            return bytes.chunks(word_bytes).map(little_endian).collect();
        }

        let mut words = Vec::new();
        for row in self.rows(file) {
            // In a MIF, only the lines `ADDRESS : WORD;` hold words.
            if format == "mif" && row.get(1).is_none_or(|cell| cell != ":") {
                continue;
            }
            let last_cell = row.last().unwrap().trim_end_matches([',', ';']);
            if let Ok(word) = u64::from_str_radix(last_cell, 16) {
                words.push(word);
            }
        }
        words
    }
}

fn hex(text: &str) -> u64 {
    u64::from_str_radix(text, 16).unwrap()
}

fn little_endian(bytes: &[u8]) -> u64 {
    let mut padded = [0; 8];
    padded[..bytes.len()].copy_from_slice(bytes);
    u64::from_le_bytes(padded)
}

/// Compiles the file `routes`, and returns the image's path.
fn compile(scratch: &Scratch, routes: &str, scheme: &str) -> String {
    let image = scratch.path("table.fib");
    fibforge(&["compile", routes, "--scheme", scheme, "-o", &image]).ok();
    image
}

fn parse_route(line: &str) -> (Ipv4Net, &str) {
    let (prefix, hop) = line.split_once(' ').unwrap();
    (prefix.parse().unwrap(), hop)
}

fn longest_match(routes: &str, key: u64) -> Option<&str> {
    let address = Ipv4Addr::from_bits(key as u32);
    let (_, hop) = routes
        .lines()
        .map(parse_route)
        .filter(|(prefix, _)| prefix.contains(&address))
        .max_by_key(|(prefix, _)| prefix.prefix_len())?;
    Some(hop)
}

#[test]
fn every_format_holds_the_images_words() {
    let scratch = Scratch::new();
    let image = compile(&scratch, &fixture("golden/routes.txt"), "range");
    let file = ImageFile::parse(&fs::read(&image).unwrap());

    for format in ["readmemh", "coe", "mif", "bin"] {
        let export = Export::run(&[&image, "--format", format]);

        let saved: Value = serde_json::from_str(&export.directory.read("manifest.json")).unwrap();
        assert_eq!(export.manifest, saved);
        let pool = export.manifest["memories"].named("pool0");
        let width = pool["width"].integer() as usize;
        let depth = pool["depth"].integer() as usize;
        let expected: Vec<u64> = (0..depth)
            .map(|word| file.get("pool0", word, 0..width))
            .collect();
        assert_eq!(export.words(pool, format), expected, "{format}");
    }
}

#[test]
fn vectors_cover_both_sides_of_every_boundary() {
    let scratch = Scratch::new();
    let image = compile(&scratch, &scratch.write("routes", LATER), "nha");

    let export = Export::run(&[&image]);

    let hops = &export.manifest["tables"][0]["hops"];
    let mut keys = Vec::new();
    for (key, id) in export.vectors("ipv4.vectors") {
        assert_eq!(hops[id.to_string()].as_str(), longest_match(LATER, key));
        keys.push(key);
    }
    for (prefix, _) in LATER.lines().map(parse_route) {
        let first = u64::from(prefix.network().to_bits());
        let last = u64::from(prefix.broadcast().to_bits());
        for key in [first - 1, first, last, last + 1] {
            assert!(keys.contains(&key), "{prefix}");
        }
    }
}

#[test]
fn the_number_of_vectors_can_be_chosen() {
    let scratch = Scratch::new();
    let image = compile(&scratch, &scratch.write("routes", LATER), "nha");

    let export = Export::run(&[&image, "--vectors", "5"]);

    assert_eq!(export.rows("ipv4.vectors").len(), 5);
}

/// An engine for the default IPv4 scheme, loaded from an export. No memory of it can grow.
struct Engine {
    /// The words of each memory, by its role.
    memories: HashMap<&'static str, Vec<u64>>,
    /// The hops, by their ids in decimal.
    hops: Value,
    /// The hop id that sends a lookup on to a side array.
    escape: u64,
}

impl Engine {
    fn load(export: &Export) -> Self {
        let mut memories = HashMap::new();
        for role in ["segments", "arrays", "directory", "side"] {
            let rows = export.rows(&format!("ipv4.{role}.mem"));
            memories.insert(role, rows.iter().map(|row| hex(&row[0])).collect());
        }
        let table = &export.manifest["tables"][0];
        let hop_bits: u32 = table["settings"]["hop"].text().parse().unwrap();
        Self {
            memories,
            hops: table["hops"].clone(),
            escape: (1 << hop_bits) - 1,
        }
    }

    /// Carries out one line of a list of patches.
    fn apply(&mut self, row: &[String]) {
        match row[0].as_str() {
            "write" => {
                let memory = self.memories.get_mut(row[1].as_str()).unwrap();
                memory[hex(&row[2]) as usize] = hex(&row[3]);
            }
            "hop" => self.hops[hex(&row[1]).to_string()] = row[2].clone().into(),
            "patch" | "fence" => {}
            other => panic!("a patch has the unknown step {other}"),
        }
    }

    fn lookup(&self, key: u64) -> u64 {
        let segment = self.memories["segments"][key as usize >> 16];
        let index = follow(segment, key & 0xffff);
        let id = self.memories["arrays"][index];
        if id != self.escape {
            return id;
        }
        let side_array = self.memories["directory"][index];
        self.memories["side"][follow(side_array, key & 0xff)]
    }
}

/// The word that a pointer picks for the low bits of a key.
fn follow(pointer: u64, low_bits: u64) -> usize {
    let offset = pointer >> 5;
    let shift = pointer & 31;
    (offset + (low_bits >> shift)) as usize
}

#[test]
fn write_lists_lead_to_the_later_routes_within_the_exported_depths() {
    let scratch = Scratch::new();
    let from = scratch.write("from", EARLIER);
    let to = scratch.write("to", LATER);

    let export = Export::run(&["--from", &from, "--to", &to, "--batch", "1"]);
    let mut engine = Engine::load(&export);
    for row in export.rows("ipv4.patches") {
        engine.apply(&row);
    }

    let patches = &export.manifest["tables"][0]["patches"];
    assert_eq!(patches["count"], 4);
    assert_eq!(patches["changes"], 4);
    for (key, id) in export.vectors("ipv4.final-vectors") {
        assert_eq!(engine.lookup(key), id);
        assert_eq!(
            engine.hops[id.to_string()].as_str(),
            longest_match(LATER, key)
        );
    }
}

#[test]
fn a_change_that_no_patch_can_make_is_refused_and_writes_nothing() {
    let scratch = Scratch::new();
    let many_hops: String = (0..20)
        .map(|hop| format!("12.{hop}.0.0/16 h{hop}\n"))
        .collect();
    let from = scratch.write("from", EARLIER);
    let to = scratch.write("to", many_hops);
    let out = scratch.path("out");

    let export = fibforge(&[
        "export",
        "--from",
        &from,
        "--to",
        &to,
        "--scheme",
        "nha:hop=3",
        "-o",
        &out,
    ]);

    assert_mentions(&export.refused(), &["ipv4 cannot be patched", "3 bits"]);
    assert!(!fs::exists(&out).unwrap());
}

#[test]
fn wrong_usage_writes_nothing() {
    let scratch = Scratch::new();
    let from = scratch.write("from", EARLIER);
    let to = scratch.write("to", LATER);
    let image = compile(&scratch, &from, "nha");
    let out = scratch.path("out");

    for args in [
        &["--from", &from][..],
        &["--to", &to],
        &["--from", &from, "--to", &to, "--scheme", "auto"],
        &[&image, "--scheme", "range"],
        &[&image, "--to", &to],
        &[],
    ] {
        let export = fibforge(&[&["export", "-o", &out], args].concat());
        assert_eq!(export.code, USAGE_ERROR, "{args:?}");
    }
    assert!(!fs::exists(&out).unwrap());
}

#[test]
fn a_file_of_routes_is_refused_as_the_image_and_as_the_directory() {
    let scratch = Scratch::new();
    let routes = scratch.write("routes", EARLIER);
    let image = compile(&scratch, &routes, "nha");
    let out = scratch.path("out");

    let as_image = fibforge(&["export", &routes, "-o", &out]).refused();
    let as_directory = fibforge(&["export", &image, "-o", &routes]).refused();

    assert_mentions(&as_image, &[&routes]);
    assert_mentions(&as_directory, &["cannot write", &routes]);
    assert!(!fs::exists(&out).unwrap());
}
