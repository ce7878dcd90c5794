//! A table that one thread changes while others look up in it.
//!
//! The compiler patches its own copy of each memory. Readers are moved to that copy, their own is
//! caught up, and they are moved back. So they stay, but for some microseconds, on the words that
//! their caches hold. A reader is never waited for long: if one keeps a copy, it is left to it, and
//! the next write makes another.

#[cfg(test)]
mod tests;

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;
use std::time::{Duration, Instant};

use arc_swap::{ArcSwap, Guard};

use crate::compiler::{ADMIT_ALL, Compiler, Headroom, Rebuilds, Update, UpdateError};
use crate::fib::{Change, Fib};
use crate::image::{Image, Memory};
use crate::route::{Hop, ParseError, Prefix, Via};
use crate::scheme::dataplane::Dataplane;
use crate::scheme::{DefaultRoute, Schemes, Scrutiny};

/// How long the writer waits for readers to leave a copy. It is a fraction of the time that making
/// another would take.
const PATIENCE: Duration = Duration::from_micros(200);

/// The writer of tables that take route changes, while [readers](LiveReader) look up in them.
///
/// ```
/// use std::net::IpAddr;
///
/// use fibforge::{Fib, Hop, KeyKind, LiveTable, Schemes};
///
/// let routes = Fib::new(KeyKind::Ipv4, [("10.0.0.0/8".parse()?, Hop::Drop)])?;
/// let mut table = LiveTable::new(&[routes], &Schemes::default())?;
/// let reader = table.reader();
///
/// table.apply([("10.1.0.0/16".parse()?, Some(Hop::Punt))])?;
/// let address: IpAddr = "10.1.2.3".parse()?;
/// let other_thread = std::thread::spawn(move || reader.snapshot().lookup(address).cloned());
/// assert_eq!(other_thread.join().unwrap(), Some(Hop::Punt));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct LiveTable {
    compiler: Compiler,
    published: Arc<ArcSwap<Version>>,
    /// The version before that, until its readers have been waited for.
    outgoing: Option<Arc<Version>>,
    /// Earlier ones that readers still hold. They are freed here, so that no reader has to.
    lingering: Vec<Arc<Version>>,
}

/// Takes snapshots of a [`LiveTable`], on any thread. It outlives the writer, with the last routes.
#[derive(Debug, Clone)]
pub struct LiveReader(Arc<ArcSwap<Version>>);

/// The tables of a [`LiveTable`] at one moment, as a [`Dataplane`].
///
/// Take one for each batch of packets. It may be kept for any time, but a change that meets an old
/// snapshot has to copy the memories that it writes.
#[derive(Debug)]
pub struct Snapshot(Guard<Arc<Version>>);

#[derive(Debug)]
struct Version {
    dataplane: Dataplane,
    hops_version: u64,
}

/// Routes or changes that a [`LiveTable`] has refused.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct LiveError(Box<Cause>);

#[derive(Debug, thiserror::Error)]
enum Cause {
    #[error(transparent)]
    Update(UpdateError),
    #[error("the hop of {prefix}: {cause}")]
    Hop { prefix: Prefix, cause: ParseError },
}

impl LiveError {
    fn of_update(cause: impl Into<UpdateError>) -> Self {
        Self(Box::new(Cause::Update(cause.into())))
    }
}

impl LiveTable {
    /// Compiles the first routes, with room to grow. A table may be empty.
    pub fn new(routes: &[Fib], schemes: &Schemes) -> Result<Self, LiveError> {
        let schemes = schemes.clone().with_default_route(DefaultRoute::Entry);
        let compiler = Compiler::new(routes, &schemes, Headroom::IfItFits, ADMIT_ALL)
            .map_err(LiveError::of_update)?;
        let version = Version {
            dataplane: open(&compiler),
            hops_version: 1,
        };
        Ok(Self {
            compiler,
            published: Arc::new(ArcSwap::from_pointee(version)),
            outgoing: None,
            lingering: Vec::new(),
        })
    }

    /// A reader, which can be cloned and sent to other threads.
    pub fn reader(&self) -> LiveReader {
        LiveReader(Arc::clone(&self.published))
    }

