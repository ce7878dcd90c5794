//! A table's parameters, as a Verilog header and as a C header.

use std::fmt::Display;
use std::io::{self, Write};

use super::manifest::{Listing, Manifest, TableFiles};

pub(super) struct Parameters<'a> {
    table: &'a str,
    /// Names, with values that read the same in both languages.
    values: Vec<(String, String)>,
}

impl<'a> Parameters<'a> {
    pub fn new(manifest: &Manifest, table: &'a TableFiles) -> Self {
        let mut all = Self {
            table: &table.name,
            values: Vec::new(),
        };
        all.text("table", &table.name);
        all.text("digest", manifest.digest);
        all.text("format", manifest.format.name());
        all.text("scheme", &table.scheme);
        all.number("key_bits", table.key_bits as usize);
        all.number("exact", usize::from(!table.kind.is_ip()));
        for (key, value) in &table.settings {
            match value.parse() {
                Ok(number) => all.number(key, number),
                Err(_) => all.text(key, value),
            }
        }
        let memories = manifest.memories_of(table);
        for (role, memory) in memories.clone() {
            all.number(&format!("{role}_width"), memory.width as usize);
            all.number(&format!("{role}_depth"), memory.depth);
            all.text(&format!("{role}_file"), &memory.file);
        }
        all.number(
            "max_width",
            memories
                .clone()
                .map(|(_, memory)| memory.width as usize)
                .fold(0, usize::max),
        );
        all.number(
            "max_depth",
            memories.map(|(_, memory)| memory.depth).fold(0, usize::max),
        );
        all.listing("vectors", &table.vectors);
        match &table.patches {
            None => all.number("patches", 0),
            Some(patches) => {
                all.listing("patches", &patches.list);
                all.listing("patch_vectors", &patches.vectors);
                all.listing("final_vectors", &patches.final_vectors);
            }
        }
        all
    }

    pub fn write_verilog(&self, out: &mut impl Write) -> io::Result<()> {
        writeln!(
            out,
            "// Table {}, from fibforge export. Include it inside a module.",
            self.table
        )?;
        self.values
            .iter()
            .try_for_each(|(name, value)| writeln!(out, "localparam {name} = {value};"))
    }

    pub fn write_c(&self, out: &mut impl Write) -> io::Result<()> {
        let prefix = format!("FIB_{}", identifier(self.table));
        writeln!(out, "/* Table {}, from fibforge export. */", self.table)?;
        self.values
            .iter()
            .try_for_each(|(name, value)| writeln!(out, "#define {prefix}_{name} {value}"))
    }

    fn number(&mut self, name: &str, value: usize) {
        self.values.push((identifier(name), value.to_string()));
    }

    /// Needs no escapes: an image's names and settings are plain. Hops are not, and stay out of
    /// headers.
    fn text(&mut self, name: &str, value: impl Display) {
        self.values.push((identifier(name), format!("\"{value}\"")));
    }

    fn listing(&mut self, name: &str, listing: &Listing) {
        self.number(name, listing.count);
        self.text(&format!("{name}_file"), &listing.file);
    }
}

fn identifier(name: &str) -> String {
    name.to_ascii_uppercase().replace(['-', '.'], "_")
}
