//! Images on disk.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::Path;

use super::format::{MAGIC, MAX_IMAGE_BYTES};
use super::{Image, ImageError};

/// Starts the name of a file that is still being written.
pub(crate) const TEMPORARY_PREFIX: &str = ".fibforge";

impl Image {
    /// Reads an image from a file. Errors name the file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, ImageError> {
        let path = path.as_ref();
        let bytes =
            read_bounded(path).map_err(|error| ImageError::unreadable(error).in_file(path))?;
        Self::from_bytes(&bytes).map_err(|error| error.in_file(path))
    }

    /// Writes the image to a file, which afterwards holds either all of it or what it held before.
    pub fn save(&self, path: impl AsRef<Path>) -> io::Result<()> {
        write_atomically(path.as_ref(), &self.to_bytes())
    }
}

/// Reads a file that should be an image. If it does not start like one, only its first bytes are
/// returned, so that a wrong path to a huge file fails at once.
pub(crate) fn read_bounded(path: &Path) -> io::Result<Vec<u8>> {
    let mut file = File::open(path)?;
    let mut bytes = Vec::new();
    Read::by_ref(&mut file)
        .take(MAGIC.len() as u64)
        .read_to_end(&mut bytes)?;
    if bytes == MAGIC {
        let length = file.metadata()?.len();
        if length > MAX_IMAGE_BYTES {
            return Err(io::Error::other(format!(
                "it has {length} bytes, and an image has at most {MAX_IMAGE_BYTES}"
            )));
        }
        bytes.reserve(length as usize);
        file.take(MAX_IMAGE_BYTES).read_to_end(&mut bytes)?;
    }
    Ok(bytes)
}

/// Writes beside `path` and renames, so that a crash or a full disk leaves the old file whole.
pub(crate) fn write_atomically(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let existing = fs::metadata(path).ok();
    if let Some(metadata) = &existing
        && !metadata.is_file()
    {
        // A rename would replace the device or pipe itself.
        return fs::write(path, bytes);
    }
    // Through a symbolic link, its target is what gets replaced.
    let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    let directory = path.parent().unwrap_or(&path);
    // `tempfile` would create a file that only its owner can read, so create it here instead.
    let mut temporary = tempfile::Builder::new()
        .prefix(TEMPORARY_PREFIX)
        .make_in(directory, |path| File::create_new(path))?;
    if let Some(metadata) = existing {
        temporary
            .as_file()
            .set_permissions(metadata.permissions())?;
    }
    temporary.as_file_mut().write_all(bytes)?;
    temporary.as_file().sync_all()?;
    temporary.persist(&path)?;
    Ok(())
}
