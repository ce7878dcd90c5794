//! The state directory. Whenever the card dies, what is there makes a whole generation.
//!
//! ```text
//! election   one record of no bytes, numbered by the election id; rewritten in place
//! image      one record, numbered by its generation, of an image file; replaced by a rename
//! journal    a record for each later generation, of the PatchRequest that made it
//!
//! record     │ "FIBS" │ version (4) │ number (8) │ length (8) │ header check (8) │ check (8) │ bytes │
//! ```
//!
//! Numbers are little-endian. A check is the start of the SHA-256 of the 24 bytes before it, or of
//! the bytes.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use bytes::{Buf, Bytes};
use sha2::{Digest, Sha256};

use crate::image::{Image, MAX_IMAGE_BYTES, TEMPORARY_PREFIX, write_atomically};

const MAGIC: &[u8; 4] = b"FIBS";
const VERSION: u32 = 1;
const HEADER_BYTES: usize = 40;
/// A longer journal is folded into the image, so that a restart stays quick.
const MAX_JOURNAL_BYTES: u64 = 4 << 20;
const MAX_JOURNAL_RECORDS: u64 = 10_000;
/// How often a directory that could not be written is tried again.
const RETRY_INTERVAL: Duration = Duration::from_secs(2);

/// What a directory held.
#[derive(Default)]
pub(super) struct Saved {
    pub election_id: u64,
    /// A generation, and its image file.
    pub image: Option<(u64, Bytes)>,
    /// The requests that follow it.
    pub journal: Vec<Bytes>,
}

#[derive(Debug)]
pub(super) struct Store {
    directory: PathBuf,
    /// Locked, which keeps a second card out of the directory.
    election: File,
    journal: File,
    /// The journal's bytes and records, or `None` if the next generation cannot be appended to it.
    journal_size: Option<(u64, u64)>,
    failed_at: Option<Instant>,
    /// Damage stays on show until the card restarts; a failure to write, until a write succeeds.
    damage: String,
    failure: String,
}

impl Store {
    pub fn open(directory: &Path) -> io::Result<(Self, Saved)> {
        Self::try_open(directory).map_err(|error| {
            io::Error::new(
                error.kind(),
                format!("state directory {}: {error}", directory.display()),
            )
        })
    }

    fn try_open(directory: &Path) -> io::Result<(Self, Saved)> {
        fs::create_dir_all(directory)?;
        let open = |name: &str| {
            OpenOptions::new()
                .read(true)
                .write(true)
                .create(true)
                .truncate(false)
                .open(directory.join(name))
        };
        let (election, journal) = (open("election")?, open("journal")?);
        election
            .try_lock()
            .map_err(|_| io::Error::other("another card is using it"))?;
        for entry in fs::read_dir(directory)?.flatten() {
            if entry
                .file_name()
                .to_string_lossy()
                .starts_with(TEMPORARY_PREFIX)
            {
                fs::remove_file(entry.path())?;
            }
        }
        let (damage, failure) = Default::default();
        let mut store = Self {
            directory: directory.into(),
            election,
            journal,
            journal_size: None,
            failed_at: None,
            damage,
            failure,
        };
        let mut saved = Saved {
            election_id: store.read("election")?.first().map_or(0, |(id, _)| *id),
            image: store.read("image")?.pop(),
            journal: Vec::new(),
        };
        // Records up to the image's own generation are left over from before it was written.
        let generation = saved
            .image
            .as_ref()
            .map_or(u64::MAX, |(generation, _)| *generation);
        let later = store
            .read("journal")?
            .into_iter()
            .filter(|(number, _)| *number > generation);
        saved.journal = later
            .zip(1..)
            .map_while(|((number, bytes), step)| (number - generation == step).then_some(bytes))
            .collect();
        // This takes the file's room on the disk, so that a full disk cannot keep an id from being
        // stored.
        if let Err(error) = store.save_election_id(saved.election_id) {
            store.note_failure(&error);
        }
        Ok((store, saved))
    }

    /// The whole records at the start of a file. Only a journal may end in part of one.
    fn read(&mut self, name: &str) -> io::Result<Vec<(u64, Bytes)>> {
        let mut bytes = Vec::new();
        match File::open(self.directory.join(name)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            file => drop(
                file?
                    .take(MAX_IMAGE_BYTES + HEADER_BYTES as u64)
                    .read_to_end(&mut bytes)?,
            ),
        }
        let (size, mut rest, mut records) = (bytes.len(), Bytes::from(bytes), Vec::new());
        while !rest.is_empty() {
            let offset = size - rest.len();
            match take_record(&mut rest)? {
                Ok(record) => records.push(record),
                Err(Flaw::Cut) if name == "journal" => break,
                Err(flaw) => {
                    let flaw = if matches!(flaw, Flaw::Cut) {
                        "cut short"
                    } else {
                        "corrupt"
                    };
                    self.note_damage(&format!("file {name} is {flaw} at byte {offset}"));
                    break;
                }
            }
        }
        Ok(records)
    }

