//! Ends a load that keeps several tables of a recording, not just one.

use std::collections::{BTreeMap, BTreeSet};

use super::error::NoRoutes;
use super::finish::check_one_client;
use super::{LoadError, Loaded, Loader, Summary, select};
use crate::fib::Fib;
use crate::rib::Rib;
use crate::route::{Event, Scope, View, Vrf, family_name, list_names};

impl Loader {
    /// Keeps every RIB, for a server whose tables choose among them. Only that of MRT and text is
    /// made into tables.
    pub(crate) fn finish_keeping_scopes(mut self) -> Result<Loaded, LoadError> {
        let files = self.take_files();
        self.check_one_router(None)?;
        let main = select(&files, (&self.policy).into(), &mut self.summary)?;
        let ribs = self.router.ribs.into_iter();
        let recording: BTreeMap<Scope, Rib> = ribs.filter(|(_, rib)| rib.has_had_paths()).collect();
        self.summary.paths += recording.values().map(Rib::paths).sum::<u64>();
        Ok(Loaded {
            tables: main.into_iter().chain(self.further_tables).collect(),
            rib: Some(files),
            view: View::File,
            recording,
            summary: self.summary,
        })
    }

    /// Selects the routes of the VRFs that are `wanted`, or with none of all. The global one gives
    /// the tables `ipv4` and `ipv6`, and VRF 7 gives `vrf-7-ipv4` and `vrf-7-ipv6`.
    pub(crate) fn finish_vrfs(
        mut self,
        wanted: &[String],
    ) -> Result<(Vec<Fib>, Summary), LoadError> {
        let mut files = self.take_files();
        let scopes = self
            .best_scopes(wanted)
            .map_err(|reason| self.refuse(reason))?;
        // Static routes may join the global table.
        if let Some(global) = scopes.iter().find(|scope| scope.vrf == Vrf::Global) {
            let rib = self.router.ribs.entry(*global).or_default();
            for (prefix, hop) in files.take_static() {
                rib.apply(Event::static_route(prefix, hop));
            }
        }
        self.check_one_router(Some(&files))?;

        let mut tables = Vec::new();
        for &scope in &scopes {
            let rib = self.router.ribs.remove(&scope).unwrap_or_default();
            if scope.view.is_outgoing() && self.peer.is_none() {
                check_one_client(scope, &rib).map_err(|reason| self.refuse(reason))?;
            }
            self.summary.next_hops += rib.next_hops() as u64;
            for fib in select(&rib, (&self.policy).into(), &mut self.summary)? {
                tables.push(named_after(scope.vrf, fib)?);
            }
        }
        tables.extend(self.further_tables);
        Ok((tables, self.summary))
    }

    /// The preferred view of each VRF that is wanted, the global one first.
    fn best_scopes(&mut self, wanted: &[String]) -> Result<Vec<Scope>, NoRoutes> {
        let present: Vec<Scope> = self.router.used().map(|(scope, _)| scope).collect();
        if present.is_empty() {
            return Err(NoRoutes::NoRecording);
        }
        let mut scopes = Vec::new();
        for vrf in present
            .iter()
            .map(|scope| scope.vrf)
            .collect::<BTreeSet<_>>()
        {
            let name = vrf.to_string();
            if wanted.is_empty() || wanted.contains(&name) {
                self.choice.vrf = Some(name);
                scopes.extend(self.best_scope());
            }
        }
        let is_found = |name: &String| scopes.iter().any(|scope| scope.vrf.to_string() == *name);
        if scopes.is_empty() || !wanted.iter().all(is_found) {
            return Err(NoRoutes::NoScopeAllowed { present });
        }
        let is_passed_over = |scope: &&Scope| !scopes.contains(scope);
        self.summary.other_sources = present
            .iter()
            .filter(is_passed_over)
            .map(Scope::to_string)
            .collect();
        let views: BTreeSet<View> = scopes.iter().map(|scope| scope.view).collect();
        self.summary.source = Some(format!(
            "{} VRFs, from view {}",
            scopes.len(),
            list_names(views)
        ));
        Ok(scopes)
    }

    /// The paths of `files`, if they are given, would be another router's too.
    fn check_one_router(&self, files: Option<&Rib>) -> Result<(), LoadError> {
        if files.is_some_and(|rib| rib.paths() > 0) || self.seen.router_names.len() > 1 {
            return Err(self.refuse(NoRoutes::SeveralRouters));
        }
        Ok(())
    }

    fn refuse(&self, reason: NoRoutes) -> LoadError {
        LoadError::input(&self.summary.inputs.join(", "), reason)
    }
}

fn named_after(vrf: Vrf, fib: Fib) -> Result<Fib, LoadError> {
    if vrf == Vrf::Global {
        return Ok(fib);
    }
    let name = family_name(&format!("vrf-{vrf}"), fib.kind());
    Ok(fib.renamed(name)?)
}
