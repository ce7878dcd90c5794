//! Selects all the routes of one family, in one pass.

use foldhash::HashSet;

use super::lists::Chooser;
use super::paths::{Path, SourceId};
use super::{Criteria, Rib};
use crate::fib::{Builder, Fib, FibError};
use crate::route::{HopId, KeyKind, Prefix, RawPrefix, Via};

/// What was chosen for a prefix whose one path had this source and some attributes.
#[derive(Clone, Copy)]
struct Precedent {
    source: SourceId,
    /// The builder's number for the hop, unless the path was refused.
    number: Option<HopId>,
}

impl Rib {
    /// The table that `criteria` make of one family, with their static routes, and how many
    /// prefixes they leave with no path.
    ///
    /// Most prefixes of most tables have a single path, whose attributes many share. Unless the
    /// criteria read the prefix, such a path is judged only once.
    pub fn select_table(
        &self,
        kind: KeyKind,
        criteria: Criteria<'_>,
    ) -> Result<(Fib, u64), FibError> {
        let policy = criteria.policy;
        let prefixes = self.prefixes.of(kind);
        let mut builder = Builder::<Via>::new(kind.name(), kind, prefixes.len());
        let statics = policy
            .statics
            .iter()
            .filter(|(prefix, _)| KeyKind::of_network(prefix) == kind);
        let raw = |prefix| RawPrefix::from(Prefix::from(prefix));
        let overridden: HashSet<RawPrefix> =
            statics.clone().map(|(prefix, _)| raw(*prefix)).collect();
        let is_usable = self.sources.mask(|source| !policy.excludes(source));
        let has_precedents = !policy.reads_prefixes();
        let mut precedents: Vec<Option<Precedent>> = vec![None; self.attributes.slots()];
        let mut chooser = Chooser::new(self, criteria);
        let mut unrouted = 0;

        let learnt = prefixes.iter().filter(|(key, _)| !overridden.contains(key));
        for (key, paths) in learnt {
            let paths = paths.as_slice();
            let only = only_path(paths, &is_usable).filter(|_| has_precedents);
            let precedent = only.and_then(|path| {
                precedents[path.attributes.index()].filter(|known| known.source == path.source)
            });
            let number = precedent.map_or_else(
                || {
                    let prefix = Prefix::new(kind, key.first(), key.length()).to_network()?;
                    Some(builder.number(&chooser.choose(&prefix, paths)?))
                },
                |known| known.number,
            );
            if let Some(&Path {
                source, attributes, ..
            }) = only
            {
                precedents[attributes.index()] = Some(Precedent { source, number });
            }
            match number {
                Some(number) => builder.add(key, number),
                None => unrouted += 1,
            }
        }
        for (prefix, hop) in statics {
            let number = builder.number(&criteria.chosen_hop(prefix, hop).clone().into());
            builder.add(raw(*prefix), number);
        }
        Ok((builder.finish()?, unrouted))
    }
}

/// The path of a usable source, if there is just one.
fn only_path<'a>(paths: &'a [Path], is_usable: &[bool]) -> Option<&'a Path> {
    let mut usable = paths
        .iter()
        .filter(|path| is_usable[usize::from(path.source)]);
    let first = usable.next()?;
    usable.next().is_none().then_some(first)
}
