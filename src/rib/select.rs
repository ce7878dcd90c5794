//! Runs the paths of each prefix through the policy and best-path selection, to find its hop.

use ipnet::IpNet;

use super::best::Candidate;
use super::lists::Chooser;
use super::paths::Path;
use super::resolve::Unresolved;
use super::{Gateways, Policy, Rib};
use crate::route::{Hop, Source, Via};

/// All that selection goes by, besides the paths.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Criteria<'a> {
    pub policy: &'a Policy,
    /// Without these, every hop stays as it came.
    pub gateways: Option<&'a Gateways>,
}

impl<'a> From<&'a Policy> for Criteria<'a> {
    fn from(policy: &'a Policy) -> Self {
        Self {
            policy,
            gateways: None,
        }
    }
}

impl<'a> Criteria<'a> {
    /// Where a static route, or one that came ready chosen, sends its traffic.
    pub fn chosen_hop(self, prefix: &IpNet, hop: &'a Hop) -> &'a Hop {
        self.gateways
            .map_or(hop, |gateways| gateways.of_chosen_route(prefix, hop))
    }

    /// A path with its gateway resolved, or why that makes it lose.
    pub(super) fn resolve(
        self,
        prefix: &IpNet,
        path: Candidate<'a>,
    ) -> Result<Candidate<'a>, Unresolved> {
        let hop = match (self.gateways, path.source) {
            (None, _) => return Ok(path),
            (Some(gateways), Source::Static) => gateways.of_chosen_route(prefix, path.hop),
            (Some(gateways), Source::Peer(_)) => gateways.of_path(prefix, path.hop)?,
        };
        Ok(Candidate { hop, ..path })
    }
}

impl Rib {
    /// Each of some prefixes, with where `criteria` send it, if they admit any path of it.
    pub fn select_each<'a>(
        &'a self,
        prefixes: impl Iterator<Item = IpNet>,
        criteria: Criteria<'a>,
    ) -> impl Iterator<Item = (IpNet, Option<Via>)> {
        let mut chooser = Chooser::new(self, criteria);
        prefixes.map(move |prefix| (prefix, chooser.choose(&prefix, self.prefixes.get(prefix))))
    }

    /// A path as selection sees it, or `None` if its peer is down or the policy does not admit it.
    pub(super) fn candidate(
        &self,
        prefix: &IpNet,
        path: &Path,
        policy: &Policy,
    ) -> Option<Candidate<'_>> {
        let (source, state) = self.source_of(path);
        if state.is_retired() {
            return None;
        }
        let attributes = self.attributes.get(path.attributes);
        let (hop, local_pref) = policy.admit(prefix, source, attributes)?;
        Some(Candidate {
            source,
            bgp_id: state.bgp_id,
            path_id: path.path_id,
            attributes,
            hop,
            local_pref,
        })
    }
}
