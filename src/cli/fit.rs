//! `fibforge fit`

use std::fmt;
use std::io::{self, Write};
use std::path::PathBuf;

use indexmap::IndexMap;
use serde::Serialize;

use super::args::Inputs;
use super::output::{count, number, size, warn};
use super::schemes::SchemeChoice;
use super::{Outcome, Output, progress};
use crate::compiler::{Placement, Profile, Ranking, Trial, Usage};
use crate::fib::Fib;
use crate::ingest::Summary;
use crate::scheme::dataplane::Dataplane;
use crate::tools::report::Inspection;

/// Find the schemes that fit a hardware profile, and how much room each leaves
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  fibforge fit rib.mrt.bz2 --profile deploy/profiles/alveo-u55c.toml --aggregate",
    mut_arg("scheme", |arg| arg.help("Try only this scheme for each family that it supports")),
    mut_arg("scheme4", |arg| arg.help("Try only this scheme for IPv4")),
    mut_arg("scheme6", |arg| arg.help("Try only this scheme for IPv6"))
)]
pub(super) struct Args {
    #[command(flatten)]
    inputs: Inputs,
    /// The hardware's memories, in TOML
    #[arg(long, value_name = "FILE")]
    profile: PathBuf,
    /// Compress the routes to the fewest that forward alike
    #[arg(long)]
    aggregate: bool,
    #[command(flatten)]
    schemes: SchemeChoice,
}

/// What compression made of a table.
#[derive(Serialize)]
pub(super) struct Aggregated {
    table: String,
    before: usize,
    after: usize,
}

#[derive(Serialize)]
struct Report {
    profile: String,
    fits: bool,
    /// Before any compression.
    routes: usize,
    aggregated: Vec<Aggregated>,
    /// Best first.
    candidates: Vec<Candidate>,
    failures: Vec<String>,
}

#[derive(Serialize)]
struct Candidate {
    /// By table.
    schemes: IndexMap<String, String>,
    fits: bool,
    bytes: u64,
    /// By table.
    worst_reads: IndexMap<String, u64>,
    /// An estimate; `None` if it does not fit.
    more_routes: Option<u64>,
    tightest: Option<Usage>,
    usage: Vec<Usage>,
    memories: Vec<Placement>,
}

pub(super) fn run(args: Args, out: &mut Output) -> Outcome {
    let profile = Profile::read(&args.profile).map_err(anyhow::Error::msg)?;
    let (tables, _, aggregated) = load_routes(&args.inputs, args.aggregate)?;
    let routes = if args.aggregate {
        aggregated.iter().map(|table| table.before).sum()
    } else {
        tables.iter().map(|fib| fib.routes().len()).sum()
    };
    let spinner = progress::start("trying schemes", None);
    let Ranking { trials, failures } = Ranking::new(
        &tables,
        &args.schemes.schemes(),
        &args.schemes.open_families(),
        Some(&profile),
    );
    let candidates: Vec<Candidate> = trials
        .into_iter()
        .map(|trial| Candidate::new(trial, &profile, routes))
        .collect::<anyhow::Result<_>>()?;
    drop(spinner);

    let fits = candidates.iter().any(|candidate| candidate.fits);
    let report = Report {
        profile: profile.name().into(),
        fits,
        routes,
        aggregated,
        candidates,
        failures,
    };
    out.report(&report, print)?;
    report
        .failures
        .iter()
        .for_each(|failure| warn("warning", failure));
    if !fits {
        let hint = if args.aggregate {
            ""
        } else {
            "; --aggregate may help"
        };
        warn(
            "error",
            format_args!("no scheme fits profile {}{hint}", profile.name()),
        );
    }
    Ok(fits)
}

