//! The directory that an export goes to.

use std::fs::{self, File};
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};

#[derive(Debug, thiserror::Error)]
#[error("cannot write {}: {cause}", path.display())]
pub(crate) struct ExportError {
    path: PathBuf,
    cause: io::Error,
}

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

    /// `name` is made of an image's own names, which are plain, so it stays inside the directory.
    pub fn write<T>(
        &self,
        name: &str,
        contents: impl FnOnce(&mut BufWriter<File>) -> io::Result<T>,
    ) -> Result<T, ExportError> {
        let path = self.0.join(name);
        let written = File::create(&path).and_then(|file| {
            let mut out = BufWriter::with_capacity(1 << 16, file);
            let result = contents(&mut out)?;
            out.flush().map(|()| result)
        });
        written.map_err(|cause| ExportError { path, cause })
    }
}
