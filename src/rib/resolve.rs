//! Follows gateways through a table's other routes, to where their traffic really goes.
//!
//! A gateway takes the longest route to it that itself resolves. A route to an interface makes it
//! a connected gateway. So does the lack of any route, for the gateway of a static route or of one
//! that came ready chosen: someone who knows has said that it can be reached.

use std::collections::BTreeSet;
use std::iter;
use std::net::IpAddr;

use foldhash::HashMap;
use ipnet::IpNet;

use super::best::{self, Candidate};
use super::{Changes, Policy, Resolve, Rib};
use crate::route::{Anchor, Hop, Loss, Shift, Source};

/// The most routes, one behind the other, that a gateway is followed through.
const MAX_DEPTH: usize = 8;
/// The most routes that are tried for one gateway. Paths that branch could make them millions.
const MAX_STEPS: u32 = 1024;

/// Why a gateway leads nowhere. Of several causes, the greatest is given.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Unresolved {
    NoRoute,
    OnlyDefault,
    Loop,
    TooDeep,
}

impl Unresolved {
    pub fn reason(self) -> &'static str {
        match self {
            Self::NoRoute => "no route leads to its next hop",
            Self::OnlyDefault => "only the default route leads to its next hop",
            Self::Loop => "its next hop resolves in a loop",
            Self::TooDeep => "its next hop resolves through too many routes",
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
struct Resolved {
    hop: Hop,
    /// The route that the gateway takes. A group has none of its own.
    by: Option<IpNet>,
}

/// What a review of the gateways has found.
#[derive(Debug)]
pub(crate) enum Outcome {
    Unchanged,
    /// A gateway leads elsewhere than before, so any prefix may. This is what path lists can follow.
    Moved(Shift),
}

/// Where each gateway of one table leads.
#[derive(Debug, Default)]
pub(crate) struct Gateways {
    known: HashMap<Hop, Result<Resolved, Unresolved>>,
    /// Every address that was looked up for them. Only a route to one of these can move any.
    watched: BTreeSet<IpAddr>,
    /// The RIB's count of hops that have come or gone, as of the last review.
    hop_revisions: u64,
}

impl Gateways {
    pub fn new(rib: &Rib, policy: &Policy) -> Self {
        let mut gateways = Self::default();
        gateways.fill(rib, policy, HashMap::default());
        gateways
    }

    /// Catches up with the same RIB and policy, after its `changes`.
    pub fn review(&mut self, rib: &Rib, policy: &Policy, changes: &Changes) -> Outcome {
        // Gateways that have gone stay watched until everything is resolved again.
        let is_cluttered = self.watched.len() > (self.known.len() + 1) * MAX_STEPS as usize;
        let is_touched = !changes.retired.is_empty()
            || changes
                .prefixes
                .iter()
                .any(|prefix| self.is_watched(prefix));
        if !is_cluttered && !is_touched {
            if self.hop_revisions != rib.attributes.hop_revisions() {
                let still_true = std::mem::take(&mut self.known);
                self.fill(rib, policy, still_true);
            }
            return Outcome::Unchanged;
        }
        let before = std::mem::replace(self, Self::new(rib, policy));
        let mut moved: Option<Shift> = None;
        for (gateway, old) in before.known {
            let Some(new) = self.known.get(&gateway) else {
                continue;
            };
            if new.as_ref().ok() == old.as_ref().ok() {
                continue;
            }
            let shift = moved.get_or_insert_default();
            match (distant_gateway(&gateway), old, new) {
                (Some(address), Ok(old), Ok(new)) => {
                    shift.relocate(Anchor::Gateway(address), old.hop, new.hop.clone());
                }
                (Some(address), Ok(_), Err(_)) => shift.lose(Loss::Gateway(address)),
                _ => {}
            }
        }
        moved.map_or(Outcome::Unchanged, Outcome::Moved)
    }

    fn is_watched(&self, prefix: &IpNet) -> bool {
        let mut inside = self.watched.range(prefix.network()..=prefix.broadcast());
        inside.next().is_some()
    }

    fn fill(
        &mut self,
        rib: &Rib,
        policy: &Policy,
        mut still_true: HashMap<Hop, Result<Resolved, Unresolved>>,
    ) {
        self.hop_revisions = rib.attributes.hop_revisions();
        for hop in rib.attributes.hops().chain(policy.statics.values()) {
            let is_final = distant_gateway(hop).is_none() && !matches!(hop, Hop::Group(_));
            if is_final || self.known.contains_key(hop) {
                continue;
            }
            let mut walk = Walk {
                rib,
                policy,
                watched: &mut self.watched,
                open: Vec::new(),
                steps: 0,
            };
            let outcome = still_true.remove(hop).unwrap_or_else(|| walk.start(hop));
            self.known.insert(hop.clone(), outcome);
        }
    }

    /// Where a BGP path to `prefix` sends its traffic, or why it loses.
    pub(super) fn of_path<'a>(
        &'a self,
        prefix: &IpNet,
        hop: &'a Hop,
    ) -> Result<&'a Hop, Unresolved> {
        match self.known.get(hop) {
            None => Ok(hop),
            Some(Ok(resolved)) if resolved.by == Some(*prefix) => Err(Unresolved::Loop),
            Some(Ok(resolved)) => Ok(&resolved.hop),
            Some(Err(cause)) => Err(*cause),
        }
    }

    /// The same for a route that came ready chosen. That never loses, and takes no default route.
    pub(super) fn of_chosen_route<'a>(&'a self, prefix: &IpNet, hop: &'a Hop) -> &'a Hop {
        let is_usable = |by: IpNet| by != *prefix && by.prefix_len() > 0;
        match self.known.get(hop) {
            Some(Ok(resolved)) if resolved.by.is_none_or(is_usable) => &resolved.hop,
            _ => hop,
        }
    }

