//! BMP as tcpdump captured it, on any port and among any other traffic.
//!
//! A capture may hold several routers, whose tables must not mix. One is taken: that asked for, or
//! the first to send routes. Its newest connection stands for it.

mod packets;
mod stream;

use std::collections::{BTreeMap, BTreeSet};
use std::io::BufRead;
use std::net::{IpAddr, SocketAddr};

use super::bmp::{Decoder, HEADER_BYTES, INITIATION, ROUTE_MONITORING, message_length};
use super::{Fault, Feed, Options, Tally};
use crate::route::Event;
use packets::{PCAPNG_MAGIC, Packets, Segment};
use stream::Stream;

/// Of bytes that wait for a lost segment, or for the rest of their message.
const MAX_HELD_BYTES: usize = 64 << 20;
const MAX_CONNECTIONS: usize = 4096;

pub(super) fn recognises(head: &[u8]) -> bool {
    // In microseconds or nanoseconds, and in either byte order.
    matches!(
        head,
        [0xd4, 0xc3, 0xb2, 0xa1, ..] | [0xa1, 0xb2, 0xc3, 0xd4, ..]
    ) || matches!(
        head,
        [0x4d, 0x3c, 0xb2, 0xa1, ..] | [0xa1, 0xb2, 0x3c, 0x4d, ..]
    ) || head.starts_with(&PCAPNG_MAGIC) && head.contains(&0)
}

/// A router's address and name.
type Sender = (IpAddr, String);

struct Connection {
    stream: Stream,
    decoder: Decoder,
    /// From its Initiation.
    name: Option<String>,
    messages: u64,
    has_sent_routes: bool,
}

pub(super) struct Capture<R> {
    packets: Packets<R>,
    options: Options,
    /// By sender and receiver.
    connections: BTreeMap<(SocketAddr, SocketAddr), Connection>,
    /// The connection of the last segment, which may have completed messages.
    latest: Option<(SocketAddr, SocketAddr)>,
    /// The connection whose events are passed on.
    taken: Option<((SocketAddr, SocketAddr), Sender)>,
    /// What the taken connection said, once a new one has the same addresses and ports.
    replaced: Option<Decoder>,
    others: BTreeSet<Sender>,
    held_bytes: usize,
}

impl<R: BufRead> Capture<R> {
    pub fn new(input: R, options: &Options) -> Self {
        Self {
            packets: Packets::new(input),
            options: options.clone(),
            connections: BTreeMap::new(),
            latest: None,
            taken: None,
            replaced: None,
            others: BTreeSet::new(),
            held_bytes: 0,
        }
    }

    fn receive(&mut self, segment: Segment) -> Result<(), String> {
        let key = (segment.from, segment.to);
        let is_new = match self.connections.get(&key) {
            Some(known) => segment.is_syn && known.stream.syn != Some(segment.sequence),
            None => segment.is_syn || starts_as_bmp(&segment.payload),
        };
        if is_new {
            self.open(&segment)?;
        }
        let Some(Connection { stream, .. }) = self.connections.get_mut(&key) else {
            return Ok(());
        };
        self.held_bytes -= stream.held_bytes();
        stream.add(segment);
        self.held_bytes += stream.held_bytes();
        self.latest = Some(key);
        if self.held_bytes > MAX_HELD_BYTES {
            self.forget_silent();
        }
        if self.held_bytes > MAX_HELD_BYTES {
            return Err(
                "more than the limit of 64 MiB waits for packets that the capture lacks".into(),
            );
        }
        Ok(())
    }

    fn open(&mut self, segment: &Segment) -> Result<(), String> {
        if self.connections.len() >= 2 * MAX_CONNECTIONS {
            self.forget_silent();
            if self.connections.len() >= MAX_CONNECTIONS {
                return Err(format!(
                    "the capture has more than the limit of {MAX_CONNECTIONS} BMP connections"
                ));
            }
        }
        let (stream, decoder) = (Stream::starting_at(segment), Decoder::new(&self.options));
        let connection = Connection {
            stream,
            decoder,
            name: None,
            messages: 0,
            has_sent_routes: false,
        };
        let key = (segment.from, segment.to);
        if let Some(old) = self.connections.insert(key, connection) {
            self.held_bytes -= old.stream.held_bytes();
            if old.has_sent_routes && self.taken.as_ref().is_some_and(|(taken, _)| *taken == key) {
                self.replaced = Some(old.decoder);
            }
        }
        Ok(())
    }

    /// Drops the connections that have not shown themselves to be BMP.
    fn forget_silent(&mut self) {
        self.connections
            .retain(|_, connection| connection.messages > 0);
        self.held_bytes = self
            .connections
            .values()
            .map(|connection| connection.stream.held_bytes())
            .sum();
    }

