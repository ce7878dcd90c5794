//! The arguments that choose schemes.

use super::usage::UsageError;
use crate::compiler::Profile;
use crate::route::KeyKind;
use crate::scheme::{DefaultRoute, Scheme, SchemeError, Schemes};
use crate::server::config::with_schemes;

#[derive(clap::Args)]
pub(super) struct SchemeChoice {
    /// The scheme for each family that it supports, as NAME[:KEY=VALUE,...]; auto takes the best of
    /// `fit`
    #[arg(long, value_parser = scheme_or_auto)]
    scheme: Option<General>,
    /// The scheme for IPv4 [default: nha]
    #[arg(long, value_name = "SCHEME", value_parser = scheme_for(KeyKind::Ipv4))]
    scheme4: Option<Scheme>,
    /// The scheme for IPv6 [default: window]
    #[arg(long, value_name = "SCHEME", value_parser = scheme_for(KeyKind::Ipv6))]
    scheme6: Option<Scheme>,
}

/// The argument that chooses the version of the image format.
#[derive(clap::Args)]
pub(super) struct DefaultEntry {
    /// Keep each default route in one register, so that changing it is one write. The image then
    /// has version 2 of the format, which older cards and readers refuse
    #[arg(long)]
    default_entry: bool,
}

impl DefaultEntry {
    pub fn applied_to(&self, schemes: Schemes) -> Schemes {
        if self.default_entry {
            schemes.with_default_route(DefaultRoute::Entry)
        } else {
            schemes
        }
    }
}

/// The value of `--scheme`.
#[derive(Clone)]
enum General {
    Auto,
    Named(Scheme),
}

/// Why the value of `--scheme4` or `--scheme6` is refused.
#[derive(Debug, thiserror::Error)]
enum FamilySchemeError {
    #[error("write --scheme auto, which picks for each family that has no scheme")]
    Auto,
    #[error("{scheme} cannot hold {kind} routes")]
    Unsupported { scheme: Scheme, kind: KeyKind },
    #[error(transparent)]
    Invalid(#[from] SchemeError),
}

impl SchemeChoice {
    /// The schemes that were named, and the defaults for the other families.
    pub fn schemes(&self) -> Schemes {
        self.over(Schemes::default())
    }

    /// The schemes that were named, with `defaults` for the rest.
    pub fn over(&self, defaults: Schemes) -> Schemes {
        with_schemes(defaults, &self.named())
    }

    /// The scheme that was named for each kind of table. Later entries override earlier ones.
    pub fn named(&self) -> Vec<(KeyKind, Scheme)> {
        let mut named = Vec::new();
        if let Some(General::Named(scheme)) = &self.scheme {
            let kinds = KeyKind::ALL
                .into_iter()
                .filter(|kind| scheme.supports(*kind));
            named.extend(kinds.map(|kind| (kind, scheme.clone())));
        }
        if let Some(scheme) = &self.scheme4 {
            named.push((KeyKind::Ipv4, scheme.clone()));
        }
        if let Some(scheme) = &self.scheme6 {
            named.push((KeyKind::Ipv6, scheme.clone()));
        }
        named
    }

    pub fn is_auto(&self) -> bool {
        matches!(self.scheme, Some(General::Auto))
    }

    /// Refuses `--scheme auto`, for a command that cannot rank schemes.
    pub fn refuse_auto(&self) -> Result<(), UsageError> {
        if self.is_auto() {
            return Err(UsageError::AutoScheme);
        }
        Ok(())
    }

    /// Refuses a named scheme, if the profile's engines leave no choice.
    pub fn refuse_beside(&self, profile: &Profile) -> Result<(), UsageError> {
        if !profile.engines().is_empty() && !self.named().is_empty() {
            return Err(UsageError::SchemeBesideEngines);
        }
        Ok(())
    }

    /// The families for which no scheme was named.
    pub fn open_families(&self) -> Vec<KeyKind> {
        let mut open = Vec::new();
        for (kind, own) in [
            (KeyKind::Ipv4, &self.scheme4),
            (KeyKind::Ipv6, &self.scheme6),
        ] {
            let has_general =
                matches!(&self.scheme, Some(General::Named(scheme)) if scheme.supports(kind));
            if own.is_none() && !has_general {
                open.push(kind);
            }
        }
        open
    }
}

fn scheme_or_auto(text: &str) -> Result<General, SchemeError> {
    if text == "auto" {
        Ok(General::Auto)
    } else {
        text.parse().map(General::Named)
    }
}

/// A parser that takes only the schemes that can hold routes of this family.
fn scheme_for(kind: KeyKind) -> impl Fn(&str) -> Result<Scheme, FamilySchemeError> + Clone {
    move |text| {
        if text == "auto" {
            return Err(FamilySchemeError::Auto);
        }
        let scheme: Scheme = text.parse()?;
        if !scheme.supports(kind) {
            return Err(FamilySchemeError::Unsupported { scheme, kind });
        }
        Ok(scheme)
    }
}
