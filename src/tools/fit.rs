//! Which schemes fit a hardware profile, and how much room each leaves.

use indexmap::IndexMap;
use serde::Serialize;

use super::report::Inspection;
use crate::compiler::{Placement, Profile, Ranking, Trial, Usage};
use crate::fib::{Fib, aggregate};
use crate::image::ImageError;
use crate::route::KeyKind;
use crate::scheme::Schemes;
use crate::scheme::dataplane::Dataplane;

/// How many routes a table had before and after compression.
#[derive(Serialize)]
pub(crate) struct Aggregated {
    pub table: String,
    pub before: usize,
    pub after: usize,
}

/// How the schemes fare on one profile.
#[derive(Serialize)]
pub(crate) struct FitReport {
    pub profile: String,
    /// Whether any candidate fits.
    pub fits: bool,
    /// The number of routes before any compression.
    pub routes: usize,
    pub aggregated: Vec<Aggregated>,
    /// The best comes first.
    pub candidates: Vec<Candidate>,
    /// Why some schemes could not hold the routes at all.
    pub failures: Vec<String>,
}

/// One choice of a scheme for each table.
#[derive(Serialize)]
pub(crate) struct Candidate {
    /// Each table's scheme, by the table's name.
    pub schemes: IndexMap<String, String>,
    pub fits: bool,
    pub bytes: u64,
    /// Each table's most reads in a lookup, by the table's name.
    pub worst_reads: IndexMap<String, u64>,
    /// An estimate of how many more routes would fit, or `None` if these do not.
    pub more_routes: Option<u64>,
    pub tightest: Option<Usage>,
    pub usage: Vec<Usage>,
    pub memories: Vec<Placement>,
}

/// Compresses each table, in place, to the fewest routes that forward alike.
pub(crate) fn aggregate_tables(tables: &mut [Fib]) -> Vec<Aggregated> {
    let mut aggregated = Vec::new();
    for fib in tables {
        let before = fib.routes().len();
        *fib = aggregate(fib);
        aggregated.push(Aggregated {
            table: fib.name().into(),
            before,
            after: fib.routes().len(),
        });
    }
    aggregated
}

impl Aggregated {
    /// The share of the routes that compression left.
    pub fn percent_kept(&self) -> f64 {
        if self.before == 0 {
            return 100.0;
        }
        100.0 * self.after as f64 / self.before as f64
    }
}

impl FitReport {
    /// Tries every scheme for the families in `open`, and that of `given` for the others.
    ///
    /// `aggregated` is what [`aggregate_tables`] returned, or empty if `tables` are uncompressed.
    pub fn new(
        tables: &[Fib],
        aggregated: Vec<Aggregated>,
        given: &Schemes,
        open: &[KeyKind],
        profile: &Profile,
    ) -> Result<Self, ImageError> {
        let routes = if aggregated.is_empty() {
            tables.iter().map(|fib| fib.routes().len()).sum()
        } else {
            aggregated.iter().map(|table| table.before).sum()
        };
        let ranking = Ranking::new(tables, given, open, Some(profile));
        let mut candidates = Vec::new();
        for trial in ranking.trials {
            candidates.push(Candidate::new(trial, profile, routes)?);
        }
        Ok(Self {
            profile: profile.name().into(),
            fits: candidates.iter().any(|candidate| candidate.fits),
            routes,
            aggregated,
            candidates,
            failures: ranking.failures,
        })
    }
}

impl Candidate {
    fn new(trial: Trial, profile: &Profile, routes: usize) -> Result<Self, ImageError> {
        let dataplane = Dataplane::new(trial.image.clone())?;
        let mut schemes = IndexMap::new();
        let mut worst_reads = IndexMap::new();
        for table in Inspection::new(&dataplane).tables {
            schemes.insert(
                table.name.clone(),
                trial.schemes.get(table.kind).to_string(),
            );
            worst_reads.insert(table.name, table.worst_reads);
        }
        let fits = trial.fits();
        let more_routes = ((trial.growth - 1.0) * routes as f64) as u64;
        Ok(Self {
            schemes,
            fits,
            bytes: trial.bits().div_ceil(8),
            worst_reads,
            more_routes: fits.then_some(two_figures(more_routes)),
            tightest: trial.tightest().cloned(),
            memories: profile.placements(&trial.image),
            usage: trial.usage,
        })
    }

    /// The resources that hold it back: the tightest if it fits, and otherwise all that it exceeds.
    pub fn limits(&self) -> Vec<&Usage> {
        if self.fits {
            self.tightest.iter().collect()
        } else {
            self.usage.iter().filter(|usage| !usage.fits()).collect()
        }
    }
}

/// Rounds down to two significant figures, so that an estimate is not mistaken for a count.
fn two_figures(number: u64) -> u64 {
    let unit = 10_u64.pow(number.max(10).ilog10() - 1);
    number - number % unit
}