    /// Sets each prefix's hop, or with `None` withdraws it, in the first table of its kind. Of
    /// several changes to one prefix, the last counts.
    ///
    /// Every later snapshot has all of the changes, and no snapshot has only some. After an error,
    /// nothing has changed. Most changes are patches; now and then one compiles the tables afresh.
    pub fn apply(
        &mut self,
        changes: impl IntoIterator<Item = (Prefix, Option<Hop>)>,
    ) -> Result<(), LiveError> {
        let changes = changes.into_iter().map(checked);
        let changes: Vec<Change> = changes.collect::<Result<_, _>>()?;
        self.wait_for_readers();
        let update = self.compiler.apply(&changes, ADMIT_ALL, Rebuilds::Allowed);
        match update.map_err(LiveError::of_update)? {
            Update::Patches(patches) if patches.is_empty() => {}
            Update::Patches(_) => self.publish_patched(),
            Update::Rebuilt(_) => self.publish(open(&self.compiler)),
        }
        Ok(())
    }

    fn publish_patched(&mut self) {
        let newest = self.compiler.image();
        let touched = self.compiler.touched().clone();
        let mut image = newest.clone();
        // The readers' own copy of each memory that was written.
        let mut behind: Vec<(usize, Arc<Memory>)> = Vec::new();
        for (index, memory) in self
            .published
            .load()
            .dataplane
            .image()
            .memories
            .iter()
            .enumerate()
        {
            if touched.words(index).is_empty() {
                image.memories[index] = Arc::clone(memory);
            } else {
                behind.push((index, Arc::clone(memory)));
            }
        }
        self.publish(self.reopen(image.clone()));
        if behind.is_empty() {
            return;
        }

        self.wait_for_readers();
        for (index, mut memory) in behind {
            if let Some(own) = Arc::get_mut(&mut memory) {
                own.catch_up(&image.memories[index], touched.words(index));
                image.memories[index] = memory;
            }
        }
        self.publish(self.reopen(image));
    }

    /// Opens an image that differs from the published one by at most the last patch.
    fn reopen(&self, image: Image) -> Dataplane {
        let published = &self.published.load().dataplane;
        let patched = published.patched(self.compiler.digest(), image, self.compiler.touched());
        patched.expect("an engine accepts what its own updater made")
    }

    fn publish(&mut self, dataplane: Dataplane) {
        let earlier = self.published.load_full();
        let mut pairs = dataplane.tables().iter().zip(earlier.dataplane.tables());
        let has_new_hops =
            pairs.any(|(new, old)| !Arc::ptr_eq(new.shared_hops(), old.shared_hops()));
        self.published.store(Arc::new(Version {
            dataplane,
            hops_version: earlier.hops_version + u64::from(has_new_hops),
        }));
        self.lingering.extend(self.outgoing.replace(earlier));
    }

    /// Gives readers a moment to leave the outgoing version, and frees all that they have left.
    fn wait_for_readers(&mut self) {
        let is_held = |version: &Arc<Version>| Arc::strong_count(version) > 1;
        let start = Instant::now();
        while self.outgoing.as_ref().is_some_and(is_held) && start.elapsed() < PATIENCE {
            std::hint::spin_loop();
        }
        self.lingering.extend(self.outgoing.take());
        self.lingering.retain(is_held);
    }
}

fn open(compiler: &Compiler) -> Dataplane {
    let opened = Dataplane::open(compiler.digest(), compiler.image().clone(), Scrutiny::Whole);
    opened.expect("an engine accepts what its own compiler made")
}

/// A hop that was put together by hand may have no text form, which an image needs.
fn checked((prefix, hop): (Prefix, Option<Hop>)) -> Result<Change, LiveError> {
    if let Some(Err(cause)) = hop.as_ref().map(Hop::check) {
        return Err(LiveError(Box::new(Cause::Hop { prefix, cause })));
    }
    let via = hop.map(Via::from);
    Ok(Change { prefix, via })
}

impl fmt::Debug for LiveTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "live table {}", self.compiler.digest())
    }
}

impl LiveReader {
    /// The tables as they are now. It takes no lock, and never waits for the writer.
    #[inline]
    pub fn snapshot(&self) -> Snapshot {
        Snapshot(self.0.load())
    }
}

impl Snapshot {
    /// Rises whenever a hop id gets a meaning, or another one. While it stays the same, so may
    /// whatever the caller has made of each id, such as a port and a header. It starts at 1.
    #[inline]
    pub fn hops_version(&self) -> u64 {
        self.0.hops_version
    }
}

impl Deref for Snapshot {
    type Target = Dataplane;

    #[inline]
    fn deref(&self) -> &Dataplane {
        &self.0.dataplane
    }
}
