//! Follows the dump files that a daemon writes from time to time.
//!
//! A daemon may dump each of its tables to files of their own, so a directory's current state is
//! the newest file of each table. A file is read only after it has stopped changing, since a dump
//! that is cut between two records looks whole.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::mpsc::SyncSender;
use std::thread;
use std::time::{Duration, SystemTime};

use super::Input;
use crate::feed::{self, AddPath, Tally};
use crate::ingest::Loader;
use crate::rib::Rib;
use crate::route::Event;

/// Also how long files must stay unchanged.
const POLL_INTERVAL: Duration = Duration::from_secs(1);
/// How many of a directory's newest files are looked at.
const NEWEST_FILES: usize = 64;

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Version {
    modified: SystemTime,
    path: PathBuf,
    size: u64,
}

/// The current files, oldest first, or why they cannot be listed.
type Listing = Result<Vec<Version>, String>;

pub(super) fn start(
    paths: Vec<PathBuf>,
    add_path: AddPath,
    core: SyncSender<Input>,
) -> io::Result<()> {
    let follow = move || {
        let (mut seen, mut read): (Option<Listing>, Option<Listing>) = (None, None);
        loop {
            let listing = list(&paths);
            if seen.as_ref() == Some(&listing) && read != seen {
                let loaded = listing.clone().and_then(|files| load(&files, add_path));
                // A file that changed while it was being read gets another try.
                if list(&paths) == listing {
                    read = seen;
                    if core.send(Input::Followed(loaded)).is_err() {
                        return;
                    }
                }
            }
            seen = Some(listing);
            thread::sleep(POLL_INTERVAL);
        }
    };
    thread::Builder::new()
        .name("follow".into())
        .spawn(follow)
        .map(drop)
}

fn list(paths: &[PathBuf]) -> Listing {
    let each = paths
        .iter()
        .map(|path| current_files(path).map_err(|error| format!("{}: {error}", path.display())));
    Ok(each.collect::<Result<Vec<_>, _>>()?.concat())
}

fn current_files(path: &Path) -> io::Result<Vec<Version>> {
    let version = |path: PathBuf| {
        fs::metadata(&path).and_then(|metadata| {
            Ok(Version {
                modified: metadata.modified()?,
                size: metadata.len(),
                path,
            })
        })
    };
    if !path.is_dir() {
        return Ok(vec![version(path.into())?]);
    }
    // Hidden names are what careful writers use until a file is whole.
    let visible = fs::read_dir(path)?.flatten().filter(|entry| {
        !entry.file_name().as_encoded_bytes().starts_with(b".") && entry.path().is_file()
    });
    let mut files: Vec<Version> = visible
        .filter_map(|entry| version(entry.path()).ok())
        .filter(|file| file.size > 0)
        .collect();
    files.sort_by(|older, newer| newer.cmp(older));
    files.truncate(NEWEST_FILES);
    let mut tables = BTreeSet::new();
    files.retain(|file| tables.insert(table_of(&file.path)));
    files.reverse();
    if files.is_empty() {
        Err(io::Error::other("there is no dump in it yet"))
    } else {
        Ok(files)
    }
}

/// The collector and table that a dump starts with. Other formats do not say.
fn table_of(path: &Path) -> Option<String> {
    let mut batch = Vec::new();
    feed::open(File::open(path).ok()?, AddPath::Auto)
        .ok()?
        .next_batch(&mut batch, &mut Tally::default())
        .ok()?;
    batch.into_iter().find_map(|event| {
        if let Event::SnapshotBegin { table, .. } = event {
            Some(table)
        } else {
            None
        }
    })
}

fn load(files: &[Version], add_path: AddPath) -> Result<Box<Rib>, String> {
    let loader = Loader::new().choosing(Default::default(), add_path);
    let loaded = files
        .iter()
        .try_fold(loader, |loader, file| loader.read_file(&file.path))
        .and_then(Loader::finish_keeping_paths);
    Ok(Box::new(
        loaded
            .map_err(|error| error.to_string())?
            .rib
            .unwrap_or_default(),
    ))
}
