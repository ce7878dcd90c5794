//! The arguments that choose schemes.

use super::args::Usage;
use crate::route::KeyKind;
use crate::scheme::{Scheme, SchemeError, Schemes};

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

#[derive(Clone)]
enum General {
    Auto,
    Named(Scheme),
}

impl SchemeChoice {
    pub fn schemes(&self) -> Schemes {
        self.over(Schemes::default())
    }

    /// `schemes`, with those that were chosen here in their place.
    pub fn over(&self, schemes: Schemes) -> Schemes {
        let schemes = self.general().into_iter().fold(schemes, Schemes::with_all);
        self.by_family()
            .into_iter()
            .filter_map(|(kind, scheme)| Some((kind, scheme?.clone())))
            .fold(schemes, |schemes, (kind, scheme)| {
                schemes.with(kind, scheme)
            })
    }

    pub fn is_auto(&self) -> bool {
        matches!(self.scheme, Some(General::Auto))
    }

    /// For a command that does not choose.
    pub fn refuse_auto(&self) -> Result<(), Usage> {
        if self.is_auto() {
            Err(Usage(
                "name a scheme here; `fibforge fit` ranks them".into(),
            ))
        } else {
            Ok(())
        }
    }

    /// The families for which no scheme was named.
    pub fn open_families(&self) -> Vec<KeyKind> {
        let is_open = |(kind, own): &(KeyKind, Option<&Scheme>)| {
            own.is_none() && self.general().is_none_or(|scheme| !scheme.supports(*kind))
        };
        self.by_family()
            .into_iter()
            .filter(is_open)
            .map(|(kind, _)| kind)
            .collect()
    }

    fn general(&self) -> Option<&Scheme> {
        if let Some(General::Named(scheme)) = &self.scheme {
            Some(scheme)
        } else {
            None
        }
    }

    fn by_family(&self) -> [(KeyKind, Option<&Scheme>); 2] {
        [
            (KeyKind::Ipv4, self.scheme4.as_ref()),
            (KeyKind::Ipv6, self.scheme6.as_ref()),
        ]
    }
}

fn scheme_or_auto(text: &str) -> Result<General, SchemeError> {
    if text == "auto" {
        Ok(General::Auto)
    } else {
        text.parse().map(General::Named)
    }
}

fn scheme_for(kind: KeyKind) -> impl Fn(&str) -> Result<Scheme, String> + Clone {
    move |text| match text.parse::<Scheme>() {
        Ok(scheme) if scheme.supports(kind) => Ok(scheme),
        Ok(scheme) => Err(format!("{scheme} cannot hold {kind} routes")),
        Err(_) if text == "auto" => {
            Err("write --scheme auto, which picks for each family that has no scheme".into())
        }
        Err(error) => Err(error.to_string()),
    }
}
