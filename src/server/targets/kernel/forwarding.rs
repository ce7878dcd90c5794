//! Hops as the kernel sees them: a route type, and for a unicast route its weighted paths.

use std::ffi::CString;
use std::net::IpAddr;

use netlink_packet_route::AddressFamily;
use netlink_packet_route::route::{
    RouteAddress, RouteAttribute, RouteFlags, RouteMessage, RouteNextHop, RouteNextHopFlags,
    RouteScope, RouteType, RouteVia,
};
use smallvec::{SmallVec, smallvec};

use super::next_hop::ObjectId;
use crate::route::{Hop, Member};

/// The kernel stores a path's weight in a byte, less one.
const MAX_WEIGHT: u64 = 256;
/// The interface index that leaves the choice of interface to the kernel.
pub(super) const ANY_INTERFACE: u32 = 0;

/// Why a hop cannot be written as a kernel route.
#[derive(Debug, Clone, thiserror::Error)]
pub(super) enum HopError {
    #[error("it is no router's address")]
    UnspecifiedGateway,
    #[error("it is neither a gateway nor an interface")]
    UnsupportedKind,
    #[error("there is no interface {name}")]
    UnknownInterface { name: Box<str> },
}

/// What a kernel route does with a packet.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Forwarding {
    kind: RouteType,
    paths: Paths,
    /// The next-hop object that it takes its paths from, if any.
    pub object: Option<ObjectId>,
}

type Paths = SmallVec<[Path; 1]>;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Path {
    pub gateway: Option<IpAddr>,
    pub interface: u32,
    pub weight_less_one: u8,
    /// Whether the kernel is told that the gateway is on the interface, whatever its address.
    pub is_onlink: bool,
}

impl Forwarding {
    /// Stands in for a hop that the kernel rejects, so that no shorter route takes its packets.
    pub fn placeholder() -> Self {
        Self::pathless(RouteType::Unreachable)
    }

    pub fn new(hop: &Hop) -> Result<Self, HopError> {
        Ok(match hop {
            Hop::Drop => Self::pathless(RouteType::BlackHole),
            Hop::Punt => Self::pathless(RouteType::Throw),
            Hop::Group(members) => Self::unicast(group_paths(members)?),
            _ => Self::unicast(smallvec![Path::new(hop, 0)?]),
        })
    }

    pub fn of_object(id: ObjectId) -> Self {
        Self {
            object: Some(id),
            ..Self::pathless(RouteType::Unicast)
        }
    }

    pub fn paths(&self) -> &[Path] {
        &self.paths
    }

    /// The same with the `onlink` flag on each gateway that has an interface, if any has.
    pub fn onlink(&self) -> Option<Self> {
        let mut onlink = self.clone();
        for path in &mut onlink.paths {
            path.is_onlink = path.gateway.is_some() && path.interface != ANY_INTERFACE;
        }
        (onlink != *self).then_some(onlink)
    }

    pub fn read(message: &RouteMessage) -> Self {
        for attribute in &message.attributes {
            if let RouteAttribute::NhId(id) = attribute {
                return Self::of_object(*id);
            }
        }
        if message.header.kind != RouteType::Unicast {
            return Self::pathless(message.header.kind);
        }
        for attribute in &message.attributes {
            if let RouteAttribute::MultiPath(hops) = attribute {
                let paths = hops
                    .iter()
                    .map(|hop| Path::read(&hop.attributes, hop.interface_index, hop.hops));
                return Self::unicast(paths.collect());
            }
        }
        Self::unicast(smallvec![Path::read(&message.attributes, ANY_INTERFACE, 0)])
    }

    /// Fills in a message whose address family is already set.
    pub fn write(&self, message: &mut RouteMessage) {
        let family = message.header.address_family;
        message.header.kind = self.kind;
        message
            .attributes
            .extend(self.object.map(RouteAttribute::NhId));
        match self.paths.as_slice() {
            [] => {}
            [path] => {
                match path.gateway_attribute(family) {
                    Some(gateway) => message.attributes.push(gateway),
                    None => message.header.scope = RouteScope::Link,
                }
                message.header.flags.set(RouteFlags::Onlink, path.is_onlink);
                if path.interface != ANY_INTERFACE {
                    message.attributes.push(RouteAttribute::Oif(path.interface));
                }
            }
            paths => {
                let hops = paths.iter().map(|path| path.next_hop(family)).collect();
                message.attributes.push(RouteAttribute::MultiPath(hops));
            }
        }
    }

