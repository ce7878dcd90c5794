//! Scales and their tick marks.

#[derive(Debug, Clone, Copy)]
pub(super) enum Unit {
    Count,
    Bytes,
}

pub(super) struct Axis {
    pub title: &'static str,
    pub ticks: Vec<(f64, String)>,
    is_logarithmic: bool,
    /// The ends, after taking logarithms.
    low: f64,
    high: f64,
}

impl Axis {
    /// For whole numbers from 0 to `highest`, with room for a bar at each.
    pub fn linear(title: &'static str, highest: u32) -> Self {
        let step = highest.div_ceil(8).next_power_of_two() as usize;
        let ticks = (0..=highest)
            .step_by(step)
            .map(|tick| (tick.into(), tick.to_string()))
            .collect();
        Self {
            title,
            ticks,
            is_logarithmic: false,
            low: -0.75,
            high: f64::from(highest) + 0.75,
        }
    }

    /// Covers `values` with a margin. Values below 1 are drawn as 1.
    pub fn logarithmic(title: &'static str, unit: Unit, values: impl Iterator<Item = f64>) -> Self {
        let logarithms = values.map(|value| value.max(1.0).log10());
        let ends = logarithms.fold(None, |ends: Option<(f64, f64)>, value| {
            Some(ends.map_or((value, value), |(low, high)| {
                (low.min(value), high.max(value))
            }))
        });
        let (low, high) = ends.map_or((0.0, 1.0), |(low, high)| (low - 0.2, high + 0.2));
        let steps: &[u64] = if high - low > 3.0 { &[1] } else { &[1, 2, 5] };
        let candidates =
            (0..15).flat_map(|power| steps.iter().map(move |step| step * 10_u64.pow(power)));
        let ticks = candidates
            .filter(|&tick| (low..=high).contains(&(tick as f64).log10()))
            .map(|tick| (tick as f64, label(tick, unit)));
        Self {
            title,
            ticks: ticks.collect(),
            is_logarithmic: true,
            low,
            high,
        }
    }

    /// Where a value lies, from 0 to 1.
    pub fn fraction(&self, value: f64) -> f64 {
        let value = if self.is_logarithmic {
            value.max(1.0).log10()
        } else {
            value
        };
        (value - self.low) / (self.high - self.low)
    }
}

fn label(tick: u64, unit: Unit) -> String {
    let thousands = tick.ilog(1000);
    let (number, prefix) = (
        tick / 1000_u64.pow(thousands),
        ["", "k", "M", "G", "T"][thousands as usize],
    );
    match unit {
        Unit::Count => format!("{number}{prefix}"),
        Unit::Bytes => format!("{number} {prefix}B"),
    }
}
