//! The error of the files that the operator writes: profiles and weights.

use std::io;
use std::path::{Path, PathBuf};

/// A file that cannot be used. `E` says what is wrong with its contents.
#[derive(Debug, thiserror::Error)]
pub(crate) enum FileError<E> {
    #[error("{}: {cause}", path.display())]
    Unreadable { path: PathBuf, cause: io::Error },
    #[error("{}: {cause}", path.display())]
    Invalid { path: PathBuf, cause: E },
}

impl<E> FileError<E> {
    pub(super) fn unreadable(path: &Path, cause: io::Error) -> Self {
        Self::Unreadable {
            path: path.into(),
            cause,
        }
    }

    pub(super) fn invalid(path: &Path, cause: E) -> Self {
        Self::Invalid {
            path: path.into(),
            cause,
        }
    }
}
