//! Schemes tried against a profile, best first.
//!
//! The families share the hardware, so a trial is a pair of schemes. Each family is compiled once
//! by each scheme, and the pairs are put together from those images.

use std::cmp::Ordering;
use std::sync::Arc;

use foldhash::HashSet;
use rayon::prelude::*;

use super::Profile;
use crate::compiler::{Purpose, Usage};
use crate::fib::Fib;
use crate::image::{Image, Memory};
use crate::route::KeyKind;
use crate::scheme::{CompileError, Scheme, Schemes, compile, worst_reads};

/// Settings that are tried besides each scheme's defaults. They need no CAM, or trade reads for
/// memory.
const SETTINGS: [&str; 5] = [
    "nha:layout=wang",
    "bittrie:degree=4",
    "frames:cam=0",
    "frames:word=32,cam=0",
    "range:fill=100",
];

/// No estimate goes further than this many times the table.
const MAX_GROWTH: f64 = 1000.0;
/// An estimate of growth is found to within this.
const GROWTH_PRECISION: f64 = 0.001;

/// One choice of schemes, and how it fares.
pub(crate) struct Trial {
    pub schemes: Schemes,
    pub image: Image,
    pub usage: Vec<Usage>,
    /// An estimate of how many times larger the table could be. 0 if it does not fit.
    pub growth: f64,
}

/// Trials, best first: each scheme with the partner that suits it best.
pub(crate) struct Ranking {
    pub trials: Vec<Trial>,
    /// The messages that say why some schemes could not hold the routes at all.
    pub failures: Vec<String>,
}

/// The tables of one family, compiled by one scheme.
struct Family {
    scheme: Scheme,
    image: Image,
    /// The same tables with no routes, which shows the memory that does not grow with them.
    empty: Image,
}

/// The schemes that leave most room to grow, or miss by least; with no profile, the smallest.
///
/// Only the families in `open` are chosen for. The others keep their scheme from `given`.
pub(crate) fn best_schemes(
    tables: &[Fib],
    given: &Schemes,
    open: &[KeyKind],
    profile: Option<&Profile>,
) -> Schemes {
    let ranking = Ranking::new(tables, given, open, profile);
    match ranking.trials.into_iter().next() {
        Some(best) => best.schemes,
        None => profile.map_or(given.clone(), |profile| profile.impose(given.clone())),
    }
}

impl Ranking {
    /// Tries every scheme for the families in `open`, and that of `given` for the others.
    pub fn new(
        tables: &[Fib],
        given: &Schemes,
        open: &[KeyKind],
        profile: Option<&Profile>,
    ) -> Self {
        let mut ranking = Self {
            trials: Vec::new(),
            failures: Vec::new(),
        };
        let fixed = profile.filter(|profile| !profile.engines.is_empty());
        let imposed = fixed.map(|profile| profile.impose(given.clone()));
        let given = imposed.as_ref().unwrap_or(given);
        let open = if fixed.is_some() { &[] } else { open };
        let ipv4_choices = ranking.compile_family(tables, KeyKind::Ipv4, given, open, profile);
        let ipv6_choices = ranking.compile_family(tables, KeyKind::Ipv6, given, open, profile);
        let exact_match = tables.iter().filter(|fib| !fib.kind().is_ip());
        let exact_match: Vec<Fib> = exact_match.cloned().collect();
        let exact_match = match compile(&exact_match, given) {
            Ok(image) => image,
            Err(error) => {
                ranking.failures = vec![error.to_string()];
                return ranking;
            }
        };

        for ipv4 in &ipv4_choices {
            for ipv6 in &ipv6_choices {
                let schemes = given
                    .clone()
                    .with(KeyKind::Ipv4, ipv4.scheme.clone())
                    .with(KeyKind::Ipv6, ipv6.scheme.clone());
                match whole_image(tables, &schemes, [&ipv4.image, &ipv6.image, &exact_match]) {
                    Ok(image) => {
                        let empty = join([&ipv4.empty, &ipv6.empty, &exact_match]);
                        ranking
                            .trials
                            .push(Trial::new(schemes, image, &empty, profile));
                    }
                    Err(error) => ranking.failures.push(error.to_string()),
                }
            }
        }
        ranking.trials.sort_by(Trial::order);
        ranking.keep_best_of_each_scheme();
        ranking
    }

    /// Compiles the tables of `kind` by each scheme that is to be tried, and notes the failures.
    fn compile_family(
        &mut self,
        tables: &[Fib],
        kind: KeyKind,
        given: &Schemes,
        open: &[KeyKind],
        profile: Option<&Profile>,
    ) -> Vec<Family> {
        let own = tables.iter().filter(|fib| fib.kind() == kind);
        let own: Vec<Fib> = own.cloned().collect();
        let schemes = if open.contains(&kind) && !own.is_empty() {
            let mut schemes = candidates(kind);
            schemes.retain(|scheme| profile.is_none_or(|profile| profile.allows(scheme)));
            schemes
        } else {
            vec![given.get(kind).clone()]
        };
        let outcomes: Vec<Result<Family, CompileError>> = schemes
            .into_par_iter()
            .map(|scheme| Family::new(&own, kind, scheme))
            .collect();
        let mut families = Vec::new();
        for outcome in outcomes {
            match outcome {
                Ok(family) => families.push(family),
                Err(error) => self.failures.push(error.to_string()),
            }
        }
        let max_reads = |profile: &Profile| {
            if open.contains(&kind) {
                profile.max_reads
            } else {
                profile.max_reads_if_named
            }
        };
        if let Some(limit) = profile.and_then(max_reads) {
            let had_any = !families.is_empty();
            families.retain(|family| family.reads_at_most(limit));
            if had_any && families.is_empty() {
                self.failures.push(format!(
                    "no scheme that was tried finds every {kind} route within {limit} reads"
                ));
            }
        }
        families
    }

