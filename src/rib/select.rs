//! Runs the paths of each prefix through the policy and best-path selection, to find its hop.

use std::borrow::Cow;

use ipnet::IpNet;

use super::best::{self, Candidate};
use super::paths::Path;
use super::{Policy, Rib};
use crate::route::Hop;

impl Rib {
    /// Each prefix, sorted, with the hop that `policy` selects for it, if it admits any path.
    pub fn selected(&self, policy: &Policy) -> impl Iterator<Item = (IpNet, Option<Cow<'_, Hop>>)> {
        self.select_among(self.prefixes.iter(), policy)
    }

    /// Like [`Self::selected`], for some prefixes. One that the RIB does not hold has no hop.
    pub fn select_each<'a>(
        &'a self,
        prefixes: impl Iterator<Item = IpNet>,
        policy: &Policy,
    ) -> impl Iterator<Item = (IpNet, Option<Cow<'a, Hop>>)> {
        let with_paths = prefixes.map(|prefix| (prefix, self.prefixes.get(prefix)));
        self.select_among(with_paths, policy)
    }

    fn select_among<'a>(
        &'a self,
        prefixes: impl Iterator<Item = (IpNet, &'a [Path])>,
        policy: &Policy,
    ) -> impl Iterator<Item = (IpNet, Option<Cow<'a, Hop>>)> {
        // All the prefixes share this buffer.
        let mut candidates = Vec::new();
        prefixes.map(move |(prefix, paths)| {
            let admitted = paths
                .iter()
                .filter_map(|path| self.candidate(&prefix, path, policy));
            candidates.clear();
            candidates.extend(admitted);
            (prefix, best::select(&mut candidates, policy.further_paths))
        })
    }

    /// A path as selection sees it, or `None` if the policy does not admit it.
    pub(super) fn candidate(
        &self,
        prefix: &IpNet,
        path: &Path,
        policy: &Policy,
    ) -> Option<Candidate<'_>> {
        let (source, state) = self.source_of(path);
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
