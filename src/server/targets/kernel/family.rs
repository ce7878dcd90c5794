//! The routes of one IP family that the kernel should have, and the writes that get it there.

use foldhash::{HashMap, HashSet};

use super::forwarding::Forwarding;
use super::netlink::{METRIC, RouteKey};
use super::next_hop::ObjectId;
use super::objects::{Groups, Objects};
use super::writer::{Held, Write, WriteError, Writer};
use crate::fib::{Change, Compressor, Fib, MutableFib, Rebound, aggregate};
use crate::route::{Hop, HopId, KeyKind, NO_ROUTE, Prefix, RawPrefix, Shift, Via};

/// How many routes are searched for an example of a rejection.
pub(super) const MAX_EXAMPLE_CANDIDATES: usize = 1000;

pub(super) struct Family {
    compressor: Compressor,
    /// The routes that the kernel should have.
    pub compressed: MutableFib,
    objects: Objects,
}

/// A route of `compressed` that must be written, and what the kernel has for its prefix so far.
struct Due {
    prefix: Prefix,
    id: HopId,
    held: Held,
}

/// What the kernel has of ours, beside what it should.
#[derive(Default)]
struct Findings {
    /// The routes that forward rightly, and the object that each names.
    right: Vec<(RawPrefix, Option<ObjectId>)>,
    wrong: HashMap<Prefix, Held>,
    unwanted: Vec<RouteKey>,
    named: HashSet<ObjectId>,
    /// Each hop id with an object that would do for it.
    suitable: HashSet<(HopId, ObjectId)>,
}

impl Family {
    /// Takes the first table of this kind, or an empty one if there is none.
    pub fn new(kind: KeyKind, routes: &[Fib]) -> Self {
        let empty = Fib::empty(kind);
        let fib = routes
            .iter()
            .find(|fib| fib.kind() == kind)
            .unwrap_or(&empty);
        Self {
            compressor: Compressor::new(fib),
            compressed: MutableFib::new(&aggregate(fib)),
            objects: Objects::new(kind),
        }
    }

    /// Takes whole new routes. [`Self::reconcile`] must follow.
    pub fn replace(&mut self, routes: &[Fib]) {
        let earlier = std::mem::replace(self, Self::new(self.compressed.kind(), routes));
        self.objects = earlier.objects;
    }

    /// A route with this hop that a compressed prefix stands for. Nobody may have announced the
    /// compressed prefix itself.
    pub fn announced(&self, compressed: Prefix, hop: &Hop) -> Option<Prefix> {
        let source = self.compressor.source();
        let inside = source
            .within(compressed.into())
            .take(MAX_EXAMPLE_CANDIDATES);
        let mut routes = source.cover(compressed.into()).into_iter().chain(inside);
        let route = routes.find(|route| {
            source
                .vias()
                .get(route.hop)
                .is_some_and(|via| via.hop == *hop)
        })?;
        Some(route.prefix(source.kind()))
    }

    /// Takes the changes of its kind. They are remembered even if the writing fails.
    pub fn update(&mut self, writer: &mut Writer, changes: &[Change]) -> Result<(), WriteError> {
        let mut due = Vec::new();
        let mut deletions = Vec::new();
        for Change { prefix, via } in self.compressor.stage(changes, &self.compressed) {
            match self.compressed.set(prefix.into(), via.as_ref()) {
                None => {}
                Some(changed) if changed.new == NO_ROUTE => deletions.push(RouteKey::ours(prefix)),
                Some(changed) => due.push(Due {
                    prefix,
                    id: changed.new,
                    held: writer.holds(prefix, changed.old),
                }),
            }
        }
        self.compressor.commit();
        for id in self.compressed.release_unused() {
            self.objects.release(id);
        }
        self.write(writer, &due, deletions)
    }

