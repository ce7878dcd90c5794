//! Compiles tables into an image, handing each to its scheme.

use std::collections::BTreeMap;
use std::sync::Arc;

use rayon::prelude::*;

use super::{
    DefaultRoute, Definition, Misfit, REGISTRY, Scheme, default_route, nha, range, window,
};
use crate::fib::Fib;
use crate::image::{
    DEFAULT_ROLE, Image, MAX_IMAGE_BYTES, MAX_TABLES, Memory, TableEntry, bits_for,
};
use crate::route::{HopId, HopTable, KeyKind, NO_ROUTE};

/// Routes that do not fit a scheme as it is set. The message names the table and the field.
#[derive(Debug, Clone, thiserror::Error)]
#[error(transparent)]
pub struct CompileError(Box<Kind>);

#[derive(Debug, Clone, thiserror::Error)]
enum Kind {
    #[error("an image has at most {MAX_TABLES} tables, not {0}")]
    TooManyTables(usize),
    #[error("two tables are named {0}")]
    DuplicateName(String),
    #[error("table {table} does not fit {scheme}: {cause}")]
    Misfit {
        table: String,
        scheme: Scheme,
        cause: Misfit,
    },
    #[error("the image would have {0} bytes; the limit is {MAX_IMAGE_BYTES}")]
    TooLarge(u64),
}

impl CompileError {
    fn new(kind: Kind) -> Self {
        Self(Box::new(kind))
    }

    fn misfit(job: &Job<'_>, cause: Misfit) -> Self {
        Self::new(Kind::Misfit {
            table: job.fib.name().to_owned(),
            scheme: job.scheme.clone(),
            cause,
        })
    }
}

/// The scheme for each kind of table. By default: `nha` for IPv4, `window` for IPv6, else `range`.
///
/// An IPv4 table with thousands of scattered host routes gets `window` by default, since `nha`
/// would be many times as large.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Schemes {
    by_kind: [Scheme; KeyKind::ALL.len()],
    /// What a table of under [`SMALL_TABLE`] routes gets instead.
    if_small: [Option<Scheme>; KeyKind::ALL.len()],
    /// What an IPv4 table gets instead if its long prefixes would bloat `nha`.
    if_scattered: Option<Scheme>,
    default_route: DefaultRoute,
}

/// Below this many routes, the fixed root of a default scheme would be most of a table.
const SMALL_TABLE: usize = 4096;

impl Default for Schemes {
    fn default() -> Self {
        let by_kind = KeyKind::ALL.map(|kind| match kind {
            KeyKind::Ipv4 => Scheme::plain(&nha::DEFINITION),
            KeyKind::Ipv6 => Scheme::plain(&window::DEFINITION),
            KeyKind::Mpls | KeyKind::Ethernet => Scheme::plain(&range::DEFINITION),
        });
        Self {
            by_kind,
            if_small: Default::default(),
            if_scattered: Some(Scheme::plain(&window::DEFINITION)),
            default_route: DefaultRoute::InGaps,
        }
    }
}

impl Schemes {
    /// The defaults for one of many tables: a small one gets `range`, which has no fixed part.
    pub(crate) fn by_size() -> Self {
        Self {
            if_small: KeyKind::ALL.map(|_| Some(Scheme::plain(&range::DEFINITION))),
            ..Self::default()
        }
    }

    /// Uses `scheme` for tables of this kind.
    pub fn with(mut self, kind: KeyKind, scheme: Scheme) -> Self {
        self.by_kind[kind as usize] = scheme;
        self.if_small[kind as usize] = None;
        if kind == KeyKind::Ipv4 {
            self.if_scattered = None;
        }
        self
    }

    /// Uses `scheme` for every kind of table that it supports.
    pub fn with_all(mut self, scheme: &Scheme) -> Self {
        for kind in KeyKind::ALL {
            if scheme.supports(kind) {
                self = self.with(kind, scheme.clone());
            }
        }
        self
    }

    pub(crate) fn with_default_route(self, default_route: DefaultRoute) -> Self {
        Self {
            default_route,
            ..self
        }
    }

    pub(crate) fn default_route(&self) -> DefaultRoute {
        self.default_route
    }

    fn keeps_default_apart(&self, fib: &Fib) -> bool {
        let scheme = self.get(fib.kind());
        let has_register = match scheme.depths {
            Some(_) => scheme.depth_of(DEFAULT_ROLE).is_some(),
            None => self.default_route == DefaultRoute::Entry,
        };
        has_register && fib.kind().is_ip()
    }

    /// Leaves room for live updates: spare ids, wider pointers, free slots.
    pub(crate) fn with_headroom(mut self) -> Self {
        let if_small = self.if_small.iter_mut().flatten();
        let others = if_small.chain(&mut self.if_scattered);
        for scheme in self.by_kind.iter_mut().chain(others) {
            scheme.has_headroom = true;
        }
        self
    }

    pub(crate) fn get(&self, kind: KeyKind) -> &Scheme {
        &self.by_kind[kind as usize]
    }

    fn for_table(&self, fib: &Fib) -> &Scheme {
        if let Some(scheme) = &self.if_small[fib.kind() as usize]
            && fib.routes().len() < SMALL_TABLE
        {
            return scheme;
        }
        if let Some(scheme) = &self.if_scattered
            && fib.kind() == KeyKind::Ipv4
            && nha::is_bloated_by_long_prefixes(fib)
        {
            return scheme;
        }
        self.get(fib.kind())
    }
}

/// A table, and the scheme that it is to be compiled by.
#[derive(Clone, Copy)]
pub(super) struct Job<'a> {
    pub fib: &'a Fib,
    pub scheme: &'a Scheme,
}

