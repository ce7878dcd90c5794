//! A table's parameters, as a Verilog header and as a C header.

use std::fmt::Display;
use std::io::{self, Write};

use super::manifest::{Listing, Manifest, TableFiles};

/// The constants that an engine for one table is built with.
pub(super) struct Parameters<'a> {
    table: &'a str,
    entries: Vec<Parameter>,
}

struct Parameter {
    name: String,
    /// A number or a quoted string, which reads the same in both languages.
    value: String,
}

impl<'a> Parameters<'a> {
    pub fn new(manifest: &Manifest, table: &'a TableFiles) -> Self {
        let mut parameters = Self {
            table: &table.name,
            entries: Vec::new(),
        };
        parameters.add_text("table", &table.name);
        parameters.add_text("digest", manifest.digest);
        parameters.add_text("format", manifest.format.name());
        parameters.add_text("scheme", &table.scheme);
        parameters.add_number("key_bits", table.key_bits as usize);
        parameters.add_number("exact", usize::from(!table.kind.is_ip()));
        for (key, value) in &table.settings {
            match value.parse() {
                Ok(number) => parameters.add_number(key, number),
                Err(_) => parameters.add_text(key, value),
            }
        }

        let mut max_width = 0;
        let mut max_depth = 0;
        for (role, memory) in manifest.memories_of(table) {
            parameters.add_number(&format!("{role}_width"), memory.width as usize);
            parameters.add_number(&format!("{role}_depth"), memory.depth);
            parameters.add_text(&format!("{role}_file"), &memory.file);
            max_width = max_width.max(memory.width as usize);
            max_depth = max_depth.max(memory.depth);
        }
        parameters.add_number("max_width", max_width);
        parameters.add_number("max_depth", max_depth);

        parameters.add_listing("vectors", &table.vectors);
        match &table.patches {
            None => parameters.add_number("patches", 0),
            Some(patches) => {
                parameters.add_listing("patches", &patches.list);
                parameters.add_listing("patch_vectors", &patches.vectors);
                parameters.add_listing("final_vectors", &patches.final_vectors);
            }
        }
        parameters
    }

    pub fn write_verilog(&self, out: &mut impl Write) -> io::Result<()> {
        writeln!(
            out,
            "// Table {}, from fibforge export. Include it inside a module.",
            self.table
        )?;
        let prefix = self.prefix();
        for Parameter { name, value } in &self.entries {
            writeln!(out, "localparam {prefix}_{name} = {value};")?;
        }
        writeln!(
            out,
            "// Define this to include several tables in one module."
        )?;
        writeln!(out, "`ifndef FIB_FULL_NAMES_ONLY")?;
        for Parameter { name, value } in &self.entries {
            writeln!(out, "localparam {name} = {value};")?;
        }
        writeln!(out, "`endif")
    }

    fn prefix(&self) -> String {
        format!("FIB_{}", identifier(self.table))
    }

    pub fn write_c(&self, out: &mut impl Write) -> io::Result<()> {
        let prefix = self.prefix();
        writeln!(out, "/* Table {}, from fibforge export. */", self.table)?;
        for Parameter { name, value } in &self.entries {
            writeln!(out, "#define {prefix}_{name} {value}")?;
        }
        Ok(())
    }

    fn add_number(&mut self, name: &str, value: usize) {
        self.entries.push(Parameter {
            name: identifier(name),
            value: value.to_string(),
        });
    }

    /// Adds a string without escaping it, which is safe for an image's names and settings. Hops
    /// can hold any character, so they stay out of headers.
    fn add_text(&mut self, name: &str, value: impl Display) {
        self.entries.push(Parameter {
            name: identifier(name),
            value: format!("\"{value}\""),
        });
    }

    fn add_listing(&mut self, name: &str, listing: &Listing) {
        self.add_number(name, listing.count);
        self.add_text(&format!("{name}_file"), &listing.file);
    }
}

fn identifier(name: &str) -> String {
    name.to_ascii_uppercase().replace(['-', '.'], "_")
}
