//! Our routes and next-hop objects over rtnetlink: written in batches, and read back.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use foldhash::HashMap;
use ipnet::IpNet;
use netlink_packet_core::{
    NLM_F_ACK, NLM_F_CREATE, NLM_F_DUMP, NLM_F_EXCL, NLM_F_REPLACE, NetlinkPayload,
};
use netlink_packet_route::route::{
    RouteAddress, RouteAttribute, RouteMessage, RouteScope, RouteType,
};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage};

use super::KernelSettings;
use super::forwarding::Forwarding;
use super::next_hop::{Command, Listed, ObjectId};
use crate::netlink::{Channel, Replies, Subscription, explain};
use crate::route::{KeyKind, Prefix};

/// The metric of our routes. The kernel replaces a route by prefix and metric, whatever its
/// protocol, so we need a metric that nobody else uses. It is above those of connected and static
/// routes, which therefore win.
pub(super) const METRIC: u32 = 4096;

/// A batch is so small that the default socket buffers hold it, and an error for each message.
const BATCH_MESSAGES: usize = 64;
const BATCH_BYTES: usize = 1 << 15;

/// What tells one of our routes from the others in its table.
#[derive(Clone, Copy)]
pub(super) struct RouteKey {
    pub prefix: Prefix,
    pub metric: u32,
}

impl RouteKey {
    /// The key under which we write a prefix.
    pub fn ours(prefix: Prefix) -> Self {
        Self {
            prefix,
            metric: METRIC,
        }
    }
}

