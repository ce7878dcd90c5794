//! The last release against the working tree: the promise of docs/compatibility.md.
//!
//! `.ci/compat` builds the release and runs these tests. It names the released binary in
//! `FIBFORGE_RELEASE`, and the tree that it was built from in `FIBFORGE_RELEASE_SOURCE`.

#![cfg(unix)]

#[path = "../../../fixtures/golden/api-0.1.0.rs"]
mod api;
mod commands;
mod config;
mod daemon;
mod fleet;
mod help;
mod images;
mod protocol;
mod session;
mod surface;

use std::path::{Path, PathBuf};
use std::{env, fs};

use serde_json::Value;

use crate::support::process::{FIBFORGE, Run, run};
use crate::support::{Scratch, fixture};

/// One of the two programs that are compared.
#[derive(Debug, Clone, Copy)]
enum Build {
    Released,
    Current,
}

impl Build {
    fn program(self) -> String {
        match self {
            Self::Released => variable("FIBFORGE_RELEASE"),
            Self::Current => FIBFORGE.to_owned(),
        }
    }

    /// A file or directory of its source tree.
    fn source(self, path: &str) -> PathBuf {
        match self {
            Self::Released => Path::new(&variable("FIBFORGE_RELEASE_SOURCE")).join(path),
            Self::Current => Path::new(env!("CARGO_MANIFEST_DIR")).join(path),
        }
    }
}

fn variable(name: &str) -> String {
    env::var(name).unwrap_or_else(|_| panic!("{name} is not set: run .ci/compat"))
}

/// The files in a directory that have this extension. There must be at least one.
fn files_in(directory: &Path, extension: &str) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for entry in fs::read_dir(directory).unwrap() {
        let path = entry.unwrap().path();
        if path.extension().is_some_and(|found| found == extension) {
            files.push(path);
        }
    }
    assert!(!files.is_empty(), "no {extension} in {directory:?}");
    files
}

/// A test's files, and the commands that use them.
///
/// A command is written as one line, in which `@name` stands for the path of the file `name`.
struct Workspace(Scratch);

impl Workspace {
    /// Starts with inputs of every kind of key and hop, and with a hardware profile.
    fn new() -> Self {
        let workspace = Self(Scratch::new());
        for name in ["routes.txt", "mpls.txt", "ethernet.txt"] {
            workspace.copy(fixture(&format!("golden/{name}")), name);
        }
        workspace.copy(fixture("route-server.mrt"), "rib.mrt");
        let profile = Build::Released.source("deploy/profiles/alveo-u55c.toml");
        workspace.copy(profile, "profile.toml");
        workspace
    }

    fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        self.0.write(name, contents);
    }

    fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.0.path(name)).unwrap()
    }

    fn copy(&self, from: impl AsRef<Path>, name: &str) {
        self.write(name, fs::read(from).unwrap());
    }

    fn arguments(&self, line: &str) -> Vec<String> {
        let directory = self.0.path("");
        let words = line.split_whitespace();
        words.map(|word| word.replace('@', &directory)).collect()
    }

    fn run(&self, build: Build, line: &str) -> Run {
        // This is shown if the test fails.
        println!("{build:?}: {line}");
        let arguments = self.arguments(line);
        let arguments: Vec<&str> = arguments.iter().map(String::as_str).collect();
        run(&build.program(), &arguments, b"")
    }

    /// Runs a command that must succeed, and returns its report.
    #[track_caller]
    fn json(&self, build: Build, line: &str) -> Value {
        self.run(build, &format!("{line} --json")).json()
    }
}

#[test]
#[ignore = "needs the release: run .ci/compat"]
fn the_release_is_another_program() {
    let released = fs::read(Build::Released.program()).unwrap();
    let current = fs::read(Build::Current.program()).unwrap();
    assert!(released != current, "FIBFORGE_RELEASE is the current build");
}
