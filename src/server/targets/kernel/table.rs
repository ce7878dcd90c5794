//! The routes that the kernel should have, and the checks that it still has them.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use foldhash::{HashMap, HashSet};

use super::forwarding::Forwarding;
use super::netlink::{METRIC, Netlink, Request, RouteKey};
use super::writer::{Held, Write, WriteError, Writer};
use super::{KernelError, KernelSettings};
use crate::fib::{Change, Compressor, Fib, MutableFib, aggregate};
use crate::route::{Hop, HopId, KeyKind, NO_ROUTE, Prefix, RawPrefix};

/// The least time between two periodic audits, each of which reads the whole table back.
const AUDIT_PAUSE: Duration = Duration::from_secs(5);
/// The pause is also at least this many times as long as the last audit took.
const AUDIT_PAUSE_FACTOR: u32 = 50;
/// Not even a change of links starts an audit within this many times the last one's duration.
const REST_FACTOR: u32 = 2;
/// The kernel may announce a lost address before it has dropped the routes, so a second audit
/// follows after this long.
const SETTLING_TIME: Duration = Duration::from_secs(1);
/// How many rejected routes the status shows, and how many are searched for them.
const MAX_EXAMPLES: usize = 10;
const MAX_EXAMPLE_CANDIDATES: usize = 100 * MAX_EXAMPLES;

/// One kernel routing table. Its routes stay when this is dropped, so that packets keep flowing.
///
/// After an error the routes are still remembered, and [`Self::tick`] brings the kernel up to date.
pub(crate) struct KernelTable {
    writer: Writer,
    /// Empty until the first [`Self::replace`]; till then, what the kernel has is left alone.
    families: Vec<Family>,
    /// When the next audit is due. `None` means at once.
    next_audit: Option<Instant>,
    /// Flapping links cause no audit before this.
    rest_until: Instant,
    corrected: u64,
}

struct Family {
    compressor: Compressor,
    /// The routes that the kernel should have.
    compressed: MutableFib,
}

impl Family {
    /// Takes the first table of this kind, or an empty one if there is none.
    fn new(kind: KeyKind, routes: &[Fib]) -> Self {
        let empty =
            Fib::new(kind, std::iter::empty::<(Prefix, Hop)>()).expect("an empty table is valid");
        let fib = routes
            .iter()
            .find(|fib| fib.kind() == kind)
            .unwrap_or(&empty);
        Self {
            compressor: Compressor::new(fib),
            compressed: MutableFib::new(&aggregate(fib)),
        }
    }

    /// A route with this hop that a compressed prefix stands for. Nobody may have announced the
    /// compressed prefix itself.
    fn announced(&self, compressed: Prefix, hop: &Hop) -> Option<Prefix> {
        let source = self.compressor.source();
        let inside = source
            .within(compressed.into())
            .take(MAX_EXAMPLE_CANDIDATES);
        let mut routes = source.cover(compressed.into()).into_iter().chain(inside);
        let route = routes.find(|route| source.hops().get(route.hop) == Some(hop))?;
        Some(route.prefix(source.kind()))
    }
}

/// A change to the compressed routes, and what the kernel has for its prefix so far.
struct PendingChange {
    change: Change,
    held: Held,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct KernelStatus {
    /// The routes in the kernel: after compression, and without the rejected ones.
    pub routes: u64,
    pub rejected: u64,
    /// Routes that audits have found missing, changed or added.
    pub corrected: u64,
    /// A few rejected routes, with different hops: `PREFIX via HOP: CAUSE`.
    pub examples: Vec<String>,
}

impl KernelTable {
    /// Checks that it may write routes, but changes none.
    pub fn open(settings: KernelSettings) -> Result<Self, KernelError> {
        settings.check()?;
        let mut netlink = Netlink::open(settings)?;
        // Deleting a route that does not exist tests our rights, and changes nothing.
        let absent = RouteKey {
            prefix: Prefix::new(KeyKind::Ipv4, 0, 32),
            metric: u32::MAX,
        };
        let refusals = netlink.send(&[Request::Delete(absent)])?;
        if refusals.iter().any(|refusal| refusal.code == libc::EPERM) {
            return Err(KernelError::NotPermitted);
        }
        let writer = Writer {
            netlink,
            rejected: BTreeMap::new(),
        };
        Ok(Self {
            writer,
            families: Vec::new(),
            next_audit: None,
            rest_until: Instant::now(),
            corrected: 0,
        })
    }

    /// Takes the first table of each IP family, and writes only what the kernel lacks of them.
    pub fn replace(&mut self, routes: &[Fib]) -> Result<(), KernelError> {
        self.families = vec![
            Family::new(KeyKind::Ipv4, routes),
            Family::new(KeyKind::Ipv6, routes),
        ];
        self.reconcile(Instant::now())?;
        Ok(())
    }

    /// Changes to other than IP routes are passed over. [`Self::replace`] must have come first.
    pub fn update(&mut self, changes: Vec<Change>) -> Result<(), KernelError> {
        if self.families.is_empty() {
            return Err(KernelError::ChangesBeforeTable);
        }
        let pending = self.compress(&changes);
        let mut writes = Vec::new();
        let mut deletions = Vec::new();
        for PendingChange { change, held } in &pending {
            match &change.hop {
                Some(hop) => writes.push(Write {
                    prefix: change.prefix,
                    hop,
                    held: *held,
                }),
                None => deletions.push(RouteKey::ours(change.prefix)),
            }
        }
        if let Err(error) = self.writer.apply(writes, deletions) {
            self.next_audit = None;
            return Err(error.into());
        }
        Ok(())
    }

