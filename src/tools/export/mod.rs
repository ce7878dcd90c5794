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

use crate::scheme::dataplane::{Dataplane, Table};
use directory::{Directory, ExportError};
use header::Parameters;
use history::PatchList;
use manifest::{Listing, PatchFiles};

pub(crate) use history::History;
pub(crate) use manifest::Manifest;
pub(crate) use memory::Format;

/// What to export, and how.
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
        let memories = &self.dataplane.image().memories;
        for (memory, entry) in memories.iter().zip(&manifest.memories) {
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
            let parameters = Parameters::new(&manifest, entry);
            directory.write(&entry.verilog_header, |out| parameters.write_verilog(out))?;
            directory.write(&entry.c_header, |out| parameters.write_c(out))?;
        }
        directory.write(manifest::FILE, |out| {
            serde_json::to_writer_pretty(&mut *out, &manifest)?;
            writeln!(out)
        })?;
        Ok(manifest)
    }

    /// Writes each table's patches, and deepens the manifest's memories to what the patches need.
    fn write_patches(
        &self,
        history: &History,
        directory: &Directory<'_>,
        manifest: &mut Manifest,
    ) -> Result<(), ExportError> {
        // A patch never shrinks a memory, so the last image has the greatest depths.
        let final_memories = &history.end.image().memories;
        for (entry, memory) in manifest.memories.iter_mut().zip(final_memories) {
            entry.depth = entry.depth.max(memory.provisioned());
        }
        for (index, entry) in manifest.tables.iter_mut().enumerate() {
            let list = &history.lists[index];
            let final_table = &history.end.tables()[index];
            entry.patches = Some(self.write_patch_list(list, final_table, directory)?);
        }
        Ok(())
    }

    fn write_patch_list(
        &self,
        list: &PatchList,
        final_table: &Table,
        directory: &Directory<'_>,
    ) -> Result<PatchFiles, ExportError> {
        let name = final_table.name();
        let steps_file = format!("{name}.patches");
        let vectors_file = format!("{name}.patch-vectors");
        let final_file = format!("{name}.final-vectors");
        directory.write(&steps_file, |out| out.write_all(list.steps.as_bytes()))?;
        directory.write(&vectors_file, |out| out.write_all(list.vectors.as_bytes()))?;
        let final_count = directory.write(&final_file, |out| {
            vectors::write(final_table, self.max_vectors, out)
        })?;
        Ok(PatchFiles {
            list: Listing {
                file: steps_file,
                count: list.patches,
            },
            changes: list.changes,
            vectors: Listing {
                file: vectors_file,
                count: list.vectors.lines().count(),
            },
            final_vectors: Listing {
                file: final_file,
                count: final_count,
            },
        })
    }
}
