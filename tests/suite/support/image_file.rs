//! A second reader and writer of the image container, which follows `docs/image-format.md` and
//! uses nothing of the crate. It lets tests damage an image and repair the checksum.

use std::ops::Range;

use sha2::{Digest, Sha256};

const MAGIC: &[u8] = b"\x89FIB\r\n\x1a\n";
const VERSION_AT: usize = 8;
const SECTION_COUNT_AT: usize = 12;
const DIGEST_AT: usize = 24;
const HEADER_BYTES: usize = 56;
/// The digest covers the hash of each page of a section.
const PAGE_BYTES: usize = 4096;

/// The digest that a file's header claims, in hexadecimal.
pub fn header_digest(file: &[u8]) -> String {
    hex::encode(&file[DIGEST_AT..HEADER_BYTES])
}

/// The bytes that have not been read yet.
struct Cursor<'a>(&'a [u8]);

impl<'a> Cursor<'a> {
    fn take(&mut self, length: usize) -> &'a [u8] {
        self.0.split_off(..length).unwrap()
    }

    /// A little-endian number of `size` bytes.
    fn number(&mut self, size: usize) -> usize {
        let mut bytes = [0; 8];
        bytes[..size].copy_from_slice(self.take(size));
        u64::from_le_bytes(bytes) as usize
    }

    fn text(&mut self) -> &'a str {
        let length = self.number(1);
        str::from_utf8(self.take(length)).unwrap()
    }

    /// Passes over a table's entry in the directory.
    fn skip_table(&mut self) {
        let _name = self.text();
        let _key_kind = self.number(1);
        let _scheme = self.text();
        let _hop_width = self.number(1);
        let _routes = self.number(4);
        for _ in 0..self.number(2) {
            let _role = self.text();
            let _memory_index = self.number(2);
        }
    }
}

/// Where a memory's words are.
struct Memory {
    section: usize,
    width: usize,
}

pub struct ImageFile {
    pub version: u32,
    /// The directory, then each table's hops, then each memory's words.
    pub sections: Vec<Vec<u8>>,
}

impl ImageFile {
    pub fn parse(file: &[u8]) -> Self {
        let count = Cursor(&file[SECTION_COUNT_AT..]).number(4);
        let mut body = Cursor(&file[HEADER_BYTES..]);
        let mut sections = Vec::new();
        for _ in 0..count {
            let length = body.number(8);
            sections.push(body.take(length).to_vec());
        }
        let version = Cursor(&file[VERSION_AT..]).number(4) as u32;
        Self { version, sections }
    }

    /// The file, with a digest that is right for the sections as they are.
    pub fn sealed(&self) -> Vec<u8> {
        let mut body = Vec::new();
        let mut digest = Sha256::new();
        digest.update(self.version.to_le_bytes());
        for section in &self.sections {
            let length = (section.len() as u64).to_le_bytes();
            body.extend(length);
            body.extend(section);
            digest.update(length);
            for page in section.chunks(PAGE_BYTES) {
                digest.update(Sha256::digest(page));
            }
        }

        let mut file = MAGIC.to_vec();
        file.extend(self.version.to_le_bytes());
        file.extend((self.sections.len() as u32).to_le_bytes());
        file.extend(((HEADER_BYTES + body.len()) as u64).to_le_bytes());
        file.extend(digest.finalize());
        file.extend(body);
        file
    }

    fn memory(&self, name: &str) -> Memory {
        let mut directory = Cursor(&self.sections[0]);
        let tables = directory.number(2);
        let memories = directory.number(2);
        for _ in 0..tables {
            directory.skip_table();
        }
        for index in 0..memories {
            let found = directory.text();
            let _kind = directory.number(1);
            let _key_width = directory.number(1);
            let width = directory.number(4);
            let _used_depth = directory.number(8);
            let _provisioned_depth = directory.number(8);
            if found == name {
                return Memory {
                    section: 1 + tables + index,
                    width,
                };
            }
        }
        panic!("there is no memory {name}")
    }

    /// Reads some bits of one word.
    pub fn get(&self, memory: &str, word: usize, bits: Range<usize>) -> u64 {
        let Memory { section, width } = self.memory(memory);
        let mut value = 0;
        for bit in bits.rev() {
            let position = word * width + bit;
            let byte = self.sections[section][position / 8];
            value = value << 1 | u64::from(byte >> (position % 8) & 1);
        }
        value
    }

    /// Overwrites some bits of one word.
    pub fn set(&mut self, memory: &str, word: usize, bits: Range<usize>, value: u64) {
        let Memory { section, width } = self.memory(memory);
        for (index, bit) in bits.enumerate() {
            let position = word * width + bit;
            let byte = &mut self.sections[section][position / 8];
            let mask = 1 << (position % 8);
            if value >> index & 1 == 1 {
                *byte |= mask;
            } else {
                *byte &= !mask;
            }
        }
    }
}
