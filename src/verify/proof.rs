//! The proof of what a card holds: its memories are what it was sent, and forward as the routes say.

use serde::Serialize;

use super::Verdict;
use crate::image::Image;
use crate::scheme::dataplane::Dataplane;

/// How many ranges a one-line summary names.
const SUMMARISED_RANGES: usize = 3;

/// What was found in the memories of one generation of a card.
#[derive(Debug, Clone, Default, Serialize)]
pub(crate) struct Proof {
    /// It is empty if the memories are too damaged to be decoded.
    #[serde(flatten)]
    pub verdict: Verdict,
    /// Why the memories are not those that the card was sent, if they are not.
    pub damage: Option<String>,
    /// Ranges that partial offload leaves to the slow path. They do not count as wrong.
    pub punted_ranges: u64,
    /// Changes that wait for room on the card. Their ranges count as wrong.
    pub waiting: u64,
    /// Whether a server was asked that has not made this image lately, and so compared it with
    /// its present routes.
    pub unknown_image: bool,
}

impl Proof {
    /// Checks the image `file` that was read back from a card. `believed` is the digest that the
    /// card takes it to have, in hexadecimal, and `compare` compares it with the routes.
    pub fn new(file: &[u8], believed: &str, compare: impl FnOnce(&Dataplane) -> Verdict) -> Self {
        let dataplane = match Image::from_bytes(file).and_then(Dataplane::new) {
            Ok(dataplane) => dataplane,
            Err(cause) => {
                return Self {
                    damage: Some(format!("its memories hold no valid table: {cause}")),
                    ..Self::default()
                };
            }
        };
        // A word that no lookup reads yet changes no range, but a patch may come to rely on it.
        let is_damaged = dataplane.digest().to_string() != believed;
        let verdict = compare(&dataplane);
        Self {
            damage: is_damaged.then(|| "its memories no longer hold what it was sent".into()),
            punted_ranges: verdict.tables.iter().map(|table| table.punted).sum(),
            verdict,
            ..Self::default()
        }
    }

    pub fn passed(&self) -> bool {
        self.damage.is_none() && self.verdict.passed()
    }

    /// What is wrong, in one line that names the first few ranges.
    pub fn summary(&self) -> String {
        let mut parts = Vec::from_iter(self.damage.clone());
        for table in &self.verdict.tables {
            let named = table.differences.iter().take(SUMMARISED_RANGES);
            parts.extend(named.map(|difference| format!("{} {difference}", table.name)));
            let unnamed = table.differing.saturating_sub(SUMMARISED_RANGES as u64);
            if unnamed > 0 {
                parts.push(format!("and {unnamed} more in {}", table.name));
            }
        }
        for name in &self.verdict.missing_tables {
            parts.push(format!("it has no table {name}"));
        }
        for name in &self.verdict.unexpected_tables {
            parts.push(format!("it should have no table {name}"));
        }
        parts.join("; ")
    }
}
