//! The state directory. Whenever the card dies, what is there makes a whole generation.
//!
//! Each file is made of [records](super::record):
//!
//! ```text
//! election   one record of no bytes, numbered by the election id; rewritten in place
//! image      one record, numbered by its generation, of an image file; replaced by a rename
//! journal    a record for each later generation, of the PatchRequest that made it
//! ```

use std::error::Error;
use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind, Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::record::{self, DecodeError, Flaw, HEADER_BYTES, Record, VERSION};
use crate::image::{Image, MAX_IMAGE_BYTES, TEMPORARY_PREFIX, write_atomically};

const ELECTION_FILE: &str = "election";
const IMAGE_FILE: &str = "image";
const JOURNAL_FILE: &str = "journal";

/// A longer journal is folded into the image, so that a restart stays quick.
const MAX_JOURNAL_BYTES: u64 = 4 << 20;
const MAX_JOURNAL_RECORDS: u64 = 10_000;
/// How often a directory that could not be written is tried again.
pub(super) const RETRY_INTERVAL: Duration = Duration::from_secs(2);

/// A state directory that cannot be used at all.
#[derive(Debug, thiserror::Error)]
#[error("state directory {}: {cause}", directory.display())]
pub(super) struct OpenError {
    directory: PathBuf,
    cause: OpenCause,
}

#[derive(Debug, thiserror::Error)]
enum OpenCause {
    #[error("another card is using it")]
    InUse,
    /// Going on would overwrite what another release has stored.
    #[error("it has format version {0}, and this fibforge reads version {VERSION}")]
    Version(u32),
    #[error(transparent)]
    Io(#[from] io::Error),
}

impl From<OpenError> for io::Error {
    fn from(error: OpenError) -> Self {
        let kind = match &error.cause {
            OpenCause::Io(cause) => cause.kind(),
            OpenCause::InUse | OpenCause::Version(_) => ErrorKind::Other,
        };
        Self::new(kind, error)
    }
}

/// A fault of the state directory, in spite of which the card goes on forwarding.
#[derive(Debug, thiserror::Error)]
pub(super) enum StateError {
    #[error(
        "state directory {} was damaged: {cause}; the card kept what came before that",
        directory.display()
    )]
    Damaged {
        directory: PathBuf,
        cause: Box<dyn Error + Send + Sync>,
    },
    #[error(
        "state directory {} cannot be written: {kind}; a restart would bring back an earlier table",
        directory.display()
    )]
    Unwritable { directory: PathBuf, kind: ErrorKind },
}

#[derive(Debug, thiserror::Error)]
#[error("file {name} is {flaw} at byte {offset}")]
struct FlawedFile {
    name: &'static str,
    flaw: Flaw,
    offset: usize,
}

/// What a directory held.
pub(super) struct Saved {
    pub election_id: u64,
    /// An image file, numbered by its generation.
    pub image: Option<Record>,
    /// The encoded requests that made the generations after it, in order.
    pub journal: Vec<Bytes>,
}

#[derive(Debug)]
pub(super) struct Store {
    directory: PathBuf,
    /// This file is locked, which keeps a second card out of the directory.
    election: File,
    journal: File,
    /// `None` if the next generation cannot be appended to the journal.
    journal_size: Option<JournalSize>,
    /// Damage is reported until the card restarts.
    damage: Option<StateError>,
    /// A failure to write is reported until a write succeeds.
    failure: Option<Failure>,
}

#[derive(Debug, Clone, Copy, Default)]
struct JournalSize {
    bytes: u64,
    records: u64,
}

impl JournalSize {
    fn has_room(self) -> bool {
        self.bytes < MAX_JOURNAL_BYTES && self.records < MAX_JOURNAL_RECORDS
    }
}

#[derive(Debug)]
struct Failure {
    at: Instant,
    error: StateError,
}

impl Store {
    /// Creates the directory if need be, locks it, and reads what it holds.
    pub fn open(directory: &Path) -> Result<(Self, Saved), OpenError> {
        Self::try_open(directory).map_err(|cause| OpenError {
            directory: directory.into(),
            cause,
        })
    }

    fn try_open(directory: &Path) -> Result<(Self, Saved), OpenCause> {
        fs::create_dir_all(directory)?;
        let election = open_or_create(&directory.join(ELECTION_FILE))?;
        let journal = open_or_create(&directory.join(JOURNAL_FILE))?;
        election.try_lock().map_err(|_| OpenCause::InUse)?;
        remove_temporary_files(directory)?;
        let mut store = Self {
            directory: directory.into(),
            election,
            journal,
            journal_size: None,
            damage: None,
            failure: None,
        };
        let saved = store.read_saved()?;
        // Writing the file now claims its room, so that a disk that fills up later cannot keep an
        // id from being stored.
        if let Err(error) = store.save_election_id(saved.election_id) {
            store.note_failure(&error);
        }
        Ok((store, saved))
    }

    fn read_saved(&mut self) -> Result<Saved, OpenCause> {
        let election = self.read(ELECTION_FILE)?;
        let image = self.read(IMAGE_FILE)?.pop();
        let records = self.read(JOURNAL_FILE)?;
        let journal = match &image {
            Some(image) => requests_after(image.number, records),
            None => Vec::new(),
        };
        Ok(Saved {
            election_id: election.first().map_or(0, |record| record.number),
            image,
            journal,
        })
    }

