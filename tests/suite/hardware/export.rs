//! What `fibforge export` writes, read back by the rules of `docs/hardware-files.md`.

use std::collections::HashMap;
use std::fs;
use std::net::Ipv4Addr;

use ipnet::Ipv4Net;
use serde_json::Value;

use crate::support::image_file::ImageFile;
use crate::support::process::fibforge;
use crate::support::{Scratch, assert_mentions, fixture};

const EARLIER: &str = "10.0.0.0/8 a\n10.1.0.0/16 b\n10.1.2.0/24 c\n10.2.0.128/25 b\n";
const LATER: &str = "10.0.0.0/8 a\n10.1.2.0/24 d\n10.1.2.7/32 a\n10.2.0.128/25 b\n11.3.4.0/22 c\n";

fn hex(text: &str) -> u64 {
    u64::from_str_radix(text, 16).unwrap()
}

fn rows(scratch: &Scratch, file: &str) -> Vec<Vec<String>> {
    let text = fs::read_to_string(scratch.path(&format!("out/{file}"))).unwrap();
    text.lines()
        .map(|line| line.split(' ').map(String::from).collect())
        .collect()
}

fn export(scratch: &Scratch, args: &[&str]) -> Value {
    fibforge(&[&["export", "--json", "-o", &scratch.path("out")], args].concat()).json()
}

fn compiled(scratch: &Scratch, routes: &str, scheme: &str) -> String {
    let image = scratch.path("table.fib");
    fibforge(&["compile", routes, "--scheme", scheme, "-o", &image]).ok();
    image
}

fn longest_match(routes: &str, address: u64) -> Option<&str> {
    let routes = routes.lines().map(|line| line.split_once(' ').unwrap());
    let routes = routes.map(|(prefix, hop)| (prefix.parse::<Ipv4Net>().unwrap(), hop));
    let covering = routes.filter(|(prefix, _)| prefix.contains(&Ipv4Addr::from(address as u32)));
    covering
        .max_by_key(|(prefix, _)| prefix.prefix_len())
        .map(|(_, hop)| hop)
}

#[test]
fn every_format_holds_the_images_words() {
    let scratch = Scratch::new();
    let image = compiled(&scratch, &fixture("golden/routes.txt"), "range");
    let file = ImageFile::parse(&fs::read(&image).unwrap());
    for format in ["readmemh", "coe", "mif", "bin"] {
        let manifest = export(&scratch, &[&image, "--format", format]);
        assert_eq!(
            manifest,
            serde_json::from_slice::<Value>(&fs::read(scratch.path("out/manifest.json")).unwrap())
                .unwrap()
        );
        let pool = manifest["memories"]
            .as_array()
            .unwrap()
            .iter()
            .find(|memory| memory["name"] == "pool0")
            .unwrap();
        let (name, width) = (
            pool["file"].as_str().unwrap(),
            pool["width"].as_u64().unwrap() as usize,
        );
        let words: Vec<u64> = if format == "bin" {
            let bytes = fs::read(scratch.path(&format!("out/{name}"))).unwrap();
            let number = |word: &[u8]| {
                word.iter()
                    .rev()
                    .fold(0, |number, &byte| number << 8 | u64::from(byte))
            };
            bytes.chunks(width.div_ceil(8)).map(number).collect()
        } else {
            let rows = rows(&scratch, name)
                .into_iter()
                .filter(|row| format != "mif" || row.get(1).is_some_and(|cell| cell == ":"));
            rows.filter_map(|row| {
                u64::from_str_radix(row.last()?.trim_end_matches([',', ';']), 16).ok()
            })
            .collect()
        };
        let depth = pool["depth"].as_u64().unwrap() as usize;
        assert_eq!(
            words,
            (0..depth)
                .map(|word| file.get("pool0", word, 0..width))
                .collect::<Vec<_>>(),
            "{format}"
        );
    }
}

