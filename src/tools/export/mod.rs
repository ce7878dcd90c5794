//! An image as files for hardware tools: memories, parameters, test vectors and patches.
//!
//! `docs/hardware-files.md` gives each file's format.

mod directory;
mod header;
mod history;
mod manifest;
mod memory;
mod steps;
mod vectors;

use std::io::Write;
use std::path::Path;

use directory::Directory;
pub(crate) use directory::ExportError;
pub(crate) use history::History;
pub(crate) use manifest::Manifest;
use manifest::{Listing, PatchFiles};
pub(crate) use memory::Format;

use crate::scheme::dataplane::Dataplane;

pub(crate) struct Export<'a> {
    pub dataplane: &'a Dataplane,
    /// Patches that start from `dataplane`.
    pub history: Option<&'a History>,
    pub format: Format,
    /// The most vectors in a file of range boundaries.
    pub max_vectors: usize,
}

impl Export<'_> {
    /// Writes every file, and last of all the manifest: a directory without one is unfinished.
    pub fn write(&self, path: &Path) -> Result<Manifest, ExportError> {
        let directory = Directory::prepare(path, manifest::FILE)?;
        let mut manifest = Manifest::new(self.dataplane, self.format);
        if let Some(history) = self.history {
            self.write_patches(history, &directory, &mut manifest)?;
        }
        for (memory, entry) in self
            .dataplane
            .image()
            .memories
            .iter()
            .zip(&manifest.memories)
        {
            directory.write(&entry.file, |out| {
                self.format.write(memory, entry.depth, out)
            })?;
        }
        for (table, entry) in self.dataplane.tables().iter().zip(&mut manifest.tables) {
            entry.vectors.count = directory.write(&entry.vectors.file, |out| {
                vectors::write(table, self.max_vectors, out)
            })?;
        }
        for entry in &manifest.tables {
            let parameters = header::Parameters::new(&manifest, entry);
            directory.write(&entry.verilog_header, |out| parameters.write_verilog(out))?;
            directory.write(&entry.c_header, |out| parameters.write_c(out))?;
        }
        directory.write(manifest::FILE, |out| {
            serde_json::to_writer_pretty(&mut *out, &manifest)?;
            writeln!(out)
        })?;
        Ok(manifest)
    }

    /// Also deepens the memories to what the patches make of them. None ever shrinks.
    fn write_patches(
        &self,
        history: &History,
        directory: &Directory<'_>,
        manifest: &mut Manifest,
    ) -> Result<(), ExportError> {
        for (entry, grown) in manifest
            .memories
            .iter_mut()
            .zip(&history.end.image().memories)
        {
            entry.depth = entry.depth.max(grown.provisioned());
        }
        for ((entry, list), end) in manifest
            .tables
            .iter_mut()
            .zip(&history.lists)
            .zip(history.end.tables())
        {
            let [steps, vectors, last] = ["patches", "patch-vectors", "final-vectors"]
                .map(|extension| format!("{}.{extension}", entry.name));
            directory.write(&steps, |out| out.write_all(list.steps.as_bytes()))?;
            directory.write(&vectors, |out| out.write_all(list.vectors.as_bytes()))?;
            let count = directory.write(&last, |out| vectors::write(end, self.max_vectors, out))?;
            entry.patches = Some(PatchFiles {
                list: Listing {
                    file: steps,
                    count: list.patches,
                },
                changes: list.changes,
                vectors: Listing {
                    file: vectors,
                    count: list.vectors.lines().count(),
                },
                final_vectors: Listing { file: last, count },
            });
        }
        Ok(())
    }
}
