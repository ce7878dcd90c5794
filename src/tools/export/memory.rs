//! A memory's words, in the formats that FPGA tools load.

use std::io::{self, Write};

use serde::Serialize;

use crate::image::{Field, Memory};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Format {
    /// For Verilog's $readmemh
    Readmemh,
    /// A Xilinx coefficient file
    Coe,
    /// An Intel memory initialization file
    Mif,
    /// Each word in whole bytes, the least significant first
    Bin,
}

impl Format {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Readmemh => "readmemh",
            Self::Coe | Self::Mif | Self::Bin => self.extension(),
        }
    }

    pub(super) fn extension(self) -> &'static str {
        match self {
            Self::Readmemh => "mem",
            Self::Coe => "coe",
            Self::Mif => "mif",
            Self::Bin => "bin",
        }
    }

    /// Writes `depth` words, at least one. Those past the memory's own are zero.
    pub(super) fn write(
        self,
        memory: &Memory,
        depth: usize,
        out: &mut impl Write,
    ) -> io::Result<()> {
        match self {
            Self::Readmemh => write_readmemh(memory, depth, out),
            Self::Coe => write_coe(memory, depth, out),
            Self::Mif => write_mif(memory, depth, out),
            Self::Bin => write_bin(memory, depth, out),
        }
    }
}

fn write_readmemh(memory: &Memory, depth: usize, out: &mut impl Write) -> io::Result<()> {
    for address in 0..depth {
        writeln!(out, "{}", hex_or_zero(memory, address))?;
    }
    Ok(())
}

fn write_coe(memory: &Memory, depth: usize, out: &mut impl Write) -> io::Result<()> {
    writeln!(out, "memory_initialization_radix=16;")?;
    writeln!(out, "memory_initialization_vector=")?;
    for address in 0..depth - 1 {
        writeln!(out, "{},", hex_or_zero(memory, address))?;
    }
    writeln!(out, "{};", hex_or_zero(memory, depth - 1))
}

fn write_mif(memory: &Memory, depth: usize, out: &mut impl Write) -> io::Result<()> {
    writeln!(out, "DEPTH = {depth};")?;
    writeln!(out, "WIDTH = {};", memory.width())?;
    writeln!(out, "ADDRESS_RADIX = HEX;")?;
    writeln!(out, "DATA_RADIX = HEX;")?;
    writeln!(out, "CONTENT\nBEGIN")?;
    for address in 0..depth {
        let word = hex_or_zero(memory, address).to_ascii_uppercase();
        writeln!(out, "{address:X} : {word};")?;
    }
    writeln!(out, "END;")
}

fn write_bin(memory: &Memory, depth: usize, out: &mut impl Write) -> io::Result<()> {
    for address in 0..depth {
        for offset in (0..memory.width()).step_by(8) {
            let field = Field::first("byte", (memory.width() - offset).min(8)).shifted(offset);
            let byte = if address < memory.depth() {
                memory.get(address, field) as u8
            } else {
                0
            };
            out.write_all(&[byte])?;
        }
    }
    Ok(())
}

/// The word at `address` in hexadecimal, or a word of zeros past the memory's end.
fn hex_or_zero(memory: &Memory, address: usize) -> String {
    if address < memory.depth() {
        memory.hex(address)
    } else {
        "0".repeat(memory.width().div_ceil(4) as usize)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn written(format: Format) -> Vec<u8> {
        let mut memory = Memory::ram("m", 10);
        memory.grow(2).unwrap();
        memory.fill(0, 1, 0x2bc_u32).unwrap();
        memory.fill(1, 1, 0x00f_u32).unwrap();
        let mut out = Vec::new();
        format.write(&memory, 3, &mut out).unwrap();
        out
    }

    #[test]
    fn each_format_pads_words_and_depth_with_zeros() {
        assert_eq!(written(Format::Readmemh), b"2bc\n00f\n000\n");
        assert_eq!(written(Format::Bin), [0xbc, 0x02, 0x0f, 0, 0, 0]);
        assert_eq!(
            written(Format::Coe),
            b"memory_initialization_radix=16;\nmemory_initialization_vector=\n2bc,\n00f,\n000;\n"
        );
        assert_eq!(
            written(Format::Mif),
            b"DEPTH = 3;\nWIDTH = 10;\nADDRESS_RADIX = HEX;\nDATA_RADIX = HEX;\nCONTENT\nBEGIN\n\
              0 : 2BC;\n1 : 00F;\n2 : 000;\nEND;\n"
        );
    }
}
