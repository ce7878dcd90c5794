//! BMP as tcpdump captured it, on any port and among any other traffic.
//!
//! A capture may hold several routers, whose tables must not mix. So one is chosen: the router
//! that was asked for, or else the first to send routes. Its newest connection stands for it.

mod error;
mod packets;
mod stream;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::io::BufRead;
use std::net::IpAddr;

use super::bmp::{
    DRAFT_VERSION, Decoder, HEADER_BYTES, INITIATION, ROUTE_MIRRORING, ROUTE_MONITORING, VERSION,
    message_length,
};
use super::{Fault, Feed, Options, RecordTime, Tally};
use crate::route::Event;
pub(super) use error::CaptureError;
pub(super) use packets::recognises;
use packets::{Flow, Packets, Segment};
use stream::Stream;

/// The limit on bytes that wait for a lost segment, or for the rest of their message.
const MAX_HELD_BYTES: usize = 64 << 20;
const MAX_CONNECTIONS: usize = 4096;

/// A router that sends BMP.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Sender {
    address: IpAddr,
    /// The name in its Initiation. It is empty if that gives none, or was not captured.
    name: String,
}

impl Sender {
    fn is_called(&self, address_or_name: &str) -> bool {
        address_or_name.parse() == Ok(self.address) || address_or_name == self.name
    }
}

impl fmt::Display for Sender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.name.trim_end() {
            "" => write!(f, "{}", self.address),
            name => write!(f, "{} {name}", self.address),
        }
    }
}

/// Lists the first few senders for a message.
fn list_senders<'a>(senders: impl IntoIterator<Item = &'a Sender>) -> String {
    const SHOWN: usize = 20;
    let shown = senders.into_iter().take(SHOWN);
    let shown: Vec<String> = shown.map(Sender::to_string).collect();
    shown.join(", ")
}

/// One direction of a TCP connection that carries BMP, or may yet turn out to.
struct Connection {
    stream: Stream,
    decoder: Decoder,
    /// The router's name, once its Initiation has been seen.
    name: Option<String>,
    messages: u64,
    has_sent_routes: bool,
}

/// The router whose events are passed on, and its newest connection.
struct Chosen {
    sender: Sender,
    flow: Flow,
}

/// The feed of one pcap or pcapng file.
pub(super) struct Capture<R> {
    packets: Packets<R>,
    options: Options,
    connections: BTreeMap<Flow, Connection>,
    /// The connection of the last segment, which may have completed messages.
    latest: Option<Flow>,
    chosen: Option<Chosen>,
    /// The decoder of the chosen connection, once a new connection has the same addresses and
    /// ports. It is kept to take its peers down when the new one sends routes.
    replaced: Option<Decoder>,
    /// The routers that sent routes and were not chosen.
    others: BTreeSet<Sender>,
    /// The first fault of each connection that was not known to matter when the fault came.
    deferred: BTreeMap<Flow, Fault>,
    /// How many bytes all the streams hold.
    held_bytes: usize,
}

impl<R: BufRead> Capture<R> {
    pub fn new(input: R, options: &Options) -> Self {
        Self {
            packets: Packets::new(input),
            options: options.clone(),
            connections: BTreeMap::new(),
            latest: None,
            chosen: None,
            replaced: None,
            others: BTreeSet::new(),
            deferred: BTreeMap::new(),
            held_bytes: 0,
        }
    }

    fn is_chosen(&self, flow: Flow) -> bool {
        self.chosen
            .as_ref()
            .is_some_and(|chosen| chosen.flow == flow)
    }

    /// Adds a segment to its connection.
    fn receive(&mut self, segment: Segment) -> Result<(), CaptureError> {
        let flow = segment.flow;
        let is_new = match self.connections.get(&flow) {
            Some(known) => segment.is_syn && known.stream.syn != Some(segment.sequence),
            None => segment.is_syn || starts_as_bmp(&segment.payload),
        };
        if is_new {
            self.open(&segment)?;
        }
        let Some(connection) = self.connections.get_mut(&flow) else {
            return Ok(());
        };
        self.held_bytes -= connection.stream.held_bytes();
        connection.stream.add(segment);
        self.held_bytes += connection.stream.held_bytes();
        self.latest = Some(flow);
        if self.held_bytes > MAX_HELD_BYTES {
            self.forget_silent();
        }
        if self.held_bytes > MAX_HELD_BYTES {
            return Err(CaptureError::TooMuchHeld);
        }
        Ok(())
    }