#[test]
fn vectors_cover_both_sides_of_every_boundary() {
    let scratch = Scratch::new();
    let image = compiled(&scratch, &scratch.write("routes", LATER), "nha");
    let manifest = export(&scratch, &[&image]);
    let vectors: HashMap<u64, u64> = rows(&scratch, "ipv4.vectors")
        .iter()
        .map(|row| (hex(&row[0]), hex(&row[1])))
        .collect();
    for (&key, id) in &vectors {
        assert_eq!(
            manifest["tables"][0]["hops"][id.to_string()].as_str(),
            longest_match(LATER, key)
        );
    }
    for line in LATER.lines() {
        let prefix: Ipv4Net = line.split(' ').next().unwrap().parse().unwrap();
        let [first, last] =
            [prefix.network(), prefix.broadcast()].map(|end| u64::from(end.to_bits()));
        assert!(
            [first - 1, first, last, last + 1]
                .iter()
                .all(|key| vectors.contains_key(key)),
            "{prefix}"
        );
    }
    export(&scratch, &[&image, "--vectors", "5"]);
    assert_eq!(rows(&scratch, "ipv4.vectors").len(), 5);
}

#[test]
fn write_lists_lead_to_the_later_routes_within_the_exported_depths() {
    let scratch = Scratch::new();
    let (from, to) = (scratch.write("from", EARLIER), scratch.write("to", LATER));
    let manifest = export(&scratch, &["--from", &from, "--to", &to, "--batch", "1"]);
    let table = &manifest["tables"][0];
    assert_eq!(
        (&table["patches"]["count"], &table["patches"]["changes"]),
        (&4.into(), &4.into())
    );

    let words = |role: &str| {
        rows(&scratch, &format!("ipv4.{role}.mem"))
            .iter()
            .map(|row| hex(&row[0]))
            .collect()
    };
    let mut memories: HashMap<&str, Vec<u64>> = ["segments", "arrays", "directory", "side"]
        .map(|role| (role, words(role)))
        .into();
    let mut hops = table["hops"].clone();
    for row in rows(&scratch, "ipv4.patches") {
        match row[0].as_str() {
            "write" => {
                memories.get_mut(row[1].as_str()).unwrap()[hex(&row[2]) as usize] = hex(&row[3])
            }
            "hop" => hops[hex(&row[1]).to_string()] = row[2].clone().into(),
            other => assert!(["patch", "fence"].contains(&other)),
        }
    }
    let escape = (1
        << table["settings"]["hop"]
            .as_str()
            .unwrap()
            .parse::<u32>()
            .unwrap())
        - 1;
    let follow = |pointer: u64, rest: u64| ((pointer >> 5) + (rest >> (pointer & 31))) as usize;
    for row in rows(&scratch, "ipv4.final-vectors") {
        let key = hex(&row[0]);
        let index = follow(memories["segments"][key as usize >> 16], key & 0xffff);
        let id = match memories["arrays"][index] {
            id if id == escape => {
                memories["side"][follow(memories["directory"][index], key & 0xff)]
            }
            id => id,
        };
        assert_eq!(
            (id, hops[id.to_string()].as_str()),
            (hex(&row[1]), longest_match(LATER, key))
        );
    }
}

#[test]
fn refusals_name_their_cause_and_write_nothing() {
    let scratch = Scratch::new();
    let (from, out) = (scratch.write("from", EARLIER), scratch.path("out"));
    let many: String = (0..20)
        .map(|hop| format!("12.{hop}.0.0/16 h{hop}\n"))
        .collect();
    let to = scratch.write("to", many);
    let too_narrow = fibforge(&[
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
    assert_mentions(&too_narrow.refused(), &["ipv4 cannot be patched", "3 bits"]);
    assert_mentions(
        &fibforge(&["export", &from, "-o", &out]).refused(),
        &[&from],
    );

    let image = compiled(&scratch, &from, "nha");
    for wrong in [
        &["--from", &from][..],
        &["--to", &to],
        &["--from", &from, "--to", &to, "--scheme", "auto"],
        &[&image, "--scheme", "range"],
        &[&image, "--to", &to],
        &[],
    ] {
        assert_eq!(
            fibforge(&[&["export", "-o", &out], wrong].concat()).code,
            Some(2),
            "{wrong:?}"
        );
    }
    assert!(!fs::exists(&out).unwrap());
    assert_mentions(
        &fibforge(&["export", &image, "-o", &from]).refused(),
        &["cannot write", &from],
    );
}
