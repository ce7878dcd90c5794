//! The parts of the file that are about routes: the policy, and static routes.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::num::NonZeroU16;

use serde::Deserialize;
use toml::Spanned;

use super::value::{Mistake, Network, Text};
use crate::rib::{Policy, Rule};
use crate::route::{Community, Hop};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct PolicyTable {
    blackhole: bool,
    multipath: Option<NonZeroU16>,
    rule: Vec<Spanned<RuleTable>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct RuleTable {
    peer: Option<IpAddr>,
    prefix: Option<Text<Network>>,
    length: Option<[u8; 2]>,
    community: Option<Text<Community>>,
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
    pub fn into_policy(
        self,
        routes: BTreeMap<Spanned<Text<Network>>, Text<Hop>>,
    ) -> Result<Policy, Mistake> {
        let mut statics = BTreeMap::new();
        for (prefix, Text(hop)) in routes {
            let network = prefix.get_ref().0.0;
            if statics.insert(network, hop).is_some() {
                return Err((prefix.span().start, format!("{network} is given twice")));
            }
        }
        let rules = self.rule.into_iter().map(|rule| {
            let at = rule.span().start;
            rule.into_inner()
                .into_rule()
                .map_err(|cause| (at, cause.to_owned()))
        });
        let further_paths = self
            .multipath
            .map_or(0, |paths| usize::from(paths.get()) - 1);
        Ok(Policy {
            only_peer: None,
            rules: rules.collect::<Result<_, _>>()?,
            blackhole: self.blackhole,
            further_paths,
            statics,
        })
    }
}

impl RuleTable {
    fn into_rule(self) -> Result<Rule, &'static str> {
        if self
            .length
            .is_some_and(|[shortest, longest]| shortest > longest || longest > 128)
        {
            return Err("this rule's length is not [shortest, longest], from 0 to 128");
        } else if self.action == Action::Reject && self.local_pref.is_some() {
            return Err("this rule rejects, so its local_pref would do nothing");
        }
        Ok(Rule {
            peer: self.peer,
            prefix: self.prefix.map(|text| text.0.0),
            length: self.length.map(|[shortest, longest]| shortest..=longest),
            community: self.community.map(|text| text.0),
            reject: self.action == Action::Reject,
            local_pref: self.local_pref,
        })
    }
}
