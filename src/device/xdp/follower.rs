//! A thread that keeps the program's picture of the host current: its ports, its own networks, and
//! its neighbours.

use std::hash::Hash;
use std::net::IpAddr;
use std::sync::atomic::Ordering::{Relaxed, Release};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};
use std::{io, iter, thread};

use aya::maps::MapError;
use aya::maps::lpm_trie::Key;
use foldhash::HashMap;
use ipnet::IpNet;

use super::Common;
use super::host::{Host, Neighbour, solicit};
use super::ports::Port;
use super::program::Tables;
use super::shared::{Address, Control, FILTER_BITS, MAC_BITS, NeighbourKey};
use crate::lock;
use crate::netlink::{Channel, Subscription};

const TICK: Duration = Duration::from_millis(10);
/// The host is read this often even without a notification, as a few changes have none.
const REFRESH_INTERVAL: Duration = Duration::from_millis(500);
/// The most neighbours that are asked for in one tick because of packets. The kernel tries each for
/// three seconds, so a scan of a network then cannot fill its table, which has 1,024 entries.
const MAX_WANTED: usize = 2;
/// That of the map `wanted`.
const QUEUE_LENGTH: usize = 64;
/// In `networks`, for what only the kernel can deliver.
const KERNEL: u32 = 0;
const STALE: u64 = 1 << MAC_BITS;

pub struct Follower {
    channel: Channel,
    news: Subscription,
    tables: Tables,
    /// What those hold.
    networks: HashMap<IpNet, u32>,
    neighbours: HashMap<NeighbourKey, u64>,
    refreshed: Instant,
}

impl Follower {
    /// Returns once the picture is whole. The thread ends with `common`.
    pub fn start(common: &Arc<Common>, tables: Tables) -> io::Result<()> {
        let groups = [
            libc::RTNLGRP_LINK,
            libc::RTNLGRP_IPV4_IFADDR,
            libc::RTNLGRP_IPV6_IFADDR,
            libc::RTNLGRP_NEIGH,
        ];
        let mut follower = Self {
            channel: Channel::open()?,
            news: Subscription::new(&groups)?,
            tables,
            networks: HashMap::default(),
            neighbours: HashMap::default(),
            refreshed: Instant::now(),
        };
        follower.refresh(common)?;
        // Routers in a row then spread flows differently, and a restart moves none.
        let control = common.shared.control();
        control
            .seed
            .store(control.ports[0].link.load(Relaxed) % STALE, Release);
        let common = Arc::downgrade(common);
        thread::Builder::new()
            .name("neighbours".into())
            .spawn(move || follower.run(&common))?;
        Ok(())
    }

    fn run(mut self, common: &Weak<Common>) {
        let mut was_failing = false;
        while let Some(common) = common.upgrade() {
            let start = Instant::now();
            let outcome = self.tick(&common);
            if let Err(error) = &outcome
                && !was_failing
            {
                tracing::error!("cannot follow the kernel's interfaces and neighbours: {error}");
            }
            was_failing = outcome.is_err();
            drop(common);
            // A host with very many neighbours costs a fifth of a core at most.
            thread::sleep(TICK.max(4 * start.elapsed()));
        }
    }

    fn tick(&mut self, common: &Common) -> io::Result<()> {
        let has_changed = self.news.has_news() || self.refreshed.elapsed() >= REFRESH_INTERVAL;
        if has_changed {
            self.refresh(common)?;
        }
        let mut gateways = lock(&common.gateways);
        let mut due = Vec::new();
        if has_changed || gateways.has_new() {
            due = gateways.take_due();
        }
        let mut wanted = Vec::new();
        for key in iter::from_fn(|| self.tables.wanted.pop(0).ok()).take(QUEUE_LENGTH) {
            let key = (
                gateways.ports()[key.port as usize].index,
                IpAddr::from(key.address),
            );
            let is_known = matches!(
                gateways.host().neighbours.get(&key),
                Some(Neighbour::Known(_))
            );
            if !is_known && !wanted.contains(&key) {
                wanted.push(key);
            }
        }
        drop(gateways);
        for (interface, address) in due.into_iter().chain(wanted.into_iter().take(MAX_WANTED)) {
            if let Err(error) = solicit(&mut self.channel, interface, address) {
                tracing::debug!("cannot ask for neighbour {address}: {error}");
            }
        }
        Ok(())
    }

    fn refresh(&mut self, common: &Common) -> io::Result<()> {
        let host = Host::read(&mut self.channel)?;
        let ports = lock(&common.gateways).ports().to_vec();
        let control = common.shared.control();
        describe_ports(control, &ports, &host);
        let networks = own_networks(&ports, &host);
        let neighbours = neighbours(&ports, &host);
        lock(&common.gateways).follow(&common.shared, host);

        let Tables {
            networks: trie,
            neighbours: map,
            ..
        } = &mut self.tables;
        let of_networks = mirror(&mut self.networks, networks, |network, value| {
            let key = Key::new(
                u32::BITS + u32::from(network.prefix_len()),
                Address::from(network.network()),
            );
            match value {
                Some(value) => trie.insert(&key, value, 0),
                None => trie.remove(&key),
            }
        });
        set_filters(control, self.networks.keys());
        let of_neighbours = mirror(&mut self.neighbours, neighbours, |key, value| match value {
            Some(value) => map.insert(key, value, 0),
            None => map.remove(key),
        });
        of_networks.and(of_neighbours).map_err(io::Error::other)?;
        self.refreshed = Instant::now();
        Ok(())
    }
}