    /// Starts a connection at its first segment, in place of any with the same addresses and ports.
    fn open(&mut self, segment: &Segment) -> Result<(), CaptureError> {
        // Waiting for twice the limit keeps the sweeps rare.
        if self.connections.len() >= 2 * MAX_CONNECTIONS {
            self.forget_silent();
            if self.connections.len() >= MAX_CONNECTIONS {
                return Err(CaptureError::TooManyConnections);
            }
        }
        if segment.is_syn {
            self.deferred.remove(&segment.flow);
        }
        let connection = Connection {
            stream: Stream::starting_at(segment),
            decoder: Decoder::new(&self.options),
            name: None,
            messages: 0,
            has_sent_routes: false,
        };
        if let Some(old) = self.connections.insert(segment.flow, connection) {
            self.held_bytes -= old.stream.held_bytes();
            if old.has_sent_routes && self.is_chosen(segment.flow) {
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

    /// Makes a batch of the latest connection's next message. Returns `false` if none is whole yet.
    fn next_message(&mut self, batch: &mut Vec<Event>, tally: &mut Tally) -> Result<bool, Fault> {
        let Some(flow) = self.latest else {
            return Ok(false);
        };
        let is_chosen = self.is_chosen(flow);
        if is_chosen && let Some(fault) = self.deferred.remove(&flow) {
            return Err(fault);
        }
        let Some(connection) = self.connections.get_mut(&flow) else {
            return Ok(false);
        };
        let Some(&header) = connection.stream.ready().first_chunk::<HEADER_BYTES>() else {
            return Ok(false);
        };
        if connection.messages == 0 && !starts_as_bmp(&header) {
            self.close(flow);
            return Ok(false);
        }

        let place = self.packets.place;
        let blame = |error| CaptureError::Bmp {
            from: flow.from,
            error,
        };
        let length = match message_length(header) {
            Ok(length) => length,
            Err(error) => {
                self.raise_or_defer(flow, Fault::fatal(place, blame(error)))?;
                self.close(flow);
                return Ok(false);
            }
        };
        if connection.stream.ready().len() < length {
            return Ok(false);
        }
        let [.., kind] = header;
        if kind == ROUTE_MONITORING && !connection.has_sent_routes {
            // The choice gets a batch of its own, and the message is left for the next call. A
            // fault in the message would otherwise discard the events of the choice.
            connection.has_sent_routes = true;
            let name = connection.name.clone();
            self.consider(flow, name, batch, tally);
            return Ok(true);
        }

        let earlier_events = batch.len();
        let earlier_notes = tally.notes.len();
        let body = &connection.stream.ready()[HEADER_BYTES..length];
        let outcome = connection.decoder.decode(kind, body, batch, tally);
        connection.stream.consume(length);
        connection.messages += 1;
        self.held_bytes -= length;
        if kind == INITIATION
            && let Some(Event::Router { name }) = batch.last()
        {
            connection.name = Some(name.clone());
        }
        if !(is_chosen && connection.has_sent_routes) {
            batch.truncate(earlier_events);
            tally.notes.truncate(earlier_notes);
        }
        if let Err(error) = outcome {
            self.raise_or_defer(flow, Fault::recoverable(place, blame(error)))?;
        }
        Ok(true)
    }

    fn close(&mut self, flow: Flow) {
        if let Some(connection) = self.connections.remove(&flow) {
            self.held_bytes -= connection.stream.held_bytes();
        }
    }

    /// Returns a fault of the router that is taken. Another router's damage must not spoil the
    /// capture, so its fault waits in case that router is taken later, or none is.
    fn raise_or_defer(&mut self, flow: Flow, fault: Fault) -> Result<(), Fault> {
        let name = self
            .connections
            .get(&flow)
            .and_then(|known| known.name.clone());
        let sender = Sender {
            address: flow.from.ip(),
            name: name.unwrap_or_default(),
        };
        let matters = match (&self.chosen, &self.options.sender) {
            (Some(chosen), _) => chosen.flow == flow || chosen.sender == sender,
            (None, Some(wanted)) => sender.is_called(wanted),
            (None, None) => false,
        };
        if matters || self.deferred.len() >= MAX_CONNECTIONS {
            return Err(fault);
        }
        let first = self.deferred.remove(&flow).filter(|_| !fault.is_final);
        self.deferred.insert(flow, first.unwrap_or(fault));
        Ok(())
    }

    /// Tells of the first deferred fault, at the end of the capture.
    fn report_deferred(&mut self, tally: &mut Tally) -> Result<(), Fault> {
        let Some((_, mut fault)) = self.deferred.pop_first() else {
            return Ok(());
        };
        if self.chosen.is_none() && self.others.is_empty() {
            fault.is_final = true;
            return Err(fault);
        }
        let note = format!("a connection that is not taken is damaged: {fault}");
        tally.notes.push(note);
        Ok(())
    }

    /// Chooses a connection that starts to send routes, if it is of the right router.
    fn consider(
        &mut self,
        flow: Flow,
        name: Option<String>,
        batch: &mut Vec<Event>,
        tally: &mut Tally,
    ) {
        let lacks_start = name.is_none();
        let sender = Sender {
            address: flow.from.ip(),
            name: name.unwrap_or_default(),
        };
        let is_wanted = match (&self.chosen, &self.options.sender) {
            (Some(chosen), _) => chosen.sender == sender,
            (None, Some(wanted)) => sender.is_called(wanted),
            (None, None) => true,
        };
        if !is_wanted {
            if self.others.len() < MAX_CONNECTIONS {
                self.others.insert(sender);
            }
            return;
        }
        if lacks_start && self.chosen.is_none() {
            tally.notes.push(format!(
                "the capture lacks the start of {}'s session, and so any earlier routes",
                sender.address
            ));
        }
        batch.push(Event::Router {
            name: sender.name.clone(),
        });
        self.end_chosen_session(batch);
        self.chosen = Some(Chosen { sender, flow });
    }

    /// Takes down the peers of the connection that has stood for the chosen router so far.
    fn end_chosen_session(&mut self, batch: &mut Vec<Event>) {
        if let Some(mut decoder) = self.replaced.take() {
            decoder.forget_all(batch);
        } else if let Some(chosen) = &self.chosen
            && let Some(connection) = self.connections.get_mut(&chosen.flow)
        {
            connection.decoder.forget_all(batch);
        }
    }

    /// Checks, at the end of the capture, that it held the whole stream of a router.
    fn finish(&self, tally: &mut Tally) -> Result<(), CaptureError> {
        if !self.others.is_empty() {
            let Some(chosen) = &self.chosen else {
                let others = self.others.iter().cloned().collect();
                return Err(CaptureError::SenderAbsent { others });
            };
            tally.notes.push(format!(
                "taking router {}; --sender can choose instead: {}",
                chosen.sender,
                list_senders(&self.others)
            ));
        }
        let has_bmp = self
            .connections
            .values()
            .any(|connection| connection.messages > 0);
        if self.chosen.is_none() && !has_bmp {
            return Err(CaptureError::NoBmp);
        }
        for (&flow, connection) in &self.connections {
            let matters = self.chosen.is_none() || self.is_chosen(flow);
            if matters && connection.messages > 0 {
                check_complete(flow, &connection.stream)?;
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
            let fatal = |error| Fault::fatal(place, error);
            let Some(segment) = segment else {
                self.report_deferred(tally)?;
                self.finish(tally).map_err(fatal)?;
                return Ok(false);
            };
            self.receive(segment).map_err(fatal)?;
        }
        Ok(true)
    }

    fn time(&self) -> RecordTime {
        let flow = self.latest.filter(|flow| self.is_chosen(*flow));
        let connection = flow.and_then(|flow| self.connections.get(&flow));
        connection.map_or(RecordTime::Unknown, |connection| connection.decoder.time)
    }
}

fn check_complete(flow: Flow, stream: &Stream) -> Result<(), CaptureError> {
    let from = flow.from;
    if stream.has_gap() {
        let arrived = stream.arrived;
        return Err(CaptureError::Gap { from, arrived });
    }
    if !stream.ready().is_empty() {
        return Err(CaptureError::MessageCutShort { from });
    }
    Ok(())
}

/// Whether `bytes` start with a BMP message of a standard type, under 64 KiB.
///
/// This is stricter than the format, so that other protocols are not taken for it. The draft
/// version counts, so that it is refused by name.
fn starts_as_bmp(bytes: &[u8]) -> bool {
    let &[VERSION | DRAFT_VERSION, 0, 0, high, low, kind, ..] = bytes else {
        return false;
    };
    let length = usize::from(u16::from_be_bytes([high, low]));
    kind <= ROUTE_MIRRORING && length >= HEADER_BYTES
}
