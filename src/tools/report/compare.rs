//! Schemes side by side on the same routes, each one verified.

use std::collections::BTreeMap;
use std::time::Instant;

use serde::Serialize;

use super::baselines::{Baseline, baselines};
use super::{TableReport, shape};
use crate::fib::Fib;
use crate::image::Image;
use crate::route::KeyKind;
use crate::scheme::dataplane::Dataplane;
use crate::scheme::{Scheme, Schemes, compile};
use crate::verify::verify;

/// Growth is shown on samples of these fractions of the table, and on all of it.
const SAMPLE_DIVISORS: [usize; 4] = [256, 64, 16, 4];
const SMALLEST_SAMPLE: usize = 16;

#[derive(Debug, Serialize)]
pub(crate) struct Comparison {
    pub inputs: Vec<String>,
    pub tables: Vec<TableComparison>,
}

#[derive(Debug, Serialize)]
pub(crate) struct TableComparison {
    pub name: String,
    pub kind: KeyKind,
    pub routes: usize,
    pub hops: usize,
    pub prefix_lengths: BTreeMap<u32, u64>,
    pub prefix_levels: BTreeMap<u32, u64>,
    pub schemes: Vec<Contender>,
    /// Schemes that could not hold the table, and why.
    pub misfits: Vec<String>,
    pub baselines: Vec<Baseline>,
}

#[derive(Debug, Serialize)]
pub(crate) struct Contender {
    /// The scheme as it was asked for.
    pub label: String,
    pub verified: bool,
    pub compile_seconds: f64,
    pub table: TableReport,
    pub growth: Vec<Size>,
}

#[derive(Debug, Clone, Copy, Serialize)]
pub(crate) struct Size {
    pub routes: usize,
    pub bytes: u64,
}

impl Comparison {
    /// Runs each scheme on each table with routes that it supports. `starting` hears of each run.
    pub fn new(
        inputs: Vec<String>,
        routes: &[Fib],
        schemes: &[Scheme],
        starting: impl Fn(&Fib, &Scheme),
    ) -> Self {
        let tables = routes
            .iter()
            .filter(|fib| !fib.routes().is_empty())
            .map(|fib| TableComparison::new(fib, schemes, &starting));
        Self {
            inputs,
            tables: tables.collect(),
        }
    }

    pub fn all_verified(&self) -> bool {
        self.tables
            .iter()
            .flat_map(|table| &table.schemes)
            .all(|contender| contender.verified)
    }
}

impl TableComparison {
    fn new(fib: &Fib, schemes: &[Scheme], starting: impl Fn(&Fib, &Scheme)) -> Self {
        let sizes = SAMPLE_DIVISORS.map(|divisor| fib.routes().len() / divisor);
        let samples: Vec<Fib> = sizes
            .into_iter()
            .filter(|&size| size >= SMALLEST_SAMPLE)
            .map(|size| fib.sample(size))
            .collect();
        let (mut contenders, mut misfits) = (Vec::new(), Vec::new());
        for scheme in schemes.iter().filter(|scheme| scheme.supports(fib.kind())) {
            starting(fib, scheme);
            match Contender::run(fib, &samples, scheme) {
                Ok(contender) => contenders.push(contender),
                Err(cause) => misfits.push(cause),
            }
        }
        Self {
            name: fib.name().into(),
            kind: fib.kind(),
            routes: fib.routes().len(),
            hops: fib.hops().iter().count(),
            prefix_lengths: shape::lengths(fib),
            prefix_levels: shape::levels(fib),
            schemes: contenders,
            misfits,
            baselines: baselines(fib),
        }
    }
}

impl Contender {
    fn run(fib: &Fib, samples: &[Fib], scheme: &Scheme) -> Result<Self, String> {
        let build = |fib: &Fib| {
            compile(
                std::slice::from_ref(fib),
                &Schemes::default().with(fib.kind(), scheme.clone()),
            )
        };
        let start = Instant::now();
        let image = build(fib).map_err(|error| error.to_string())?;
        let compile_seconds = start.elapsed().as_secs_f64();

        let size = |fib: &Fib, image: &Image| Size {
            routes: fib.routes().len(),
            bytes: image
                .memories
                .iter()
                .map(|memory| memory.size())
                .sum::<u64>()
                .div_ceil(8),
        };
        let growth = samples
            .iter()
            .filter_map(|sample| Some(size(sample, &build(sample).ok()?)))
            .chain([size(fib, &image)])
            .collect();
        let dataplane =
            Dataplane::new(image).expect("an engine accepts what its own compiler made");
        let verified = verify(&dataplane, std::slice::from_ref(fib)).passed();
        let table = TableReport::new(
            dataplane.image(),
            &dataplane.image().tables[0],
            &dataplane.tables()[0],
        );
        Ok(Self {
            label: scheme.to_string(),
            verified,
            compile_seconds,
            table,
            growth,
        })
    }
}

/// The comparison as text cells, so that the terminal and the page show the same.
impl TableComparison {
    /// A heading that starts with `>` is over a column of numbers.
    pub const HEADINGS: [&str; 8] = [
        "scheme",
        ">memory",
        ">bytes/prefix",
        ">worst reads",
        ">mean reads",
        ">model M/s",
        ">compile",
        "check",
    ];

    pub const FOOTNOTE: &str = "Reads are of RAM words; ~ marks the most seen, where no bound is known. The model rate is \
        each paper's own timing applied to this table, not a measurement. Baselines are calculated, not built.";

    pub fn rows(&self) -> Vec<[String; 8]> {
        let sized = |bytes: u64| {
            [
                indicatif::DecimalBytes(bytes).to_string(),
                format!("{:.2}", bytes as f64 / self.routes as f64),
            ]
        };
        let built = self.schemes.iter().map(
            |Contender {
                 label,
                 verified,
                 compile_seconds,
                 table,
                 ..
             }| {
                let [memory, per_prefix] = sized(table.bytes);
                let worst = format!(
                    "{}{}",
                    if table.worst_reads_is_exact { "" } else { "~" },
                    table.worst_reads
                );
                let model = table.timing_model.as_ref().map_or("-".into(), |model| {
                    format!("{:.1}", model.lookups_per_second / 1e6)
                });
                let check = if *verified { "verified" } else { "WRONG" };
                [
                    label.clone(),
                    memory,
                    per_prefix,
                    worst,
                    format!("{:.2}", table.mean_reads),
                    model,
                    format!("{compile_seconds:.2} s"),
                    check.into(),
                ]
            },
        );
        let calculated = self.baselines.iter().map(
            |Baseline {
                 name,
                 bytes,
                 worst_reads,
             }| {
                let [memory, per_prefix] = sized(*bytes);
                [
                    (*name).into(),
                    memory,
                    per_prefix,
                    worst_reads.to_string(),
                    "-".into(),
                    "-".into(),
                    "-".into(),
                    "calculated".into(),
                ]
            },
        );
        built.chain(calculated).collect()
    }
}
