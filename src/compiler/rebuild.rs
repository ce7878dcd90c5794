//! The kinds of cause for which an image is compiled afresh.

/// Why cards need a whole image. The log has the particulars.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Rebuild {
    /// There was no image of these tables.
    First,
    /// Too many routes changed at once.
    Flood,
    /// A fresh image is much smaller.
    Waste,
    /// The scheme or the hardware has no room for a patch.
    NoPatch,
    /// Other schemes, or another choice of routes, fit the hardware better.
    Refit,
    FailedProof,
}

impl Rebuild {
    pub const ALL: [Self; 6] = [
        Self::First,
        Self::Flood,
        Self::Waste,
        Self::NoPatch,
        Self::Refit,
        Self::FailedProof,
    ];

    /// Its label in a metric.
    pub fn name(self) -> &'static str {
        match self {
            Self::First => "first",
            Self::Flood => "flood",
            Self::Waste => "waste",
            Self::NoPatch => "no_patch",
            Self::Refit => "refit",
            Self::FailedProof => "failed_proof",
        }
    }
}