    /// Decodes the next message of the latest connection, if it has a whole one.
    fn next_message(&mut self, batch: &mut Vec<Event>, tally: &mut Tally) -> Result<bool, Fault> {
        let place = self.packets.place;
        let Some(key) = self.latest else {
            return Ok(false);
        };
        let Some(connection) = self.connections.get_mut(&key) else {
            return Ok(false);
        };
        let Some(&header) = connection.stream.ready().first_chunk::<HEADER_BYTES>() else {
            return Ok(false);
        };
        if connection.messages == 0 && !starts_as_bmp(&header) {
            self.held_bytes -= connection.stream.held_bytes();
            self.connections.remove(&key);
            return Ok(false);
        }
        let blame = |cause: &str| format!("from {}: {cause}", key.0);
        let (length, kind) = (
            message_length(header).map_err(|cause| Fault::last(place, blame(&cause)))?,
            header[5],
        );
        if connection.stream.ready().len() < length {
            return Ok(false);
        }
        if kind == ROUTE_MONITORING && !std::mem::replace(&mut connection.has_sent_routes, true) {
            // The message itself is left for the next call, so that a fault in it cannot undo this.
            let name = connection.name.clone();
            self.consider(key, name, batch, tally);
            return Ok(true);
        }
        let kept = batch.len();
        let outcome = connection.decoder.decode(
            kind,
            &connection.stream.ready()[HEADER_BYTES..length],
            batch,
            tally,
        );
        connection.stream.consume(length);
        connection.messages += 1;
        self.held_bytes -= length;
        if let (INITIATION, Some(Event::Router { name })) = (kind, batch.last()) {
            connection.name = Some(name.clone());
        }
        if !connection.has_sent_routes || self.taken.as_ref().is_none_or(|(taken, _)| *taken != key)
        {
            batch.truncate(kept);
        }
        outcome
            .map(|()| true)
            .map_err(|cause| Fault::local(place, blame(cause)))
    }

    /// Takes a connection that starts to send routes, if it is of the right router.
    fn consider(
        &mut self,
        key: (SocketAddr, SocketAddr),
        name: Option<String>,
        batch: &mut Vec<Event>,
        tally: &mut Tally,
    ) {
        let (missed_start, sender) = (name.is_none(), (key.0.ip(), name.unwrap_or_default()));
        let is_wanted = match (&self.taken, &self.options.sender) {
            (Some((_, taken)), _) => *taken == sender,
            (None, Some(wanted)) => wanted.parse() == Ok(sender.0) || *wanted == sender.1,
            (None, None) => true,
        };
        if !is_wanted {
            self.others
                .extend((self.others.len() < MAX_CONNECTIONS).then_some(sender));
            return;
        }
        if missed_start && self.taken.is_none() {
            tally.notes.push(format!(
                "the capture lacks the start of {}'s session, and so any earlier routes",
                sender.0
            ));
        }
        batch.push(Event::Router {
            name: sender.1.clone(),
        });
        let earlier = self
            .taken
            .replace((key, sender))
            .and_then(|(earlier, _)| self.connections.get_mut(&earlier));
        let mut replaced = self.replaced.take();
        if let Some(decoder) = replaced
            .as_mut()
            .or(earlier.map(|connection| &mut connection.decoder))
        {
            decoder.forget_all(batch);
        }
    }

    fn finish(&mut self, tally: &mut Tally) -> Result<(), String> {
        let describe = |(address, name): &Sender| format!("{address} {name}").trim_end().to_owned();
        let others = self
            .others
            .iter()
            .take(20)
            .map(describe)
            .collect::<Vec<_>>()
            .join(", ");
        let mut speakers = self
            .connections
            .iter()
            .filter(|(_, connection)| connection.messages > 0)
            .peekable();
        match &self.taken {
            Some((_, sender)) if !others.is_empty() => {
                tally.notes.push(format!(
                    "taking router {}; --sender can choose instead: {others}",
                    describe(sender)
                ));
            }
            None if !others.is_empty() => {
                return Err(format!(
                    "that sender has no routes here; these do: {others}"
                ));
            }
            None if speakers.peek().is_none() => {
                return Err("the capture holds no BMP message".into());
            }
            _ => {}
        }
        let matters = |key: &(SocketAddr, SocketAddr)| {
            self.taken.as_ref().is_none_or(|(taken, _)| taken == key)
        };
        for ((from, _), Connection { stream, .. }) in speakers.filter(|(key, _)| matters(key)) {
            if stream.has_gap() {
                return Err(format!(
                    "the capture lacks what {from} sent after {} bytes: packets were dropped, or cut by a snap length",
                    stream.arrived
                ));
            } else if !stream.ready().is_empty() {
                return Err(format!(
                    "the capture is cut short inside a message from {from}"
                ));
            }
        }
        Ok(())
    }
}

impl<R: BufRead> Feed for Capture<R> {
    fn next_batch(&mut self, batch: &mut Vec<Event>, tally: &mut Tally) -> Result<bool, Fault> {
        while !self.next_message(batch, tally)? {
            let segment = self.packets.next_segment()?;
            let place = self.packets.place;
            match segment {
                Some(segment) => self
                    .receive(segment)
                    .map_err(|cause| Fault::last(place, cause))?,
                None => {
                    return self
                        .finish(tally)
                        .map(|()| false)
                        .map_err(|cause| Fault::last(place, cause));
                }
            }
        }
        Ok(true)
    }
}

/// Stricter than the format, so that other protocols are not taken for it: a message of a standard
/// type, under 64 KiB. Version 4 counts, to be refused by name.
fn starts_as_bmp(bytes: &[u8]) -> bool {
    matches!(bytes, &[3 | 4, 0, 0, high, low, 0..=6, ..] if usize::from(u16::from_be_bytes([high, low])) >= HEADER_BYTES)
}
