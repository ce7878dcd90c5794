//! Tables to an image.

use std::collections::BTreeMap;
use std::sync::Arc;

use rayon::prelude::*;

use super::{Outcome, REGISTRY, Scheme, nha, range, window};
use crate::fib::Fib;
use crate::image::{Image, MAX_IMAGE_BYTES, MAX_TABLES, Memory, TableEntry, bits_for};
use crate::route::{HopId, HopTable, KeyKind};

/// Routes that do not fit a scheme as it is set. The message names the table and the field.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{0}")]
pub struct CompileError(String);

/// The scheme for each kind of table. By default: `nha` for IPv4, `window` for IPv6, else `range`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Schemes([Scheme; KeyKind::ALL.len()]);

impl Default for Schemes {
    fn default() -> Self {
        Self(KeyKind::ALL.map(|kind| match kind {
            KeyKind::Ipv4 => Scheme::plain(&nha::DEFINITION),
            KeyKind::Ipv6 => Scheme::plain(&window::DEFINITION),
            KeyKind::Mpls | KeyKind::Ethernet => Scheme::plain(&range::DEFINITION),
        }))
    }
}

impl Schemes {
    /// Uses `scheme` for tables of this kind.
    pub fn with(mut self, kind: KeyKind, scheme: Scheme) -> Self {
        self.0[kind as usize] = scheme;
        self
    }

    /// Uses `scheme` for every kind of table that it supports.
    pub fn with_all(self, scheme: &Scheme) -> Self {
        let supported = KeyKind::ALL
            .into_iter()
            .filter(|&kind| scheme.supports(kind));
        supported.fold(self, |schemes, kind| schemes.with(kind, scheme.clone()))
    }

    /// Leaves room for live updates: spare ids, wider pointers, free slots.
    pub(crate) fn with_headroom(self) -> Self {
        Self(self.0.map(|mut scheme| {
            scheme.has_headroom = true;
            scheme
        }))
    }

    pub(crate) fn get(&self, kind: KeyKind) -> &Scheme {
        &self.0[kind as usize]
    }
}

/// A table, and the scheme that it is to be compiled by.
pub(super) type Job<'a> = (&'a Fib, &'a Scheme);

/// For schemes whose tables share nothing.
pub(super) fn each_alone(jobs: &[Job<'_>], compile: fn(&Fib, &Scheme) -> Outcome) -> Vec<Outcome> {
    jobs.par_iter()
        .map(|(fib, scheme)| compile(fib, scheme))
        .collect()
}

/// One table's memories.
pub(super) struct Compiled {
    /// With every setting spelt out, `hop` among them.
    pub scheme: Scheme,
    /// Its own memories, each named by its role.
    pub memories: Vec<Memory>,
    /// A memory that other tables use too, and its role.
    pub shared: Option<(&'static str, Arc<Memory>)>,
}

impl Compiled {
    pub fn new(scheme: Scheme, memories: Vec<Memory>) -> Self {
        Self {
            scheme,
            memories,
            shared: None,
        }
    }
}

impl Scheme {
    /// The width of the field that setting `key` governs: as given, or else what `highest` needs.
    pub(super) fn width(&self, key: &str, highest: u64) -> Result<u32, String> {
        let needed = bits_for(highest);
        match self.number(key) {
            Some(width) if width < needed => Err(format!(
                "it needs a {key} field of {needed} bits, not {width}"
            )),
            Some(width) => Ok(width),
            None => {
                let widest = if key == "hop" {
                    HopTable::MAX_ID_WIDTH
                } else {
                    u32::BITS
                };
                Ok(bits_for(self.with_room(highest)).min(widest).max(needed))
            }
        }
    }

    /// How many there should be room for, where `count` are in use.
    pub(super) fn with_room(&self, count: u64) -> u64 {
        if self.has_headroom {
            with_room(count)
        } else {
            count
        }
    }

    /// The width of an id, given the highest that the table's words must hold.
    pub(super) fn id_width(&self, highest: HopId) -> Result<u32, String> {
        self.width("hop", highest.into())
    }
}

/// How many a live table has room for, where `count` are in use.
pub(crate) fn with_room(count: u64) -> u64 {
    count + (count / 4).max(16)
}

/// Compiles tables into one image, in which they keep their order.
pub fn compile(tables: &[Fib], schemes: &Schemes) -> Result<Image, CompileError> {
    if tables.len() > MAX_TABLES {
        return Err(CompileError(format!(
            "an image has at most {MAX_TABLES} tables, not {}",
            tables.len()
        )));
    }
    let jobs: Vec<Job<'_>> = tables
        .iter()
        .map(|fib| (fib, schemes.get(fib.kind())))
        .collect();
    let misfit = |(fib, scheme): Job<'_>, cause: String| {
        CompileError(format!(
            "table {} does not fit {scheme}: {cause}",
            fib.name()
        ))
    };
    for (index, &(fib, scheme)) in jobs.iter().enumerate() {
        if !scheme.supports(fib.kind()) {
            return Err(misfit(
                (fib, scheme),
                format!("it cannot hold {} keys", fib.kind()),
            ));
        } else if tables[..index]
            .iter()
            .any(|earlier| earlier.name() == fib.name())
        {
            return Err(CompileError(format!("two tables are named {}", fib.name())));
        }
    }
    let mut image = Image::default();
    for (job, outcome) in jobs.iter().zip(run(&jobs)) {
        add_table(
            &mut image,
            job.0,
            outcome.map_err(|cause| misfit(*job, cause))?,
        );
    }
    match image.file_bytes() {
        ..=MAX_IMAGE_BYTES => Ok(image),
        bytes => Err(CompileError(format!(
            "the image would have {bytes} bytes; the limit is {MAX_IMAGE_BYTES}"
        ))),
    }
}

/// Hands each scheme its jobs, and returns the outcomes in the jobs' order.
fn run(jobs: &[Job<'_>]) -> impl Iterator<Item = Outcome> {
    let by_scheme = REGISTRY.par_iter().flat_map_iter(|definition| {
        let (indices, own): (Vec<usize>, Vec<Job<'_>>) = jobs
            .iter()
            .enumerate()
            .filter(|(_, job)| job.1.name() == definition.name)
            .unzip();
        indices.into_iter().zip((definition.compile)(&own))
    });
    by_scheme
        .collect::<BTreeMap<usize, Outcome>>()
        .into_values()
}

fn add_table(image: &mut Image, fib: &Fib, compiled: Compiled) {
    let mut memories = Vec::new();
    for memory in compiled.memories {
        let role = memory.name().to_owned();
        image
            .memories
            .push(Arc::new(memory.renamed(format!("{}.{role}", fib.name()))));
        memories.push((role, image.memories.len() - 1));
    }
    if let Some((role, shared)) = compiled.shared {
        let index = image
            .memories
            .iter()
            .position(|memory| Arc::ptr_eq(memory, &shared));
        memories.push((role.into(), index.unwrap_or(image.memories.len())));
        image.memories.extend(index.is_none().then_some(shared));
    }
    image.tables.push(TableEntry {
        name: fib.name().to_owned(),
        kind: fib.kind(),
        scheme: compiled.scheme.to_string(),
        id_width: compiled
            .scheme
            .number("hop")
            .expect("every compiler settles the id width"),
        routes: fib.routes().len() as u32,
        hops: Arc::new(fib.hops().clone()),
        memories,
    });
}
