//! The gateways and interfaces that hops name, each with the port and the MAC that reach it.

use std::net::IpAddr;
use std::sync::atomic::Ordering::{Relaxed, Release};
use std::time::{Duration, Instant};

use foldhash::HashMap;

use super::host::{Host, Mac, Neighbour};
use super::ports::Port;
use super::shared::{MAC_BITS, MAX_GATEWAYS, Shared};
use crate::route::Hop;

/// How often the kernel may be asked for one gateway.
const SOLICIT_INTERVAL: Duration = Duration::from_secs(1);
/// A gateway that has been unresolved for this long is a fault.
const PATIENCE: Duration = Duration::from_secs(5);
const UNRESOLVED: u64 = 0;
const DIRECT: u64 = 1 << (MAC_BITS + 8);

pub struct Gateways {
    ports: Vec<Port>,
    host: Host,
    known: HashMap<Hop, Gateway>,
    free_slots: Vec<usize>,
    /// Whether one has come since the kernel was last asked for those that need it.
    has_new: bool,
    /// How many entries are punted since they cannot be forwarded, and the last such hop.
    unfit: usize,
    last_unfit: Option<Hop>,
    /// The program that every port should have, once the card is forwarding.
    program: Option<(u32, Instant)>,
}

struct Gateway {
    slot: usize,
    /// How many entries name it.
    uses: usize,
    /// The index of its port.
    port: Option<usize>,
    mac: Option<Mac>,
    solicited: Option<Instant>,
    unresolved_since: Option<Instant>,
}

impl Gateways {
    pub fn new(ports: Vec<Port>) -> Self {
        Self {
            ports,
            host: Host::default(),
            known: HashMap::default(),
            free_slots: (0..MAX_GATEWAYS).rev().collect(),
            has_new: false,
            unfit: 0,
            last_unfit: None,
            program: None,
        }
    }

    pub fn ports(&self) -> &[Port] {
        &self.ports
    }

    pub fn host(&self) -> &Host {
        &self.host
    }

    /// The slot of a gateway or an interface, unless all are taken.
    pub fn acquire(&mut self, shared: &Shared, hop: &Hop) -> Option<usize> {
        if let Some(gateway) = self.known.get_mut(hop) {
            gateway.uses += 1;
            return Some(gateway.slot);
        }
        let slot = self.free_slots.pop()?;
        for processor in shared.processors() {
            processor.gateways[slot].packets.store(0, Relaxed);
            processor.gateways[slot].bytes.store(0, Relaxed);
        }
        let mut gateway = Gateway {
            slot,
            uses: 1,
            port: None,
            mac: None,
            solicited: None,
            unresolved_since: None,
        };
        gateway.resolve(shared, hop, &self.ports, &self.host);
        self.known.insert(hop.clone(), gateway);
        self.has_new = true;
        Some(slot)
    }

    pub fn release(&mut self, hop: &Hop) {
        let gateway = self.known.get_mut(hop).expect("it was acquired");
        gateway.uses -= 1;
        if gateway.uses == 0 {
            self.free_slots.push(gateway.slot);
            self.known.remove(hop);
        }
    }

    pub fn note_unfit(&mut self, hop: &Hop) {
        self.unfit += 1;
        self.last_unfit = Some(hop.clone());
    }

    pub fn forget_unfit(&mut self) {
        self.unfit -= 1;
    }

    pub fn expect_program(&mut self, id: u32) {
        self.program.get_or_insert((id, Instant::now()));
    }

    /// Resolves every gateway again.
    pub fn follow(&mut self, shared: &Shared, host: Host) {
        self.host = host;
        for (hop, gateway) in &mut self.known {
            gateway.resolve(shared, hop, &self.ports, &self.host);
        }
    }

    pub fn has_new(&self) -> bool {
        self.has_new
    }

    /// The gateways that the kernel must be asked for now, each with its interface. It sees none of
    /// their packets, so by itself it would neither resolve them nor notice that they have gone.
    pub fn take_due(&mut self) -> Vec<(u32, IpAddr)> {
        self.has_new = false;
        let mut due = Vec::new();
        for (hop, gateway) in &mut self.known {
            let (Hop::Gateway { address, .. }, Some(port)) = (hop, gateway.port) else {
                continue;
            };
            let key = (self.ports[port].index, *address);
            let is_in_hand = matches!(
                self.host.neighbours.get(&key),
                Some(Neighbour::Known(_) | Neighbour::Awaited)
            );
            if !is_in_hand
                && gateway
                    .solicited
                    .is_none_or(|time| time.elapsed() >= SOLICIT_INTERVAL)
            {
                gateway.solicited = Some(Instant::now());
                due.push(key);
            }
        }
        due
    }

