//! The routes that the kernel should have, and the checks that it still has them.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use foldhash::HashSet;

use super::family::{Family, MAX_EXAMPLE_CANDIDATES};
use super::netlink::{Netlink, Request, RouteKey};
use super::writer::{WriteError, Writer};
use super::{KernelError, KernelSettings, objects};
use crate::fib::{Change, Fib};
use crate::route::{KeyKind, Prefix, Shift};

/// The least time between two periodic audits, each of which reads the whole table back.
const AUDIT_PAUSE: Duration = Duration::from_secs(5);
/// The pause is also at least this many times as long as the last audit took.
const AUDIT_PAUSE_FACTOR: u32 = 50;
/// Not even a change of links starts an audit within this many times the last one's duration.
const REST_FACTOR: u32 = 2;
/// The kernel may announce a lost address before it has dropped the routes, so a second audit
/// follows after this long.
const SETTLING_TIME: Duration = Duration::from_secs(1);
/// How many rejected routes the status shows.
const MAX_EXAMPLES: usize = 10;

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
        if self.families.is_empty() {
            self.families
                .extend([KeyKind::Ipv4, KeyKind::Ipv6].map(|kind| Family::new(kind, &[])));
        }
        for family in &mut self.families {
            family.replace(routes);
        }
        self.reconcile(Instant::now())?;
        Ok(())
    }

    /// Changes to other than IP routes are passed over. [`Self::replace`] must have come first.
    pub fn update(&mut self, changes: Vec<Change>) -> Result<(), KernelError> {
        self.in_each_family(|family, writer| family.update(writer, &changes))
    }

    /// Rewrites the path lists. [`Self::replace`] must have come first.
    pub fn shift(&mut self, shift: &Shift) -> Result<(), KernelError> {
        self.in_each_family(|family, writer| family.shift(writer, shift))
    }

    /// Every family gets its turn, even after one has failed.
    fn in_each_family(
        &mut self,
        mut work: impl FnMut(&mut Family, &mut Writer) -> Result<(), WriteError>,
    ) -> Result<(), KernelError> {
        if self.families.is_empty() {
            return Err(KernelError::ChangesBeforeTable);
        }
        let mut outcome = Ok(());
        for family in &mut self.families {
            if let Err(error) = work(family, &mut self.writer) {
                self.next_audit = None;
                outcome = Err(error.into());
            }
        }
        outcome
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
        let groups = objects::list(&mut self.writer.netlink)?;
        for family in &mut self.families {
            outcomes.push(family.reconcile(&mut self.writer, &groups));
        }
        let took = start.elapsed();
        self.rest_until = now + took * REST_FACTOR;
        self.next_audit = Some(now + AUDIT_PAUSE.max(took * AUDIT_PAUSE_FACTOR));
        outcomes.into_iter().sum()
    }
}
