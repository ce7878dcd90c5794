//! The paths of `gobgp global rib --json`.

use std::net::IpAddr;

use serde::Deserialize;
use smallvec::SmallVec;

use crate::feed::text::table::{Path, Table};
use crate::feed::text::{TextError, words};
use crate::route::Prefix;

#[derive(Deserialize)]
pub(super) struct BgpPath {
    best: bool,
    attrs: SmallVec<[Attribute; 8]>,
}

/// NEXT_HOP and MP_REACH_NLRI have a next hop.
#[derive(Deserialize)]
struct Attribute {
    nexthop: Option<IpAddr>,
}

impl BgpPath {
    pub fn add_to(self, prefix: Prefix, table: &mut Table) -> Result<(), TextError> {
        let next_hop = self.attrs.iter().find_map(|attribute| attribute.nexthop);
        table.resume(prefix, None);
        table.add(match next_hop {
            _ if !self.best => Path::Unused,
            Some(address) => words::bgp_path(address),
            None => Path::Originated,
        })
    }
}
