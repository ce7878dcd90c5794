//! What an engine can tell about the cost of its table.

use serde::Serialize;

/// The cost of one table.
#[derive(Debug, Default)]
pub(crate) struct Figures {
    /// The most RAM words that any search reads, if the layout bounds that.
    pub worst_reads: Option<u32>,
    /// The bits of shared memories that belong to other tables.
    pub foreign_bits: u64,
    pub statistics: Vec<Statistic>,
    /// `None` where the paper has no timing model.
    pub model: Option<TimingModel>,
}

/// A figure that is particular to a scheme.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub(crate) struct Statistic {
    pub name: String,
    pub value: f64,
    pub meaning: String,
}

impl Statistic {
    pub fn new(name: impl Into<String>, value: f64, meaning: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            value,
            meaning: meaning.into(),
        }
    }

    pub fn count(name: &str, count: usize, meaning: &str) -> Self {
        Self::new(name, count as f64, meaning)
    }

    /// A mean or a share; 0 where there is nothing to divide by.
    pub fn ratio(name: &str, total: usize, count: usize, meaning: &str) -> Self {
        Self::new(name, total as f64 / count.max(1) as f64, meaning)
    }
}

/// What the paper's own timings give for this table. It is arithmetic, never a measurement.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub(crate) struct TimingModel {
    pub lookups_per_second: f64,
    pub latency_ns: f64,
    pub assumes: String,
}

#[cfg(feature = "full")]
impl std::fmt::Display for Statistic {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        if self.value.fract() == 0.0 {
            write!(
                f,
                "{}: {}",
                self.meaning,
                indicatif::HumanCount(self.value as u64)
            )
        } else {
            write!(f, "{}: {:.3}", self.meaning, self.value)
        }
    }
}
