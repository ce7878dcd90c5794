//! How the compiler asks whether the hardware has room for an image, and the answer that it gets.

use std::fmt;

use serde::Serialize;

use crate::image::Image;

/// Accepts an image, or says what the hardware lacks for it.
pub(crate) type Admit<'a> = &'a dyn Fn(&Image, Purpose) -> Result<(), DoesNotFit>;

/// Accepts every image, for callers that have no hardware to fit.
pub(crate) const ADMIT_ALL: Admit<'static> = &|_, _| Ok(());

/// How an image reaches a card.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// Fresh from the compiler: it must leave the spare room that later patches need.
    Install,
    /// By patches, which may have spent that room.
    Patch,
}

/// An image needs more of some resources than a hardware profile has.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("the image does not fit profile {profile}: {}", list(short))]
pub(crate) struct DoesNotFit {
    /// The profile's name.
    pub profile: String,
    /// The resources that are short.
    pub short: Vec<Usage>,
}

fn list(resources: &[Usage]) -> String {
    let texts: Vec<String> = resources.iter().map(Usage::to_string).collect();
    texts.join("; ")
}

/// How much of one resource an image takes, in all banks together.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub(crate) struct Usage {
    /// A pool's name, an engine's memory, `next_hops` or `groups`; or something that the profile lacks.
    pub resource: String,
    pub used: u64,
    pub capacity: u64,
    /// Such as `blocks`, `words` or `slots`.
    pub unit: &'static str,
    /// Whether more routes take more of it. If not, it may well be full by design.
    #[serde(skip)]
    pub can_grow: bool,
}

impl Usage {
    /// What several images take together, of each resource.
    pub fn total<'a>(parts: impl IntoIterator<Item = &'a Self>) -> Vec<Self> {
        let mut totals: Vec<Self> = Vec::new();
        for part in parts {
            match totals
                .iter_mut()
                .find(|total| total.resource == part.resource)
            {
                Some(total) => total.used = total.used.saturating_add(part.used),
                None => totals.push(part.clone()),
            }
        }
        totals
    }

    pub fn fits(&self) -> bool {
        self.used <= self.capacity
    }

    /// The share of the resource that is in use. It is above 1 if the image does not fit.
    pub fn fill(&self) -> f64 {
        if self.used == 0 {
            0.0
        } else {
            self.used as f64 / self.capacity as f64
        }
    }
}

impl fmt::Display for Usage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let resource = &self.resource;
        let unit = self.unit;
        let used = with_commas(self.used);
        let capacity = with_commas(self.capacity);
        if self.fits() {
            let percent = 100.0 * self.fill();
            write!(f, "{resource}: {used} of {capacity} {unit} ({percent:.0}%)")
        } else if self.capacity == 0 {
            write!(f, "{resource}: needs {used} {unit}, has none")
        } else {
            let short = with_commas(self.used - self.capacity);
            write!(
                f,
                "{resource}: needs {used} {unit}, has {capacity} ({short} short)"
            )
        }
    }
}

/// Writes a count as `1,234,567`.
pub(super) fn with_commas(count: u64) -> String {
    if count < 1000 {
        count.to_string()
    } else {
        format!("{},{:03}", with_commas(count / 1000), count % 1000)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refusal_names_each_resource_that_is_short() {
        let words = |resource: &str, used, capacity| Usage {
            resource: resource.into(),
            used,
            capacity,
            unit: "words",
            can_grow: true,
        };
        let refusal = DoesNotFit {
            profile: "small".into(),
            short: vec![words("sram", 1_001_005, 1000), words("tcam", 999, 0)],
        };
        assert_eq!(
            refusal.to_string(),
            "the image does not fit profile small: \
             sram: needs 1,001,005 words, has 1,000 (1,000,005 short); \
             tcam: needs 999 words, has none"
        );
    }
}
