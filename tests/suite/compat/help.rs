//! Commands, flags and their possible values, as `--help` lists them.

use super::Build::{self, Current, Released};
use super::surface::Surface;
use crate::support::process::run;

/// Descriptions are indented further than the flags that they describe.
const FLAG_INDENT: usize = 6;

fn help(build: Build, command: &[&str]) -> String {
    run(&build.program(), &[command, &["--help"]].concat(), b"").ok()
}

fn add_flags(surface: &mut Surface, command: &str, help: &str) {
    let mut flag = String::new();
    for line in help.lines() {
        let text = line.trim_start();
        if let Some(value) = text.strip_prefix("- ") {
            let value = value.split(':').next().unwrap();
            surface.add(format!("{flag} takes {value}"));
        } else if text.starts_with('-') && line.len() - text.len() <= FLAG_INDENT {
            // Such as `-o, --output <DIR>`. The description may follow after two spaces.
            let usage = text.split("  ").next().unwrap();
            let value = if usage.contains('<') { " VALUE" } else { "" };
            for name in usage.split([' ', ',']).filter(|word| word.starts_with('-')) {
                flag = format!("{command} {name}");
                surface.add(format!("{flag}{value}"));
            }
        }
    }
}

fn commands_and_flags(build: Build) -> Surface {
    let mut surface = Surface::default();
    let overview = help(build, &[]);
    add_flags(&mut surface, "fibforge", &overview);

    let (_, list) = overview.split_once("Commands:\n").unwrap();
    for line in list.lines().take_while(|line| !line.is_empty()) {
        // A description that runs on to another line has no name before it.
        let command = line["  ".len()..].split(' ').next().unwrap();
        if !["", "help"].contains(&command) {
            add_flags(&mut surface, command, &help(build, &[command]));
        }
    }
    surface
}

#[test]
#[ignore = "needs the release: run .ci/compat"]
fn every_command_keeps_its_flags() {
    let released = commands_and_flags(Released);
    for line in [
        "compile -o VALUE",
        "serve --once",
        "export --format takes coe",
    ] {
        assert!(released.has(line), "the help was misread: no `{line}`");
    }
    commands_and_flags(Current).assert_keeps(&released);
}