    /// Each one's slot, and whether it is resolved.
    pub fn list(&self) -> impl Iterator<Item = (&Hop, usize, bool)> {
        self.known
            .iter()
            .map(|(hop, gateway)| (hop, gateway.slot, gateway.unresolved_since.is_none()))
    }

    /// The worst of what keeps packets from going as the table says.
    pub fn fault(&self) -> Option<String> {
        // The host is read again soon after the program has been attached.
        if let Some((id, _)) = self
            .program
            .filter(|(_, since)| since.elapsed() > SOLICIT_INTERVAL)
        {
            let has_it = |port: &&Port| {
                self.host
                    .links
                    .get(&port.index)
                    .is_some_and(|link| link.program == Some(id))
            };
            if let Some(Port { name, .. }) = self.ports.iter().find(|port| !has_it(port)) {
                return Some(format!(
                    "{name} has gone, or has lost the card's program; restart the card"
                ));
            }
        }
        let is_overdue = |gateway: &Gateway| {
            gateway
                .unresolved_since
                .is_some_and(|since| since.elapsed() > PATIENCE)
        };
        let overdue = || self.known.iter().filter(|(_, gateway)| is_overdue(gateway));
        if let Some((hop, gateway)) = overdue().min_by_key(|(hop, _)| *hop) {
            let count = overdue().count();
            let why = match gateway.port {
                Some(_) => "does not answer",
                None => "is on no port of the card that is up",
            };
            return Some(format!(
                "next hops that are unresolved, whose packets are dropped: {count}; {hop} {why}"
            ));
        }
        let example = self.last_unfit.as_ref().filter(|_| self.unfit > 0)?;
        Some(format!(
            "next hops that are punted, as labels or for want of room: {}, such as {example}",
            self.unfit
        ))
    }
}

impl Gateway {
    /// Finds its port and its MAC, and tells the program.
    fn resolve(&mut self, shared: &Shared, hop: &Hop, ports: &[Port], host: &Host) {
        let port = port_of(hop, ports, host).filter(|port| host.has_carrier(ports[*port].index));
        let mut word = UNRESOLVED;
        let earlier_mac = self.mac.take().filter(|_| port == self.port);
        if let Some(port) = port {
            let port_bits = (port as u64 + 1) << MAC_BITS;
            if let Hop::Gateway { address, .. } = hop {
                self.mac = match host.neighbours.get(&(ports[port].index, *address)) {
                    Some(Neighbour::Known(mac) | Neighbour::Stale(mac)) => Some(*mac),
                    Some(Neighbour::Failed) => None,
                    // The kernel has only forgotten it, so it stands until asking again has failed.
                    Some(Neighbour::Awaited) | None => earlier_mac,
                };
                word = self.mac.map_or(UNRESOLVED, |mac| port_bits | mac);
            } else {
                word = port_bits | DIRECT;
            }
        }
        self.port = port;
        let since = self.unresolved_since.unwrap_or_else(Instant::now);
        self.unresolved_since = (word == UNRESOLVED).then_some(since);
        shared.control().gateways[self.slot].store(word, Release);
    }
}

/// The port that a hop names, or else the only one with the longest network that has its address.
fn port_of(hop: &Hop, ports: &[Port], host: &Host) -> Option<usize> {
    let address = match hop {
        Hop::Interface(name)
        | Hop::Gateway {
            interface: Some(name),
            ..
        } => {
            return ports.iter().position(|port| port.name == **name);
        }
        Hop::Gateway { address, .. } => address,
        _ => return None,
    };
    let covering = || {
        host.addresses
            .iter()
            .filter(|own| own.network.contains(address))
    };
    let longest = covering().map(|own| own.network.prefix_len()).max()?;
    let is_on = |port: &usize| {
        covering()
            .any(|own| own.network.prefix_len() == longest && own.interface == ports[*port].index)
    };
    let mut candidates = (0..ports.len()).filter(is_on);
    candidates.next().filter(|_| candidates.next().is_none())
}
