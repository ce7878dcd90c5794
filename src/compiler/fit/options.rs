//! How routes are fitted to the cards of one compilation group.

use std::sync::Arc;

use super::{Profile, Weights};
use crate::compiler::{DoesNotFit, Purpose};
use crate::image::Image;
use crate::route::Prefix;
use crate::scheme::Schemes;

/// All that decides a card's image besides the routes. Cards with equal options are alike.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct FitOptions {
    pub schemes: Schemes,
    /// Whether to choose the schemes for IPv4 and IPv6 as `fibforge fit` would. `schemes` serves
    /// while there are no routes to choose by.
    pub is_auto: bool,
    /// Whether to compress the IP tables before compiling them.
    pub aggregate: bool,
    /// The hardware that the image must fit, if it has limits.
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
    /// The same for a card with this profile, whose engines, if it has any, decide the schemes.
    pub fn for_hardware(mut self, profile: Option<Arc<Profile>>) -> Self {
        if let Some(profile) = &profile {
            self.schemes = profile.impose(self.schemes);
            self.is_auto &= profile.engines().is_empty();
        }
        Self { profile, ..self }
    }

    /// Whether both have the same profile, and make images of the same version.
    pub fn is_for_same_cards(&self, other: &Self) -> bool {
        self.profile == other.profile
            && self.schemes.default_route() == other.schemes.default_route()
    }

    /// Refuses an image that does not fit the profile, if there is one.
    pub(super) fn admit(&self, image: &Image, purpose: Purpose) -> Result<(), DoesNotFit> {
        match &self.profile {
            Some(profile) => profile.check(image, purpose),
            None => Ok(()),
        }
    }
}