    /// Rewrites the path lists: each in one write if it has an object, and else route by route.
    /// They are remembered even if the writing fails.
    pub fn shift(&mut self, writer: &mut Writer, shift: &Shift) -> Result<(), WriteError> {
        let rewrite = |via: &Via| via.after(shift);
        self.compressor.rewrite(&rewrite);
        let mut inline = HashSet::default();
        for Rebound { id, old } in self.compressed.rewrite(&rewrite) {
            if let Some(via) = self.compressed.vias().get(id)
                && via.hop != old.hop
                && !self.objects.redefine(&mut writer.netlink, id, &via.hop)?
            {
                inline.insert(id);
            }
        }
        if inline.is_empty() {
            return Ok(());
        }
        let mut due = Vec::new();
        let routes = self.compressed.within(RawPrefix::default());
        for route in routes.filter(|route| inline.contains(&route.hop)) {
            let prefix = route.prefix(self.compressed.kind());
            due.push(Due {
                prefix,
                id: route.hop,
                held: writer.holds(prefix, route.hop),
            });
        }
        self.write(writer, &due, Vec::new())
    }

    /// Reads our routes back, and writes the difference. Counts the routes that did not forward as
    /// they should.
    pub fn reconcile(&mut self, writer: &mut Writer, groups: &Groups) -> Result<u64, WriteError> {
        let mut found = self.read_back(writer, groups)?;
        let named = found.named.iter().filter_map(|object| groups.get(object));
        self.objects
            .release_all(named.map(|(group, _)| group.clone()));
        for (id, object) in &found.suitable {
            self.objects.adopt(*id, &groups[object].0);
        }

        found.right.sort_unstable();
        let mut right = found.right.iter().peekable();
        let mut differences = found.unwanted.len() as u64;
        let mut due = Vec::new();
        for route in self.compressed.within(RawPrefix::default()) {
            let prefix = route.prefix(self.compressed.kind());
            let id = route.hop;
            let via = self.compressed.vias().get(id).expect("a route has its id");
            while right
                .next_if(|(other, _)| *other < route.raw_prefix())
                .is_some()
            {}
            let held = match right.next_if(|(other, _)| *other == route.raw_prefix()) {
                Some((_, object))
                    if *object == self.objects.provide(&mut writer.netlink, id, via)? =>
                {
                    continue;
                }
                Some(_) => Held::Route,
                None => {
                    differences += 1;
                    found.wrong.get(&prefix).copied().unwrap_or(Held::Nothing)
                }
            };
            due.push(Due { prefix, id, held });
        }
        self.write(writer, &due, found.unwanted)?;
        Ok(differences)
    }

    fn read_back(&self, writer: &mut Writer, groups: &Groups) -> Result<Findings, WriteError> {
        let mut forwardings: HashMap<HopId, Forwarding> = HashMap::default();
        for (id, via) in self.compressed.vias().iter() {
            forwardings.extend(Forwarding::new(&via.hop).ok().map(|due| (id, due)));
        }
        let mut found = Findings::default();
        writer.netlink.dump(self.compressed.kind(), |key, route| {
            found.named.extend(route.object);
            let group = route.object.and_then(|object| groups.get(&object));
            let forwarding = group.map_or(&route, |(_, forwarding)| forwarding);
            let id = self.compressed.get(key.prefix.into());
            if id == NO_ROUTE || key.metric != METRIC {
                found.unwanted.push(key);
            } else if forwardings
                .get(&id)
                .is_some_and(|due| due.is_met_by(forwarding))
            {
                found.right.push((key.prefix.into(), route.object));
                found
                    .suitable
                    .extend(route.object.map(|object| (id, object)));
            } else if route == Forwarding::placeholder() {
                found.wrong.insert(key.prefix, Held::Placeholder);
            } else {
                found.wrong.insert(key.prefix, Held::Route);
            }
        })?;
        Ok(found)
    }

    /// Objects come before the first route that names them, and go after the last.
    fn write(
        &mut self,
        writer: &mut Writer,
        due: &[Due],
        deletions: Vec<RouteKey>,
    ) -> Result<(), WriteError> {
        let mut writes = Vec::with_capacity(due.len());
        for &Due { prefix, id, held } in due {
            let via = self.compressed.vias().get(id).expect("a route has its id");
            writes.push(Write {
                prefix,
                hop: &via.hop,
                object: self.objects.provide(&mut writer.netlink, id, via)?,
                held,
            });
        }
        writer.apply(writes, deletions)?;
        Ok(self.objects.sweep(&mut writer.netlink)?)
    }
}