/// Reads the inputs, and compresses them if asked to.
pub(super) fn load_routes(
    inputs: &Inputs,
    aggregate: bool,
) -> anyhow::Result<(Vec<Fib>, Summary, Vec<Aggregated>)> {
    let (mut tables, summary) = inputs.load()?;
    let mut aggregated = Vec::new();
    for fib in tables.iter_mut().filter(|_| aggregate) {
        let before = fib.routes().len();
        *fib = progress::during("compressing", || crate::fib::aggregate(fib));
        aggregated.push(Aggregated {
            table: fib.name().into(),
            before,
            after: fib.routes().len(),
        });
    }
    Ok((tables, summary, aggregated))
}

impl fmt::Display for Aggregated {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            table,
            before,
            after,
        } = self;
        let kept = if *before == 0 {
            100.0
        } else {
            100.0 * *after as f64 / *before as f64
        };
        write!(
            f,
            "{table:9} {} compressed to {} ({kept:.1}%)",
            count(*before, "route"),
            number(*after)
        )
    }
}

impl Candidate {
    fn new(trial: Trial, profile: &Profile, routes: usize) -> anyhow::Result<Self> {
        let inspection = Inspection::new(&Dataplane::new(trial.image.clone())?);
        Ok(Self {
            schemes: (trial.image.tables.iter())
                .map(|table| {
                    (
                        table.name.clone(),
                        trial.schemes.get(table.kind).to_string(),
                    )
                })
                .collect(),
            fits: trial.fits(),
            bytes: trial.bits().div_ceil(8),
            worst_reads: inspection
                .tables
                .into_iter()
                .map(|table| (table.name, table.worst_reads))
                .collect(),
            more_routes: trial
                .fits()
                .then(|| two_figures(((trial.growth - 1.0) * routes as f64) as u64)),
            tightest: trial.tightest().cloned(),
            memories: profile.placements(&trial.image),
            usage: trial.usage,
        })
    }

    fn name(&self) -> String {
        self.schemes
            .values()
            .cloned()
            .collect::<Vec<_>>()
            .join(" + ")
    }
}

/// Rounds down, so that an estimate does not pose as a count.
fn two_figures(number: u64) -> u64 {
    number - number % 10_u64.pow(number.max(10).ilog10() - 1)
}

fn print(report: &Report, out: &mut Output) -> io::Result<()> {
    report
        .aggregated
        .iter()
        .try_for_each(|table| writeln!(out, "{table}"))?;
    writeln!(
        out,
        "{} on {}, best first:\n",
        count(report.routes, "route"),
        report.profile
    )?;
    let Some(best) = report.candidates.first() else {
        return Ok(());
    };
    let rows = report.candidates.iter().map(|candidate| {
        let short = candidate.usage.iter().filter(|usage| !usage.fits());
        let limits = if candidate.fits {
            candidate.tightest.iter().collect::<Vec<_>>()
        } else {
            short.collect()
        };
        [
            candidate.name(),
            if candidate.fits { "yes" } else { "no" }.into(),
            size(candidate.bytes),
            candidate
                .worst_reads
                .values()
                .map(u64::to_string)
                .collect::<Vec<_>>()
                .join(" + "),
            candidate
                .more_routes
                .map_or("-".into(), |more| format!("~{}", number(more))),
            limits
                .iter()
                .map(ToString::to_string)
                .collect::<Vec<_>>()
                .join("; "),
        ]
    });
    let tables = best.schemes.keys().cloned().collect::<Vec<_>>().join(" + ");
    out.table(
        [
            &tables,
            "fits",
            ">memory",
            ">reads",
            ">more routes",
            "tightest",
        ],
        rows,
    )?;

    writeln!(
        out,
        "\n{}, with spare room and in all banks:\n",
        best.name()
    )?;
    let memories = best.memories.iter().map(
        |Placement {
             memory,
             width,
             words,
             resource,
             used,
             unit,
         }| {
            [
                memory.clone(),
                number(*width),
                number(*words),
                resource.clone(),
                format!("{} {unit}", number(*used)),
            ]
        },
    );
    out.table(["memory", ">width", ">words", "pool", ">takes"], memories)?;
    writeln!(out)?;
    best.usage
        .iter()
        .try_for_each(|usage| writeln!(out, "{usage}"))
}