    pub fn note_damage(&mut self, cause: &str) {
        self.damage = format!(
            "state directory {} was damaged: {cause}; the card kept what came before that",
            self.directory.display()
        );
    }

    /// Empty if nothing is wrong.
    pub fn error(&self) -> &str {
        if self.failure.is_empty() {
            &self.damage
        } else {
            &self.failure
        }
    }

    pub fn save_election_id(&mut self, id: u64) -> io::Result<()> {
        self.election.rewind()?;
        self.election.write_all(&record(id, &[]))?;
        self.election.set_len(HEADER_BYTES as u64)?;
        self.election.sync_data()
    }

    /// Stores a generation, as the request that made it where it can. A failure leaves an earlier
    /// one stored.
    pub fn save(&mut self, generation: u64, image: &Image, request: Option<&[u8]>) {
        let size = self
            .journal_size
            .take()
            .filter(|&(bytes, records)| bytes < MAX_JOURNAL_BYTES && records < MAX_JOURNAL_RECORDS);
        let outcome = match request.zip(size) {
            Some((request, (bytes, records))) => self
                .journal
                .write_all(&record(generation, request))
                .map(|()| (bytes + request.len() as u64, records + 1)),
            None if request.is_some()
                && self
                    .failed_at
                    .is_some_and(|at| at.elapsed() < RETRY_INTERVAL) =>
            {
                return;
            }
            None => self.replace_image(generation, image).map(|()| (0, 0)),
        };
        match outcome {
            Ok(size) => {
                (self.journal_size, self.failed_at, self.failure) =
                    (Some(size), None, String::new())
            }
            Err(error) => self.note_failure(&error),
        }
    }

    /// Makes sure that this generation, the newest, is on the disk.
    pub fn flush(&mut self, generation: u64, image: &Image) {
        if self.failed_at.is_some() {
            self.save(generation, image, None);
        } else if let Err(error) = self.journal.sync_data() {
            self.note_failure(&error);
        }
    }

    fn replace_image(&mut self, generation: u64, image: &Image) -> io::Result<()> {
        write_atomically(
            &self.directory.join("image"),
            &record(generation, &image.to_bytes()),
        )?;
        #[cfg(unix)]
        File::open(&self.directory)?.sync_all()?;
        self.journal.set_len(0)?;
        self.journal.rewind()
    }

    fn note_failure(&mut self, error: &io::Error) {
        let directory = self.directory.display();
        self.failure = format!(
            "state directory {directory} cannot be written: {}; a restart would bring back an earlier table",
            error.kind()
        );
        (self.failed_at, self.journal_size) = (Some(Instant::now()), None);
    }
}

fn check(bytes: &[u8]) -> [u8; 8] {
    *Sha256::digest(bytes)
        .first_chunk()
        .expect("a hash has 32 bytes")
}

fn record(number: u64, bytes: &[u8]) -> Vec<u8> {
    let header = [
        &MAGIC[..],
        &VERSION.to_le_bytes(),
        &number.to_le_bytes(),
        &(bytes.len() as u64).to_le_bytes(),
    ]
    .concat();
    [&header[..], &check(&header), &check(bytes), bytes].concat()
}

enum Flaw {
    Cut,
    Corrupt,
}

/// A sound record of a later version is an error, since going on would overwrite it.
fn take_record(bytes: &mut Bytes) -> io::Result<Result<(u64, Bytes), Flaw>> {
    if bytes.len() < HEADER_BYTES {
        return Ok(Err(Flaw::Cut));
    }
    let mut header = bytes.split_to(HEADER_BYTES);
    if !header.starts_with(MAGIC) || header[24..32] != check(&header[..24]) {
        return Ok(Err(Flaw::Corrupt));
    }
    header.advance(MAGIC.len());
    let (version, number, length) = (
        header.get_u32_le(),
        header.get_u64_le(),
        header.get_u64_le(),
    );
    if version != VERSION {
        return Err(io::Error::other(format!(
            "it has format version {version}, and this fibforge reads version {VERSION}"
        )));
    } else if length > bytes.len() as u64 {
        return Ok(Err(Flaw::Cut));
    }
    let body = bytes.split_to(length as usize);
    Ok(if header[8..] == check(&body) {
        Ok((number, body))
    } else {
        Err(Flaw::Corrupt)
    })
}
