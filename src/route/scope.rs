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
    /// What our own BGP sessions have received
    Bgp,
    /// What its peers sent, after its import policy
    PostPolicy,
    /// Some of its best paths: a Loc-RIB with the F flag. Choosing `LocRib` allows it too.
    #[serde(skip)]
    #[cfg_attr(feature = "full", value(skip))]
    FilteredLocRib,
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
    /// Whether it has the router's best paths, from no peer but the router itself.
    pub fn is_loc_rib(self) -> bool {
        matches!(self, Self::LocRib | Self::FilteredLocRib)
    }

    /// Whether a user who asks for the view `chosen` means this one.
    pub fn is_named_by(self, chosen: Self) -> bool {
        self == chosen || (self == Self::FilteredLocRib && chosen == Self::LocRib)
    }

    /// Whether this is an Adj-RIB-Out. What a router sends says nothing of how it forwards, so such
    /// a view is used only on request.
    pub fn is_outgoing(self) -> bool {
        matches!(self, Self::OutPostPolicy | Self::OutPrePolicy)
    }
}

impl fmt::Display for View {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Fpm => "fpm",
            Self::LocRib => "loc-rib",
            Self::Bgp => "bgp",
            Self::PostPolicy => "post-policy",
            Self::FilteredLocRib => "loc-rib (filtered)",
            Self::PrePolicy => "pre-policy",
            Self::OutPostPolicy => "out-post-policy",
            Self::OutPrePolicy => "out-pre-policy",
            Self::File => "file",
        })
    }
}

/// A routing instance of a router.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Vrf {
    /// The main table.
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
            Self::Distinguisher(bits) => write_distinguisher(f, bits),
        }
    }
}

/// Writes a route distinguisher as `ADMINISTRATOR:NUMBER`, or in hex if its type is unknown.
fn write_distinguisher(f: &mut fmt::Formatter<'_>, bits: u64) -> fmt::Result {
    const TWO_BYTE_AS: u64 = 0;
    const IPV4_ADDRESS: u64 = 1;
    const FOUR_BYTE_AS: u64 = 2;
    match bits >> 48 {
        TWO_BYTE_AS => write!(f, "{}:{}", bits >> 32, bits as u32),
        IPV4_ADDRESS => {
            let address = Ipv4Addr::from_bits((bits >> 16) as u32);
            write!(f, "{address}:{}", bits as u16)
        }
        FOUR_BYTE_AS => write!(f, "{}:{}", (bits >> 16) as u32, bits as u16),
        _ => write!(f, "{bits:#018x}"),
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
    /// The one view to allow. `None` allows any but the outgoing ones.
    pub view: Option<View>,
    /// The VRF to allow, in the form in which it prints. `None` is the global one.
    pub vrf: Option<String>,
}

impl ScopeChoice {
    pub fn allows(&self, scope: Scope) -> bool {
        self.allows_view(scope.view) && self.allows_vrf(scope.vrf)
    }

    pub fn allows_view(&self, view: View) -> bool {
        match self.view {
            Some(chosen) => view.is_named_by(chosen),
            None => !view.is_outgoing(),
        }
    }

    fn allows_vrf(&self, vrf: Vrf) -> bool {
        match &self.vrf {
            Some(chosen) => *chosen == vrf.to_string(),
            None => vrf == Vrf::Global,
        }
    }
}
