//! What the kernel knows of its interfaces, addresses and neighbours.

use std::collections::BTreeMap;
use std::io;
use std::net::IpAddr;

use foldhash::HashMap;
use ipnet::IpNet;
use netlink_packet_core::{NLM_F_CREATE, NLM_F_DUMP};
use netlink_packet_route::address::{AddressAttribute, AddressMessage};
use netlink_packet_route::link::{LinkAttribute, LinkFlags, LinkLayerType, LinkMessage, LinkXdp};
use netlink_packet_route::neighbour::{
    NeighbourAddress, NeighbourAttribute, NeighbourFlags, NeighbourMessage, NeighbourState,
};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage};

use crate::netlink::Channel;

/// A MAC address, with its first byte lowest.
pub type Mac = u64;

/// Interfaces go by their indexes.
#[derive(Debug, Default)]
pub struct Host {
    pub links: BTreeMap<u32, Link>,
    pub addresses: Vec<OwnAddress>,
    pub neighbours: HashMap<(u32, IpAddr), Neighbour>,
}

#[derive(Debug, Default)]
pub struct Link {
    pub name: String,
    /// `None` unless it is Ethernet.
    pub mac: Option<Mac>,
    pub mtu: u32,
    pub has_carrier: bool,
    /// The id of its XDP program.
    pub program: Option<u32>,
}

#[derive(Debug)]
pub struct OwnAddress {
    pub interface: u32,
    pub address: IpAddr,
    /// The network that it makes connected.
    pub network: IpNet,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Neighbour {
    /// It has answered lately, is being asked again, or was set by hand.
    Known(Mac),
    /// Nothing has confirmed it for a while, and the kernel will not ask until it is used.
    Stale(Mac),
    Awaited,
    Failed,
}

impl Host {
    pub fn read(channel: &mut Channel) -> io::Result<Self> {
        let mut host = Self::default();
        for request in [
            RouteNetlinkMessage::GetLink(LinkMessage::default()),
            RouteNetlinkMessage::GetAddress(AddressMessage::default()),
            RouteNetlinkMessage::GetNeighbour(NeighbourMessage::default()),
        ] {
            let errno = channel.ask(request, NLM_F_DUMP, |reply| match reply {
                RouteNetlinkMessage::NewLink(link) => host.add_link(link),
                RouteNetlinkMessage::NewAddress(address) => {
                    host.addresses.extend(own_address(&address));
                }
                RouteNetlinkMessage::NewNeighbour(entry) => {
                    host.neighbours.extend(neighbour(&entry));
                }
                _ => {}
            })?;
            if errno != 0 {
                return Err(io::Error::from_raw_os_error(errno));
            }
        }
        Ok(host)
    }

    fn add_link(&mut self, message: LinkMessage) {
        let is_ethernet = message.header.link_layer_type == LinkLayerType::Ether;
        let mut link = Link {
            has_carrier: message.header.flags.contains(LinkFlags::LowerUp),
            ..Link::default()
        };
        for attribute in message.attributes {
            match attribute {
                LinkAttribute::IfName(name) => link.name = name,
                LinkAttribute::Address(bytes) if is_ethernet => link.mac = mac(&bytes),
                LinkAttribute::Mtu(mtu) => link.mtu = mtu,
                LinkAttribute::Xdp(parts) => {
                    link.program = parts.iter().find_map(|part| match part {
                        LinkXdp::ProgId(id) => Some(*id),
                        _ => None,
                    });
                }
                _ => {}
            }
        }
        self.links.insert(message.header.index, link);
    }

    pub fn has_carrier(&self, interface: u32) -> bool {
        self.links
            .get(&interface)
            .is_some_and(|link| link.has_carrier)
    }
}

/// Has the kernel resolve a neighbour, or confirm it, as if it had a packet for it. That would undo
/// an entry that was set by hand, so it is not for one that is `Known`.
pub fn solicit(channel: &mut Channel, interface: u32, address: IpAddr) -> io::Result<()> {
    let (family, destination) = match address {
        IpAddr::V4(address) => (AddressFamily::Inet, NeighbourAddress::Inet(address)),
        IpAddr::V6(address) => (AddressFamily::Inet6, NeighbourAddress::Inet6(address)),
    };
    let mut message = NeighbourMessage::default();
    message.header.family = family;
    message.header.ifindex = interface;
    message.header.flags = NeighbourFlags::Use;
    message
        .attributes
        .push(NeighbourAttribute::Destination(destination));
    channel.demand(RouteNetlinkMessage::NewNeighbour(message), NLM_F_CREATE)
}

fn mac(bytes: &[u8]) -> Option<Mac> {
    let mut padded = [0; 8];
    padded[..6].copy_from_slice(<&[u8; 6]>::try_from(bytes).ok()?);
    Some(Mac::from_le_bytes(padded))
}

/// On a point-to-point link, `Address` is the peer's, and `Local` ours.
fn own_address(message: &AddressMessage) -> Option<OwnAddress> {
    let mut connected = None;
    let mut local = None;
    for attribute in &message.attributes {
        match attribute {
            AddressAttribute::Address(address) => connected = Some(*address),
            AddressAttribute::Local(address) => local = Some(*address),
            _ => {}
        }
    }
    Some(OwnAddress {
        interface: message.header.index,
        address: local.or(connected)?,
        network: IpNet::new(connected.or(local)?, message.header.prefix_len)
            .ok()?
            .trunc(),
    })
}

fn neighbour(message: &NeighbourMessage) -> Option<((u32, IpAddr), Neighbour)> {
    let mut address: Option<IpAddr> = None;
    let mut found = None;
    for attribute in &message.attributes {
        match attribute {
            NeighbourAttribute::Destination(NeighbourAddress::Inet(v4)) => {
                address = Some((*v4).into());
            }
            NeighbourAttribute::Destination(NeighbourAddress::Inet6(v6)) => {
                address = Some((*v6).into());
            }
            NeighbourAttribute::LinkLayerAddress(bytes) => found = mac(bytes),
            _ => {}
        }
    }
    let neighbour = match (message.header.state, found) {
        (NeighbourState::Incomplete, _) => Neighbour::Awaited,
        (NeighbourState::Failed, _) | (_, None) => Neighbour::Failed,
        (NeighbourState::Stale, Some(mac)) => Neighbour::Stale(mac),
        (_, Some(mac)) => Neighbour::Known(mac),
    };
    Some(((message.header.ifindex, address?), neighbour))
}
