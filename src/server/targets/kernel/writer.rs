//! Writes changes in an order in which every address keeps its old hop until it gets its new one.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::io;

use foldhash::HashMap;

use super::netlink::{METRIC, Netlink, Request};
use super::target::Target;
use crate::route::{Hop, Prefix};

/// What the kernel has of ours for a prefix.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Held {
    Nothing,
    Route,
    Placeholder,
}

/// A route to add or change.
pub(super) struct Write<'a> {
    pub prefix: Prefix,
    pub hop: &'a Hop,
    pub held: Held,
}

pub(super) struct Rejection {
    pub hop: Hop,
    pub cause: String,
    pub held: Held,
}

pub(super) struct Writer {
    pub netlink: Netlink,
    pub rejected: BTreeMap<Prefix, Rejection>,
}

impl Writer {
    /// Writes longest first, and then deletes, by prefix and metric, shortest first.
    pub fn apply(
        &mut self,
        mut writes: Vec<Write<'_>>,
        mut deletions: Vec<(Prefix, u32)>,
    ) -> io::Result<()> {
        let mut targets: HashMap<&Hop, Result<Target, String>> = HashMap::default();
        for Write { hop, .. } in &writes {
            targets.entry(hop).or_insert_with(|| Target::new(hop));
        }
        writes.sort_by_key(|write| Reverse(write.prefix.length()));
        // A rejected route gets its placeholder before any route that covers it is written.
        for level in writes.chunk_by(|one, other| one.prefix.length() == other.prefix.length()) {
            let rejected = self.write(level, &targets)?;
            self.stand_in(rejected)?;
        }

        deletions.sort_by_key(|(prefix, _)| prefix.length());
        for (prefix, _) in deletions.iter().filter(|(_, metric)| *metric == METRIC) {
            self.rejected.remove(prefix);
        }
        let requests: Vec<Request<'_>> = deletions
            .iter()
            .map(|&(prefix, metric)| Request::Delete { prefix, metric })
            .collect();
        match self
            .netlink
            .send(&requests)?
            .into_iter()
            .find(|refusal| ![libc::ESRCH, libc::ENOENT].contains(&refusal.code))
        {
            Some(refusal) => Err(io::Error::other(format!(
                "cannot delete {}: {}",
                deletions[refusal.index].0, refusal.cause
            ))),
            None => Ok(()),
        }
    }

    /// Returns the writes that failed, and why.
    fn write<'a>(
        &mut self,
        writes: &'a [Write<'a>],
        targets: &HashMap<&Hop, Result<Target, String>>,
    ) -> io::Result<Vec<(&'a Write<'a>, String)>> {
        let (mut sent, mut requests, mut failed) = (Vec::new(), Vec::new(), Vec::new());
        for write in writes {
            self.rejected.remove(&write.prefix);
            match &targets[write.hop] {
                Ok(target) => {
                    sent.push(write);
                    requests.push(write.request(target));
                }
                Err(cause) => failed.push((write, cause.clone())),
            }
        }
        failed.extend(
            self.netlink
                .send(&requests)?
                .into_iter()
                .map(|refusal| (sent[refusal.index], refusal.cause)),
        );
        Ok(failed)
    }

    fn stand_in(&mut self, failed: Vec<(&Write<'_>, String)>) -> io::Result<()> {
        let bare: Vec<&Write<'_>> = failed
            .iter()
            .map(|(write, _)| *write)
            .filter(|write| write.held != Held::Placeholder)
            .collect();
        for (write, cause) in failed {
            self.rejected.insert(
                write.prefix,
                Rejection {
                    hop: write.hop.clone(),
                    cause,
                    held: Held::Placeholder,
                },
            );
        }
        let placeholder = Target::placeholder();
        let requests: Vec<Request<'_>> = bare
            .iter()
            .map(|write| write.request(&placeholder))
            .collect();
        for refusal in self.netlink.send(&requests)? {
            let Write { prefix, held, .. } = *bare[refusal.index];
            self.rejected
                .entry(prefix)
                .and_modify(|rejection| rejection.held = held);
        }
        Ok(())
    }
}

impl Write<'_> {
    /// Only a route that is known to be ours is ever replaced.
    fn request<'a>(&self, target: &'a Target) -> Request<'a> {
        if self.held == Held::Nothing {
            Request::Create(self.prefix, target)
        } else {
            Request::Replace(self.prefix, target)
        }
    }
}
