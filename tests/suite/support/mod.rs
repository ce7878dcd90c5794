//! What the tests share: input files, scratch directories, loading routes, and assertions.

pub mod feed_bytes;
pub mod image_file;
pub mod json;
pub mod mrt_bytes;
pub mod process;
pub mod router;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::{env, fs};

use fibforge::{Fib, LoadError, Loader};
use flate2::Compression;
use flate2::write::GzEncoder;
use proptest::test_runner::{Config, RngSeed};
use tempfile::TempDir;

/// The absolute path of a file of this repository.
pub fn source_file(path: &str) -> String {
    format!("{}/{path}", env!("CARGO_MANIFEST_DIR"))
}

pub fn read_source_file(path: &str) -> String {
    fs::read_to_string(source_file(path)).unwrap()
}

/// The absolute path of a file in `fixtures/`.
pub fn fixture(name: &str) -> String {
    source_file(&format!("fixtures/{name}"))
}

pub fn read_fixture(name: &str) -> Vec<u8> {
    fs::read(fixture(name)).unwrap()
}

/// The path of a file of the outside data set, which must exist.
pub fn data(name: &str) -> String {
    let directory = env::var("FIBFORGE_DATA").expect("FIBFORGE_DATA must name the data directory");
    let path = Path::new(&directory).join(name);
    assert!(path.exists(), "{} is missing", path.display());
    path_to_string(path)
}

fn path_to_string(path: PathBuf) -> String {
    path.into_os_string().into_string().unwrap()
}

/// A directory that is removed when the test ends.
pub struct Scratch(TempDir);

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// The path of a file inside, or of the directory itself if `name` is empty.
    pub fn path(&self, name: &str) -> String {
        path_to_string(self.0.path().join(name))
    }

    /// Writes a file and returns its path.
    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> String {
        let path = self.path(name);
        fs::write(&path, contents).unwrap();
        path
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }
}

/// Loads the inputs in order. Errors call each of them "input".
pub fn load(inputs: &[&[u8]]) -> Result<Vec<Fib>, LoadError> {
    let mut loader = Loader::new();
    for input in inputs {
        loader = loader.read("input", *input)?;
    }
    loader.finish()
}

/// Loads an input as `--lenient` does.
pub fn load_leniently(input: &[u8]) -> Result<Vec<Fib>, LoadError> {
    Loader::new().lenient(true).read("input", input)?.finish()
}

/// The routes of the tables, each as `PREFIX HOP`.
pub fn lines(tables: &[Fib]) -> Vec<String> {
    tables
        .iter()
        .flat_map(Fib::iter)
        .map(|(prefix, hop)| format!("{prefix} {hop}"))
        .collect()
}

/// The routes selected from an input that must load, each as `PREFIX HOP`.
#[track_caller]
pub fn routes(input: &[u8]) -> Vec<String> {
    lines(&load(&[input]).unwrap())
}

/// The error message for an input that must not load.
#[track_caller]
pub fn refusal(input: &[u8]) -> String {
    load(&[input]).unwrap_err().to_string()
}

pub fn sorted_lines(text: &str) -> Vec<String> {
    let mut lines: Vec<String> = text.lines().map(String::from).collect();
    lines.sort();
    lines
}

pub fn as_strs(strings: &[String]) -> Vec<&str> {
    strings.iter().map(String::as_str).collect()
}

pub fn utf16_le(text: &str) -> Vec<u8> {
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

pub fn gzip(bytes: &[u8], level: Compression) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), level);
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// The same cases on every run, unless `PROPTEST_CASES` or `PROPTEST_RNG_SEED` asks for others.
pub fn seeded(cases: u32) -> Config {
    let mut config = Config {
        failure_persistence: None,
        ..Config::default()
    };
    if env::var_os("PROPTEST_CASES").is_none() {
        config.cases = cases;
    }
    if env::var_os("PROPTEST_RNG_SEED").is_none() {
        config.rng_seed = RngSeed::Fixed(1);
    }
    config
}

#[track_caller]
pub fn assert_mentions(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "{part:?} is not in {text:?}");
    }
}

#[track_caller]
pub fn assert_starts_with(text: &str, start: &str) {
    assert!(
        text.starts_with(start),
        "{text:?} does not start with {start:?}"
    );
}
