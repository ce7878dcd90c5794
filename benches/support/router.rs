//! Speaks BMP to a server as a router with one peer, so that every update changes the FIB.

use std::collections::VecDeque;
use std::io::Write;
use std::net::{IpAddr, Ipv4Addr, TcpStream};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use fibforge::{CardClient, Fib, Hop, Key};
use ipnet::IpNet;

/// Prefixes of one family, and their next hop, or `None` to withdraw them.
pub type Update = (Vec<IpNet>, Option<IpAddr>);

/// Changing it, and waiting for the card to follow, shows that all before it has arrived.
const MARKER: IpAddr = IpAddr::V4(Ipv4Addr::new(198, 19, 255, 255));

fn octets(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(v4) => v4.octets().into(),
        IpAddr::V6(v6) => v6.octets().into(),
    }
}

fn sized(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u16).to_be_bytes(), bytes].concat()
}

fn route_monitoring(attributes: &[u8]) -> Vec<u8> {
    let update = [
        &[0xff; 16][..],
        &(23 + attributes.len() as u16).to_be_bytes(),
        &[2, 0, 0],
        &sized(attributes),
    ]
    .concat();
    let peer = [
        &[0; 22][..],
        &[192, 0, 2, 1],
        &64501_u32.to_be_bytes(),
        &[192, 0, 2, 1],
        &[0; 8],
    ]
    .concat();
    [
        &[3][..],
        &((6 + peer.len() + update.len()) as u32).to_be_bytes(),
        &[0],
        &peer,
        &update,
    ]
    .concat()
}

pub fn encode((prefixes, hop): &Update) -> Vec<u8> {
    let attribute =
        |flags: u8, code: u8, value: &[u8]| [&[flags | 0x10, code][..], &sized(value)].concat();
    let family = [0, if prefixes[0].addr().is_ipv4() { 1 } else { 2 }, 1];
    let nlri = |prefix: &IpNet| {
        [
            &[prefix.prefix_len()],
            &octets(prefix.addr())[..prefix.prefix_len().div_ceil(8).into()],
        ]
        .concat()
    };
    let prefixes: Vec<u8> = prefixes.iter().flat_map(nlri).collect();
    let Some(hop) = hop.map(octets) else {
        return route_monitoring(&attribute(0x80, 15, &[&family[..], &prefixes].concat()));
    };
    let reach = [&family[..], &[hop.len() as u8], &hop, &[0], &prefixes].concat();
    let as_path = [
        vec![2, 4],
        [64501_u32, 64502, 64503, 64504]
            .map(u32::to_be_bytes)
            .concat(),
    ]
    .concat();
    route_monitoring(
        &[
            attribute(0x40, 1, &[0]),
            attribute(0x40, 2, &as_path),
            attribute(0x80, 14, &reach),
        ]
        .concat(),
    )
}

/// A table's routes, as BMP can carry them.
pub fn routes(tables: &[Fib]) -> Result<Vec<(IpNet, IpAddr)>> {
    let route = |(prefix, hop): (fibforge::Prefix, &Hop)| {
        Ok((
            prefix.to_string().parse()?,
            hop.to_string().parse().context("hops must be gateways")?,
        ))
    };
    tables.iter().flat_map(Fib::iter).map(route).collect()
}

/// Announcements that each move a /24 to another hop, where one lookup can see that.
pub fn visible_changes(
    routes: &[(IpNet, IpAddr)],
    wanted: impl Iterator<Item = IpNet>,
) -> Vec<Update> {
    let mut taken = std::collections::HashSet::new();
    let change = |prefix: IpNet| {
        let index = routes.binary_search_by_key(&prefix, |route| route.0).ok()?;
        let is_plain = prefix.max_prefix_len() == 32
            && prefix.prefix_len() == 24
            && !prefix.contains(&routes.get(index + 1)?.0);
        let other = routes[..index]
            .iter()
            .rev()
            .take(64)
            .find(|route| route.1 != routes[index].1)?
            .1;
        (is_plain && taken.insert(prefix)).then(|| (vec![prefix], Some(other)))
    };
    wanted.filter_map(change).collect()
}

