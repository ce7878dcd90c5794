//! Rules about the source text that neither the compiler nor clippy can keep.

mod layers;
mod purity;
mod style;
mod tokens;

use std::fs;
use std::path::{Path, PathBuf};

use tokens::Token;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// A Rust file, without its comments and the contents of its literals.
struct Source {
    /// Relative to the root of the repository.
    path: PathBuf,
    tokens: Vec<Token>,
}

impl Source {
    fn new(path: impl Into<PathBuf>, text: &str) -> Self {
        Self {
            path: path.into(),
            tokens: tokens::tokenize(text),
        }
    }

    fn read(path: &Path) -> Self {
        let text = fs::read_to_string(Path::new(ROOT).join(path)).unwrap();
        Self::new(path, &text)
    }

    /// Every Rust file in a directory and below it. There must be at least one.
    fn read_all(directory: &str) -> Vec<Self> {
        let mut sources = Vec::new();
        let mut pending = vec![PathBuf::from(directory)];
        while let Some(path) = pending.pop() {
            let absolute = Path::new(ROOT).join(&path);
            if absolute.is_dir() {
                for entry in fs::read_dir(absolute).unwrap() {
                    pending.push(path.join(entry.unwrap().file_name()));
                }
            } else if path.extension().is_some_and(|extension| extension == "rs") {
                sources.push(Self::read(&path));
            }
        }
        assert!(!sources.is_empty(), "{directory} has no Rust files");
        sources.sort_by(|left, right| left.path.cmp(&right.path));
        sources
    }

    /// Says what is wrong, and where.
    fn offence(&self, line: usize, what: &str) -> String {
        format!("{}:{line}: {what}", self.path.display())
    }
}

#[track_caller]
fn assert_none(offences: &[String]) {
    assert!(offences.is_empty(), "\n{}\n", offences.join("\n"));
}
