//! A second reader and writer of the image container, which follows `docs/image-format.md` and
//! uses nothing of the crate. It lets tests damage an image and repair the checksum.

use sha2::{Digest, Sha256};

pub struct ImageFile {
    pub sections: Vec<Vec<u8>>,
}

fn take<'a>(bytes: &mut &'a [u8], length: usize) -> &'a [u8] {
    bytes.split_off(..length).unwrap()
}

fn number(bytes: &mut &[u8], size: usize) -> usize {
    take(bytes, size)
        .iter()
        .rev()
        .fold(0, |number, &byte| number << 8 | byte as usize)
}

fn text<'a>(bytes: &mut &'a [u8]) -> &'a str {
    let length = number(bytes, 1);
    str::from_utf8(take(bytes, length)).unwrap()
}

impl ImageFile {
    pub fn parse(file: &[u8]) -> Self {
        let mut rest = &file[56..];
        let section = |_| {
            let length = number(&mut rest, 8);
            take(&mut rest, length).to_vec()
        };
        Self {
            sections: (0..number(&mut &file[12..], 4)).map(section).collect(),
        }
    }

    pub fn sealed(&self) -> Vec<u8> {
        let (mut body, mut hashed) = (Vec::new(), 1_u32.to_le_bytes().to_vec());
        for section in &self.sections {
            let length = (section.len() as u64).to_le_bytes();
            body.extend(length.iter().chain(section));
            hashed.extend(
                length
                    .into_iter()
                    .chain(section.chunks(4096).flat_map(Sha256::digest)),
            );
        }
        let (version, sections) = (
            1_u32.to_le_bytes(),
            (self.sections.len() as u32).to_le_bytes(),
        );
        let length = (56 + body.len() as u64).to_le_bytes();
        [
            b"\x89FIB\r\n\x1a\n",
            &version[..],
            &sections,
            &length,
            &Sha256::digest(hashed),
            &body,
        ]
        .concat()
    }

    /// A memory's section and word width.
    fn memory(&self, name: &str) -> (usize, usize) {
        let directory = &mut self.sections[0].as_slice();
        let (tables, memories) = (number(directory, 2), number(directory, 2));
        for _ in 0..tables {
            let _name_to_routes = (
                text(directory),
                number(directory, 1),
                text(directory),
                take(directory, 5),
            );
            for _ in 0..number(directory, 2) {
                let _role_and_index = (text(directory), number(directory, 2));
            }
        }
        let described = |index| {
            let (found, _, width, _) = (
                text(directory),
                take(directory, 2),
                number(directory, 4),
                take(directory, 16),
            );
            (found == name).then_some((1 + tables + index, width))
        };
        (0..memories)
            .find_map(described)
            .unwrap_or_else(|| panic!("there is no memory {name}"))
    }

    pub fn get(&self, memory: &str, word: usize, bits: std::ops::Range<usize>) -> u64 {
        let (section, width) = self.memory(memory);
        bits.rev()
            .map(|bit| word * width + bit)
            .fold(0, |value, at| {
                value << 1 | u64::from(self.sections[section][at / 8] >> (at % 8) & 1)
            })
    }

    pub fn set(&mut self, memory: &str, word: usize, bits: std::ops::Range<usize>, value: u64) {
        let (section, width) = self.memory(memory);
        for (index, at) in bits.map(|bit| word * width + bit).enumerate() {
            let byte = &mut self.sections[section][at / 8];
            *byte = *byte & !(1 << (at % 8)) | ((value >> index) as u8 & 1) << (at % 8);
        }
    }
}
