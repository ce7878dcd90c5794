//! Our routes over rtnetlink: written in batches, and read back.

use std::io::{self, ErrorKind};
use std::net::IpAddr;

use ipnet::IpNet;
use netlink_packet_core::{
    ErrorMessage, NLM_F_ACK, NLM_F_CREATE, NLM_F_DUMP, NLM_F_EXCL, NLM_F_REPLACE, NLM_F_REQUEST,
    NetlinkMessage, NetlinkPayload, NlasIterator,
};
use netlink_packet_route::route::{RouteAddress, RouteAttribute, RouteMessage, RouteScope};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage};
use netlink_sys::Socket;
use netlink_sys::protocols::NETLINK_ROUTE;

use super::KernelSettings;
use super::target::Target;
use crate::route::{KeyKind, Prefix};

/// The kernel replaces by prefix and metric, whatever the protocol, so ours is one of its own. It
/// is above those of connected and static routes, which therefore win.
pub(super) const METRIC: u32 = 4096;

/// So few that the default socket buffers hold the batch, and an error for each of its messages.
const BATCH_MESSAGES: usize = 64;
const BATCH_BYTES: usize = 1 << 15;
const RECEIVE_BYTES: usize = 1 << 16;
const HEADER_BYTES: usize = 16;
const NLMSGERR_ATTR_MSG: u16 = 1;

