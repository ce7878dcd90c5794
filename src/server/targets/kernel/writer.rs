//! Writes changes in an order in which every address keeps its old hop until it gets its new one.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::io;

use foldhash::HashMap;

use super::forwarding::{Forwarding, HopError};
use super::netlink::{METRIC, Netlink, Request, RouteKey};
use super::next_hop::ObjectId;
use crate::route::{Hop, HopId, NO_ROUTE, Prefix};

/// A failure that leaves the kernel's table in doubt, unlike the [`Rejection`] of one route.
#[derive(Debug, thiserror::Error)]
pub(crate) enum WriteError {
    #[error(transparent)]
    Netlink(#[from] io::Error),
    /// The cause is in the kernel's words.
    #[error("cannot delete {prefix}: {cause}")]
    Delete { prefix: Prefix, cause: String },
}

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
    /// The next-hop object that stands for the hop, if any does.
    pub object: Option<ObjectId>,
    pub held: Held,
}

/// A route that could not be written.
pub(super) struct Rejection {
    pub hop: Hop,
    pub cause: RejectionCause,
    /// What the kernel has in its place.
    pub held: Held,
}

#[derive(Debug, thiserror::Error)]
pub(super) enum RejectionCause {
    #[error(transparent)]
    Hop(HopError),
    /// The kernel refused the route, in these words.
    #[error("{0}")]
    Kernel(String),
}

struct FailedWrite<'a> {
    write: &'a Write<'a>,
    cause: RejectionCause,
}

/// Each distinct hop of a batch, translated once.
type Forwardings<'a> = HashMap<(&'a Hop, Option<ObjectId>), Result<Forwarding, HopError>>;

pub(super) struct Writer {
    pub netlink: Netlink,
    pub rejected: BTreeMap<Prefix, Rejection>,
}

impl Writer {
    /// What the kernel has for a prefix whose route had the id `old`.
    pub fn holds(&self, prefix: Prefix, old: HopId) -> Held {
        match self.rejected.get(&prefix) {
            Some(rejection) => rejection.held,
            None if old == NO_ROUTE => Held::Nothing,
            None => Held::Route,
        }
    }

    /// Writes the longest prefixes first, and then deletes the shortest first.
    pub fn apply(
        &mut self,
        mut writes: Vec<Write<'_>>,
        deletions: Vec<RouteKey>,
    ) -> Result<(), WriteError> {
        let mut forwardings = Forwardings::default();
        for write in &writes {
            forwardings
                .entry(write.target())
                .or_insert_with(|| write.forwarding());
        }
        writes.sort_by_key(|write| Reverse(write.prefix.length()));
        // A rejected route gets its placeholder before any route that covers it is written.
        for level in writes.chunk_by(|one, other| one.prefix.length() == other.prefix.length()) {
            let failed = self.write(level, &forwardings)?;
            self.write_placeholders(failed)?;
        }
        self.delete(deletions)
    }

    fn write<'a>(
        &mut self,
        writes: &'a [Write<'a>],
        forwardings: &Forwardings<'a>,
    ) -> io::Result<Vec<FailedWrite<'a>>> {
        let mut sent = Vec::new();
        let mut requests = Vec::new();
        let mut failed = Vec::new();
        for write in writes {
            self.rejected.remove(&write.prefix);
            match &forwardings[&write.target()] {
                Ok(forwarding) => {
                    sent.push(write);
                    requests.push(write.request(forwarding));
                }
                Err(error) => failed.push(FailedWrite {
                    write,
                    cause: RejectionCause::Hop(error.clone()),
                }),
            }
        }
        let mut off_network = Vec::new();
        for refusal in self.netlink.send(&requests)? {
            let write = sent[refusal.index];
            let onlink = forwardings[&write.target()]
                .as_ref()
                .ok()
                .and_then(Forwarding::onlink);
            match (refusal.code, onlink) {
                (libc::ENETUNREACH | libc::EHOSTUNREACH, Some(onlink)) => {
                    off_network.push((write, onlink));
                }
                _ => failed.push(FailedWrite {
                    write,
                    cause: RejectionCause::Kernel(refusal.cause),
                }),
            }
        }
        // A hop that names its interface says where its gateway is, even on no connected network.
        let requests: Vec<Request<'_>> = off_network
            .iter()
            .map(|(write, onlink)| write.request(onlink))
            .collect();
        for refusal in self.netlink.send(&requests)? {
            let (write, _) = off_network[refusal.index];
            failed.push(FailedWrite {
                write,
                cause: RejectionCause::Kernel(refusal.cause),
            });
        }
        Ok(failed)
    }

    /// Records failed writes as rejected, and gives a placeholder to each that has none yet.
    fn write_placeholders(&mut self, failed: Vec<FailedWrite<'_>>) -> io::Result<()> {
        let placeholder = Forwarding::placeholder();
        let mut sent = Vec::new();
        let mut requests = Vec::new();
        for FailedWrite { write, cause } in failed {
            let rejection = Rejection {
                hop: write.hop.clone(),
                cause,
                held: Held::Placeholder,
            };
            self.rejected.insert(write.prefix, rejection);
            if write.held != Held::Placeholder {
                sent.push(write);
                requests.push(write.request(&placeholder));
            }
        }
        // Where the placeholder is refused too, the kernel still has what it had before.
        for refusal in self.netlink.send(&requests)? {
            let write = sent[refusal.index];
            if let Some(rejection) = self.rejected.get_mut(&write.prefix) {
                rejection.held = write.held;
            }
        }
        Ok(())
    }

    fn delete(&mut self, mut deletions: Vec<RouteKey>) -> Result<(), WriteError> {
        deletions.sort_by_key(|key| key.prefix.length());
        for key in &deletions {
            if key.metric == METRIC {
                self.rejected.remove(&key.prefix);
            }
        }
        let requests: Vec<Request<'_>> = deletions.iter().copied().map(Request::Delete).collect();
        for refusal in self.netlink.send(&requests)? {
            let was_already_gone = matches!(refusal.code, libc::ESRCH | libc::ENOENT);
            if !was_already_gone {
                return Err(WriteError::Delete {
                    prefix: deletions[refusal.index].prefix,
                    cause: refusal.cause,
                });
            }
        }
        Ok(())
    }
}

impl<'a> Write<'a> {
    fn target(&self) -> (&'a Hop, Option<ObjectId>) {
        (self.hop, self.object)
    }

    fn forwarding(&self) -> Result<Forwarding, HopError> {
        match self.object {
            Some(id) => Ok(Forwarding::of_object(id)),
            None => Forwarding::new(self.hop),
        }
    }

    /// Only a route that is known to be ours is ever replaced.
    fn request<'b>(&self, forwarding: &'b Forwarding) -> Request<'b> {
        if self.held == Held::Nothing {
            Request::Create(self.prefix, forwarding)
        } else {
            Request::Replace(self.prefix, forwarding)
        }
    }
}
