//! The paper's measures of how well a split spreads a table, and its timing model.

use super::compare::{List, common_unit};
use super::extract::SubEntry;
use super::layout::HALVES;
use super::lookup::Comb;
use super::split::SubPrefix;
use crate::scheme::{Figures, Probe, Statistic, TimingModel};

/// For one word of α against one of β: 25 comparisons.
const STEP_NS: f64 = 0.25;

pub(super) fn figures(table: &Comb, sample: &[u128]) -> Figures {
    let halves = HALVES.into_iter().zip(table.sub_entries());
    let mut statistics: Vec<Statistic> = halves
        .flat_map(|(half, entries)| of_half(half, &entries, table.split.half_bits))
        .collect();

    let (mut most_pairs, mut all_pairs, mut compared, mut steps) = (0, 0, 0, 0);
    for &key in sample {
        let (mut pairs, mut is_answered) = (0, false);
        table.find_pair(key, &mut Probe(None), |lists: [List<'_>; 2], probe| {
            pairs += 1;
            if !is_answered {
                compared += 1;
                steps += lists[0].words.len() * lists[1].words.len();
                is_answered = common_unit(&table.layout, lists, probe).is_some();
            }
            None::<()>
        });
        (most_pairs, all_pairs) = (most_pairs.max(pairs), all_pairs + pairs);
    }
    statistics.extend([
        Statistic::ratio(
            "ccf",
            all_pairs,
            sample.len(),
            "pairs of entries that need comparing, on average (CCF)",
        ),
        Statistic::count("max_ccf", most_pairs, "the most such pairs seen"),
        Statistic::ratio(
            "comparisons",
            compared,
            sample.len(),
            "pairs compared until the answer, on average",
        ),
    ]);
    let latency_ns = STEP_NS * (steps as f64 / sample.len().max(1) as f64).max(1.0);
    let assumes =
        "the comparison set alone, every unit against every other at 25 in 250 ps, on average"
            .into();
    let model = TimingModel {
        lookups_per_second: 1e9 / latency_ns,
        latency_ns,
        assumes,
    };
    Figures {
        statistics,
        model: Some(model),
        ..Figures::default()
    }
}

fn of_half(half: &str, entries: &[SubEntry], half_bits: u32) -> [Statistic; 6] {
    let loads = || entries.iter().map(|entry| entry.units.len() as f64);
    let (count, units) = (
        entries.len().max(1) as f64,
        loads().fold(0.0, |sum, load| sum + load),
    );
    let mean_load = units / count;
    let variance = loads().fold(0.0, |sum, load| sum + (load - mean_load).powi(2)) / count;
    let lengths = entries
        .iter()
        .map(|entry| entry.prefix.length as usize * entry.units.len())
        .sum::<usize>() as f64;
    let prefixes: Vec<SubPrefix> = entries.iter().map(|entry| entry.prefix).collect();
    [
        ("entries", entries.len() as f64, "sub-entries"),
        (
            "mphd",
            mean_distance(&prefixes, half_bits),
            "mean pseudo-Hamming distance (MPHD)",
        ),
        ("mpl", lengths / units.max(1.0), "mean prefix length (MPL)"),
        (
            "max_blfi",
            loads().fold(0.0, f64::max),
            "most units in an entry (BLFI)",
        ),
        ("mlfi", mean_load, "mean units in an entry (MLFI)"),
        ("sdfi", variance.sqrt(), "their standard deviation (SDFI)"),
    ]
    .map(|(name, value, meaning)| {
        Statistic::new(
            format!("{half}_{name}"),
            value,
            format!("{half}: {meaning}"),
        )
    })
}

/// The mean over all pairs of the pseudo-Hamming distance: `half_bits − i` for each bit `i` that
/// both have and in which they differ. Counting zeros and ones at each bit spares visiting the
/// pairs.
pub(super) fn mean_distance(prefixes: &[SubPrefix], half_bits: u32) -> f64 {
    let at_bit = |depth: u32| {
        let mut sides = [0.0; 2];
        prefixes
            .iter()
            .filter(|prefix| prefix.length > depth)
            .for_each(|prefix| sides[SubPrefix::bit(prefix.bits, depth)] += 1.0);
        f64::from(half_bits - depth) * sides[0] * sides[1]
    };
    let pairs = prefixes.len() * prefixes.len().saturating_sub(1) / 2;
    (0..half_bits).map(at_bit).sum::<f64>() / pairs.max(1) as f64
}
