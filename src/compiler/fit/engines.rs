//! Fixed hardware: engines whose schemes, widths and depths no image may depart from.

use super::Profile;
use super::profile::DEFAULT_SPARE_PERCENT;
use crate::compiler::{Purpose, Usage};
use crate::fib::Fib;
use crate::image::{Image, Memory, MemoryKind, TableEntry};
use crate::route::KeyKind;
use crate::scheme::{
    CompileError, DefaultRoute, Scheme, Schemes, compile, has_fixed_depth, worst_reads,
};

/// A memory that can grow gets at least this many words, since a few routes may need them.
const MIN_DEPTH: usize = 1 << 12;
/// The same for a register of which each level of a trie has one.
const MAX_LEVELS: usize = 128;

/// The hardware that searches one table.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Engine {
    pub kind: KeyKind,
    /// With every setting, and the depth of each memory.
    pub scheme: Scheme,
    /// The most reads of RAM that a lookup can make, if that is limited.
    pub max_reads: Option<u32>,
}

impl Engine {
    /// Its table with no routes, which has every memory at its width. It fails if the engine leaves
    /// a setting or a memory open.
    pub fn empty_image(&self) -> Result<Image, CompileError> {
        compile(
            &[Fib::empty(self.kind)],
            &Schemes::default().with(self.kind, self.scheme.clone()),
        )
    }

    /// The table of an image that goes into it: the first of its kind.
    pub fn table<'a>(&self, image: &'a Image) -> Option<&'a TableEntry> {
        image.first_table(self.kind)
    }
}

impl Profile {
    pub fn engines(&self) -> &[Engine] {
        &self.engines
    }

    /// The schemes of its engines, or `wanted` if it declares none.
    pub fn impose(&self, wanted: Schemes) -> Schemes {
        if self.engines.is_empty() {
            return wanted;
        }
        // A table without an engine stays empty, so it gets the scheme that has no fixed part.
        let smallest = "range".parse().expect("it is a scheme");
        let mut schemes = wanted
            .with_all(&smallest)
            .with_default_route(DefaultRoute::InGaps);
        for engine in &self.engines {
            schemes = schemes.with(engine.kind, engine.scheme.clone());
        }
        schemes
    }

    /// What the image takes of each memory of the engines that suit its tables. A memory that is
    /// full by design is listed only if it is too small.
    pub(super) fn engine_memory_usage(
        &self,
        image: &Image,
        purpose: Purpose,
        depth: impl Fn(&Memory) -> usize,
    ) -> Vec<Usage> {
        let mut usage = Vec::new();
        for engine in &self.engines {
            let table = engine
                .table(image)
                .filter(|table| table.scheme == engine.scheme.to_string());
            for (role, index) in table.iter().flat_map(|table| &table.memories) {
                let memory = &image.memories[*index];
                let can_grow = !has_fixed_depth(role) && memory.kind() != MemoryKind::Register;
                let used = match purpose {
                    Purpose::Install if can_grow => self.with_spare(depth(memory) as u64),
                    _ => depth(memory) as u64,
                };
                let of_memory = Usage {
                    resource: format!("{}.{role}", engine.kind.name()),
                    used,
                    capacity: engine.scheme.depth_of(role).unwrap_or(0) as u64,
                    unit: "words",
                    can_grow,
                };
                if can_grow || !of_memory.fits() {
                    usage.push(of_memory);
                }
            }
        }
        usage
    }

    /// What else the image asks of the engines: each of them once, and perhaps some that there are
    /// not, or more reads than they make.
    pub(super) fn engine_usage(&self, image: &Image) -> Vec<Usage> {
        let mut usage = Vec::new();
        let mut need = |resource: String, used: u64, capacity: u64, unit: &'static str| {
            usage.push(Usage {
                resource,
                used,
                capacity,
                unit,
                can_grow: false,
            });
        };
        for engine in &self.engines {
            let name = engine.kind.name();
            let scheme = engine.scheme.to_string();
            match engine.table(image) {
                None => need(format!("a table for the {name} engine"), 1, 0, "table"),
                Some(table) if table.scheme != scheme => {
                    need(
                        format!("{name} as {}, not {scheme}", table.scheme),
                        1,
                        0,
                        "engine",
                    );
                }
                Some(table) => {
                    need(format!("{name} engines"), 1, 1, "engines");
                    if let Some(limit) = engine.max_reads {
                        let reads = worst_reads(image, table).unwrap_or(u32::MAX);
                        need(
                            format!("{name} lookups"),
                            reads.into(),
                            limit.into(),
                            "reads",
                        );
                    }
                }
            }
        }
        for table in image.tables.iter().filter(|_| !self.engines.is_empty()) {
            let is_its_own = |engine: &Engine| {
                engine
                    .table(image)
                    .is_some_and(|own| own.name == table.name)
            };
            let has_routes = table.hops.iter().next().is_some();
            if has_routes && !self.engines.iter().any(is_its_own) {
                need(format!("table {}", table.name), 1, 0, "engine");
            }
        }
        usage
    }
}

/// The text of a profile whose engines hold `tables` after they have grown by `margin_percent`.
pub(crate) fn draft_profile(
    name: &str,
    tables: &[Fib],
    schemes: &Schemes,
    margin_percent: u32,
) -> Result<String, CompileError> {
    let growth = 1.0 + f64::from(margin_percent) / 100.0;
    let schemes = schemes
        .clone()
        .with_default_route(DefaultRoute::Entry)
        .with_headroom();
    let mut widened = schemes.clone();
    for table in compile(tables, &schemes)?.tables.iter().rev() {
        let settled: Scheme = table
            .scheme
            .parse()
            .expect("a compiler's settings are valid");
        widened = widened.with(table.kind, settled.widened(growth));
    }
    let image = compile(tables, &widened.with_headroom())?;

    let mut text =
        format!("# Engines for a table that grows by {margin_percent}%, from `fibforge fit`.\n");
    text += &format!("name = \"{name}\"\nbanks = 2\nspare_percent = {DEFAULT_SPARE_PERCENT}\n");
    let with_spare = growth * (1.0 + DEFAULT_SPARE_PERCENT as f64 / 100.0);
    for kind in KeyKind::ALL {
        let Some(table) = image.first_table(kind) else {
            continue;
        };
        text += &format!(
            "\n[[engine]]\nkey = \"{}\"\nscheme = \"{}\"\n",
            kind.name(),
            table.scheme
        );
        for (role, index) in &table.memories {
            let memory = &image.memories[*index];
            let depth = match memory.kind() {
                _ if has_fixed_depth(role) => memory.depth(),
                MemoryKind::Register => MAX_LEVELS,
                _ => MIN_DEPTH.max((memory.depth() as f64 * with_spare).ceil() as usize),
            };
            text += &format!(
                "depth.{role} = {depth}  # words of {} bits\n",
                memory.width()
            );
        }
    }
    Ok(text)
}
