//! The parts of the file that are about cards: which there are, their schemes, and overflow.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::Deserialize;
use toml::Spanned;

use super::error::{Cause, Mistake};
use super::value::{Network, Text};
use super::{CardConfig, NamedSchemes};
use crate::compiler::{Overflow, Weights};
use crate::route::KeyKind;
use crate::rpc::HostPort;
use crate::scheme::Scheme;

pub(super) type SchemeKey = Option<Spanned<String>>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct CardTable {
    address: Text<HostPort>,
    scheme: SchemeKey,
    scheme4: SchemeKey,
    scheme6: SchemeKey,
    aggregate: Option<bool>,
}

impl CardTable {
    pub fn card(&self) -> Result<CardConfig, Mistake> {
        Ok(CardConfig {
            address: self.address.0.clone(),
            schemes: named_schemes(&self.scheme, &self.scheme4, &self.scheme6)?,
            aggregate: self.aggregate,
        })
    }
}

/// What the keys `scheme`, `scheme4` and `scheme6` choose.
pub(super) fn named_schemes(
    general: &SchemeKey,
    ipv4: &SchemeKey,
    ipv6: &SchemeKey,
) -> Result<NamedSchemes, Mistake> {
    let mut named = Vec::new();
    if let Some(key) = general {
        let scheme = parse_scheme(key)?;
        for kind in KeyKind::ALL {
            if scheme.supports(kind) {
                named.push((kind, scheme.clone()));
            }
        }
    }
    for (key, kind) in [(ipv4, KeyKind::Ipv4), (ipv6, KeyKind::Ipv6)] {
        let Some(key) = key else { continue };
        let scheme = parse_scheme(key)?;
        if !scheme.supports(kind) {
            return Err(Mistake::at(key, Cause::WrongFamily { scheme, kind }));
        }
        named.push((kind, scheme));
    }
    Ok(named)
}

fn parse_scheme(key: &Spanned<String>) -> Result<Scheme, Mistake> {
    key.get_ref()
        .parse::<Scheme>()
        .map_err(|error| Mistake::at(key, error))
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct OverflowTable {
    policy: OverflowPolicy,
    pinned: Option<Spanned<Vec<Text<Network>>>>,
    weights: Option<Spanned<PathBuf>>,
}

#[derive(Default, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
enum OverflowPolicy {
    #[default]
    Hold,
    Partial,
}

impl OverflowTable {
    pub fn overflow(&self, directory: &Path) -> Result<Overflow, Mistake> {
        if self.policy == OverflowPolicy::Hold {
            return match (&self.pinned, &self.weights) {
                (Some(key), _) => Err(Mistake::at(key, Cause::NotPartial)),
                (None, Some(key)) => Err(Mistake::at(key, Cause::NotPartial)),
                (None, None) => Ok(Overflow::Hold),
            };
        }
        let weights = match &self.weights {
            Some(key) => Weights::read(&directory.join(key.get_ref()))
                .map_err(|error| Mistake::at(key, error))?,
            None => Weights::default(),
        };
        let pinned = self.pinned.iter().flat_map(Spanned::get_ref);
        Ok(Overflow::Partial {
            pinned: pinned.map(|Text(network)| network.prefix.into()).collect(),
            weights: Arc::new(weights),
        })
    }
}