    /// Whether the kernel's route is this one, with the interfaces that it chose filled in.
    pub fn is_met_by(&self, held: &Self) -> bool {
        let is_held = |path: &Path| held.paths.iter().any(|other| path.is_met_by(other));
        self.kind == held.kind
            && self.paths.len() == held.paths.len()
            && self.paths.iter().all(is_held)
    }

    pub fn unicast(paths: Paths) -> Self {
        Self {
            kind: RouteType::Unicast,
            paths,
            object: None,
        }
    }

    fn pathless(kind: RouteType) -> Self {
        Self {
            kind,
            paths: SmallVec::new(),
            object: None,
        }
    }
}

/// The paths of an ECMP group. If a weight is too large for the kernel, all are scaled down.
fn group_paths(members: &[Member]) -> Result<Paths, HopError> {
    let scale = members
        .iter()
        .map(|member| u64::from(member.weight))
        .fold(MAX_WEIGHT, u64::max);
    let mut paths = Paths::new();
    for member in members {
        let weight = (u64::from(member.weight) * MAX_WEIGHT).div_ceil(scale);
        paths.push(Path::new(&member.hop, (weight - 1) as u8)?);
    }
    Ok(paths)
}

impl Path {
    fn new(hop: &Hop, weight_less_one: u8) -> Result<Self, HopError> {
        let (gateway, interface) = match hop {
            Hop::Gateway { address, .. } if address.is_unspecified() => {
                return Err(HopError::UnspecifiedGateway);
            }
            Hop::Gateway { address, interface } => (Some(*address), interface.as_deref()),
            Hop::Interface(name) => (None, Some(&**name)),
            _ => return Err(HopError::UnsupportedKind),
        };
        let interface = match interface {
            Some(name) => interface_index(name)?,
            None => ANY_INTERFACE,
        };
        Ok(Self {
            gateway,
            interface,
            weight_less_one,
            is_onlink: false,
        })
    }

    fn read(attributes: &[RouteAttribute], interface: u32, weight_less_one: u8) -> Self {
        let mut path = Self {
            gateway: None,
            interface,
            weight_less_one,
            is_onlink: false,
        };
        for attribute in attributes {
            match *attribute {
                RouteAttribute::Oif(interface) => path.interface = interface,
                RouteAttribute::Gateway(RouteAddress::Inet(address)) => {
                    path.gateway = Some(address.into());
                }
                RouteAttribute::Gateway(RouteAddress::Inet6(address))
                | RouteAttribute::Via(RouteVia::Inet6(address)) => {
                    path.gateway = Some(address.into());
                }
                _ => {}
            }
        }
        path
    }

    fn is_met_by(&self, held: &Self) -> bool {
        self.gateway == held.gateway
            && self.weight_less_one == held.weight_less_one
            && (self.interface == held.interface || self.interface == ANY_INTERFACE)
    }

    fn next_hop(&self, family: AddressFamily) -> RouteNextHop {
        let mut hop = RouteNextHop::default();
        hop.hops = self.weight_less_one;
        hop.interface_index = self.interface;
        hop.flags.set(RouteNextHopFlags::Onlink, self.is_onlink);
        if let Some(gateway) = self.gateway_attribute(family) {
            hop.attributes.push(gateway);
        }
        hop
    }

    /// A gateway that is not of the route's own family needs the `Via` attribute.
    fn gateway_attribute(&self, family: AddressFamily) -> Option<RouteAttribute> {
        let gateway = self.gateway?;
        if gateway.is_ipv4() == (family == AddressFamily::Inet) {
            Some(RouteAttribute::Gateway(gateway.into()))
        } else {
            Some(RouteAttribute::Via(gateway.into()))
        }
    }
}

/// Finds an interface by its name, or else reads the name as an index, which is how FPM gives it.
fn interface_index(name: &str) -> Result<u32, HopError> {
    index_by_name(name)
        .or_else(|| name.parse().ok())
        .filter(|&index| index != ANY_INTERFACE)
        .ok_or_else(|| HopError::UnknownInterface { name: name.into() })
}

#[expect(unsafe_code, reason = "std cannot look an interface up")]
fn index_by_name(name: &str) -> Option<u32> {
    let name = CString::new(name).ok()?;
    // SAFETY: the pointer is to a string with its NUL, which outlives the call and is only read.
    let index = unsafe { libc::if_nametoindex(name.as_ptr()) };
    (index != 0).then_some(index)
}