    /// Drops each trial whose two schemes both appear in better ones.
    fn keep_best_of_each_scheme(&mut self) {
        let mut listed = HashSet::default();
        self.trials.retain(|trial| {
            let mut has_new_scheme = false;
            for kind in [KeyKind::Ipv4, KeyKind::Ipv6] {
                has_new_scheme |= listed.insert((kind, trial.schemes.get(kind).to_string()));
            }
            has_new_scheme
        });
    }
}

impl Family {
    fn reads_at_most(&self, limit: u32) -> bool {
        let mut tables = self.image.tables.iter();
        tables.all(|table| worst_reads(&self.image, table).is_some_and(|reads| reads <= limit))
    }

    fn new(tables: &[Fib], kind: KeyKind, scheme: Scheme) -> Result<Self, CompileError> {
        let schemes = Schemes::default().with(kind, scheme.clone());
        let emptied: Vec<Fib> = tables.iter().map(Fib::emptied).collect();
        Ok(Self {
            scheme,
            image: compile(tables, &schemes)?,
            empty: compile(&emptied, &schemes)?,
        })
    }
}

impl Trial {
    fn new(schemes: Schemes, image: Image, empty: &Image, profile: Option<&Profile>) -> Self {
        let mut trial = Self {
            schemes,
            image,
            usage: Vec::new(),
            growth: 0.0,
        };
        if let Some(profile) = profile {
            trial.usage = profile.usage(&trial.image, Purpose::Install);
            if trial.fits() {
                trial.growth = growth(profile, &trial.image, empty);
            }
        }
        trial
    }

    pub fn fits(&self) -> bool {
        self.usage.iter().all(Usage::fits)
    }

    /// The fullest resource.
    pub fn tightest(&self) -> Option<&Usage> {
        self.usage
            .iter()
            .filter(|usage| usage.can_grow || !usage.fits())
            .max_by(|one, other| one.fill().total_cmp(&other.fill()))
    }

    /// The bits of all its memories.
    pub fn bits(&self) -> u64 {
        self.image.memories.iter().map(|memory| memory.size()).sum()
    }

    /// The better trial has more room to grow, or else is less full, or else is smaller.
    fn order(&self, other: &Self) -> Ordering {
        let fill = |trial: &Self| trial.tightest().map_or(0.0, Usage::fill);
        let by_growth = other.growth.total_cmp(&self.growth);
        let by_fill = fill(self).total_cmp(&fill(other));
        let by_size = self.bits().cmp(&other.bits());
        by_growth.then(by_fill).then(by_size)
    }
}

fn candidates(kind: KeyKind) -> Vec<Scheme> {
    let settings = SETTINGS.map(|text| text.parse().expect("the settings are valid"));
    Scheme::defaults()
        .into_iter()
        .chain(settings)
        .filter(|scheme| scheme.supports(kind))
        .collect()
}

/// The image of `tables` under `schemes`, given the images of the two families and of the rest.
fn whole_image(
    tables: &[Fib],
    schemes: &Schemes,
    parts: [&Image; 3],
) -> Result<Image, CompileError> {
    // Tables of the range scheme may share memories, so they are not the sum of their parts.
    if parts.iter().filter(|part| uses_range_scheme(part)).count() > 1 {
        compile(tables, schemes)
    } else {
        Ok(join(parts))
    }
}

fn uses_range_scheme(image: &Image) -> bool {
    image
        .tables
        .iter()
        .any(|table| table.scheme.starts_with("range"))
}

/// One image with the tables and memories of all of `parts`.
fn join(parts: [&Image; 3]) -> Image {
    let mut whole = Image::default();
    for part in parts {
        for table in &part.tables {
            let mut table = table.clone();
            for (_, index) in &mut table.memories {
                *index += whole.memories.len();
            }
            whole.tables.push(table);
        }
        whole.memories.extend(part.memories.iter().map(Arc::clone));
    }
    whole
}

/// Estimates how many times larger the tables could be and still fit.
fn growth(profile: &Profile, image: &Image, empty: &Image) -> f64 {
    let mut low = 1.0;
    let mut high = MAX_GROWTH;
    while high - low > GROWTH_PRECISION {
        let factor = f64::midpoint(low, high);
        let depth = |memory: &Memory| grown_depth(memory, empty, factor);
        let usage = profile.memory_usage(image, Purpose::Install, depth);
        if usage.iter().all(Usage::fits) {
            low = factor;
        } else {
            high = factor;
        }
    }
    low
}

/// The depth of a memory for `factor` times the routes. It supposes that the memory grows in step
/// with them, from the depth that it has in the `empty` image.
fn grown_depth(memory: &Memory, empty: &Image, factor: f64) -> usize {
    let twin = empty
        .memories
        .iter()
        .find(|other| other.name() == memory.name());
    let fixed = twin.map_or(0, |twin| twin.depth().min(memory.depth()));
    fixed + ((memory.depth() - fixed) as f64 * factor) as usize
}
