//! Speaks BMP to a server as a router with one peer, so that every update changes the FIB.

use std::collections::VecDeque;
use std::io::Write;
use std::net::{IpAddr, Ipv4Addr, TcpStream};
use std::sync::mpsc::{self, Receiver};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};
use fibforge::{CardClient, Hop, Key};
use tokio::runtime::Runtime;

use super::PATIENCE;
use super::update::{Monitored, Route, Update, ends_of_rib};

/// A host route whose change, once it shows on the card, proves that all earlier ones have arrived.
const MARKER: IpAddr = IpAddr::V4(Ipv4Addr::new(198, 19, 255, 255));
const MARKER_POLL_INTERVAL: Duration = Duration::from_millis(5);
const CHANGE_POLL_INTERVAL: Duration = Duration::from_micros(200);
const LONGEST_DELAY: Duration = Duration::from_secs(60);

pub struct Router {
    socket: TcpStream,
    /// The last octet of the marker's gateway, which alternates between 0 and 1.
    marker_octet: u8,
}

/// A change that has been sent, and has not yet shown on the card.
struct Pending {
    key: Key,
    hop: Option<Hop>,
    sent_at: Instant,
}

impl Router {
    /// Sends a whole table, and End-of-RIB for both families.
    pub fn connect(address: &str, table: &[Route]) -> Result<Self> {
        let socket = TcpStream::connect(address)?;
        socket.set_nodelay(true)?;
        let mut router = Self {
            socket,
            marker_octet: 0,
        };

        let mut messages = Vec::new();
        for route in table {
            messages.extend(Update::single(route.prefix, Some(route.gateway)).encode());
        }
        messages.extend(Monitored::Global.wrap_all(&ends_of_rib()));
        router.send(&messages)?;
        Ok(router)
    }

    pub fn send(&mut self, bytes: &[u8]) -> Result<()> {
        Ok(self.socket.write_all(bytes)?)
    }

    /// Returns once the card forwards with all that has been sent.
    pub async fn flush_to(&mut self, card: &mut CardClient) -> Result<()> {
        self.marker_octet ^= 1;
        let gateway = IpAddr::from([198, 19, 255, self.marker_octet]);
        self.send(&Update::single(MARKER.into(), Some(gateway)).encode())?;

        let hop = Hop::from(gateway);
        let start = Instant::now();
        loop {
            // A card refuses lookups until it has its first image.
            if let Ok(answers) = card.lookup("ipv4", &[MARKER.into()]).await
                && answers.hops().eq([Some(&hop)])
            {
                return Ok(());
            }
            ensure!(start.elapsed() < PATIENCE, "the card never caught up");
            tokio::time::sleep(MARKER_POLL_INTERVAL).await;
        }
    }

    /// Sends updates evenly over time, and calls `before_sending` for each.
    pub fn pace(
        &mut self,
        updates: &[Update],
        per_second: f64,
        mut before_sending: impl FnMut(&Update),
    ) -> Result<()> {
        let start = Instant::now();
        for (index, update) in updates.iter().enumerate() {
            let due = Duration::from_secs_f64(index as f64 / per_second);
            thread::sleep(due.saturating_sub(start.elapsed()));
            before_sending(update);
            self.send(&update.encode())?;
        }
        Ok(())
    }

    /// Sends `changes`, which must come from `visible_changes`, and returns the milliseconds that
    /// each took to show in a lookup on the card.
    pub fn delays(
        &mut self,
        runtime: &Runtime,
        card: &mut CardClient,
        changes: &[Update],
        per_second: f64,
    ) -> Result<Vec<f64>> {
        let (sender, sent) = mpsc::channel();
        let note_sending = move |change: &Update| {
            // The receiver is gone only after a failure, which is reported there.
            let _ = sender.send(Pending {
                key: change.prefixes[0].addr().into(),
                hop: change.gateway.map(Hop::from),
                sent_at: Instant::now(),
            });
        };
        thread::scope(|scope| {
            let pacer = scope.spawn(move || self.pace(changes, per_second, note_sending));
            let delays = time_changes(runtime, card, &sent, changes.len())?;
            pacer.join().map_err(|_| anyhow!("the sender panicked"))??;
            Ok(delays)
        })
    }
}

/// Polls the card until `count` changes have shown, and returns their delays in milliseconds.
fn time_changes(
    runtime: &Runtime,
    card: &mut CardClient,
    sent: &Receiver<Pending>,
    count: usize,
) -> Result<Vec<f64>> {
    let mut pending = VecDeque::new();
    let mut delays = Vec::new();
    while delays.len() < count {
        if pending.is_empty() {
            pending.push_back(sent.recv()?);
        }
        thread::sleep(CHANGE_POLL_INTERVAL);
        pending.extend(sent.try_iter());

        let keys: Vec<Key> = pending.iter().map(|change| change.key).collect();
        let answers = runtime.block_on(card.lookup("ipv4", &keys))?;
        let mut hops = answers.hops();
        pending.retain(|change| {
            let has_shown = hops.next().flatten() == change.hop.as_ref();
            if has_shown {
                delays.push(change.sent_at.elapsed().as_secs_f64() * 1e3);
            }
            !has_shown
        });
        if let Some(oldest) = pending.front() {
            ensure!(
                oldest.sent_at.elapsed() < LONGEST_DELAY,
                "a change never arrived"
            );
        }
    }
    Ok(delays)
}
