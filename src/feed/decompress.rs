//! Streaming decompression, chosen by content. Every member of a concatenated archive is read.

use std::cell::Cell;
use std::fmt;
use std::io::{self, ErrorKind, Read};
use std::rc::Rc;

use bzip2::bufread::MultiBzDecoder;
use flate2::bufread::MultiGzDecoder;
use liblzma::bufread::XzDecoder;
use liblzma::stream::{CONCATENATED, Stream};

use super::detect::peek;
use super::{Fault, Place, mrt};

/// Bounds what a crafted xz header can make the decoder allocate. `xz -9` needs 65 MiB.
const XZ_MEMORY_LIMIT: u64 = 256 << 20;
/// Bounds a zstd window likewise, to 128 MiB. Only `zstd --long` with a higher number needs more.
const ZSTD_WINDOW_LOG: u32 = 27;
/// An archive may yield this much, and [`MAX_RATIO`] times what has been read of it besides.
const FREE_BYTES: u64 = 32 << 20;
/// Dumps shrink some 10 to 50 times; gzip can reach 1,000, and the others millions.
const MAX_RATIO: u64 = 250;

#[derive(Debug, Clone, Copy)]
enum Compression {
    Gzip,
    Bzip2,
    Xz,
    Zstd,
}

impl Compression {
    fn detect(head: &[u8]) -> Option<Self> {
        match head {
            [0x1f, 0x8b, 0x08, ..] => Some(Self::Gzip),
            // An MRT file starts with a timestamp, which in April 2005 spelt "BZh".
            _ if mrt::recognises(head) => None,
            [b'B', b'Z', b'h', b'1'..=b'9', ..] => Some(Self::Bzip2),
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Some(Self::Xz),
            // A zstd stream starts with a frame of data, or with a skippable frame.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some(Self::Zstd),
            _ => None,
        }
    }

    /// The limit on the decoder's memory, in bytes, if that is what `error` is about.
    fn exceeded_limit(self, error: &io::Error) -> Option<u64> {
        match self {
            Self::Xz => {
                let cause: &liblzma::stream::Error = error.get_ref()?.downcast_ref()?;
                matches!(cause, liblzma::stream::Error::MemLimit).then_some(XZ_MEMORY_LIMIT)
            }
            // The zstd crate passes on only the text of the library's error.
            Self::Zstd => {
                let is_window = error.to_string().contains("too much memory");
                is_window.then_some(1 << ZSTD_WINDOW_LOG)
            }
            Self::Gzip | Self::Bzip2 => None,
        }
    }
}

impl fmt::Display for Compression {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Gzip => "gzip",
            Self::Bzip2 => "bzip2",
            Self::Xz => "xz",
            Self::Zstd => "zstd",
        })
    }
}

/// Why an archive cannot be read on. It reaches the feed inside an [`io::Error`].
#[derive(Debug, thiserror::Error)]
enum ArchiveError {
    #[error(
        "the {0} stream expands more than the limit of {MAX_RATIO} times; if it is sound, unpack it first"
    )]
    Bomb(Compression),
    #[error("the {0} stream needs more than the limit of {1} MiB to decompress; unpack it first")]
    Window(Compression, u64),
    #[error("the {0} stream is cut short")]
    CutShort(Compression),
    #[error("the {0} stream is corrupt ({1})")]
    Corrupt(Compression, io::Error),
}

/// Returns the content of `input`, decompressed if it is gzip, bzip2, xz or zstd.
pub(crate) fn decompress<'a>(input: impl Read + 'a) -> Result<Box<dyn Read + 'a>, Fault> {
    open(input).map_err(|error| Fault::fatal(Place::Start, error))
}

fn open<'a>(input: impl Read + 'a) -> io::Result<Box<dyn Read + 'a>> {
    let bytes_in = Rc::new(Cell::new(0));
    let (head, input) = peek(Counted {
        input,
        bytes: Rc::clone(&bytes_in),
    })?;
    let Some(compression) = Compression::detect(&head) else {
        return Ok(Box::new(input));
    };
    let decoder: Box<dyn Read> = match compression {
        Compression::Gzip => Box::new(MultiGzDecoder::new(input)),
        Compression::Bzip2 => Box::new(MultiBzDecoder::new(input)),
        Compression::Xz => {
            let stream = Stream::new_stream_decoder(XZ_MEMORY_LIMIT, CONCATENATED)?;
            Box::new(XzDecoder::new_stream(input, stream))
        }
        Compression::Zstd => {
            let mut decoder = zstd::Decoder::with_buffer(input)?;
            decoder.window_log_max(ZSTD_WINDOW_LOG)?;
            Box::new(decoder)
        }
    };
    Ok(Box::new(Archive {
        compression,
        decoder,
        bytes_in,
        bytes_out: 0,
    }))
}

/// Counts the bytes read through it. The count is shared, because a decoder owns its input.
struct Counted<R> {
    input: R,
    bytes: Rc<Cell<u64>>,
}

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.input.read(buffer)?;
        self.bytes.update(|bytes| bytes + read as u64);
        Ok(read)
    }
}

/// Wraps a decoder to name the compression in errors, to keep a cut archive from looking like the
/// end of a file, and to stop a decompression bomb.
struct Archive<'a> {
    compression: Compression,
    decoder: Box<dyn Read + 'a>,
    bytes_in: Rc<Cell<u64>>,
    bytes_out: u64,
}

impl Archive<'_> {
    fn explain(&self, error: io::Error) -> io::Error {
        if error.raw_os_error().is_some() {
            // The read failed, which says nothing about the archive.
            error
        } else if error.kind() == ErrorKind::UnexpectedEof {
            io::Error::other(ArchiveError::CutShort(self.compression))
        } else if let Some(limit) = self.compression.exceeded_limit(&error) {
            io::Error::other(ArchiveError::Window(self.compression, limit >> 20))
        } else {
            io::Error::other(ArchiveError::Corrupt(self.compression, error))
        }
    }
}

impl Read for Archive<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.bytes_out > FREE_BYTES + MAX_RATIO * self.bytes_in.get() {
            return Err(io::Error::other(ArchiveError::Bomb(self.compression)));
        }
        let read = self
            .decoder
            .read(buffer)
            .map_err(|error| self.explain(error))?;
        self.bytes_out += read as u64;
        Ok(read)
    }
}