    /// The route that a gateway takes, and where it then leads.
    pub fn way_to(&self, gateway: &Hop) -> Option<(IpNet, &Hop)> {
        let resolved = self.known.get(gateway)?.as_ref().ok()?;
        Some((resolved.by?, &resolved.hop))
    }

    /// The gateways of the RIB's paths that lead nowhere, in no order.
    pub fn unresolved<'a>(&'a self, rib: &'a Rib) -> impl Iterator<Item = &'a Hop> {
        let hops = rib.attributes.hops();
        hops.filter(|hop| matches!(self.known.get(hop), Some(Err(_))))
    }
}

/// The address of a gateway that may lie beyond our own links.
pub(super) fn distant_gateway(hop: &Hop) -> Option<IpAddr> {
    let Hop::Gateway {
        address,
        interface: None,
    } = hop
    else {
        return None;
    };
    let is_link_local = match address {
        IpAddr::V4(v4) => v4.is_link_local(),
        IpAddr::V6(v6) => v6.is_unicast_link_local(),
    };
    (!is_link_local).then_some(*address)
}

/// The search for where one gateway leads.
struct Walk<'a> {
    rib: &'a Rib,
    policy: &'a Policy,
    watched: &'a mut BTreeSet<IpAddr>,
    /// The routes whose own gateways are being followed.
    open: Vec<IpNet>,
    steps: u32,
}

impl Walk<'_> {
    fn start(&mut self, hop: &Hop) -> Result<Resolved, Unresolved> {
        if let Some(address) = distant_gateway(hop) {
            return self.gateway(address, self.policy.resolve);
        }
        let hop = self.chosen_hop(hop)?;
        Ok(Resolved { hop, by: None })
    }

    fn gateway(&mut self, address: IpAddr, reach: Resolve) -> Result<Resolved, Unresolved> {
        self.watched.insert(address);
        let mut cause = Unresolved::NoRoute;
        for prefix in iter::successors(Some(IpNet::from(address)), IpNet::supernet) {
            if self.rib.prefixes.get(prefix).is_empty()
                && !self.policy.statics.contains_key(&prefix)
            {
                continue;
            }
            if prefix.prefix_len() == 0 && reach != Resolve::ViaDefault {
                return Err(cause.max(Unresolved::OnlyDefault));
            }
            match self.route(prefix) {
                Ok(hop) => {
                    return Ok(Resolved {
                        hop: connected(hop, address),
                        by: Some(prefix),
                    });
                }
                // That is of another gateway than this one.
                Err(Unresolved::OnlyDefault) => {}
                Err(failure) => cause = cause.max(failure),
            }
        }
        Err(cause)
    }

    /// Where the route of a prefix sends its traffic.
    fn route(&mut self, prefix: IpNet) -> Result<Hop, Unresolved> {
        self.steps += 1;
        if self.open.contains(&prefix) {
            return Err(Unresolved::Loop);
        }
        if self.open.len() == MAX_DEPTH || self.steps > MAX_STEPS {
            return Err(Unresolved::TooDeep);
        }
        self.open.push(prefix);
        let outcome = match self.policy.statics.get(&prefix) {
            Some(hop) => self.chosen_hop(hop),
            None => self.best_path(prefix),
        };
        self.open.pop();
        outcome
    }

    fn best_path(&mut self, prefix: IpNet) -> Result<Hop, Unresolved> {
        let rib = self.rib;
        let mut usable = Vec::new();
        let mut cause = Unresolved::NoRoute;
        for path in rib.prefixes.get(prefix) {
            let Some(path) = rib.candidate(&prefix, path, self.policy) else {
                continue;
            };
            let outcome = match (path.source, distant_gateway(path.hop)) {
                (Source::Static, _) => self.chosen_hop(path.hop),
                (Source::Peer(_), None) => Ok(path.hop.clone()),
                (Source::Peer(_), Some(address)) => self
                    .gateway(address, self.policy.resolve)
                    .map(|resolved| resolved.hop),
            };
            match outcome {
                Ok(hop) => usable.push((path, hop)),
                Err(failure) => cause = cause.max(failure),
            }
        }
        let resolved = usable.iter().map(|(path, hop)| Candidate { hop, ..*path });
        let best = best::select(&mut resolved.collect(), self.policy.further_paths);
        Ok(best.ok_or(cause)?.into_owned())
    }

    /// Follows the hop of a route that is static, or came ready chosen.
    fn chosen_hop(&mut self, hop: &Hop) -> Result<Hop, Unresolved> {
        if let Hop::Group(members) = hop {
            let mut usable = Vec::new();
            for member in members {
                if let Ok(hop) = self.chosen_hop(&member.hop) {
                    usable.push((hop, member.weight));
                }
            }
            return Hop::sharing(usable).ok_or(Unresolved::Loop);
        }
        match distant_gateway(hop).map(|address| self.gateway(address, Resolve::On)) {
            None | Some(Err(Unresolved::NoRoute | Unresolved::OnlyDefault)) => Ok(hop.clone()),
            Some(outcome) => Ok(outcome?.hop),
        }
    }
}

/// The hop towards `gateway`, given that of the route to it: on an interface, it is a neighbour.
fn connected(hop: Hop, gateway: IpAddr) -> Hop {
    match hop {
        Hop::Interface(_) => gateway.into(),
        Hop::Group(members) => {
            let members = members
                .into_iter()
                .map(|member| (connected(member.hop, gateway), member.weight));
            Hop::sharing(members).expect("a group has members")
        }
        hop => hop,
    }
}
