//! Finds the dump files that stand for a daemon's tables now.
//!
//! A daemon may dump each of its tables to files of their own, so a directory's state is the newest
//! finished file of each table. A file is finished once it has stopped changing, since a dump that
//! is cut between two records looks whole. Files are held open, so that one can be read to its end
//! although a newer one takes its name.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::io::{self, Seek};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use crate::feed::{self, AddPath, Tally};
use crate::route::{Event, KeyKind, Peer};

/// How many of a directory's newest files are looked at.
const NEWEST_FILES: usize = 64;
/// A dump's first routes come within this many records.
const HEAD_RECORDS: usize = 4;

/// Why there are no dumps to read.
#[derive(Debug, thiserror::Error)]
pub(super) enum DumpError {
    #[error("{}: {cause}", path.display())]
    Unreadable { path: PathBuf, cause: io::Error },
    #[error("{}: there is no dump in it yet", .0.display())]
    Empty(PathBuf),
    #[error(
        "{} and {} are different tables of the same peers and family, so it is unclear which to use; give each a directory of its own",
        .0.display(), .1.display()
    )]
    Ambiguous(PathBuf, PathBuf),
}

/// A file as it was at one time. Versions sort by age, the oldest first.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Version {
    pub modified: SystemTime,
    pub path: PathBuf,
    size: u64,
}

pub(super) struct DumpFile {
    pub version: Version,
    file: File,
}

impl DumpFile {
    fn open(path: PathBuf) -> io::Result<Self> {
        let file = File::open(&path)?;
        Ok(Self {
            version: version(path, &file.metadata()?)?,
            file,
        })
    }

    pub fn is_unchanged(&self) -> bool {
        let now = self
            .file
            .metadata()
            .and_then(|metadata| version(self.version.path.clone(), &metadata));
        now.is_ok_and(|now| now == self.version)
    }

    /// The file, from its start.
    pub fn reader(&self) -> io::Result<&File> {
        (&self.file).rewind()?;
        Ok(&self.file)
    }

    /// `None` for a format that does not name its table.
    fn head(&self) -> Option<Head> {
        let mut feed = feed::open(self.reader().ok()?, AddPath::Auto).ok()?;
        let mut events = Vec::new();
        for _ in 0..HEAD_RECORDS {
            if !matches!(
                feed.next_batch(&mut events, &mut Tally::default()),
                Ok(true)
            ) {
                break;
            }
        }
        let family = events
            .iter()
            .flat_map(Event::prefixes)
            .map(|nlri| nlri.family())
            .next();
        events.into_iter().find_map(|event| match event {
            Event::SnapshotBegin { table, peers } => {
                // BIRD lists a peer with no address, for its own routes, in every table.
                let peers = peers
                    .into_iter()
                    .filter(|peer| !peer.address.is_unspecified());
                Some(Head {
                    table,
                    family,
                    peers: peers.collect(),
                })
            }
            _ => None,
        })
    }
}

fn version(path: PathBuf, metadata: &fs::Metadata) -> io::Result<Version> {
    Ok(Version {
        modified: metadata.modified()?,
        size: metadata.len(),
        path,
    })
}

/// What the start of an MRT dump says of it.
#[derive(Debug)]
struct Head {
    /// The collector, and its name for the table.
    table: String,
    family: Option<KeyKind>,
    peers: BTreeSet<Peer>,
}

impl Head {
    /// Whether reading one dump would take away routes of the other.
    fn clashes_with(&self, other: &Self) -> bool {
        self.table != other.table
            && self.family.is_some()
            && self.family == other.family
            && !self.peers.is_disjoint(&other.peers)
    }
}

/// Opens a followed file, or the newest files of a followed directory, the newest first.
pub(super) fn open(path: &Path) -> Result<Vec<DumpFile>, DumpError> {
    let unreadable = |cause| DumpError::Unreadable {
        path: path.into(),
        cause,
    };
    if !path.is_dir() {
        return Ok(vec![DumpFile::open(path.into()).map_err(unreadable)?]);
    }
    let mut versions = Vec::new();
    for entry in fs::read_dir(path).map_err(unreadable)?.flatten() {
        // Hidden names are what careful writers use until a file is whole.
        if !entry.file_name().as_encoded_bytes().starts_with(b".")
            && let Ok(metadata) = fs::metadata(entry.path())
            && metadata.is_file()
            && metadata.len() > 0
        {
            versions.push(version(entry.path(), &metadata).map_err(unreadable)?);
        }
    }
    versions.sort();
    let mut files = Vec::new();
    for version in versions.into_iter().rev().take(NEWEST_FILES) {
        match DumpFile::open(version.path.clone()) {
            Ok(file) => files.push(file),
            // Old dumps are deleted now and then.
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            Err(cause) => {
                return Err(DumpError::Unreadable {
                    path: version.path,
                    cause,
                });
            }
        }
    }
    if files.is_empty() {
        return Err(DumpError::Empty(path.into()));
    }
    Ok(files)
}

/// The files that stand for the tables now.
#[derive(Default)]
pub(super) struct Current {
    /// Oldest first.
    pub files: Vec<DumpFile>,
    /// The longest time between a table's last two dumps, if any has two.
    pub period: Option<Duration>,
}

/// Chooses among the files of one followed path, which come newest first. `None` if a table has no
/// finished dump yet.
pub(super) fn current(files: Vec<DumpFile>) -> Result<Option<Current>, DumpError> {
    let mut tables: BTreeMap<Option<String>, Vec<(DumpFile, Option<Head>)>> = BTreeMap::new();
    for file in files {
        let head = file.head();
        let finished = tables
            .entry(head.as_ref().map(|head| head.table.clone()))
            .or_default();
        if file.is_unchanged() {
            finished.push((file, head));
        }
    }
    let mut chosen: Vec<(DumpFile, Option<Head>)> = Vec::new();
    let mut period = None;
    for finished in tables.into_values() {
        if let [(newest, _), (before, _), ..] = finished.as_slice() {
            period = period.max(
                newest
                    .version
                    .modified
                    .duration_since(before.version.modified)
                    .ok(),
            );
        }
        let Some((file, head)) = finished.into_iter().next() else {
            return Ok(None);
        };
        let clashes = |other: &Option<Head>| {
            head.as_ref()
                .zip(other.as_ref())
                .is_some_and(|(head, other)| head.clashes_with(other))
        };
        if let Some((other, _)) = chosen.iter().find(|(_, other)| clashes(other)) {
            return Err(DumpError::Ambiguous(
                other.version.path.clone(),
                file.version.path,
            ));
        }
        chosen.push((file, head));
    }
    let mut files: Vec<DumpFile> = chosen.into_iter().map(|(file, _)| file).collect();
    files.sort_by(|one, other| one.version.cmp(&other.version));
    Ok(Some(Current { files, period }))
}
