//! The parts of the file that are about routes: the policy, and static routes.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::num::NonZeroU16;

use ipnet::IpNet;
use serde::Deserialize;
use toml::Spanned;

use super::error::{Cause, Mistake};
use super::value::{Network, Text};
use crate::rib::{Policy, Resolve, Rule};
use crate::route::{Community, Hop};

/// The table `[static]`.
pub(super) type Statics = BTreeMap<Spanned<Text<Network>>, Text<Hop>>;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct PolicyTable {
    blackhole: bool,
    multipath: Option<NonZeroU16>,
    backup: bool,
    resolve: bool,
    resolve_via_default: Option<Spanned<bool>>,
    rule: Vec<Spanned<RuleTable>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct RuleTable {
    peer: Option<IpAddr>,
    prefix: Option<Text<Network>>,
    length: Option<[u8; 2]>,
    community: Option<Text<Community>>,
    origin_as: Option<u32>,
    as_in_path: Option<u32>,
    next_hop: Option<Text<Network>>,
    action: Action,
    local_pref: Option<u32>,
}

#[derive(Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
enum Action {
    Accept,
    Reject,
}

impl PolicyTable {
    pub fn policy(&self, routes: &Statics) -> Result<Policy, Mistake> {
        Ok(Policy {
            only_peer: None,
            rules: self.rule.iter().map(rule).collect::<Result<_, _>>()?,
            blackhole: self.blackhole,
            further_paths: self
                .multipath
                .map_or(0, |paths| usize::from(paths.get()) - 1),
            statics: static_routes(routes)?,
            resolve: self.resolve()?,
            backup: self.backup,
        })
    }

    fn resolve(&self) -> Result<Resolve, Mistake> {
        let via_default = self
            .resolve_via_default
            .as_ref()
            .filter(|key| *key.get_ref());
        match (self.resolve, via_default) {
            (false, None) => Ok(Resolve::Off),
            (false, Some(key)) => Err(Mistake::at(key, Cause::NotResolving)),
            (true, None) => Ok(Resolve::On),
            (true, Some(_)) => Ok(Resolve::ViaDefault),
        }
    }
}

pub(super) fn static_routes(routes: &Statics) -> Result<BTreeMap<IpNet, Hop>, Mistake> {
    let mut statics = BTreeMap::new();
    for (key, Text(hop)) in routes {
        let Text(network) = key.get_ref();
        let earlier = statics.insert(network.prefix, hop.clone());
        if earlier.is_some() {
            return Err(Mistake::at(key, Cause::PrefixTwice(network.prefix)));
        }
    }
    Ok(statics)
}

fn rule(table: &Spanned<RuleTable>) -> Result<Rule, Mistake> {
    let rule = table.get_ref();
    let reject = rule.action == Action::Reject;
    if rule
        .length
        .is_some_and(|[shortest, longest]| shortest > longest || longest > 128)
    {
        return Err(Mistake::at(table, Cause::RuleLength));
    }
    if reject && rule.local_pref.is_some() {
        return Err(Mistake::at(table, Cause::RejectWithPreference));
    }
    Ok(Rule {
        peer: rule.peer,
        prefix: rule.prefix.as_ref().map(|Text(network)| network.prefix),
        length: rule.length.map(|[shortest, longest]| shortest..=longest),
        community: rule.community.as_ref().map(|text| text.0),
        origin_as: rule.origin_as,
        as_in_path: rule.as_in_path,
        next_hop: rule.next_hop.as_ref().map(|Text(network)| network.prefix),
        reject,
        local_pref: rule.local_pref,
    })
}
