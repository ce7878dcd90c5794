//! A line card for a board of your own. `BOARD` names its character device, in which each memory has
//! a region, and each word 8 bytes. An empty file will do to try it:
//!
//!     touch board.bin && BOARD=board.bin cargo run --example board -- --listen 127.0.0.1:50051

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::process::ExitCode;

use fibforge::device::{Device, DeviceMemory, Place};
use fibforge::{Hop, HopId, KeyKind};

/// What the bitstream has. `fibforge fit --write-profile` drafts this from a table.
const PROFILE: &str = r#"
name = "board"
banks = 2

[[engine]]
key = "ipv4"
scheme = "nha:layout=tuned,hop=12"
depth = { segments = 65536, arrays = 262144, directory = 32768, side = 65536, default = 1 }
"#;

/// The register that holds the bank that is forwarding, plus 1.
const BANK: u64 = 0;
/// Region 1 holds each id's port, and the memories follow.
const PORTS: usize = 1;
const NO_PORT: u64 = 0;

struct Board(File);

impl Board {
    fn offset(bank: usize, region: usize, address: usize) -> u64 {
        ((((region << 1) | bank) << 24) | (8 * address)) as u64
    }

    fn poke(&mut self, offset: u64, words: &[u64]) -> io::Result<()> {
        let bytes: Vec<u8> = words.iter().flat_map(|word| word.to_le_bytes()).collect();
        self.0.seek(SeekFrom::Start(offset))?;
        self.0.write_all(&bytes)
    }

    fn peek(&mut self, offset: u64, words: &mut [u64]) -> io::Result<()> {
        let mut bytes = Vec::new();
        self.0.seek(SeekFrom::Start(offset))?;
        (&self.0)
            .take(8 * words.len() as u64)
            .read_to_end(&mut bytes)?;
        for (word, bytes) in words.iter_mut().zip(bytes.as_chunks().0) {
            *word = u64::from_le_bytes(*bytes);
        }
        Ok(())
    }
}

impl Device for Board {
    fn open(&mut self, _banks: usize, _memories: &[DeviceMemory]) -> io::Result<Option<usize>> {
        let mut register = [0];
        self.peek(BANK, &mut register)?;
        Ok((register[0] as usize).checked_sub(1))
    }

    fn write(&mut self, first: Place, words: &[u64]) -> io::Result<()> {
        self.poke(
            Self::offset(first.bank, PORTS + 1 + first.memory, first.address),
            words,
        )
    }

    fn read(&mut self, first: Place, words: &mut [u64]) -> io::Result<()> {
        self.peek(
            Self::offset(first.bank, PORTS + 1 + first.memory, first.address),
            words,
        )
    }

    /// This board knows only ports, which routes name by labels such as `7`. It drops the rest.
    fn set_hop(&mut self, bank: usize, _: KeyKind, id: HopId, hop: Option<&Hop>) -> io::Result<()> {
        let port = match hop {
            Some(Hop::Label(label)) => label.parse().unwrap_or(NO_PORT),
            _ => NO_PORT,
        };
        self.poke(Self::offset(bank, PORTS, id as usize), &[port])
    }

    /// On this board, a read comes back only after earlier writes and lookups have drained.
    fn fence(&mut self) -> io::Result<()> {
        self.peek(BANK, &mut [0])
    }

    fn switch(&mut self, bank: Option<usize>) -> io::Result<()> {
        self.poke(BANK, &[bank.map_or(0, |bank| bank as u64 + 1)])
    }
}

fn main() -> ExitCode {
    let path = std::env::var("BOARD").unwrap_or_else(|_| "board.bin".into());
    match File::options().read(true).write(true).open(&path) {
        Ok(file) => fibforge::card_main(Board(file), PROFILE),
        Err(error) => {
            eprintln!("error: {path}: {error}");
            ExitCode::FAILURE
        }
    }
}