pub(super) enum Request<'a> {
    /// Fails if anyone has a route with this prefix and our metric.
    Create(Prefix, &'a Target),
    Replace(Prefix, &'a Target),
    Delete {
        prefix: Prefix,
        metric: u32,
    },
}

/// A request that failed, by its index.
pub(super) struct Refusal {
    pub index: usize,
    pub code: i32,
    pub cause: String,
}

pub(super) struct Netlink {
    socket: Socket,
    /// Hears of links and addresses, whose loss takes routes away without a word.
    monitor: Socket,
    settings: KernelSettings,
    sequence: u32,
    received: Vec<u8>,
}

impl Netlink {
    pub fn open(settings: KernelSettings) -> io::Result<Self> {
        let (mut socket, mut monitor) = (Socket::new(NETLINK_ROUTE)?, Socket::new(NETLINK_ROUTE)?);
        socket.bind_auto()?;
        socket.set_cap_ack(true)?;
        socket.set_ext_ack(true)?;
        socket.set_netlink_get_strict_chk(true)?;
        monitor.bind_auto()?;
        monitor.set_non_blocking(true)?;
        for group in [
            libc::RTNLGRP_LINK,
            libc::RTNLGRP_IPV4_IFADDR,
            libc::RTNLGRP_IPV6_IFADDR,
        ] {
            monitor.add_membership(group)?;
        }
        Ok(Self {
            socket,
            monitor,
            settings,
            sequence: 0,
            received: Vec::with_capacity(RECEIVE_BYTES),
        })
    }

    /// Whether any link or address has changed since the last call.
    pub fn have_links_changed(&mut self) -> bool {
        let mut has_news = || {
            self.received.clear();
            // An overrun means that there was news.
            self.monitor.recv(&mut self.received, 0).map_or_else(
                |error| error.raw_os_error() == Some(libc::ENOBUFS),
                |_| true,
            )
        };
        (0..1024).take_while(|_| has_news()).count() > 0
    }

    /// The kernel carries requests out in order, and goes on after one that fails.
    pub fn send(&mut self, requests: &[Request<'_>]) -> io::Result<Vec<Refusal>> {
        let (mut refusals, mut batch, mut first) = (Vec::new(), Vec::new(), 0);
        for (index, request) in requests.iter().enumerate() {
            let is_last = index + 1 == requests.len()
                || index + 1 - first == BATCH_MESSAGES
                || batch.len() > BATCH_BYTES;
            let (message, flags) = self.encode(request);
            self.append(
                &mut batch,
                message,
                flags | if is_last { NLM_F_ACK } else { 0 },
            );
            if !is_last {
                continue;
            }
            let last = self.sequence;
            self.exchange(&batch, |sequence, payload| {
                let back = last.wrapping_sub(sequence) as usize;
                if let NetlinkPayload::Error(
                    error @ ErrorMessage {
                        code: Some(code), ..
                    },
                ) = &payload
                    && back <= index - first
                {
                    refusals.push(Refusal {
                        index: index - back,
                        code: -code.get(),
                        cause: explain(error),
                    });
                }
                Ok(back == 0)
            })?;
            batch.clear();
            first = index + 1;
        }
        Ok(refusals)
    }

    /// Calls `visit` with the prefix, the metric and the target of each of our routes.
    pub fn dump(
        &mut self,
        kind: KeyKind,
        mut visit: impl FnMut(Prefix, u32, Target),
    ) -> io::Result<()> {
        let mut request = Vec::new();
        self.append(
            &mut request,
            RouteNetlinkMessage::GetRoute(self.message(kind)),
            NLM_F_DUMP,
        );
        let (ours, settings) = (self.sequence, self.settings);
        self.exchange(&request, |sequence, payload| {
            let code = match payload {
                _ if sequence != ours => return Ok(false),
                NetlinkPayload::InnerMessage(RouteNetlinkMessage::NewRoute(route)) => {
                    if let Some((prefix, metric)) =
                        identify(&route, settings).filter(|(prefix, _)| prefix.kind() == kind)
                    {
                        visit(prefix, metric, Target::read(&route));
                    }
                    return Ok(false);
                }
                NetlinkPayload::Done(done) => -done.code,
                NetlinkPayload::Error(error) => -error.raw_code(),
                _ => return Ok(false),
            };
            // A table exists only once it has had a route.
            if code == 0 || code == libc::ENOENT {
                Ok(true)
            } else {
                Err(io::Error::from_raw_os_error(code))
            }
        })
    }

    /// With our table and protocol, which the kernel matches in a dump and in a deletion.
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

    fn encode(&self, request: &Request<'_>) -> (RouteNetlinkMessage, u16) {
        let (prefix, metric, target, flags) = match *request {
            Request::Create(prefix, target) => {
                (prefix, METRIC, Some(target), NLM_F_CREATE | NLM_F_EXCL)
            }
            Request::Replace(prefix, target) => {
                (prefix, METRIC, Some(target), NLM_F_CREATE | NLM_F_REPLACE)
            }
            Request::Delete { prefix, metric } => (prefix, metric, None, 0),
        };
        let mut message = self.message(prefix.kind());
        message.header.destination_prefix_length = prefix.length() as u8;
        message.attributes.extend(
            prefix
                .to_network()
                .map(|network| RouteAttribute::Destination(network.addr().into())),
        );
        message.attributes.push(RouteAttribute::Priority(metric));
        let Some(target) = target else {
            message.header.scope = RouteScope::NoWhere;
            return (RouteNetlinkMessage::DelRoute(message), flags);
        };
        target.write(&mut message);
        (RouteNetlinkMessage::NewRoute(message), flags)
    }

    fn append(&mut self, batch: &mut Vec<u8>, message: RouteNetlinkMessage, flags: u16) {
        self.sequence = self.sequence.wrapping_add(1);
        let mut message = NetlinkMessage::from(message);
        (message.header.flags, message.header.sequence_number) =
            (NLM_F_REQUEST | flags, self.sequence);
        message.finalize();
        let start = batch.len();
        batch.resize(start + message.buffer_len(), 0);
        message.serialize(&mut batch[start..]);
    }

    /// Sends, and hands each reply to `take` until it says that this was the last.
    fn exchange(
        &mut self,
        batch: &[u8],
        mut take: impl FnMut(u32, NetlinkPayload<RouteNetlinkMessage>) -> io::Result<bool>,
    ) -> io::Result<()> {
        self.socket.send(batch, 0)?;
        loop {
            self.received.clear();
            match self.socket.recv(&mut self.received, 0) {
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                outcome => outcome?,
            };
            let mut rest = self.received.as_slice();
            while !rest.is_empty() {
                let reply = NetlinkMessage::<RouteNetlinkMessage>::deserialize(rest)
                    .map_err(io::Error::other)?;
                rest = rest
                    .get((reply.header.length as usize).next_multiple_of(4)..)
                    .unwrap_or_default();
                if take(reply.header.sequence_number, reply.payload)? {
                    return Ok(());
                }
            }
        }
    }
}

/// The prefix and the metric of a route, if it is ours.
fn identify(route: &RouteMessage, settings: KernelSettings) -> Option<(Prefix, u32)> {
    let header = &route.header;
    let mut address: IpAddr = if header.address_family == AddressFamily::Inet {
        [0_u8; 4].into()
    } else {
        [0_u8; 16].into()
    };
    let (mut table, mut metric) = (header.table.into(), 0);
    for attribute in &route.attributes {
        match *attribute {
            RouteAttribute::Destination(RouteAddress::Inet(v4)) => address = v4.into(),
            RouteAttribute::Destination(RouteAddress::Inet6(v6)) => address = v6.into(),
            RouteAttribute::Table(number) => table = number,
            RouteAttribute::Priority(number) => metric = number,
            _ => {}
        }
    }
    let is_ip = matches!(
        header.address_family,
        AddressFamily::Inet | AddressFamily::Inet6
    );
    let is_plain = is_ip && header.tos == 0 && header.source_prefix_length == 0;
    let network = IpNet::new(address, header.destination_prefix_length).ok()?;
    (is_plain
        && KernelSettings {
            table,
            protocol: header.protocol.into(),
        } == settings)
        .then(|| (network.into(), metric))
}

/// The kernel's own words where it gives any, which follow the header of the request.
fn explain(error: &ErrorMessage) -> String {
    let mut attributes = NlasIterator::new(error.header.get(HEADER_BYTES..).unwrap_or_default())
        .map_while(Result::ok);
    match attributes.find(|attribute| attribute.kind() == NLMSGERR_ATTR_MSG) {
        Some(text) => String::from_utf8_lossy(text.value())
            .trim_end_matches('\0')
            .into(),
        None => error.to_io().to_string(),
    }
}
