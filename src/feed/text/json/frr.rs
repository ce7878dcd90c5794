//! The routes of FRR's `show ip route json`, and the paths of its `show ip bgp json`.
//!
//! FRR leaves out a flag that is false.

use std::borrow::Cow;
use std::net::IpAddr;

use serde::Deserialize;
use serde::de::IgnoredAny;
use smallvec::SmallVec;

use crate::feed::text::table::{Path, Table};
use crate::feed::text::{TextError, words};
use crate::route::{Hop, Prefix};

const MAIN_TABLE: u32 = 254;
/// The label that stands for none (RFC 3032).
const IMPLICIT_NULL: u32 = 3;

type Flag = Option<bool>;

fn is_set(flag: Flag) -> bool {
    flag == Some(true)
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Route<'a> {
    #[serde(borrow)]
    protocol: Cow<'a, str>,
    #[serde(borrow, default)]
    vrf_name: Cow<'a, str>,
    #[serde(default)]
    vrf_id: u32,
    table: Option<u32>,
    selected: Flag,
    queued: Flag,
    failed: Flag,
    #[serde(borrow)]
    nexthops: SmallVec<[NextHop<'a>; 1]>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct NextHop<'a> {
    ip: Option<IpAddr>,
    #[serde(borrow, default)]
    interface_name: Cow<'a, str>,
    fib: Flag,
    active: Flag,
    recursive: Flag,
    duplicate: Flag,
    unreachable: Flag,
    on_link: Flag,
    weight: Option<u32>,
    #[serde(default)]
    labels: Vec<u32>,
    /// It is given only if it is not the route's.
    vrf: Option<IgnoredAny>,
    seg6: Option<IgnoredAny>,
    seg6local: Option<IgnoredAny>,
}

impl Route<'_> {
    pub fn add_to(self, prefix: Prefix, table: &mut Table) -> Result<(), TextError> {
        match (self.vrf_name.as_ref(), self.table) {
            ("" | "default", Some(number)) if number != MAIN_TABLE => {
                table.section().enter(&number.to_string());
            }
            ("", _) if self.vrf_id != 0 => table.section().enter(&self.vrf_id.to_string()),
            ("", _) => table.section().leave(),
            (name, _) => table.section().enter(name),
        }
        table.begin(prefix, None);
        if !is_set(self.selected) || is_set(self.failed) {
            return table.add(Path::Unused);
        }
        for next_hop in &self.nexthops {
            let is_installed =
                is_set(next_hop.fib) || is_set(self.queued) && is_set(next_hop.active);
            let is_used =
                is_installed && !is_set(next_hop.recursive) && !is_set(next_hop.duplicate);
            table.add(match self.protocol.as_ref() {
                _ if !is_used => Path::Unused,
                "local" => Hop::Punt.into(),
                _ => next_hop.path()?,
            })?;
        }
        Ok(())
    }
}

impl NextHop<'_> {
    fn path(&self) -> Result<Path, TextError> {
        let has_label = self.labels.iter().any(|label| *label != IMPLICIT_NULL);
        let is_beyond = has_label || self.vrf.or(self.seg6).or(self.seg6local).is_some();
        let name = self.interface_name.as_ref();
        let interface = (!name.is_empty()).then(|| name.into());
        let hop = match self.ip {
            _ if is_set(self.unreachable) => Hop::Drop,
            _ if is_beyond => return Ok(Path::Beyond),
            Some(address) if is_set(self.on_link) => Hop::Gateway { address, interface },
            Some(address) => Hop::through(address, interface),
            None => words::interface(name)?,
        };
        Ok(Path::Via(hop, self.weight.unwrap_or(1).max(1)))
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct BgpPath {
    bestpath: Flag,
    multipath: Flag,
    /// The global address comes first, and a link-local one may follow.
    nexthops: SmallVec<[BgpNextHop; 2]>,
    nh_vrf_name: Option<IgnoredAny>,
}

#[derive(Deserialize)]
struct BgpNextHop {
    ip: IpAddr,
}

impl BgpPath {
    pub fn add_to(self, prefix: Prefix, table: &mut Table) -> Result<(), TextError> {
        table.resume(prefix, None);
        table.add(match self.nexthops.first() {
            _ if !is_set(self.bestpath) && !is_set(self.multipath) => Path::Unused,
            _ if self.nh_vrf_name.is_some() => Path::Beyond,
            Some(next_hop) => words::bgp_path(next_hop.ip),
            None => Path::Originated,
        })
    }
}
