//! The card's interfaces, and the program on each.

use std::io;
use std::os::fd::RawFd;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};

use netlink_packet_route::RouteNetlinkMessage;
use netlink_packet_route::link::{LinkAttribute, LinkMessage, LinkXdp};

use super::XdpError;
use super::host::Host;
use super::program::{self, Program};
use super::shared::MAX_PORTS;
use crate::netlink::Channel;

const NO_PROGRAM: RawFd = -1;

#[derive(Debug, Clone)]
pub struct Port {
    pub name: String,
    pub index: u32,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Attached {
    Nothing,
    /// The id of a program that was there before us.
    Earlier(u32),
    Ours,
}

pub struct Ports {
    ports: Vec<(Port, Attached)>,
    channel: Channel,
    /// An abstract socket's name is taken until its process ends, within one network namespace.
    _locks: Vec<UnixDatagram>,
}

impl Ports {
    pub fn claim(names: &[String], host: &Host, channel: Channel) -> Result<Self, XdpError> {
        if names.len() > MAX_PORTS {
            return Err(XdpError::TooManyPorts);
        }
        let mut ports = Vec::new();
        let mut locks = Vec::new();
        for name in names.iter().cloned() {
            let Some((&index, link)) = host.links.iter().find(|(_, link)| link.name == name) else {
                let known: Vec<&str> = host.links.values().map(|link| link.name.as_str()).collect();
                let known = known.join(", ");
                return Err(XdpError::NoInterface { name, known });
            };
            if link.mac.is_none() {
                return Err(XdpError::NotEthernet(name));
            }
            let address = SocketAddr::from_abstract_name(format!("fibforge/xdp/{index}"));
            match address.and_then(|address| UnixDatagram::bind_addr(&address)) {
                Ok(lock) => locks.push(lock),
                Err(cause) if cause.kind() == io::ErrorKind::AddrInUse => {
                    return Err(XdpError::Taken(name));
                }
                Err(cause) => return Err(XdpError::Attach { name, cause }),
            }
            let attached = link.program.map_or(Attached::Nothing, Attached::Earlier);
            ports.push((Port { name, index }, attached));
        }
        Ok(Self {
            ports,
            channel,
            _locks: locks,
        })
    }

    pub fn list(&self) -> Vec<Port> {
        self.ports.iter().map(|(port, _)| port.clone()).collect()
    }

    pub fn refuse_other_programs(&self) -> Result<(), XdpError> {
        for (Port { name, .. }, attached) in &self.ports {
            let Attached::Earlier(id) = *attached else {
                continue;
            };
            match program::is_a_cards(id) {
                Some(true) => tracing::info!(
                    "{name} goes on with an earlier card's table, until this one has its own"
                ),
                Some(false) => return Err(XdpError::OtherProgram(name.clone())),
                None => tracing::warn!(
                    "{name} has XDP program {id}, which is taken for an earlier card's; only CAP_SYS_ADMIN could tell"
                ),
            }
        }
        Ok(())
    }

    /// Attaches the program to each port that has none, or after an error to none.
    pub fn attach_where_none(&mut self, program: &Program) -> Result<(), XdpError> {
        let outcome = self.attach(program, |attached| attached == Attached::Nothing);
        if outcome.is_err() {
            for (port, _) in self
                .ports
                .iter()
                .filter(|(_, attached)| *attached == Attached::Ours)
            {
                if let Err(error) = set_program(&mut self.channel, port, NO_PROGRAM) {
                    tracing::error!("cannot take the program off {} again: {error}", port.name);
                }
            }
        }
        outcome
    }

    /// Replaces the programs of an earlier card.
    pub fn take_over(&mut self, program: &Program) -> Result<(), XdpError> {
        self.attach(program, |attached| attached != Attached::Ours)
    }

    fn attach(
        &mut self,
        program: &Program,
        is_due: impl Fn(Attached) -> bool,
    ) -> Result<(), XdpError> {
        for (port, attached) in self
            .ports
            .iter_mut()
            .filter(|(_, attached)| is_due(*attached))
        {
            if let Err(cause) = set_program(&mut self.channel, port, program.descriptor()) {
                let name = port.name.clone();
                return Err(XdpError::Attach { name, cause });
            }
            *attached = Attached::Ours;
        }
        Ok(())
    }
}

/// The kernel takes the driver's own XDP if it has that, and else its generic one.
fn set_program(channel: &mut Channel, port: &Port, program: RawFd) -> io::Result<()> {
    let mut message = LinkMessage::default();
    message.header.index = port.index;
    message
        .attributes
        .push(LinkAttribute::Xdp(vec![LinkXdp::Fd(program)]));
    channel.demand(RouteNetlinkMessage::SetLink(message), 0)
}
