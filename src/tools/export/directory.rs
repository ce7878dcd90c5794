//! The directory that an export goes to.

use std::fs::{self, File};
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};

const BUFFER_BYTES: usize = 1 << 16;

/// A file or directory that could not be written.
#[derive(Debug, thiserror::Error)]
#[error("cannot write {}: {cause}", path.display())]
pub(crate) struct ExportError {
    path: PathBuf,
    cause: io::Error,
}

/// A directory that exists and holds no stale manifest.
pub(super) struct Directory<'a>(&'a Path);

impl<'a> Directory<'a> {
    /// Makes the directory, and removes an earlier export's `manifest`, which is about to be wrong.
    pub fn prepare(path: &'a Path, manifest: &str) -> Result<Self, ExportError> {
        fs::create_dir_all(path).map_err(|cause| ExportError {
            path: path.into(),
            cause,
        })?;
        let manifest = path.join(manifest);
        match fs::remove_file(&manifest) {
            Err(cause) if cause.kind() != ErrorKind::NotFound => Err(ExportError {
                path: manifest,
                cause,
            }),
            _ => Ok(Self(path)),
        }
    }

    /// Creates the file `name`, has `contents` fill it, and returns what `contents` returned.
    ///
    /// An image's names hold no path separators, so a `name` made of them stays in the directory.
    pub fn write<T>(
        &self,
        name: &str,
        contents: impl FnOnce(&mut BufWriter<File>) -> io::Result<T>,
    ) -> Result<T, ExportError> {
        let path = self.0.join(name);
        write_file(&path, contents).map_err(|cause| ExportError { path, cause })
    }
}

fn write_file<T>(
    path: &Path,
    contents: impl FnOnce(&mut BufWriter<File>) -> io::Result<T>,
) -> io::Result<T> {
    let mut out = BufWriter::with_capacity(BUFFER_BYTES, File::create(path)?);
    let result = contents(&mut out)?;
    out.flush()?;
    Ok(result)
}
