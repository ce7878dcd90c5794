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
        if self == Self::Readmemh {
            "readmemh"
        } else {
            self.extension()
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
        let zero = "0".repeat(memory.width().div_ceil(4) as usize);
        let hex = |address: usize| {
            if address < memory.depth() {
                memory.hex(address)
            } else {
                zero.clone()
            }
        };
        match self {
            Self::Readmemh => (0..depth).try_for_each(|address| writeln!(out, "{}", hex(address))),
            Self::Coe => {
                writeln!(
                    out,
                    "memory_initialization_radix=16;\nmemory_initialization_vector="
                )?;
                (0..depth - 1).try_for_each(|address| writeln!(out, "{},", hex(address)))?;
                writeln!(out, "{};", hex(depth - 1))
            }
            Self::Mif => {
                writeln!(out, "DEPTH = {depth};\nWIDTH = {};", memory.width())?;
                writeln!(
                    out,
                    "ADDRESS_RADIX = HEX;\nDATA_RADIX = HEX;\nCONTENT\nBEGIN"
                )?;
                (0..depth).try_for_each(|address| {
                    writeln!(out, "{address:X} : {};", hex(address).to_ascii_uppercase())
                })?;
                writeln!(out, "END;")
            }
            Self::Bin => (0..depth).try_for_each(|address| write_bytes(memory, address, out)),
        }
    }
}

fn write_bytes(memory: &Memory, address: usize, out: &mut impl Write) -> io::Result<()> {
    (0..memory.width()).step_by(8).try_for_each(|at| {
        let byte = Field::first("byte", (memory.width() - at).min(8)).shifted(at);
        out.write_all(&[if address < memory.depth() {
            memory.get(address, byte) as u8
        } else {
            0
        }])
    })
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
