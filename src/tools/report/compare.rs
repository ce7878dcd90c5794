//! Schemes side by side on the same routes, each one verified.

use std::collections::BTreeMap;
use std::slice;
use std::time::Instant;

use serde::Serialize;

use super::baselines::{Baseline, baselines};
use super::workload::{TrafficCost, UpdateCost, Workload};
use super::{TableReport, shape};
use crate::fib::Fib;
use crate::image::Image;
use crate::route::KeyKind;
use crate::scheme::dataplane::Dataplane;
use crate::scheme::{CompileError, Scheme, Schemes, compile};
use crate::verify::verify;

/// Growth is shown on samples of these fractions of the table, and on all of it.
const SAMPLE_DIVISORS: [usize; 4] = [256, 64, 16, 4];
const SMALLEST_SAMPLE: usize = 16;

/// Every scheme on every table of some inputs.
#[derive(Debug, Serialize)]
pub(crate) struct Comparison {
    pub inputs: Vec<String>,
    pub tables: Vec<TableComparison>,
}

/// The schemes and the baselines on one table.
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

/// How one scheme fared on one table.
#[derive(Debug, Serialize)]
pub(crate) struct Contender {
    /// The scheme as it was asked for.
    pub label: String,
    pub verified: bool,
    pub compile_seconds: f64,
    pub table: TableReport,
    /// Its size on ever larger samples of the table, and last on the whole.
    pub growth: Vec<Size>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub traffic: Option<TrafficCost>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub updates: Option<UpdateCost>,
}

/// The memory that a scheme takes for a number of routes.
#[derive(Debug, Clone, Copy, Serialize)]
pub(crate) struct Size {
    pub routes: usize,
    pub bytes: u64,
}

impl Comparison {
    /// Runs each scheme on each table that it supports, skipping empty tables. `starting` is called
    /// before each run.
    pub fn new(
        inputs: Vec<String>,
        routes: &[Fib],
        schemes: &[Scheme],
        workload: &Workload,
        starting: impl Fn(&Fib, &Scheme),
    ) -> Self {
        let tables = routes
            .iter()
            .filter(|fib| !fib.routes().is_empty())
            .map(|fib| TableComparison::new(fib, schemes, workload, &starting));
        Self {
            inputs,
            tables: tables.collect(),
        }
    }

    /// Whether any scheme could hold any of the tables.
    pub fn any_compiled(&self) -> bool {
        self.tables.iter().any(|table| !table.schemes.is_empty())
    }

    /// Whether every image that was compiled forwards as its routes say.
    pub fn all_verified(&self) -> bool {
        self.tables
            .iter()
            .flat_map(|table| &table.schemes)
            .all(|contender| contender.verified)
    }
}

impl TableComparison {
    fn new(
        fib: &Fib,
        schemes: &[Scheme],
        workload: &Workload,
        starting: impl Fn(&Fib, &Scheme),
    ) -> Self {
        let sizes = SAMPLE_DIVISORS.map(|divisor| fib.routes().len() / divisor);
        let samples: Vec<Fib> = sizes
            .into_iter()
            .filter(|&size| size >= SMALLEST_SAMPLE)
            .map(|size| fib.sample(size))
            .collect();
        let mut contenders = Vec::new();
        let mut misfits = Vec::new();
        for scheme in schemes.iter().filter(|scheme| scheme.supports(fib.kind())) {
            starting(fib, scheme);
            match Contender::run(fib, &samples, scheme, workload) {
                Ok(contender) => contenders.push(contender),
                Err(cause) => misfits.push(cause.to_string()),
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
    fn run(
        fib: &Fib,
        samples: &[Fib],
        scheme: &Scheme,
        workload: &Workload,
    ) -> Result<Self, CompileError> {
        let schemes = Schemes::default().with(fib.kind(), scheme.clone());
        let start = Instant::now();
        let image = compile(slice::from_ref(fib), &schemes)?;
        let compile_seconds = start.elapsed().as_secs_f64();

        let mut growth = Vec::new();
        for sample in samples {
            if let Ok(image) = compile(slice::from_ref(sample), &schemes) {
                growth.push(Size::new(sample, &image));
            }
        }
        growth.push(Size::new(fib, &image));

        let dataplane =
            Dataplane::new(image).expect("an engine accepts what its own compiler made");
        let image = dataplane.image();
        Ok(Self {
            label: scheme.to_string(),
            verified: verify(&dataplane, slice::from_ref(fib)).passed(),
            compile_seconds,
            table: TableReport::new(image, &image.tables[0], &dataplane.tables()[0]),
            growth,
            traffic: workload.traffic_cost(&dataplane.tables()[0]),
            updates: workload.update_cost(fib, &schemes),
        })
    }
}

impl Size {
    fn new(fib: &Fib, image: &Image) -> Self {
        let bits: u64 = image.memories.iter().map(|memory| memory.size()).sum();
        Self {
            routes: fib.routes().len(),
            bytes: bits.div_ceil(8),
        }
    }
}