pub struct Router {
    socket: TcpStream,
    marks: u8,
}

impl Router {
    /// Sends a whole table, and End-of-RIB for both families.
    pub fn connect(address: &str, routes: &[(IpNet, IpAddr)]) -> Result<Self> {
        let mut router = Self {
            socket: TcpStream::connect(address)?,
            marks: 0,
        };
        router.socket.set_nodelay(true)?;
        let table = routes
            .iter()
            .flat_map(|(prefix, hop)| encode(&(vec![*prefix], Some(*hop))));
        router.send(
            &table
                .chain(route_monitoring(&[]))
                .chain(route_monitoring(&[0x80, 15, 3, 0, 2, 1]))
                .collect::<Vec<u8>>(),
        )?;
        Ok(router)
    }

    pub fn send(&mut self, bytes: &[u8]) -> Result<()> {
        Ok(self.socket.write_all(bytes)?)
    }

    /// Returns once the card forwards with all that has been sent.
    pub async fn flush_to(&mut self, card: &mut CardClient) -> Result<()> {
        self.marks ^= 1;
        let hop = IpAddr::from([198, 19, 255, self.marks]);
        self.send(&encode(&(vec![MARKER.into()], Some(hop))))?;
        let start = Instant::now();
        while card
            .lookup("ipv4", &[MARKER.into()])
            .await
            .ok()
            .is_none_or(|answers| answers.hops().ne([Some(&hop.into())]))
        {
            ensure!(
                start.elapsed() < Duration::from_secs(300),
                "the card never caught up"
            );
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
        Ok(())
    }

    /// Sends messages evenly over time, and tells `sent` just before each.
    pub fn pace(
        &mut self,
        updates: &[Update],
        a_second: f64,
        mut sent: impl FnMut(&Update),
    ) -> Result<()> {
        let start = Instant::now();
        for (index, update) in updates.iter().enumerate() {
            std::thread::sleep(
                Duration::from_secs_f64(index as f64 / a_second).saturating_sub(start.elapsed()),
            );
            sent(update);
            self.send(&encode(update))?;
        }
        Ok(())
    }

    /// The milliseconds from sending each of [`visible_changes`] until a lookup on the card shows
    /// it.
    pub fn delays(
        &mut self,
        runtime: &tokio::runtime::Runtime,
        card: &mut CardClient,
        changes: &[Update],
        a_second: f64,
    ) -> Result<Vec<f64>> {
        let (sent, arrivals) = mpsc::channel();
        std::thread::scope(|scope| {
            let sender = scope.spawn(move || {
                self.pace(changes, a_second, |(prefixes, hop)| {
                    drop(sent.send((
                        Key::from(prefixes[0].addr()),
                        hop.map(Hop::from),
                        Instant::now(),
                    )))
                })
            });
            let (mut open, mut delays) = (VecDeque::new(), Vec::new());
            while delays.len() < changes.len() {
                if open.is_empty() {
                    open.push_back(arrivals.recv()?);
                }
                std::thread::sleep(Duration::from_micros(200));
                open.extend(arrivals.try_iter());
                let answers = runtime.block_on(card.lookup(
                    "ipv4",
                    &open.iter().map(|change| change.0).collect::<Vec<Key>>(),
                ))?;
                let mut found = answers.hops();
                open.retain(|(_, hop, at)| {
                    let is_visible = found.next().flatten() == hop.as_ref();
                    delays.extend(is_visible.then(|| at.elapsed().as_secs_f64() * 1e3));
                    !is_visible
                });
                ensure!(
                    open.front()
                        .is_none_or(|(_, _, at)| at.elapsed().as_secs() < 60),
                    "a change never arrived"
                );
            }
            sender
                .join()
                .ok()
                .context("the sender panicked")?
                .map(|()| delays)
        })
    }
}