/// Compiles each table by itself, in parallel. It is for schemes whose tables share no memory.
pub(super) fn each_alone(
    jobs: &[Job<'_>],
    compile: fn(&Fib, &Scheme) -> Result<Compiled, Misfit>,
) -> Vec<Result<Compiled, Misfit>> {
    jobs.par_iter()
        .map(|job| compile(job.fib, job.scheme))
        .collect()
}

/// One table's memories.
pub(super) struct Compiled {
    /// The scheme with every setting spelt out, `hop` among them.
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

    fn id_width(&self) -> u32 {
        let width = self.scheme.number("hop");
        width.expect("every compiler settles the id width")
    }
}

impl Scheme {
    /// The width of the field that setting `key` governs: as given, or else what `highest` needs.
    pub(super) fn width(&self, key: &'static str, highest: u64) -> Result<u32, Misfit> {
        let needed = bits_for(highest);
        let Some(width) = self.number(key) else {
            let widest = if key == "hop" {
                HopTable::MAX_ID_WIDTH
            } else {
                u32::BITS
            };
            return Ok(bits_for(self.with_room(highest)).min(widest).max(needed));
        };
        if width < needed {
            return Err(Misfit::NarrowField { key, needed, width });
        }
        Ok(width)
    }

    /// The capacity to provide where `count` ids or words are in use.
    pub(super) fn with_room(&self, count: u64) -> u64 {
        if self.has_headroom {
            with_room(count)
        } else {
            count
        }
    }

    /// The width of an id, given the highest that the table's words must hold.
    pub(super) fn id_width(&self, highest: HopId) -> Result<u32, Misfit> {
        self.width("hop", highest.into())
    }
}

/// The capacity of a table that takes live updates, where `count` ids or words are in use.
pub(crate) fn with_room(count: u64) -> u64 {
    count + (count / 4).max(16)
}

/// Compiles tables into one image, in which they keep their order.
pub fn compile(tables: &[Fib], schemes: &Schemes) -> Result<Image, CompileError> {
    if tables.len() > MAX_TABLES {
        return Err(CompileError::new(Kind::TooManyTables(tables.len())));
    }
    let split = |fib: &Fib| {
        schemes
            .keeps_default_apart(fib)
            .then(|| fib.split_default())?
    };
    let splits: Vec<Option<(HopId, Fib)>> = tables.iter().map(split).collect();
    let mut jobs: Vec<Job<'_>> = Vec::new();
    for (fib, split) in tables.iter().zip(&splits) {
        let job = Job {
            fib: split.as_ref().map_or(fib, |(_, rest)| rest),
            scheme: schemes.for_table(fib),
        };
        if !job.scheme.supports(fib.kind()) {
            return Err(CompileError::misfit(&job, Misfit::Unsupported(fib.kind())));
        }
        if jobs.iter().any(|earlier| earlier.fib.name() == fib.name()) {
            return Err(CompileError::new(Kind::DuplicateName(
                fib.name().to_owned(),
            )));
        }
        jobs.push(job);
    }

    let mut image = Image::default();
    for (index, outcome) in run(&jobs).enumerate() {
        let mut compiled = outcome.map_err(|cause| CompileError::misfit(&jobs[index], cause))?;
        if schemes.keeps_default_apart(&tables[index]) {
            let id = splits[index].as_ref().map_or(NO_ROUTE, |(id, _)| *id);
            let register = default_route::register(compiled.id_width(), id);
            compiled.memories.push(register);
        }
        let job = &jobs[index];
        compiled
            .provision(job.scheme)
            .map_err(|cause| CompileError::misfit(job, cause))?;
        add_table(&mut image, &tables[index], compiled);
    }
    let bytes = image.file_bytes();
    if bytes > MAX_IMAGE_BYTES {
        return Err(CompileError::new(Kind::TooLarge(bytes)));
    }
    Ok(image)
}

/// Runs the schemes in parallel, and returns the outcomes in the jobs' order.
fn run(jobs: &[Job<'_>]) -> impl Iterator<Item = Result<Compiled, Misfit>> {
    let outcomes: BTreeMap<usize, _> = REGISTRY
        .par_iter()
        .flat_map_iter(|definition| run_scheme(definition, jobs))
        .collect();
    outcomes.into_values()
}

/// Compiles the jobs that use one scheme. Each outcome comes with its job's index.
fn run_scheme(definition: &Definition, jobs: &[Job<'_>]) -> Vec<(usize, Result<Compiled, Misfit>)> {
    let mut indices = Vec::new();
    let mut own_jobs = Vec::new();
    for (index, job) in jobs.iter().enumerate() {
        if job.scheme.name() == definition.name {
            indices.push(index);
            own_jobs.push(*job);
        }
    }
    let outcomes = (definition.compile)(&own_jobs);
    indices.into_iter().zip(outcomes).collect()
}

fn add_table(image: &mut Image, fib: &Fib, compiled: Compiled) {
    let id_width = compiled.id_width();
    let mut memories = Vec::new();
    for memory in compiled.memories {
        let role = memory.name();
        let renamed = memory.renamed(format!("{}.{role}", fib.name()));
        memories.push((role.to_owned(), image.memories.len()));
        image.memories.push(Arc::new(renamed));
    }
    if let Some((role, shared)) = compiled.shared {
        let known = image
            .memories
            .iter()
            .position(|memory| Arc::ptr_eq(memory, &shared));
        memories.push((role.into(), known.unwrap_or(image.memories.len())));
        if known.is_none() {
            image.memories.push(shared);
        }
    }
    image.tables.push(TableEntry {
        name: fib.name().to_owned(),
        kind: fib.kind(),
        scheme: compiled.scheme.to_string(),
        id_width,
        routes: fib.routes().len() as u32,
        hops: Arc::new(fib.hops().clone()),
        memories,
    });
}
