//! Imports go one way only.

use std::collections::HashMap;

use super::tokens::{Path, paths};
use super::{Source, assert_none};

/// The top-level modules. Each may use only those that come after it.
const LAYERS: [&str; 17] = [
    "cli", "server", "card", "device", "tools", "netlink", "rpc", "ingest", "live", "compiler",
    "verify", "feed", "scheme", "rib", "fib", "image", "route",
];

fn depth_of(module: &str) -> Option<usize> {
    LAYERS.iter().position(|layer| *layer == module)
}

/// The top-level module behind each name that the crate root offers.
struct Owners<'a>(HashMap<&'a str, &'a str>);

impl<'a> Owners<'a> {
    fn new(crate_root: &'a Source) -> Self {
        let mut owners = HashMap::new();
        for mut path in paths(&crate_root.tokens) {
            path.segments
                .retain(|segment| !["crate", "self"].contains(segment));
            if let [module, .., name] = path.segments[..]
                && LAYERS.contains(&module)
            {
                owners.insert(path.alias.unwrap_or(name), module);
            }
        }
        for layer in LAYERS {
            owners.insert(layer, layer);
        }
        // A glob brings in every module, and so the highest.
        owners.insert("*", LAYERS[0]);
        Self(owners)
    }

    fn offences(&self, source: &Source) -> Vec<String> {
        let modules = modules_of(source);
        let own = modules[0].as_str();
        if ["lib", "main"].contains(&own) {
            return Vec::new();
        }
        let Some(own_depth) = depth_of(own) else {
            return vec![source.offence(1, &format!("{own} is not in the list of layers"))];
        };
        let mut offences = Vec::new();
        for path in paths(&source.tokens) {
            if let Some(name) = name_in_crate_root(&path, modules.len())
                && let Some(owner) = self.0.get(name)
                && depth_of(owner) < Some(own_depth)
            {
                offences.push(source.offence(path.line, &format!("{own} uses {owner}")));
            }
        }
        offences
    }
}

/// The modules from the crate root down to a file in src/.
fn modules_of(source: &Source) -> Vec<String> {
    let stem = source.path.with_extension("");
    let names = stem.iter().skip(1).filter(|name| *name != "mod");
    names.map(|name| name.display().to_string()).collect()
}

/// What a path takes from the crate root, if it gets there by `crate` or by enough `super`s.
fn name_in_crate_root<'a>(path: &Path<'a>, file_depth: usize) -> Option<&'a str> {
    if let ["crate", name, ..] = path.segments[..] {
        return Some(name);
    }
    let depth = file_depth + path.inline_modules;
    let (climb, rest) = path.segments.split_at_checked(depth)?;
    if climb.iter().all(|segment| *segment == "super") {
        rest.first().copied()
    } else {
        None
    }
}

#[test]
fn imports_go_only_down() {
    let crate_root = Source::read("src/lib.rs".as_ref());
    let owners = Owners::new(&crate_root);
    let mut offences = Vec::new();
    for source in Source::read_all("src") {
        offences.extend(owners.offences(&source));
    }
    assert_none(&offences);
}

fn check_sample(path: &str, text: &str) -> Vec<String> {
    let exports = "pub use card::Card; pub use route::Hop; pub use scheme::{Plan as Layout};";
    let crate_root = Source::new("src/lib.rs", exports);
    Owners::new(&crate_root).offences(&Source::new(path, text))
}

#[test]
fn every_way_up_is_found() {
    for (text, owner) in [
        ("use crate::server::Core;", "server"),
        ("use crate::{image::Image, rib::{self, Rib as _}};", "rib"),
        ("fn f() { crate::rpc::connect() }", "rpc"),
        ("mod tests { use crate::{Card, Hop}; }", "card"),
        ("use crate::Layout;", "scheme"),
        ("use crate::*;", "cli"),
        ("use super::feed::Event;", "feed"),
        ("mod tests { use super::super::Card; }", "card"),
    ] {
        let mut offences = check_sample("src/fib/mod.rs", text);
        offences.dedup();
        assert_eq!(offences, [format!("src/fib/mod.rs:1: fib uses {owner}")]);
    }
}

#[test]
fn the_ways_down_and_within_are_allowed() {
    for text in [
        "use crate::{Hop, fib::Fib, image::Image, lock};",
        "pub(crate) use super::server::Thing;",
        "mod tests { use super::super::*; }",
        "/// Unlike [`crate::Card`].",
    ] {
        assert_none(&check_sample("src/fib/ranges.rs", text));
    }
}

#[test]
fn a_new_module_must_take_a_place_in_the_list() {
    assert_eq!(
        check_sample("src/util.rs", ""),
        ["src/util.rs:1: util is not in the list of layers"]
    );
}
