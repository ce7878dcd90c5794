//! How routes are fitted to one class of cards.

use std::sync::Arc;

use super::{Profile, Purpose, Weights};
use crate::image::Image;
use crate::route::Prefix;
use crate::scheme::Schemes;

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct FitOptions {
    pub schemes: Schemes,
    /// Whether to choose the schemes for IPv4 and IPv6 as `fit` would. `schemes` serves while there
    /// are no routes to choose by.
    pub is_auto: bool,
    pub aggregate: bool,
    pub profile: Option<Arc<Profile>>,
    pub overflow: Overflow,
    /// Whether the first image gets spare ids and wider pointers. Later ones always do.
    pub has_headroom: bool,
}

/// What to do with routes that do not fit.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) enum Overflow {
    /// Changes that do not fit wait.
    #[default]
    Hold,
    /// The routes that matter most go to hardware, and every other address is punted.
    Partial {
        pinned: Vec<Prefix>,
        weights: Arc<Weights>,
    },
}

impl FitOptions {
    pub(super) fn admit(&self, image: &Image, is_fresh: bool) -> Result<(), String> {
        let purpose = if is_fresh {
            Purpose::Install
        } else {
            Purpose::Patch
        };
        self.profile
            .as_ref()
            .map_or(Ok(()), |profile| profile.check(image, purpose))
    }
}
