//! Which of a router's tables a route belongs to.

use std::fmt;
use std::net::Ipv4Addr;

use serde::Deserialize;

/// A stage of a router's route processing. The order is that of preference as a source.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize)]
#[cfg_attr(feature = "full", derive(clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
pub(crate) enum View {
    /// The router's own FIB
    Fpm,
    /// Its best paths (RFC 9069)
    LocRib,
    /// What its peers sent, after its import policy
    PostPolicy,
    /// What its peers sent
    PrePolicy,
    /// What it sends its peers, after its export policy (RFC 8671)
    OutPostPolicy,
    /// What it would send them, before that policy
    OutPrePolicy,
    /// MRT and text, which do not say
    #[default]
    #[serde(skip)]
    #[cfg_attr(feature = "full", value(skip))]
    File,
}

impl View {
    /// What a router sends says nothing of how it forwards, so these are used only on request.
    pub fn is_outgoing(self) -> bool {
        matches!(self, Self::OutPostPolicy | Self::OutPrePolicy)
    }
}

impl fmt::Display for View {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Fpm => "fpm",
            Self::LocRib => "loc-rib",
            Self::PostPolicy => "post-policy",
            Self::PrePolicy => "pre-policy",
            Self::OutPostPolicy => "out-post-policy",
            Self::OutPrePolicy => "out-pre-policy",
            Self::File => "file",
        })
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Vrf {
    #[default]
    Global,
    /// BMP's peer distinguisher: mostly a route distinguisher (RFC 4364, 4.2).
    Distinguisher(u64),
    /// A kernel routing table other than the main one.
    Table(u32),
}

impl fmt::Display for Vrf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Global => f.write_str("global"),
            Self::Table(id) => write!(f, "{id}"),
            Self::Distinguisher(bits) => match bits >> 48 {
                0 => write!(f, "{}:{}", bits >> 32, bits as u32),
                1 => write!(
                    f,
                    "{}:{}",
                    Ipv4Addr::from_bits((bits >> 16) as u32),
                    bits as u16
                ),
                2 => write!(f, "{}:{}", (bits >> 16) as u32, bits as u16),
                _ => write!(f, "{bits:#018x}"),
            },
        }
    }
}

/// One table of one router. Routes of different scopes never mix.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Scope {
    pub view: View,
    pub vrf: Vrf,
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "view {}, VRF {}", self.view, self.vrf)
    }
}

/// The scopes that may feed the table.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct ScopeChoice {
    /// By default, any but the outgoing ones.
    pub view: Option<View>,
    /// As it prints. By default, the global one.
    pub vrf: Option<String>,
}

impl ScopeChoice {
    pub fn allows(&self, scope: Scope) -> bool {
        self.view
            .map_or(!scope.view.is_outgoing(), |view| view == scope.view)
            && self.vrf.as_ref().map_or(scope.vrf == Vrf::Global, |vrf| {
                *vrf == scope.vrf.to_string()
            })
    }
}