/// Makes a map that holds `held` hold `wanted`. `write` sets an entry, or with `None` removes it.
fn mirror<K: Copy + Eq + Hash, V: Copy + Eq>(
    held: &mut HashMap<K, V>,
    wanted: HashMap<K, V>,
    mut write: impl FnMut(&K, Option<V>) -> Result<(), MapError>,
) -> Result<(), MapError> {
    let gone: Vec<K> = held
        .keys()
        .filter(|key| !wanted.contains_key(key))
        .copied()
        .collect();
    for key in gone {
        write(&key, None)?;
        held.remove(&key);
    }
    for (key, value) in wanted {
        if held.get(&key) != Some(&value) {
            write(&key, Some(value))?;
            held.insert(key, value);
        }
    }
    Ok(())
}

fn describe_ports(control: &Control, ports: &[Port], host: &Host) {
    for (port, described) in ports.iter().zip(&control.ports) {
        described.ifindex.store(port.index, Release);
        if let Some(link) = host.links.get(&port.index) {
            let mtu = u64::from(link.mtu.min(u16::MAX.into()));
            described
                .link
                .store((mtu << MAC_BITS) | link.mac.unwrap_or_default(), Release);
        }
        // An error must come from an address that routers pass on: the port's own, or else any.
        let mut sources: Vec<_> = host
            .addresses
            .iter()
            .filter(|own| !own.address.is_loopback())
            .collect();
        sources.sort_by_key(|own| own.interface != port.index);
        let ipv4 = sources.iter().find_map(|own| match own.address {
            IpAddr::V4(address) if !address.is_link_local() => Some(address.octets()),
            _ => None,
        });
        let ipv6 = sources.iter().find_map(|own| match own.address {
            IpAddr::V6(address) if !address.is_unicast_link_local() => Some(address.octets()),
            _ => None,
        });
        described
            .ipv4
            .store(u32::from_ne_bytes(ipv4.unwrap_or_default()), Release);
        for (word, bytes) in described
            .ipv6
            .iter()
            .zip(ipv6.unwrap_or_default().as_chunks().0)
        {
            word.store(u32::from_ne_bytes(*bytes), Release);
        }
    }
    control.port_count.store(ports.len() as u32, Release);
}

/// The host's addresses and connected networks, each with its port plus 1, or else [`KERNEL`].
fn own_networks(ports: &[Port], host: &Host) -> HashMap<IpNet, u32> {
    let mut networks = HashMap::default();
    for own in host
        .addresses
        .iter()
        .filter(|own| host.has_carrier(own.interface))
    {
        let port = ports.iter().position(|port| port.index == own.interface);
        let value = port.map_or(KERNEL, |port| port as u32 + 1);
        // Which of two interfaces on one network has a host, only the kernel can say.
        let entry = networks.entry(own.network).or_insert(value);
        if *entry != value {
            *entry = KERNEL;
        }
    }
    for own in &host.addresses {
        networks.insert(own.address.into(), KERNEL);
        if own.address.is_ipv4() && own.network.prefix_len() < 31 {
            networks.insert(own.network.broadcast().into(), KERNEL);
        }
    }
    networks
}

fn neighbours(ports: &[Port], host: &Host) -> HashMap<NeighbourKey, u64> {
    let mut neighbours = HashMap::default();
    for (&(interface, address), neighbour) in &host.neighbours {
        let value = match *neighbour {
            Neighbour::Known(mac) => mac,
            Neighbour::Stale(mac) => mac | STALE,
            Neighbour::Awaited | Neighbour::Failed => continue,
        };
        if let Some(port) = ports.iter().position(|port| port.index == interface) {
            let key = NeighbourKey {
                port: port as u32,
                address: address.into(),
            };
            neighbours.insert(key, value);
        }
    }
    neighbours
}

/// Marks each block that has one of these networks, as `find_network` reads them.
fn set_filters<'a>(control: &Control, networks: impl Iterator<Item = &'a IpNet>) {
    let mut filters = [[0; FILTER_BITS / 64]; 2];
    for network in networks {
        // What the program looks at: 16 bits of IPv4, and 32 of IPv6.
        let tops = match network {
            IpNet::V4(v4) => v4.network().to_bits() >> 16..=v4.broadcast().to_bits() >> 16,
            IpNet::V6(v6) => {
                (v6.network().to_bits() >> 96) as u32..=(v6.broadcast().to_bits() >> 96) as u32
            }
        };
        let filter = &mut filters[usize::from(network.addr().is_ipv6())];
        for top in tops.take(FILTER_BITS) {
            let block = (top ^ (top >> 16)) as usize % FILTER_BITS;
            filter[block / 64] |= 1 << (block % 64);
        }
    }
    for (word, bits) in control
        .filters
        .as_flattened()
        .iter()
        .zip(filters.as_flattened())
    {
        word.store(*bits, Release);
    }
}
