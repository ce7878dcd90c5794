//! What an export holds, and in which files.

use indexmap::IndexMap;
use serde::Serialize;

use super::Format;
use crate::image::{Digest, Image, Memory, TableEntry};
use crate::route::{Hop, HopId, KeyKind};
use crate::scheme::dataplane::{Dataplane, Table};
use crate::tools::report::settings;

pub(super) const FILE: &str = "manifest.json";

/// The index of an export.
#[derive(Debug, Serialize)]
pub(crate) struct Manifest {
    pub digest: Digest,
    pub format: Format,
    pub tables: Vec<TableFiles>,
    pub memories: Vec<MemoryFile>,
}

/// One table's parameters, and the files that belong to it.
#[derive(Debug, Serialize)]
pub(crate) struct TableFiles {
    pub name: String,
    pub kind: KeyKind,
    pub key_bits: u32,
    pub scheme: String,
    pub settings: IndexMap<&'static str, String>,
    /// The name of the memory that plays each role.
    pub memories: IndexMap<String, String>,
    pub verilog_header: String,
    pub c_header: String,
    pub vectors: Listing,
    pub patches: Option<PatchFiles>,
    pub hops: IndexMap<HopId, Hop>,
}

/// A file, and how many things it lists.
#[derive(Debug, Serialize)]
pub(crate) struct Listing {
    pub file: String,
    pub count: usize,
}

/// The files of one table's patches.
#[derive(Debug, Serialize)]
pub(crate) struct PatchFiles {
    #[serde(flatten)]
    pub list: Listing,
    /// Routes that were added, withdrawn or given another hop.
    pub changes: usize,
    pub vectors: Listing,
    /// The range boundaries after the last patch.
    pub final_vectors: Listing,
}

/// One memory's shape, and the file that holds its words.
#[derive(Debug, Serialize)]
pub(crate) struct MemoryFile {
    pub name: String,
    pub file: String,
    pub kind: &'static str,
    /// The width of a CAM's key, or 0 for RAM.
    pub key_bits: u32,
    pub width: u32,
    pub used: usize,
    /// The words in the file, which hardware must have.
    pub depth: usize,
}

impl Manifest {
    /// Describes an image. The counts of its listings are 0 until their files are written.
    pub(super) fn new(dataplane: &Dataplane, format: Format) -> Self {
        let image = dataplane.image();
        let tables = image.tables.iter().zip(dataplane.tables());
        Self {
            digest: dataplane.digest(),
            format,
            tables: tables
                .map(|(entry, table)| TableFiles::new(image, entry, table))
                .collect(),
            memories: image
                .memories
                .iter()
                .map(|memory| MemoryFile::new(memory, format))
                .collect(),
        }
    }

    /// A table's memories, each with its role.
    pub(super) fn memories_of<'a>(
        &'a self,
        table: &'a TableFiles,
    ) -> Vec<(&'a str, &'a MemoryFile)> {
        let mut memories = Vec::new();
        for (role, name) in &table.memories {
            if let Some(memory) = self.memories.iter().find(|memory| memory.name == *name) {
                memories.push((role.as_str(), memory));
            }
        }
        memories
    }
}

impl TableFiles {
    fn new(image: &Image, entry: &TableEntry, table: &Table) -> Self {
        let name = table.name();
        let memories = entry.memories.iter();
        Self {
            name: name.into(),
            kind: table.kind(),
            key_bits: table.kind().bits(),
            scheme: table.scheme().to_string(),
            settings: settings(table),
            memories: memories
                .map(|(role, index)| (role.clone(), image.memories[*index].name().into()))
                .collect(),
            verilog_header: format!("{name}.vh"),
            c_header: format!("{name}.h"),
            vectors: Listing {
                file: format!("{name}.vectors"),
                count: 0,
            },
            patches: None,
            hops: table
                .hops()
                .iter()
                .map(|(id, hop)| (id, hop.clone()))
                .collect(),
        }
    }
}

impl MemoryFile {
    fn new(memory: &Memory, format: Format) -> Self {
        Self {
            name: memory.name().into(),
            file: format!("{}.{}", memory.name(), format.extension()),
            kind: memory.kind().name(),
            key_bits: memory.kind().key_bits(),
            width: memory.width(),
            used: memory.depth(),
            // Neither Verilog nor the vendors' formats can describe an empty memory.
            depth: memory.provisioned().max(1),
        }
    }
}
