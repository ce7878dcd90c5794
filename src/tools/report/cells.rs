//! A comparison as cells of text, so that the terminal and the page show the same.

use indicatif::{DecimalBytes, HumanCount};

use super::baselines::Baseline;
use super::compare::{Contender, TableComparison};

const COLUMNS: usize = 8;

impl TableComparison {
    /// The columns' headings. One that starts with `>` is over a column of numbers.
    pub const HEADINGS: [&str; COLUMNS] = [
        "scheme",
        ">memory",
        ">bytes/prefix",
        ">worst reads",
        ">mean reads",
        ">model M/s",
        ">compile",
        "check",
    ];

    pub const TRAFFIC_HEADINGS: [&str; 4] = [
        "under the traffic",
        ">addresses",
        ">worst reads",
        ">mean reads",
    ];
    pub const UPDATE_HEADINGS: [&str; 5] = [
        "under the updates",
        ">changes",
        ">worst writes",
        ">mean writes",
        ">rebuilds",
    ];

    /// What a reader must know to interpret the rows.
    pub const FOOTNOTE: &str = "Reads are of RAM words; ~ marks the most seen, where no bound is \
        known. The model rate is each paper's own timing applied to this table, not a \
        measurement. Baselines are calculated, not built.";

    /// A row for each scheme, and then one for each baseline.
    pub fn rows(&self) -> Vec<[String; COLUMNS]> {
        let schemes = self.schemes.iter().map(|scheme| self.scheme_row(scheme));
        let baselines = self
            .baselines
            .iter()
            .map(|baseline| self.baseline_row(baseline));
        schemes.chain(baselines).collect()
    }

    /// A row for each scheme, if any of the user's addresses are of this table's kind.
    pub fn traffic_rows(&self) -> Vec<[String; 4]> {
        let row = |contender: &Contender| {
            let cost = contender.traffic.as_ref()?;
            Some([
                contender.label.clone(),
                HumanCount(cost.addresses as u64).to_string(),
                cost.worst_reads.to_string(),
                format!("{:.2}", cost.mean_reads),
            ])
        };
        self.schemes.iter().filter_map(row).collect()
    }

    /// A row for each scheme, if the user's updates change this table.
    pub fn update_rows(&self) -> Vec<[String; 5]> {
        let row = |contender: &Contender| {
            let cost = contender.updates.as_ref()?;
            let mut changes = HumanCount(cost.changes as u64).to_string();
            if cost.applied < cost.changes {
                changes = format!(
                    "stopped at {} of {changes}",
                    HumanCount(cost.applied as u64)
                );
            }
            Some([
                contender.label.clone(),
                changes,
                HumanCount(cost.worst_writes).to_string(),
                format!("{:.2}", cost.mean_writes),
                cost.rebuilds.to_string(),
            ])
        };
        self.schemes.iter().filter_map(row).collect()
    }

    /// Why schemes could not hold the table, or one of its changes.
    pub fn refusals(&self) -> impl Iterator<Item = &String> {
        let costs = self.schemes.iter().filter_map(|it| it.updates.as_ref());
        let of_changes = costs.filter_map(|cost| cost.refusal.as_ref());
        self.misfits.iter().chain(of_changes)
    }

    fn scheme_row(&self, contender: &Contender) -> [String; COLUMNS] {
        let table = &contender.table;
        let inexact_mark = if table.worst_reads_is_exact { "" } else { "~" };
        let model_rate = match &table.timing_model {
            Some(model) => format!("{:.1}", model.lookups_per_second / 1e6),
            None => "-".into(),
        };
        let check = if contender.verified {
            "verified"
        } else {
            "WRONG"
        };
        [
            contender.label.clone(),
            DecimalBytes(table.bytes).to_string(),
            self.per_prefix(table.bytes),
            format!("{inexact_mark}{}", table.worst_reads),
            format!("{:.2}", table.mean_reads),
            model_rate,
            format!("{:.2} s", contender.compile_seconds),
            check.into(),
        ]
    }

    fn baseline_row(&self, baseline: &Baseline) -> [String; COLUMNS] {
        [
            baseline.name.into(),
            DecimalBytes(baseline.bytes).to_string(),
            self.per_prefix(baseline.bytes),
            baseline.worst_reads.to_string(),
            "-".into(),
            "-".into(),
            "-".into(),
            "calculated".into(),
        ]
    }

    fn per_prefix(&self, bytes: u64) -> String {
        format!("{:.2}", bytes as f64 / self.routes as f64)
    }
}
