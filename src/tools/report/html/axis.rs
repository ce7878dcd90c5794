//! The axes of a plot: their scales and their tick marks.

/// A linear axis has at most this many steps between its ticks.
const MAX_LINEAR_STEPS: u32 = 8;
/// The space beyond the ends of a linear axis, which leaves room for a bar at each.
const LINEAR_MARGIN: f64 = 0.75;
/// The space beyond the extreme values on a logarithmic axis, in decades.
const LOGARITHMIC_MARGIN: f64 = 0.2;
/// A logarithmic axis that spans more decades than this has ticks only at the powers of ten.
const MAX_SUBDIVIDED_DECADES: f64 = 3.0;
const SI_PREFIXES: [&str; 5] = ["", "k", "M", "G", "T"];
/// The decades that [`SI_PREFIXES`] can label.
const DECADES: u32 = 3 * SI_PREFIXES.len() as u32;

/// What the numbers on an axis count.
#[derive(Debug, Clone, Copy)]
pub(super) enum Unit {
    Count,
    Bytes,
}

enum Scale {
    Linear,
    Logarithmic,
}

pub(super) struct Tick {
    pub value: f64,
    pub label: String,
}

pub(super) struct Axis {
    pub title: &'static str,
    pub ticks: Vec<Tick>,
    scale: Scale,
    /// The ends of the axis. On a logarithmic scale they are logarithms.
    low: f64,
    high: f64,
}

impl Axis {
    /// An axis for the whole numbers from 0 to `highest`.
    pub fn linear(title: &'static str, highest: u32) -> Self {
        let step = highest.div_ceil(MAX_LINEAR_STEPS).next_power_of_two();
        let mut ticks = Vec::new();
        for value in (0..=highest).step_by(step as usize) {
            ticks.push(Tick {
                value: value.into(),
                label: value.to_string(),
            });
        }
        Self {
            title,
            ticks,
            scale: Scale::Linear,
            low: -LINEAR_MARGIN,
            high: f64::from(highest) + LINEAR_MARGIN,
        }
    }

    /// An axis that covers `values` with a margin. Values below 1 are drawn as 1.
    pub fn logarithmic(title: &'static str, unit: Unit, values: impl Iterator<Item = f64>) -> Self {
        let logarithms: Vec<f64> = values.map(logarithm).collect();
        let least = logarithms.iter().copied().reduce(f64::min);
        let greatest = logarithms.iter().copied().reduce(f64::max);
        let low = least.map_or(0.0, |least| least - LOGARITHMIC_MARGIN);
        let high = greatest.map_or(1.0, |greatest| greatest + LOGARITHMIC_MARGIN);

        let multiples: &[u64] = if high - low > MAX_SUBDIVIDED_DECADES {
            &[1]
        } else {
            &[1, 2, 5]
        };
        let mut ticks = Vec::new();
        for decade in 0..DECADES {
            for multiple in multiples {
                let value = multiple * 10_u64.pow(decade);
                if (low..=high).contains(&logarithm(value as f64)) {
                    ticks.push(Tick {
                        value: value as f64,
                        label: label(value, unit),
                    });
                }
            }
        }
        Self {
            title,
            ticks,
            scale: Scale::Logarithmic,
            low,
            high,
        }
    }

    /// Where a value lies along the axis, from 0 to 1.
    pub fn fraction(&self, value: f64) -> f64 {
        let scaled = match self.scale {
            Scale::Linear => value,
            Scale::Logarithmic => logarithm(value),
        };
        (scaled - self.low) / (self.high - self.low)
    }
}

fn logarithm(value: f64) -> f64 {
    value.max(1.0).log10()
}

/// A round number in short, such as `20k` or `5 MB`.
fn label(value: u64, unit: Unit) -> String {
    let thousands = value.ilog(1000);
    let number = value / 1000_u64.pow(thousands);
    let prefix = SI_PREFIXES[thousands as usize];
    match unit {
        Unit::Count => format!("{number}{prefix}"),
        Unit::Bytes => format!("{number} {prefix}B"),
    }
}
