//! Notices that a link may have lost its carrier, which zebra does not say outright.
//!
//! From FRR 10.2, when the link of an ECMP member loses carrier, zebra sends neither the group nor
//! its routes again. All that shows is that the link's connected route comes once more, unchanged.
//! That has two harmless causes as well, which are told apart here:
//!
//! - A dump sends each connected route twice.
//! - When a link gains or loses an address, its connected route may follow the address's own route.

use foldhash::HashMap;
use ipnet::IpNet;

use super::RouteKey;
use crate::route::Hop;

/// Whether a connected route may come again without meaning anything.
#[derive(Clone, Copy, PartialEq)]
enum Repeat {
    Expected,
    Unexpected,
}

/// The connected routes of a stream, and the routes of the router's own addresses.
#[derive(Default)]
pub(super) struct ConnectedRoutes {
    known: HashMap<RouteKey, Repeat>,
    /// For IPv4 and for IPv6, the address that came or went since the last connected route.
    changed_address: [Option<IpNet>; 2],
}

impl ConnectedRoutes {
    /// Notes a connected route, and returns whether it is a repeat that has no harmless cause.
    pub fn announce(&mut self, route: RouteKey) -> bool {
        let changed_address = &mut self.changed_address[family_index(route.prefix)];
        let is_known = self.known.contains_key(&route);
        if is_host(route.prefix) {
            if !is_known {
                *changed_address = Some(route.prefix);
                self.known.insert(route, Repeat::Expected);
            }
            return false;
        }
        let follows_address = changed_address
            .take()
            .is_some_and(|address| route.prefix.contains(&address));
        // A dump is in order of prefix, so there a new connected route never follows its address.
        let next = if is_known || follows_address {
            Repeat::Unexpected
        } else {
            Repeat::Expected
        };
        self.known.insert(route, next) == Some(Repeat::Unexpected) && !follows_address
    }

    /// Notes that a route is deleted, or is not a connected one.
    pub fn forget(&mut self, route: RouteKey) {
        if self.known.remove(&route).is_some() && is_host(route.prefix) {
            self.changed_address[family_index(route.prefix)] = Some(route.prefix);
        }
    }
}

fn family_index(prefix: IpNet) -> usize {
    usize::from(prefix.addr().is_ipv6())
}

fn is_host(prefix: IpNet) -> bool {
    prefix.prefix_len() == prefix.max_prefix_len()
}

/// Whether `hop` is a group with a gateway in `network`.
///
/// A link-local gateway does not count: every link has that network, and zebra sends it again
/// whenever any link comes or goes.
pub(super) fn has_member_in(hop: &Hop, network: IpNet) -> bool {
    let Hop::Group(members) = hop else {
        return false;
    };
    members.iter().any(|member| {
        matches!(&member.hop, Hop::Gateway { address, interface: None } if network.contains(address))
    })
}
