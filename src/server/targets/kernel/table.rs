//! The routes that the kernel should have, and the checks that it still has them.

use std::collections::BTreeMap;
use std::io;
use std::time::{Duration, Instant};

use foldhash::HashMap;

use super::KernelSettings;
use super::netlink::{METRIC, Netlink, Request};
use super::target::Target;
use super::writer::{Held, Write, Writer};
use crate::fib::{Change, Compressor, Fib, MutableFib, aggregate};
use crate::route::{Hop, HopId, KeyKind, NO_ROUTE, Prefix, RawPrefix};

/// The table is read back this often, or less often if that would take over a fiftieth of the time.
const AUDIT_PAUSE: Duration = Duration::from_secs(5);
const AUDIT_PAUSE_FACTOR: u32 = 50;
/// The kernel may tell of a lost address before it has dropped the routes, so it is asked again.
const SETTLING_TIME: Duration = Duration::from_secs(1);
const EXAMPLES: usize = 10;

/// One kernel routing table. Its routes stay when this is dropped, so that packets keep flowing.
///
/// After an error the routes are still remembered, and [`Self::tick`] brings the kernel up to date.
pub(crate) struct KernelTable {
    settings: KernelSettings,
    writer: Writer,
    /// Empty until the first [`Self::replace`]; till then, what the kernel has is left alone.
    families: Vec<Family>,
    /// `None` is at once.
    next_audit: Option<Instant>,
    /// Flapping links cause no audit before this.
    rest_until: Instant,
}

struct Family {
    compressor: Compressor,
    compressed: MutableFib,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct KernelStatus {
    /// After compression, and without the rejected.
    pub routes: u64,
    pub rejected: u64,
    /// A few of them, with different hops: `PREFIX via HOP: CAUSE`.
    pub examples: Vec<String>,
}

impl KernelTable {
    /// Checks that it may write routes, but changes none.
    pub fn open(settings: KernelSettings) -> Result<Self, String> {
        settings.check()?;
        let describe = |error: io::Error| format!("kernel table {}: {error}", settings.table);
        let mut netlink = Netlink::open(settings).map_err(describe)?;
        let absent = Request::Delete {
            prefix: Prefix::new(KeyKind::Ipv4, 0, 32),
            metric: u32::MAX,
        };
        if netlink
            .send(&[absent])
            .map_err(describe)?
            .iter()
            .any(|refusal| refusal.code == libc::EPERM)
        {
            return Err(describe(io::Error::other(
                "writing routes needs CAP_NET_ADMIN",
            )));
        }
        let writer = Writer {
            netlink,
            rejected: BTreeMap::new(),
        };
        Ok(Self {
            settings,
            writer,
            families: Vec::new(),
            next_audit: None,
            rest_until: Instant::now(),
        })
    }

    /// Takes the first table of each IP family, and writes only what the kernel lacks of them.
    pub fn replace(&mut self, routes: &[Fib]) -> Result<(), String> {
        let family = |kind: KeyKind| {
            let empty = Fib::new(kind, std::iter::empty::<(Prefix, Hop)>())
                .expect("no routes make a table");
            let fib = routes
                .iter()
                .find(|fib| fib.kind() == kind)
                .unwrap_or(&empty);
            Family {
                compressor: Compressor::new(fib),
                compressed: MutableFib::new(&aggregate(fib)),
            }
        };
        self.families = [KeyKind::Ipv4, KeyKind::Ipv6].map(family).into();
        self.audit(Instant::now())
    }

    /// Changes to other than IP routes are passed over. [`Self::replace`] must have come first.
    pub fn update(&mut self, changes: Vec<Change>) -> Result<(), String> {
        if self.families.is_empty() {
            return Err(format!(
                "kernel table {}: changes came before any table",
                self.settings.table
            ));
        }
        let mut needed: Vec<(Change, Held)> = Vec::new();
        for Family {
            compressor,
            compressed,
        } in &mut self.families
        {
            for change in compressor.stage(&changes, compressed) {
                let changed = compressed.set(change.prefix.into(), change.hop.as_ref());
                let held = match self.writer.rejected.get(&change.prefix) {
                    Some(rejection) => rejection.held,
                    None if changed.is_some_and(|changed| changed.old == NO_ROUTE) => Held::Nothing,
                    None => Held::Route,
                };
                needed.push((change, held));
            }
            compressor.commit();
            compressed.release_unused();
        }
        let (mut writes, mut deletions) = (Vec::new(), Vec::new());
        for (Change { prefix, hop }, held) in &needed {
            match hop {
                Some(hop) => writes.push(Write {
                    prefix: *prefix,
                    hop,
                    held: *held,
                }),
                None => deletions.push((*prefix, METRIC)),
            }
        }
        self.writer.apply(writes, deletions).map_err(|error| {
            self.next_audit = None;
            format!("kernel table {}: {error}", self.settings.table)
        })
    }

