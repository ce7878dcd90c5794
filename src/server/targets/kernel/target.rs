//! Hops as the kernel sees them.

use std::ffi::CString;
use std::net::IpAddr;

use netlink_packet_route::AddressFamily;
use netlink_packet_route::route::{
    RouteAddress, RouteAttribute, RouteMessage, RouteNextHop, RouteScope, RouteType, RouteVia,
};
use smallvec::{SmallVec, smallvec};

use crate::route::Hop;

/// A path's weight is stored in a byte, less one.
const MAX_WEIGHT: u64 = 256;

/// What a kernel route does with a packet.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Target {
    kind: RouteType,
    paths: SmallVec<[Path; 1]>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Path {
    gateway: Option<IpAddr>,
    /// 0 leaves it to the kernel.
    interface: u32,
    weight_less_one: u8,
}

impl Target {
    /// Stands in for a hop that the kernel rejects, so that no shorter route takes its packets.
    pub fn placeholder() -> Self {
        Self::pathless(RouteType::Unreachable)
    }

    pub fn new(hop: &Hop) -> Result<Self, String> {
        let paths = match hop {
            Hop::Drop => return Ok(Self::pathless(RouteType::BlackHole)),
            Hop::Punt => return Ok(Self::pathless(RouteType::Throw)),
            Hop::Group(members) => {
                let scale = members
                    .iter()
                    .map(|member| u64::from(member.weight))
                    .fold(MAX_WEIGHT, u64::max);
                let weight =
                    |weight: u32| ((u64::from(weight) * MAX_WEIGHT).div_ceil(scale) - 1) as u8;
                members
                    .iter()
                    .map(|member| Path::new(&member.hop, weight(member.weight)))
                    .collect::<Result<_, _>>()?
            }
            _ => smallvec![Path::new(hop, 0)?],
        };
        Ok(Self {
            kind: RouteType::Unicast,
            paths,
        })
    }

    pub fn read(message: &RouteMessage) -> Self {
        if message.header.kind != RouteType::Unicast {
            return Self::pathless(message.header.kind);
        }
        let several = message
            .attributes
            .iter()
            .find_map(|attribute| match attribute {
                RouteAttribute::MultiPath(hops) => Some(
                    hops.iter()
                        .map(|hop| Path::read(&hop.attributes, hop.interface_index, hop.hops))
                        .collect(),
                ),
                _ => None,
            });
        Self {
            kind: RouteType::Unicast,
            paths: several.unwrap_or_else(|| smallvec![Path::read(&message.attributes, 0, 0)]),
        }
    }

    pub fn write(&self, message: &mut RouteMessage) {
        let family = message.header.address_family;
        message.header.kind = self.kind;
        match self.paths.as_slice() {
            [] => {}
            [path] => {
                message.attributes.extend(path.gateway_attribute(family));
                message
                    .attributes
                    .extend((path.interface != 0).then_some(RouteAttribute::Oif(path.interface)));
                if path.gateway.is_none() {
                    message.header.scope = RouteScope::Link;
                }
            }
            paths => {
                let next_hop = |path: &Path| {
                    let mut hop = RouteNextHop::default();
                    (hop.hops, hop.interface_index) = (path.weight_less_one, path.interface);
                    hop.attributes.extend(path.gateway_attribute(family));
                    hop
                };
                message.attributes.push(RouteAttribute::MultiPath(
                    paths.iter().map(next_hop).collect(),
                ));
            }
        }
    }

    /// Whether the kernel's route is this one, with the interfaces that it chose filled in.
    pub fn is_met_by(&self, held: &Self) -> bool {
        let is_held = |path: &Path| {
            held.paths.iter().any(|other| {
                *path == *other
                    || *path
                        == Path {
                            interface: 0,
                            ..*other
                        }
            })
        };
        self.kind == held.kind
            && self.paths.len() == held.paths.len()
            && self.paths.iter().all(is_held)
    }

    fn pathless(kind: RouteType) -> Self {
        Self {
            kind,
            paths: SmallVec::new(),
        }
    }
}

impl Path {
    fn new(hop: &Hop, weight_less_one: u8) -> Result<Self, String> {
        let (gateway, interface) = match hop {
            Hop::Gateway { address, .. } if address.is_unspecified() => {
                return Err("it is no router's address".into());
            }
            Hop::Gateway { address, interface } => (Some(*address), interface.as_deref()),
            Hop::Interface(name) => (None, Some(&**name)),
            _ => return Err("it is neither a gateway nor an interface".into()),
        };
        Ok(Self {
            gateway,
            interface: interface.map_or(Ok(0), interface_index)?,
            weight_less_one,
        })
    }

    fn read(attributes: &[RouteAttribute], interface: u32, weight_less_one: u8) -> Self {
        attributes.iter().fold(
            Self {
                gateway: None,
                interface,
                weight_less_one,
            },
            |path, attribute| match *attribute {
                RouteAttribute::Oif(interface) => Self { interface, ..path },
                RouteAttribute::Gateway(RouteAddress::Inet(address)) => Self {
                    gateway: Some(address.into()),
                    ..path
                },
                RouteAttribute::Gateway(RouteAddress::Inet6(address))
                | RouteAttribute::Via(RouteVia::Inet6(address)) => Self {
                    gateway: Some(address.into()),
                    ..path
                },
                _ => path,
            },
        )
    }

    fn gateway_attribute(&self, family: AddressFamily) -> Option<RouteAttribute> {
        self.gateway.map(|gateway| {
            if gateway.is_ipv4() == (family == AddressFamily::Inet) {
                RouteAttribute::Gateway(gateway.into())
            } else {
                RouteAttribute::Via(gateway.into())
            }
        })
    }
}

/// By name, or else by number, which is how FPM gives it.
#[expect(unsafe_code)]
fn interface_index(name: &str) -> Result<u32, String> {
    // SAFETY: the pointer is to a string with its NUL, which outlives the call and is only read.
    let by_name =
        CString::new(name).map_or(0, |name| unsafe { libc::if_nametoindex(name.as_ptr()) });
    [by_name, name.parse().unwrap_or(0)]
        .into_iter()
        .find(|&index| index != 0)
        .ok_or_else(|| format!("there is no interface {name}"))
}
