//! The parts of the file that are about cards: which there are, their schemes, and overflow.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::Deserialize;
use toml::Spanned;

use super::CardConfig;
use super::value::{Mistake, Network, Text};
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
    pub fn into_card(self) -> Result<CardConfig, Mistake> {
        Ok(CardConfig {
            address: self.address.0,
            schemes: schemes(self.scheme, self.scheme4, self.scheme6)?,
            aggregate: self.aggregate,
        })
    }
}

/// What the keys `scheme`, `scheme4` and `scheme6` choose. Later entries override earlier ones.
pub(super) fn schemes(
    general: SchemeKey,
    ipv4: SchemeKey,
    ipv6: SchemeKey,
) -> Result<Vec<(KeyKind, Scheme)>, Mistake> {
    let mut chosen = Vec::new();
    for (key, kinds) in [
        (general, &KeyKind::ALL[..]),
        (ipv4, &[KeyKind::Ipv4]),
        (ipv6, &[KeyKind::Ipv6]),
    ] {
        let Some((at, text)) = key.map(|key| (key.span().start, key.into_inner())) else {
            continue;
        };
        let scheme: Scheme = text.parse().map_err(|error| (at, format!("{error}")))?;
        match kinds {
            [kind] if !scheme.supports(*kind) => {
                return Err((at, format!("{scheme} cannot hold {kind} routes")));
            }
            _ => chosen.extend(
                kinds
                    .iter()
                    .filter(|kind| scheme.supports(**kind))
                    .map(|kind| (*kind, scheme.clone())),
            ),
        }
    }
    Ok(chosen)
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
    pub fn into_overflow(self, directory: &Path) -> Result<Overflow, Mistake> {
        if self.policy == OverflowPolicy::Hold {
            return match self
                .pinned
                .map(|key| key.span())
                .or(self.weights.map(|key| key.span()))
            {
                Some(span) => Err((span.start, "this goes with policy = \"partial\"".into())),
                None => Ok(Overflow::Hold),
            };
        }
        let weights = self.weights.map(|path| {
            Weights::read(&directory.join(path.get_ref()))
                .map_err(|cause| (path.span().start, cause))
        });
        let pinned = self
            .pinned
            .into_iter()
            .flat_map(Spanned::into_inner)
            .map(|Text(network)| network.0.into())
            .collect();
        Ok(Overflow::Partial {
            pinned,
            weights: Arc::new(weights.transpose()?.unwrap_or_default()),
        })
    }
}