pub(super) enum Request<'a> {
    /// Fails if anyone has a route with this prefix and our metric.
    Create(Prefix, &'a Forwarding),
    Replace(Prefix, &'a Forwarding),
    Delete(RouteKey),
}

/// A request that the kernel refused.
pub(super) struct Refusal {
    /// The request's place among those sent.
    pub index: usize,
    /// An `errno`.
    pub code: i32,
    /// The kernel's explanation.
    pub cause: String,
}

pub(super) struct Netlink {
    channel: Channel,
    /// Receives changes of links and addresses. When one of those goes, the kernel drops the routes
    /// through it and does not announce that.
    monitor: Subscription,
    settings: KernelSettings,
}

impl Netlink {
    pub fn open(settings: KernelSettings) -> io::Result<Self> {
        let groups = [
            libc::RTNLGRP_LINK,
            libc::RTNLGRP_IPV4_IFADDR,
            libc::RTNLGRP_IPV6_IFADDR,
        ];
        Ok(Self {
            channel: Channel::open()?,
            monitor: Subscription::new(&groups)?,
            settings,
        })
    }

    /// Whether any link or address has changed since the last call.
    pub fn have_links_changed(&mut self) -> bool {
        self.monitor.has_news()
    }

    /// The kernel carries requests out in order, and goes on after one that fails.
    pub fn send(&mut self, requests: &[Request<'_>]) -> io::Result<Vec<Refusal>> {
        let mut refusals = Vec::new();
        let mut batch = Vec::new();
        let mut first = 0;
        for (index, request) in requests.iter().enumerate() {
            let ends_batch = index + 1 == requests.len()
                || index + 1 - first == BATCH_MESSAGES
                || batch.len() > BATCH_BYTES;
            // Failures are always answered. The last message asks for an answer in any case, which
            // marks the end of the batch's replies.
            let ack = if ends_batch { NLM_F_ACK } else { 0 };
            let message = self.encode(request);
            self.channel
                .append(&mut batch, message, request.flags() | ack);
            if ends_batch {
                self.send_batch(&batch, first, index, &mut refusals)?;
                batch.clear();
                first = index + 1;
            }
        }
        Ok(refusals)
    }

    /// Sends the messages that were appended last, which are those of requests `first..=last`.
    fn send_batch(
        &mut self,
        batch: &[u8],
        first: usize,
        last: usize,
        refusals: &mut Vec<Refusal>,
    ) -> io::Result<()> {
        let last_sequence = self.channel.last_sequence();
        self.channel
            .exchange::<RouteNetlinkMessage>(batch, |sequence, payload| {
                let before_last = last_sequence.wrapping_sub(sequence) as usize;
                if before_last <= last - first
                    && let NetlinkPayload::Error(error) = &payload
                    && let Some(code) = error.code
                {
                    refusals.push(Refusal {
                        index: last - before_last,
                        code: -code.get(),
                        cause: explain(error),
                    });
                }
                if before_last == 0 {
                    Replies::Done
                } else {
                    Replies::More
                }
            })
    }

    /// Calls `visit` with each of our routes of one family.
    pub fn dump(
        &mut self,
        kind: KeyKind,
        mut visit: impl FnMut(RouteKey, Forwarding),
    ) -> io::Result<()> {
        let message = RouteNetlinkMessage::GetRoute(self.message(kind));
        let settings = self.settings;
        let errno = self.channel.ask(message, NLM_F_DUMP, |reply| {
            if let RouteNetlinkMessage::NewRoute(route) = reply
                && let Some(key) = identify(&route, settings)
                && key.prefix.kind() == kind
            {
                visit(key, Forwarding::read(&route));
            }
        })?;
        match errno {
            // A table exists only once it has had a route.
            0 | libc::ENOENT => Ok(()),
            _ => Err(io::Error::from_raw_os_error(errno)),
        }
    }

    pub fn protocol(&self) -> u8 {
        self.settings.protocol
    }

    /// The next-hop objects of our protocol. A kernel that refuses the question has none.
    pub fn dump_next_hops(&mut self) -> io::Result<HashMap<ObjectId, Listed>> {
        let protocol = self.protocol();
        let mut objects = HashMap::default();
        self.channel
            .ask(Command::dump(), NLM_F_DUMP, |object: Listed| {
                if object.protocol == protocol {
                    objects.insert(object.id, object);
                }
            })?;
        Ok(objects)
    }

    /// Says whether the kernel has carried it out.
    pub fn command(&mut self, command: Command, flags: u16) -> io::Result<bool> {
        Ok(self
            .channel
            .ask(command, flags | NLM_F_ACK, |_: Listed| {})?
            == 0)
    }

    /// The interface whose network an address is on, if there is one.
    pub fn interface_towards(&mut self, address: IpAddr) -> io::Result<Option<u32>> {
        let mut question = RouteMessage::default();
        question.header.address_family = match address {
            IpAddr::V4(_) => AddressFamily::Inet,
            IpAddr::V6(_) => AddressFamily::Inet6,
        };
        question.header.destination_prefix_length = IpNet::from(address).prefix_len();
        question
            .attributes
            .push(RouteAttribute::Destination(address.into()));
        let mut interface = None;
        self.channel.ask(
            RouteNetlinkMessage::GetRoute(question),
            NLM_F_ACK,
            |reply| {
                if let RouteNetlinkMessage::NewRoute(route) = reply
                    && route.header.kind == RouteType::Unicast
                    && let [path] = Forwarding::read(&route).paths()
                    && path.gateway.is_none()
                {
                    interface = Some(path.interface);
                }
            },
        )?;
        Ok(interface)
    }

    /// A message with our table and protocol, which the kernel matches in a dump and in a deletion.
    fn message(&self, kind: KeyKind) -> RouteMessage {
        let mut message = RouteMessage::default();
        message.header.address_family = if kind == KeyKind::Ipv4 {
            AddressFamily::Inet
        } else {
            AddressFamily::Inet6
        };
        message.header.protocol = self.settings.protocol.into();
        message
            .attributes
            .push(RouteAttribute::Table(self.settings.table));
        message
    }

    fn message_for(&self, key: RouteKey) -> RouteMessage {
        let mut message = self.message(key.prefix.kind());
        message.header.destination_prefix_length = key.prefix.length() as u8;
        if let Some(network) = key.prefix.to_network() {
            let destination = RouteAttribute::Destination(network.addr().into());
            message.attributes.push(destination);
        }
        message
            .attributes
            .push(RouteAttribute::Priority(key.metric));
        message
    }

    fn encode(&self, request: &Request<'_>) -> RouteNetlinkMessage {
        match *request {
            Request::Create(prefix, forwarding) | Request::Replace(prefix, forwarding) => {
                let mut message = self.message_for(RouteKey::ours(prefix));
                forwarding.write(&mut message);
                RouteNetlinkMessage::NewRoute(message)
            }
            Request::Delete(key) => {
                let mut message = self.message_for(key);
                // In a deletion, this matches a route of any scope.
                message.header.scope = RouteScope::NoWhere;
                RouteNetlinkMessage::DelRoute(message)
            }
        }
    }
}

impl Request<'_> {
    fn flags(&self) -> u16 {
        match self {
            Self::Create(..) => NLM_F_CREATE | NLM_F_EXCL,
            Self::Replace(..) => NLM_F_CREATE | NLM_F_REPLACE,
            Self::Delete(_) => 0,
        }
    }
}

/// The key of a route, if the route is ours.
fn identify(route: &RouteMessage, settings: KernelSettings) -> Option<RouteKey> {
    let header = &route.header;
    if header.tos != 0 || header.source_prefix_length != 0 {
        return None;
    }
    // A default route has no destination attribute.
    let mut address: IpAddr = match header.address_family {
        AddressFamily::Inet => Ipv4Addr::UNSPECIFIED.into(),
        AddressFamily::Inet6 => Ipv6Addr::UNSPECIFIED.into(),
        _ => return None,
    };
    let mut table = u32::from(header.table);
    let mut metric = 0;
    for attribute in &route.attributes {
        match *attribute {
            RouteAttribute::Destination(RouteAddress::Inet(v4)) => address = v4.into(),
            RouteAttribute::Destination(RouteAddress::Inet6(v6)) => address = v6.into(),
            RouteAttribute::Table(number) => table = number,
            RouteAttribute::Priority(number) => metric = number,
            _ => {}
        }
    }
    if table != settings.table || u8::from(header.protocol) != settings.protocol {
        return None;
    }
    let network = IpNet::new(address, header.destination_prefix_length).ok()?;
    Some(RouteKey {
        prefix: network.into(),
        metric,
    })
}
