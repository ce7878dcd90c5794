//! What the tests share.

pub mod feed_bytes;
pub mod image_file;
pub mod mrt_bytes;
pub mod process;
pub mod router;

use std::path::{Path, PathBuf};

use fibforge::{Fib, LoadError, Loader};
use proptest::test_runner::{Config, RngSeed};

pub fn fixture(name: &str) -> String {
    format!("{}/fixtures/{name}", env!("CARGO_MANIFEST_DIR"))
}

/// A file of the outside data set.
pub fn data(name: &str) -> String {
    let directory =
        std::env::var("FIBFORGE_DATA").expect("FIBFORGE_DATA must name the data directory");
    let path = Path::new(&directory).join(name);
    assert!(path.exists(), "{} is missing", path.display());
    text(path)
}

fn text(path: PathBuf) -> String {
    path.into_os_string().into_string().unwrap()
}

/// A directory that is removed when the test ends.
pub struct Scratch(tempfile::TempDir);

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> String {
        text(self.0.path().join(name))
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> String {
        std::fs::write(self.path(name), contents).unwrap();
        self.path(name)
    }
}

pub fn load(inputs: &[&[u8]]) -> Result<Vec<Fib>, LoadError> {
    inputs
        .iter()
        .try_fold(Loader::new(), |loader, input| loader.read("input", *input))?
        .finish()
}

/// The selected routes, as `PREFIX HOP`.
pub fn lines(tables: &[Fib]) -> Vec<String> {
    tables
        .iter()
        .flat_map(Fib::iter)
        .map(|(prefix, hop)| format!("{prefix} {hop}"))
        .collect()
}

pub fn routes(input: &[u8]) -> Vec<String> {
    lines(&load(&[input]).unwrap())
}

pub fn refusal(input: &[u8]) -> String {
    load(&[input]).unwrap_err().to_string()
}

pub fn sorted_lines(text: &str) -> Vec<String> {
    let mut lines: Vec<String> = text.lines().map(String::from).collect();
    lines.sort();
    lines
}

/// The same cases on every run, unless `PROPTEST_CASES` or `PROPTEST_RNG_SEED` asks for others.
pub fn seeded(cases: u32) -> Config {
    let default = Config::default();
    let is_set = |name| std::env::var_os(name).is_some();
    Config {
        cases: if is_set("PROPTEST_CASES") {
            default.cases
        } else {
            cases
        },
        rng_seed: if is_set("PROPTEST_RNG_SEED") {
            default.rng_seed
        } else {
            RngSeed::Fixed(1)
        },
        failure_persistence: None,
        ..default
    }
}

#[track_caller]
pub fn assert_mentions(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "{part:?} is not in {text:?}");
    }
}
