//! The state directory. Whenever the card dies, what is there makes a whole generation.
//!
//! Each file is made of [records](super::record):
//!
//! ```text
//! election   one record of no bytes, numbered by the election id; rewritten in place
//! image      one record, numbered by its generation, of an image file; replaced by a rename
//! journal    a record for each later generation, of the PatchRequest that made it
//! tables/    a directory for each table but the default one, with its own image and journal
//! ```

use std::collections::{BTreeMap, BTreeSet};
use std::error::Error;
use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind, Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::record::{self, DecodeError, Flaw, HEADER_BYTES, Record, VERSION};
use crate::image::{Image, MAX_IMAGE_BYTES, TEMPORARY_PREFIX, write_atomically};
use crate::route::TableName;

const ELECTION_FILE: &str = "election";
const IMAGE_FILE: &str = "image";
const JOURNAL_FILE: &str = "journal";
const TABLES_DIRECTORY: &str = "tables";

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
    pub tables: Vec<SavedTable>,
}

pub(super) struct SavedTable {
    pub name: TableName,
    /// An image file, numbered by its generation.
    pub image: Record,
    /// The encoded requests that made the generations after it, in order.
    pub journal: Vec<Bytes>,
}

/// It keeps no journal open, since a card may have more tables than it may open files.
#[derive(Debug)]
pub(super) struct Store {
    directory: PathBuf,
    /// This file is locked, which keeps a second card out of the directory.
    election: File,
    /// The journals to which the next generation can be appended.
    journals: BTreeMap<TableName, JournalSize>,
    /// Damage is reported until the card restarts.
    damage: Option<StateError>,
    /// The tables whose last write failed.
    behind: BTreeSet<TableName>,
    /// The last failure to write. It is reported until nothing is behind.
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
        election.try_lock().map_err(|_| OpenCause::InUse)?;
        let mut store = Self {
            directory: directory.into(),
            election,
            journals: BTreeMap::new(),
            damage: None,
            behind: BTreeSet::new(),
            failure: None,
        };
        let saved = store.read_saved()?;
        // Writing the file now claims its room, so that a disk that fills up later cannot keep an
        // id from being stored.
        store.retry_election_id(saved.election_id);
        Ok((store, saved))
    }

    fn directory_of(&self, table: &TableName) -> PathBuf {
        if table.is_default() {
            self.directory.clone()
        } else {
            self.directory.join(TABLES_DIRECTORY).join(table.as_str())
        }
    }

    fn read_saved(&mut self) -> Result<Saved, OpenCause> {
        let election = self.read(&TableName::default(), ELECTION_FILE)?;
        let mut tables = Vec::new();
        for name in stored_tables(&self.directory)? {
            remove_temporary_files(&self.directory_of(&name))?;
            let image = self.read(&name, IMAGE_FILE)?.pop();
            let records = self.read(&name, JOURNAL_FILE)?;
            if let Some(image) = image {
                let journal = requests_after(image.number, records);
                tables.push(SavedTable {
                    name,
                    image,
                    journal,
                });
            }
        }
        Ok(Saved {
            election_id: election.first().map_or(0, |record| record.number),
            tables,
        })
    }

    /// The sound records at the start of a file. Anything after them is noted as damage.
    fn read(&mut self, table: &TableName, name: &'static str) -> Result<Vec<Record>, OpenCause> {
        let mut rest = read_if_present(&self.directory_of(table).join(name))?;
        let size = rest.len();
        let mut records = Vec::new();
        while !rest.is_empty() {
            let offset = size - rest.len();
            match record::decode(&mut rest) {
                Ok(record) => records.push(record),
                // A card that dies while it appends leaves part of a record, which is no damage.
                Err(DecodeError::Flawed(Flaw::Cut)) if name == JOURNAL_FILE => break,
                Err(DecodeError::Flawed(flaw)) => {
                    self.note_damage(table, FlawedFile { name, flaw, offset });
                    break;
                }
                Err(DecodeError::Version(version)) => return Err(OpenCause::Version(version)),
            }
        }
        Ok(records)
    }

    pub fn note_damage(&mut self, table: &TableName, cause: impl Error + Send + Sync + 'static) {
        self.damage = Some(StateError::Damaged {
            directory: self.directory_of(table),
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

    /// Like [`Self::save_election_id`], where a failure is only to be reported.
    pub fn retry_election_id(&mut self, id: u64) {
        let outcome = self.save_election_id(id);
        self.note_outcome(outcome);
    }

    /// Stores a generation as a whole image. A failure leaves an earlier generation stored.
    pub fn save_image(&mut self, table: &TableName, generation: u64, image: &Image) {
        let outcome = self.replace_image(table, generation, image);
        self.note_written(table, outcome.map(|()| JournalSize::default()));
    }

    /// Stores a generation as the request that made it, or else as a whole image. A failure leaves
    /// an earlier generation stored.
    pub fn save_patched(
        &mut self,
        table: &TableName,
        generation: u64,
        image: &Image,
        request: &[u8],
    ) {
        if let Some(&size) = self.journals.get(table)
            && size.has_room()
        {
            let outcome = self.append(table, &record::encode(generation, request));
            let longer = JournalSize {
                bytes: size.bytes + request.len() as u64,
                records: size.records + 1,
            };
            self.note_written(table, outcome.map(|()| longer));
        } else if self.has_just_failed() {
            self.journals.remove(table);
            self.behind.insert(table.clone());
        } else {
            self.save_image(table, generation, image);
        }
    }

    pub fn remove(&mut self, table: &TableName) {
        let outcome = self.remove_files(table);
        self.note_written(table, outcome.map(|()| JournalSize::default()));
        self.journals.remove(table);
    }

    pub fn is_retry_due(&self) -> bool {
        self.failure.is_some() && !self.has_just_failed()
    }

    /// The tables that must be stored, or removed, again.
    pub fn behind(&self) -> BTreeSet<TableName> {
        self.behind.clone()
    }

    /// Waits until every journal is on the disk.
    pub fn flush(&mut self) {
        for (table, size) in self.journals.clone() {
            if size.records > 0 {
                let synced = self.journal(&table).and_then(|journal| journal.sync_data());
                self.note_written(&table, synced.map(|()| size));
            }
        }
    }

    fn journal(&self, table: &TableName) -> io::Result<File> {
        let path = self.directory_of(table).join(JOURNAL_FILE);
        OpenOptions::new().append(true).open(path)
    }

    fn append(&self, table: &TableName, record: &[u8]) -> io::Result<()> {
        self.journal(table)?.write_all(record)
    }

    fn replace_image(&self, table: &TableName, generation: u64, image: &Image) -> io::Result<()> {
        let directory = self.directory_of(table);
        if !table.is_default() && !directory.exists() {
            fs::create_dir_all(&directory)?;
            sync_directory(&self.directory.join(TABLES_DIRECTORY))?;
            sync_directory(&self.directory)?;
        }
        let record = record::encode(generation, &image.to_bytes());
        write_atomically(&directory.join(IMAGE_FILE), &record)?;
        // The rename must be on the disk before the journal is emptied.
        sync_directory(&directory)?;
        File::create(directory.join(JOURNAL_FILE))?;
        Ok(())
    }

    /// The journal goes first, or it could be taken for that of a later table of this name.
    fn remove_files(&self, table: &TableName) -> io::Result<()> {
        let directory = self.directory_of(table);
        for name in [JOURNAL_FILE, IMAGE_FILE] {
            unless_absent(fs::remove_file(directory.join(name)))?;
            unless_absent(sync_directory(&directory))?;
        }
        if !table.is_default() {
            unless_absent(fs::remove_dir_all(directory))?;
        }
        Ok(())
    }

    fn has_just_failed(&self) -> bool {
        self.failure
            .as_ref()
            .is_some_and(|failure| failure.at.elapsed() < RETRY_INTERVAL)
    }

    fn note_written(&mut self, table: &TableName, outcome: io::Result<JournalSize>) {
        if let Ok(size) = outcome {
            self.journals.insert(table.clone(), size);
            self.behind.remove(table);
        } else {
            self.journals.remove(table);
            self.behind.insert(table.clone());
        }
        self.note_outcome(outcome);
    }

    fn note_outcome<T>(&mut self, outcome: io::Result<T>) {
        match outcome {
            Ok(_) if self.behind.is_empty() => self.failure = None,
            Ok(_) => {}
            Err(error) => {
                self.failure = Some(Failure {
                    at: Instant::now(),
                    error: StateError::Unwritable {
                        directory: self.directory.clone(),
                        kind: error.kind(),
                    },
                });
            }
        }
    }
}

/// The default table, and each that has a directory.
fn stored_tables(directory: &Path) -> io::Result<BTreeSet<TableName>> {
    let mut names = BTreeSet::from([TableName::default()]);
    for entry in unless_absent(fs::read_dir(directory.join(TABLES_DIRECTORY)))?
        .into_iter()
        .flatten()
    {
        let entry = entry?;
        if entry.path().is_dir()
            && let Ok(name) = entry.file_name().to_string_lossy().parse()
        {
            names.insert(name);
        }
    }
    Ok(names)
}

fn unless_absent<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        outcome => outcome.map(Some),
    }
}

fn sync_directory(directory: &Path) -> io::Result<()> {
    if cfg!(unix) {
        File::open(directory)?.sync_all()?;
    }
    Ok(())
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
    let Some(file) = unless_absent(File::open(path))? else {
        return Ok(Bytes::new());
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
