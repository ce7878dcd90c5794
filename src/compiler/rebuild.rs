//! The kinds of cause for which an image is compiled afresh.

/// Why cards need a whole image. The log has the particulars.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Rebuild {
    #[error("there was none yet")]
    First,
    #[error("too many routes changed at once")]
    Flood,
    #[error("a fresh one is much smaller")]
    Waste,
    #[error("the scheme or the hardware had no room for a patch")]
    NoPatch,
    #[error("other schemes, or another choice of routes, fit the hardware better")]
    Refit,
    #[error("the last one failed its proof")]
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
