//! Times lookup engines against each other, on the same addresses.

use std::hint::black_box;
use std::time::Instant;

use anyhow::{Result, ensure};
use fibforge::HopId;

use super::median;

pub const BATCH: usize = 64;
const ROUNDS: usize = 7;
/// An engine of at most this many million lookups a second runs only `SLOW_ROUNDS` times, since it
/// would otherwise take most of the time.
const SLOW_RATE: f64 = 30.0;
const SLOW_ROUNDS: usize = 3;

/// Looks up every address, and returns their number. It keeps the answers only if it is given a
/// place for them.
pub type Run<'a> = Box<dyn Fn(Option<&mut Vec<u64>>) -> usize + 'a>;

pub fn batched<'a, A, H: Copy + Default + Into<u64>>(
    addresses: &'a [A],
    lookup: impl Fn(&[A], &mut [H]) + 'a,
) -> Run<'a> {
    Box::new(move |mut answers| {
        let mut hops = [H::default(); BATCH];
        let (batches, _) = addresses.as_chunks::<BATCH>();
        for batch in batches {
            lookup(batch, black_box(&mut hops));
            if let Some(answers) = &mut answers {
                answers.extend(hops.map(Into::into));
            }
        }
        batches.len() * BATCH
    })
}

pub fn one_by_one<'a, A: Copy>(addresses: &'a [A], lookup: impl Fn(A) -> HopId + 'a) -> Run<'a> {
    batched(addresses, move |batch, hops| {
        for (address, hop) in batch.iter().zip(hops) {
            *hop = lookup(*address);
        }
    })
}

pub struct Entrant<'a> {
    name: String,
    run: Run<'a>,
    /// Millions of lookups a second, in each round so far.
    rates: Vec<f64>,
}

impl<'a> Entrant<'a> {
    pub fn new(name: &str, run: Run<'a>) -> Self {
        Self {
            name: name.into(),
            run,
            rates: Vec::new(),
        }
    }

    fn answers(&self) -> Vec<u64> {
        let mut answers = Vec::new();
        (self.run)(Some(&mut answers));
        answers
    }

    fn run_round(&mut self) {
        if self.rates.len() >= SLOW_ROUNDS && self.rates[0] <= SLOW_RATE {
            return;
        }
        let start = Instant::now();
        let addresses = (self.run)(None);
        let seconds = start.elapsed().as_secs_f64();
        self.rates.push(addresses as f64 / seconds / 1e6);
    }
}

/// Fails unless every entrant gives the answers of the first.
pub fn check_answers(entrants: &[Entrant]) -> Result<()> {
    let expected = entrants[0].answers();
    for entrant in &entrants[1..] {
        ensure!(
            entrant.answers() == expected,
            "{} answers otherwise",
            entrant.name
        );
    }
    Ok(())
}

/// One entrant's result.
pub struct Row {
    pub name: String,
    /// Millions of lookups a second, at the median.
    pub rate: f64,
}

/// The results for one family and one kind of traffic.
pub struct Race {
    pub title: String,
    pub rows: Vec<Row>,
}

impl Race {
    /// The rounds are interleaved, so that a disturbance hits all entrants alike.
    pub fn run(title: String, mut entrants: Vec<Entrant>) -> Self {
        for _ in 0..ROUNDS {
            for entrant in &mut entrants {
                entrant.run_round();
            }
        }
        let mut rows = Vec::new();
        for mut entrant in entrants {
            rows.push(Row {
                rate: median(&mut entrant.rates),
                name: entrant.name,
            });
        }
        Self { title, rows }
    }

    /// The best rate of the entrants whose names start with `start`.
    pub fn best_rate(&self, start: &str) -> f64 {
        let rows = self.rows.iter().filter(|row| row.name.starts_with(start));
        rows.map(|row| row.rate).fold(0.0, f64::max)
    }
}

/// Starts to fetch what is about to be read.
pub fn prefetch<T>(item: *const T) {
    #[cfg(target_arch = "x86_64")]
    #[expect(unsafe_code, reason = "it is an intrinsic")]
    // SAFETY: every x86-64 processor has SSE, and no address can make a prefetch fault.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(item.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = item;
}