    /// The sound records at the start of a file. Anything after them is noted as damage.
    fn read(&mut self, name: &'static str) -> Result<Vec<Record>, OpenCause> {
        let mut rest = read_if_present(&self.directory.join(name))?;
        let size = rest.len();
        let mut records = Vec::new();
        while !rest.is_empty() {
            let offset = size - rest.len();
            match record::decode(&mut rest) {
                Ok(record) => records.push(record),
                // A card that dies while it appends leaves part of a record, which is no damage.
                Err(DecodeError::Flawed(Flaw::Cut)) if name == JOURNAL_FILE => break,
                Err(DecodeError::Flawed(flaw)) => {
                    self.note_damage(FlawedFile { name, flaw, offset });
                    break;
                }
                Err(DecodeError::Version(version)) => return Err(OpenCause::Version(version)),
            }
        }
        Ok(records)
    }

    pub fn note_damage(&mut self, cause: impl Error + Send + Sync + 'static) {
        self.damage = Some(StateError::Damaged {
            directory: self.directory.clone(),
            cause: Box::new(cause),
        });
    }

    /// What is wrong, if anything. A failure to write matters more than past damage.
    pub fn error(&self) -> Option<&StateError> {
        match &self.failure {
            Some(failure) => Some(&failure.error),
            None => self.damage.as_ref(),
        }
    }

    pub fn save_election_id(&mut self, id: u64) -> io::Result<()> {
        self.election.rewind()?;
        self.election.write_all(&record::encode(id, &[]))?;
        self.election.set_len(HEADER_BYTES as u64)?;
        self.election.sync_data()
    }

    /// Stores a generation as a whole image. A failure leaves an earlier generation stored.
    pub fn save_image(&mut self, generation: u64, image: &Image) {
        self.journal_size = None;
        match self.replace_image(generation, image) {
            Ok(()) => self.note_success(JournalSize::default()),
            Err(error) => self.note_failure(&error),
        }
    }

    /// Stores a generation as the request that made it, or else as a whole image. A failure leaves
    /// an earlier generation stored.
    pub fn save_patched(&mut self, generation: u64, image: &Image, request: &[u8]) {
        if let Some(size) = self.journal_size
            && size.has_room()
        {
            self.append(generation, request, size);
        } else if !self.has_just_failed() {
            self.save_image(generation, image);
        }
    }

    pub fn is_retry_due(&self) -> bool {
        self.failure.is_some() && !self.has_just_failed()
    }

    /// Tries the directory again for a card that has no image, and so nothing else to store.
    pub fn retry_election_id(&mut self, id: u64) {
        match self.save_election_id(id) {
            Ok(()) => self.failure = None,
            Err(error) => self.note_failure(&error),
        }
    }

    /// Makes sure that this generation, the newest, is on the disk.
    pub fn flush(&mut self, generation: u64, image: &Image) {
        if self.failure.is_some() {
            self.save_image(generation, image);
        } else if let Err(error) = self.journal.sync_data() {
            self.note_failure(&error);
        }
    }

    fn append(&mut self, generation: u64, request: &[u8], before: JournalSize) {
        match self.journal.write_all(&record::encode(generation, request)) {
            Ok(()) => self.note_success(JournalSize {
                bytes: before.bytes + request.len() as u64,
                records: before.records + 1,
            }),
            Err(error) => self.note_failure(&error),
        }
    }

    fn replace_image(&mut self, generation: u64, image: &Image) -> io::Result<()> {
        let record = record::encode(generation, &image.to_bytes());
        write_atomically(&self.directory.join(IMAGE_FILE), &record)?;
        // The rename must be on the disk before the journal is emptied.
        #[cfg(unix)]
        File::open(&self.directory)?.sync_all()?;
        self.journal.set_len(0)?;
        self.journal.rewind()
    }

    fn has_just_failed(&self) -> bool {
        self.failure
            .as_ref()
            .is_some_and(|failure| failure.at.elapsed() < RETRY_INTERVAL)
    }

    fn note_success(&mut self, journal_size: JournalSize) {
        self.journal_size = Some(journal_size);
        self.failure = None;
    }

    fn note_failure(&mut self, error: &io::Error) {
        self.journal_size = None;
        self.failure = Some(Failure {
            at: Instant::now(),
            error: StateError::Unwritable {
                directory: self.directory.clone(),
                kind: error.kind(),
            },
        });
    }
}

/// The requests of the generations that follow `generation` without a gap.
fn requests_after(generation: u64, journal: Vec<Record>) -> Vec<Bytes> {
    let mut requests = Vec::new();
    for record in journal {
        // Records up to the image's own generation are left over from before it was written.
        if record.number <= generation {
            continue;
        }
        if record.number - generation != requests.len() as u64 + 1 {
            break;
        }
        requests.push(record.bytes);
    }
    requests
}

fn open_or_create(path: &Path) -> io::Result<File> {
    OpenOptions::new()
        .read(true)
        .write(true)
        .create(true)
        .truncate(false)
        .open(path)
}

/// A file's bytes, up to the size of the largest record. A missing file is an empty one.
fn read_if_present(path: &Path) -> io::Result<Bytes> {
    let file = match File::open(path) {
        Ok(file) => file,
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Bytes::new()),
        Err(error) => return Err(error),
    };
    let mut bytes = Vec::new();
    file.take(MAX_IMAGE_BYTES + HEADER_BYTES as u64)
        .read_to_end(&mut bytes)?;
    Ok(bytes.into())
}

/// Removes what is left of images that a card was writing when it died.
fn remove_temporary_files(directory: &Path) -> io::Result<()> {
    for entry in fs::read_dir(directory)?.flatten() {
        if entry
            .file_name()
            .to_string_lossy()
            .starts_with(TEMPORARY_PREFIX)
        {
            fs::remove_file(entry.path())?;
        }
    }
    Ok(())
}
