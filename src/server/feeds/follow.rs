//! Follows the dump files that a daemon writes from time to time.
//!
//! A daemon may dump each of its tables to files of their own, so a directory's current state is
//! the newest file of each table. A file is read only after it has stopped changing, since a dump
//! that is cut between two records looks whole.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, SystemTime};

use crate::feed::{self, AddPath, Tally};
use crate::ingest::{LoadError, Loader};
use crate::rib::Rib;
use crate::route::{Event, ScopeChoice};
use crate::server::config::Endpoints;
use crate::server::driver::{CoreHandle, Stopped};
use crate::server::ribs::FeedInput;

/// Also how long files must stay unchanged.
const POLL_INTERVAL: Duration = Duration::from_secs(1);
/// How many of a directory's newest files are looked at.
const NEWEST_FILES: usize = 64;

/// A file as it was at one time. Versions sort by age, the oldest first.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Version {
    modified: SystemTime,
    path: PathBuf,
    size: u64,
}

impl Version {
    fn of(path: PathBuf) -> io::Result<Self> {
        let metadata = fs::metadata(&path)?;
        Ok(Self {
            modified: metadata.modified()?,
            size: metadata.len(),
            path,
        })
    }
}

/// A followed path that cannot be listed.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{}: {cause}", path.display())]
struct ListError {
    path: PathBuf,
    /// In the system's words, so that two errors can be compared.
    cause: String,
}

/// The current files, oldest first.
type Listing = Result<Vec<Version>, ListError>;

/// Follows the dumps for as long as the core runs.
pub(in crate::server) fn follow_dumps(endpoints: &Endpoints, core: CoreHandle) -> io::Result<()> {
    let paths = endpoints.follow.clone();
    let add_path = endpoints.add_path;
    thread::Builder::new()
        .name("follow".into())
        .spawn(move || follow(&paths, add_path, &core))?;
    Ok(())
}

fn follow(paths: &[PathBuf], add_path: AddPath, core: &CoreHandle) -> Result<(), Stopped> {
    let mut last_seen = None;
    let mut last_read = None;
    loop {
        let listing = list(paths);
        let is_stable = last_seen.as_ref() == Some(&listing);
        if is_stable && last_read != last_seen {
            let input = read(&listing, add_path);
            // A file that changed while it was being read gets another try.
            if list(paths) == listing {
                last_read = last_seen;
                core.feed(input)?;
            }
        }
        last_seen = Some(listing);
        thread::sleep(POLL_INTERVAL);
    }
}

fn list(paths: &[PathBuf]) -> Listing {
    let mut files = Vec::new();
    for path in paths {
        let current = current_files(path).map_err(|error| ListError {
            path: path.clone(),
            cause: error.to_string(),
        })?;
        files.extend(current);
    }
    Ok(files)
}

fn current_files(path: &Path) -> io::Result<Vec<Version>> {
    if !path.is_dir() {
        return Ok(vec![Version::of(path.into())?]);
    }
    let mut files = Vec::new();
    for entry in fs::read_dir(path)?.flatten() {
        // Hidden names are what careful writers use until a file is whole.
        let is_hidden = entry.file_name().as_encoded_bytes().starts_with(b".");
        if !is_hidden
            && entry.path().is_file()
            && let Ok(file) = Version::of(entry.path())
            && file.size > 0
        {
            files.push(file);
        }
    }
    files.sort();

    let mut tables = BTreeSet::new();
    let mut current = Vec::new();
    for file in files.into_iter().rev().take(NEWEST_FILES) {
        if tables.insert(table_of(&file.path)) {
            current.push(file);
        }
    }
    if current.is_empty() {
        return Err(io::Error::other("there is no dump in it yet"));
    }
    current.reverse();
    Ok(current)
}

/// The collector and table that a dump starts with. Other formats do not say.
fn table_of(path: &Path) -> Option<String> {
    let file = File::open(path).ok()?;
    let mut feed = feed::open(file, AddPath::Auto).ok()?;
    let mut batch = Vec::new();
    feed.next_batch(&mut batch, &mut Tally::default()).ok()?;
    batch.into_iter().find_map(|event| match event {
        Event::SnapshotBegin { table, .. } => Some(table),
        _ => None,
    })
}

fn read(listing: &Listing, add_path: AddPath) -> FeedInput {
    let files = match listing {
        Ok(files) => files,
        Err(error) => return FeedInput::DumpFailed(error.to_string()),
    };
    match load(files, add_path) {
        Ok(rib) => FeedInput::DumpRead(Box::new(rib)),
        Err(error) => FeedInput::DumpFailed(error.to_string()),
    }
}

fn load(files: &[Version], add_path: AddPath) -> Result<Rib, LoadError> {
    let mut loader = Loader::new().choosing(ScopeChoice::default(), add_path);
    for file in files {
        loader = loader.read_file(&file.path)?;
    }
    Ok(loader.finish_keeping_paths()?.rib.unwrap_or_default())
}
