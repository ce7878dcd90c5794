//! Streaming decompression, chosen by content. Every member of a concatenated archive is read.

use std::cell::Cell;
use std::io::{self, ErrorKind, Read};
use std::rc::Rc;

use super::{Fault, Place, mrt, peek};

/// Bounds what a crafted xz header can make the decoder allocate. `xz -9` needs 65 MiB.
const XZ_MEMORY_LIMIT: u64 = 256 << 20;
/// An archive may yield this much, and [`MAX_RATIO`] times what has been read of it besides.
const FREE_BYTES: u64 = 32 << 20;
/// Dumps shrink some 10 to 50 times; gzip can reach 1,000, and the others millions.
const MAX_RATIO: u64 = 250;

pub(crate) fn decompress<'a>(input: impl Read + 'a) -> Result<Box<dyn Read + 'a>, Fault> {
    open(input).map_err(|error| Fault::last(Place::Start, error))
}

fn open<'a>(input: impl Read + 'a) -> io::Result<Box<dyn Read + 'a>> {
    let taken = Rc::new(Cell::new(0));
    let (head, input) = peek(Counted {
        input,
        bytes: Rc::clone(&taken),
    })?;
    let (format, decoder): (&str, Box<dyn Read>) = match head.as_slice() {
        [0x1f, 0x8b, 0x08, ..] => (
            "gzip",
            Box::new(flate2::bufread::MultiGzDecoder::new(input)),
        ),
        // An MRT file starts with a timestamp, which in April 2005 spelt "BZh".
        head if mrt::recognises(head) => return Ok(Box::new(input)),
        [b'B', b'Z', b'h', b'1'..=b'9', ..] => (
            "bzip2",
            Box::new(bzip2::bufread::MultiBzDecoder::new(input)),
        ),
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => {
            let stream = liblzma::stream::Stream::new_stream_decoder(
                XZ_MEMORY_LIMIT,
                liblzma::stream::CONCATENATED,
            )?;
            (
                "xz",
                Box::new(liblzma::bufread::XzDecoder::new_stream(input, stream)),
            )
        }
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
            ("zstd", Box::new(zstd::Decoder::with_buffer(input)?))
        }
        _ => return Ok(Box::new(input)),
    };
    Ok(Box::new(Decoder {
        format,
        decoder,
        taken,
        given: 0,
    }))
}

struct Counted<R> {
    input: R,
    bytes: Rc<Cell<u64>>,
}

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.input
            .read(buffer)
            .inspect(|&read| self.bytes.update(|bytes| bytes + read as u64))
    }
}

/// Names the compression in errors, keeps a cut archive from looking like the end of a file, and
/// stops a bomb.
struct Decoder<'a> {
    format: &'static str,
    decoder: Box<dyn Read + 'a>,
    taken: Rc<Cell<u64>>,
    given: u64,
}

impl Read for Decoder<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let format = self.format;
        if self.given > FREE_BYTES + MAX_RATIO * self.taken.get() {
            return Err(io::Error::other(format!(
                "the {format} stream expands more than the limit of {MAX_RATIO} times; if it is sound, unpack it first"
            )));
        }
        let read = self
            .decoder
            .read(buffer)
            .map_err(|error| match error.kind() {
                _ if error.raw_os_error().is_some() => error,
                ErrorKind::UnexpectedEof => {
                    io::Error::other(format!("the {format} stream is cut short"))
                }
                _ => io::Error::other(format!("the {format} stream is corrupt ({error})")),
            })?;
        self.given += read as u64;
        Ok(read)
    }
}
