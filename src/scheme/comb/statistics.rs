//! The paper's measures of how well a split spreads a table, and its timing model.

use super::compare::common_unit;
use super::extract::SubEntry;
use super::layout::HALVES;
use super::lookup::Comb;
use super::split::SubPrefix;
use crate::scheme::{Figures, Probe, Statistic, TimingModel};

/// The paper's time to compare one word of α with one of β, which is 25 comparisons.
const STEP_NS: f64 = 0.25;

/// What the comparison set does for a sample of keys.
#[derive(Default)]
struct Work {
    /// The pairs of entries whose vectors share a bit, over all keys.
    pairs: usize,
    /// The most such pairs for one key.
    most_pairs: usize,
    /// The pairs up to and including each key's answer.
    compared: usize,
    /// The pairs of words in the lists that were compared.
    steps: usize,
}

impl Work {
    fn add_key(&mut self, table: &Comb, key: u128) {
        let mut pairs = 0;
        let mut is_answered = false;
        // Returning `None` every time makes the search go on through all pairs.
        table.find_pair(key, &mut Probe(None), |alpha, beta, probe| {
            pairs += 1;
            if !is_answered {
                self.compared += 1;
                self.steps += alpha.words.len() * beta.words.len();
                is_answered = common_unit(&table.layout, alpha, beta, probe).is_some();
            }
            None::<()>
        });
        self.pairs += pairs;
        self.most_pairs = self.most_pairs.max(pairs);
    }
}

pub(super) fn figures(table: &Comb, sample: &[u128]) -> Figures {
    let mut statistics = Vec::new();
    for (half, entries) in HALVES.into_iter().zip(table.sub_entries()) {
        statistics.extend(of_half(half, &entries, table.split.half_bits));
    }

    let mut work = Work::default();
    for &key in sample {
        work.add_key(table, key);
    }
    statistics.extend([
        Statistic::ratio(
            "ccf",
            work.pairs,
            sample.len(),
            "pairs of entries that need comparing, on average (CCF)",
        ),
        Statistic::count("max_ccf", work.most_pairs, "the most such pairs seen"),
        Statistic::ratio(
            "comparisons",
            work.compared,
            sample.len(),
            "pairs compared until the answer, on average",
        ),
    ]);

    let mean_steps = work.steps as f64 / sample.len().max(1) as f64;
    let latency_ns = STEP_NS * mean_steps.max(1.0);
    let assumes =
        "the comparison set alone, every unit against every other at 25 in 250 ps, on average";
    let model = TimingModel {
        lookups_per_second: 1e9 / latency_ns,
        latency_ns,
        assumes: assumes.into(),
    };
    Figures {
        statistics,
        model: Some(model),
        ..Figures::default()
    }
}

/// The paper's measures of one sub-table. An entry's load is the number of its units.
fn of_half(half: &str, entries: &[SubEntry], half_bits: u32) -> [Statistic; 6] {
    let mut units = 0;
    let mut max_load = 0;
    let mut total_length = 0;
    for entry in entries {
        let load = entry.units.len();
        units += load;
        max_load = max_load.max(load);
        total_length += entry.prefix.length as usize * load;
    }
    let count = entries.len().max(1) as f64;
    let mean_load = units as f64 / count;
    let mean_length = total_length as f64 / units.max(1) as f64;
    let mut squares = 0.0;
    for entry in entries {
        squares += (entry.units.len() as f64 - mean_load).powi(2);
    }
    let deviation = (squares / count).sqrt();
    let prefixes: Vec<SubPrefix> = entries.iter().map(|entry| entry.prefix).collect();
    let distance = mean_distance(&prefixes, half_bits);

    let statistic = |name: &str, value: f64, meaning: &str| {
        Statistic::new(
            format!("{half}_{name}"),
            value,
            format!("{half}: {meaning}"),
        )
    };
    [
        statistic("entries", entries.len() as f64, "sub-entries"),
        statistic("mphd", distance, "mean pseudo-Hamming distance (MPHD)"),
        statistic("mpl", mean_length, "mean prefix length (MPL)"),
        statistic("max_blfi", max_load as f64, "most units in an entry (BLFI)"),
        statistic("mlfi", mean_load, "mean units in an entry (MLFI)"),
        statistic("sdfi", deviation, "their standard deviation (SDFI)"),
    ]
}

/// The mean over all pairs of the pseudo-Hamming distance: `half_bits − i` for each bit `i` that
/// both have and in which they differ. Counting zeros and ones at each bit spares visiting the
/// pairs.
pub(super) fn mean_distance(prefixes: &[SubPrefix], half_bits: u32) -> f64 {
    let mut total = 0.0;
    for depth in 0..half_bits {
        let mut sides = [0.0; 2];
        for prefix in prefixes.iter().filter(|prefix| prefix.length > depth) {
            sides[SubPrefix::bit(prefix.bits, depth)] += 1.0;
        }
        total += f64::from(half_bits - depth) * sides[0] * sides[1];
    }
    let pairs = prefixes.len() * prefixes.len().saturating_sub(1) / 2;
    total / pairs.max(1) as f64
}