    /// Retries rejected hops and puts back dropped routes: when a link or an address has changed,
    /// and otherwise every few seconds.
    pub fn tick(&mut self, now: Instant) -> Result<(), String> {
        if self.families.is_empty() || now < self.rest_until {
            return Ok(());
        }
        if self.writer.netlink.have_links_changed() {
            let outcome = self.audit(now);
            self.next_audit = Some(self.rest_until + SETTLING_TIME);
            return outcome;
        }
        if self.next_audit.is_none_or(|next| now >= next) {
            self.audit(now)
        } else {
            Ok(())
        }
    }

    pub fn status(&self) -> KernelStatus {
        let rejected = &self.writer.rejected;
        let mut hops = foldhash::HashSet::default();
        let examples = (rejected.iter().take(100 * EXAMPLES))
            .filter(|(_, rejection)| hops.insert(&rejection.hop))
            .map(|(prefix, rejection)| {
                format!("{prefix} via {}: {}", rejection.hop, rejection.cause)
            });
        let wanted: usize = self
            .families
            .iter()
            .map(|family| family.compressed.len())
            .sum();
        KernelStatus {
            routes: wanted.saturating_sub(rejected.len()) as u64,
            rejected: rejected.len() as u64,
            examples: examples.take(EXAMPLES).collect(),
        }
    }

    /// How many routes each family has before compression.
    pub fn route_counts(&self) -> Vec<(KeyKind, usize)> {
        self.families
            .iter()
            .map(|family| family.compressor.source())
            .map(|table| (table.kind(), table.len()))
            .collect()
    }

    fn audit(&mut self, now: Instant) -> Result<(), String> {
        let start = Instant::now();
        self.writer.rejected.clear();
        let outcomes: Vec<io::Result<()>> = self
            .families
            .iter()
            .map(|family| reconcile(&mut self.writer, &family.compressed))
            .collect();
        let took = start.elapsed();
        self.rest_until = now + 2 * took;
        self.next_audit = Some(now + AUDIT_PAUSE.max(took * AUDIT_PAUSE_FACTOR));
        outcomes
            .into_iter()
            .collect::<io::Result<()>>()
            .map_err(|error| format!("kernel table {}: {error}", self.settings.table))
    }
}

/// Reads our routes of one family back, and writes the difference.
fn reconcile(writer: &mut Writer, wanted: &MutableFib) -> io::Result<()> {
    let targets: HashMap<HopId, Target> = wanted
        .hops()
        .iter()
        .filter_map(|(id, hop)| Some((id, Target::new(hop).ok()?)))
        .collect();
    let (mut right, mut wrong, mut deletions) = (Vec::new(), HashMap::default(), Vec::new());
    writer.netlink.dump(wanted.kind(), |prefix, metric, held| {
        match wanted.get(prefix.into()) {
            id if id == NO_ROUTE || metric != METRIC => deletions.push((prefix, metric)),
            id if targets
                .get(&id)
                .is_some_and(|target| target.is_met_by(&held)) =>
            {
                right.push(RawPrefix::from(prefix))
            }
            _ => drop(wrong.insert(
                prefix,
                if held == Target::placeholder() {
                    Held::Placeholder
                } else {
                    Held::Route
                },
            )),
        }
    })?;
    right.sort_unstable();
    let lacking = wanted
        .within(RawPrefix::default())
        .filter(|route| right.binary_search(&route.raw_prefix()).is_err());
    let writes = lacking.filter_map(|route| {
        let prefix = Prefix::new(wanted.kind(), route.first, route.length);
        Some(Write {
            prefix,
            hop: wanted.hops().get(route.hop)?,
            held: wrong.get(&prefix).copied().unwrap_or(Held::Nothing),
        })
    });
    writer.apply(writes.collect(), deletions)
}
