//! Follows the dump files that a daemon writes from time to time.

use std::io;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, SystemTime};

use super::dumps::{self, Current, DumpError, DumpFile, Version};
use crate::ingest::{LoadError, Loader};
use crate::route::ScopeChoice;
use crate::server::config::SharedConfig;
use crate::server::driver::CoreHandle;
use crate::server::ribs::{Dump, FeedInput, Omissions};
use crate::server::worker;

/// Also how long a file must stay unchanged to count as finished.
const POLL_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Debug, thiserror::Error)]
enum FollowError {
    #[error(transparent)]
    Dumps(#[from] DumpError),
    #[error(transparent)]
    Load(#[from] LoadError),
}

/// What a read was of. The same is not read twice in a row.
#[derive(PartialEq, Eq)]
struct Reading {
    versions: Vec<Version>,
    scope: ScopeChoice,
}

struct Follower {
    config: Arc<SharedConfig>,
    last_reading: Option<Reading>,
    /// When the newest of the files that were last read was written.
    last_written: Option<SystemTime>,
}

/// Follows the dumps for as long as the core runs.
pub(in crate::server) fn follow_dumps(
    config: Arc<SharedConfig>,
    core: CoreHandle,
) -> io::Result<()> {
    let mut follower = Follower {
        config,
        last_reading: None,
        last_written: None,
    };
    worker::spawn("follow", move || {
        let mut last_error = None;
        loop {
            let input = match follower.poll() {
                Ok(None) => continue,
                Ok(Some(dump)) => {
                    last_error = None;
                    FeedInput::DumpRead(dump)
                }
                Err(error) if last_error == Some(error.to_string()) => continue,
                Err(error) => {
                    last_error = Some(error.to_string());
                    FeedInput::DumpFailed(error.to_string())
                }
            };
            if core.feed(input).is_err() {
                return;
            }
        }
    })
}

impl Follower {
    /// Waits for one interval, and reads the dumps if they are news.
    fn poll(&mut self) -> Result<Option<Dump>, FollowError> {
        let current = match self.wait_for_current() {
            Ok(Some(current)) => current,
            Ok(None) => return Ok(None),
            Err(error) => {
                // Once the fault is mended, even the old files must be read, to clear its alarm.
                self.last_reading = None;
                return Err(error.into());
            }
        };
        let reading = Reading {
            versions: current
                .files
                .iter()
                .map(|file| file.version.clone())
                .collect(),
            scope: self.config.settings().source.scope.clone(),
        };
        if self.last_reading.as_ref() == Some(&reading) {
            return Ok(None);
        }
        let dump = self.load(&current, &reading.scope);
        // A file that was written to while it was being read gets another try.
        if !current.files.iter().all(DumpFile::is_unchanged) {
            return Ok(None);
        }
        self.last_reading = Some(reading);
        dump.map(Some)
    }

    fn wait_for_current(&self) -> Result<Option<Current>, DumpError> {
        let paths = self.config.endpoints.follow.iter();
        let opened: Result<Vec<_>, _> = paths.map(|path| dumps::open(path)).collect();
        thread::sleep(POLL_INTERVAL);
        let mut all = Current::default();
        for files in opened? {
            let Some(current) = dumps::current(files)? else {
                return Ok(None);
            };
            all.files.extend(current.files);
            all.period = all.period.max(current.period);
        }
        Ok(Some(all))
    }

    fn load(&mut self, current: &Current, scope: &ScopeChoice) -> Result<Dump, FollowError> {
        let mut loader = Loader::new().choosing(scope.clone(), self.config.endpoints.add_path);
        loader = loader.peer(
            self.config
                .settings()
                .policy
                .only_peer
                .filter(|_| is_outgoing(scope)),
        );
        for file in &current.files {
            let path = &file.version.path;
            let reader = file.reader().map_err(|cause| DumpError::Unreadable {
                path: path.clone(),
                cause,
            })?;
            loader = loader.read(&path.display().to_string(), reader)?;
        }
        let loaded = loader.finish_keeping_paths()?;

        let written = current.files.iter().map(|file| file.version.modified);
        let oldest = written.clone().min();
        let newest = written.max();
        // A single file that is replaced shows its period only from one read to the next.
        let since_last = newest
            .zip(self.last_written)
            .and_then(|(new, old)| new.duration_since(old).ok());
        self.last_written = newest;
        Ok(Dump {
            rib: Box::new(loaded.rib.unwrap_or_default()),
            omissions: Omissions::from(&loaded.summary.tally),
            age: oldest
                .and_then(|time| time.elapsed().ok())
                .unwrap_or_default(),
            period: current.period.or(since_last),
        })
    }
}

/// Such a view has a table for each client, so the loader needs `--peer`. For the others the policy
/// applies it, and `explain` can still show the other peers' paths.
fn is_outgoing(scope: &ScopeChoice) -> bool {
    scope.view.is_some_and(|view| view.is_outgoing())
}
