//! The gRPC methods and messages, as the .proto files declare them.
//!
//! Daemons that work together show little about a field that is seldom set, so this compares them all.

use std::fs;

use super::Build::{self, Current, Released};
use super::files_in;
use super::surface::Surface;

/// Adds each statement, behind the blocks that it is in. The files have one statement a line.
fn add_declarations(surface: &mut Surface, text: &str) {
    let mut blocks = Vec::new();
    for line in text.lines() {
        let code = line.split("//").next().unwrap().trim();
        if let Some(block) = code.strip_suffix(" {") {
            surface.add(format!("{}: {block}", blocks.join(", ")));
            blocks.push(block);
        } else if let Some(empty_block) = code.strip_suffix(" {}") {
            surface.add(format!("{}: {empty_block}", blocks.join(", ")));
        } else if code == "}" {
            blocks.pop();
        } else if !code.is_empty() && !code.starts_with("import ") {
            surface.add(format!("{}: {code}", blocks.join(", ")));
        }
    }
}

fn declarations(build: Build) -> Surface {
    let mut surface = Surface::default();
    for file in files_in(&build.source("proto/fibforge/v1"), "proto") {
        add_declarations(&mut surface, &fs::read_to_string(file).unwrap());
    }
    surface
}

#[test]
#[ignore = "needs the release: run .ci/compat"]
fn every_method_and_field_keeps_its_name_type_and_number() {
    let released = declarations(Released);
    assert!(released.has("message PatchStep, oneof step: Fence fence = 6;"));
    declarations(Current).assert_keeps(&released);
}