    /// Applies changes to the routes that we remember, and returns what the kernel must follow.
    fn compress(&mut self, changes: &[Change]) -> Vec<PendingChange> {
        let mut pending = Vec::new();
        for family in &mut self.families {
            let compressed = &mut family.compressed;
            for change in family.compressor.stage(changes, compressed) {
                let changed = compressed.set(change.prefix.into(), change.hop.as_ref());
                let is_new = changed.is_some_and(|changed| changed.old == NO_ROUTE);
                let held = match self.writer.rejected.get(&change.prefix) {
                    Some(rejection) => rejection.held,
                    None if is_new => Held::Nothing,
                    None => Held::Route,
                };
                pending.push(PendingChange { change, held });
            }
            family.compressor.commit();
            compressed.release_unused();
        }
        pending
    }

    /// Retries rejected hops and puts back dropped routes: when a link or an address has changed,
    /// and otherwise every few seconds.
    pub fn tick(&mut self, now: Instant) -> Result<(), KernelError> {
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
        let wanted: usize = self
            .families
            .iter()
            .map(|family| family.compressed.len())
            .sum();
        KernelStatus {
            routes: wanted.saturating_sub(rejected.len()) as u64,
            rejected: rejected.len() as u64,
            corrected: self.corrected,
            examples: self.rejection_examples(),
        }
    }

    fn rejection_examples(&self) -> Vec<String> {
        let mut seen_hops = HashSet::default();
        let mut examples = Vec::new();
        for (prefix, rejection) in self.writer.rejected.iter().take(MAX_EXAMPLE_CANDIDATES) {
            if seen_hops.insert(&rejection.hop) {
                let family = self
                    .families
                    .iter()
                    .find(|family| family.compressed.kind() == prefix.kind());
                let name = match family.and_then(|family| family.announced(*prefix, &rejection.hop))
                {
                    Some(announced) => announced.to_string(),
                    None => format!("{prefix} (after compression)"),
                };
                examples.push(format!("{name} via {}: {}", rejection.hop, rejection.cause));
            }
            if examples.len() == MAX_EXAMPLES {
                break;
            }
        }
        examples
    }

    /// Whether it has been given routes yet.
    pub fn is_started(&self) -> bool {
        !self.families.is_empty()
    }

    /// Counts our routes of one family in the kernel, whoever wrote them.
    pub fn count_installed(&mut self, kind: KeyKind) -> Result<u64, KernelError> {
        let mut routes = 0;
        self.writer.netlink.dump(kind, |_, _| routes += 1)?;
        Ok(routes)
    }

    /// Reads the table back, and counts what was wrong with it.
    fn audit(&mut self, now: Instant) -> Result<(), KernelError> {
        // Rejected routes are tried again each time, and were known to be missing.
        let retries = self.writer.rejected.len() as u64;
        let corrected = self.reconcile(now)?.saturating_sub(retries);
        if corrected > 0 {
            tracing::warn!("the kernel table differed in {corrected} routes, which are corrected");
            self.corrected += corrected;
        }
        Ok(())
    }

    /// Reconciles every family, even after one has failed. Returns how many routes differed.
    fn reconcile(&mut self, now: Instant) -> Result<u64, WriteError> {
        let start = Instant::now();
        self.writer.rejected.clear();
        let mut outcomes = Vec::new();
        for family in &self.families {
            outcomes.push(reconcile(&mut self.writer, &family.compressed));
        }
        let took = start.elapsed();
        self.rest_until = now + took * REST_FACTOR;
        self.next_audit = Some(now + AUDIT_PAUSE.max(took * AUDIT_PAUSE_FACTOR));
        outcomes.into_iter().sum()
    }
}

/// Reads our routes of one family back, writes the difference, and counts it.
fn reconcile(writer: &mut Writer, wanted: &MutableFib) -> Result<u64, WriteError> {
    let mut forwardings: HashMap<HopId, Forwarding> = HashMap::default();
    for (id, hop) in wanted.hops().iter() {
        if let Ok(forwarding) = Forwarding::new(hop) {
            forwardings.insert(id, forwarding);
        }
    }

    let mut correct = Vec::new();
    let mut outdated = HashMap::default();
    let mut deletions = Vec::new();
    writer.netlink.dump(wanted.kind(), |key, found| {
        let id = wanted.get(key.prefix.into());
        if id == NO_ROUTE || key.metric != METRIC {
            deletions.push(key);
        } else if forwardings
            .get(&id)
            .is_some_and(|due| due.is_met_by(&found))
        {
            correct.push(RawPrefix::from(key.prefix));
        } else if found == Forwarding::placeholder() {
            outdated.insert(key.prefix, Held::Placeholder);
        } else {
            outdated.insert(key.prefix, Held::Route);
        }
    })?;
    correct.sort_unstable();

    let mut writes = Vec::new();
    for route in wanted.within(RawPrefix::default()) {
        if correct.binary_search(&route.raw_prefix()).is_ok() {
            continue;
        }
        let Some(hop) = wanted.hops().get(route.hop) else {
            continue;
        };
        let prefix = route.prefix(wanted.kind());
        let held = outdated.get(&prefix).copied().unwrap_or(Held::Nothing);
        writes.push(Write { prefix, hop, held });
    }
    let differences = writes.len() + deletions.len();
    writer.apply(writes, deletions)?;
    Ok(differences as u64)
}
