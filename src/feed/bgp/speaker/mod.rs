//! The messages of a BGP session of our own (RFC 4271), which receives routes and announces none.
//!
//! This holds no socket or clock. The server's `feeds/speaker` takes a connection through its states.

mod notification;
mod open;
#[cfg(test)]
mod tests;

use std::time::Duration;

use bgpkit_parser::models::AsnLength;
pub(crate) use notification::Notification;
pub(crate) use open::{Local, Open};

use super::wire::{self, Message};
use super::{
    AddPath, KEEPALIVE, MARKER_BYTES, MESSAGE_HEADER_BYTES, Monitoring, NOTIFICATION, OPEN,
    ROUTE_REFRESH, Session, UPDATE, code,
};
use crate::feed::Tally;
use crate::route::{Event, KeyKind, Peer, Resend};

/// The longest OPEN. We offer extended messages, so the others may be longer (RFC 8654, 4).
const MAX_OPEN_BYTES: usize = 4096;

// The subtypes of ROUTE-REFRESH (RFC 7313, 3.2).
const REQUEST: u8 = 0;
const BEGINNING: u8 = 1;
const END: u8 = 2;

/// Why a session ends, if not for its connection.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Fault {
    /// The peer is to be told this.
    #[error("{0}")]
    Found(#[from] Notification),
    #[error("it has sent a NOTIFICATION: {0}")]
    Notified(Notification),
}

/// How an established session has ended.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Ending {
    /// Its connection was lost, with no NOTIFICATION.
    Silent,
    /// We have reset it, to get its routes again.
    Reset,
    Failed,
}

/// A whole message with a sound header.
pub(crate) struct Received<'a>(Message<'a>);

/// Takes the message at the front of `bytes`, if all of it is there (RFC 4271, 6.1).
pub(crate) fn take_message<'a>(bytes: &mut &'a [u8]) -> Result<Option<Received<'a>>, Fault> {
    let Some(&[ref marker @ .., high, low, kind]) = bytes.first_chunk::<MESSAGE_HEADER_BYTES>()
    else {
        return Ok(None);
    };
    if *marker != [0xff; MARKER_BYTES] {
        return Err(Notification::NOT_SYNCHRONISED.into());
    }
    let lengths = match kind {
        OPEN => 29..=MAX_OPEN_BYTES,
        UPDATE | ROUTE_REFRESH => 23..=usize::MAX,
        NOTIFICATION => 21..=usize::MAX,
        KEEPALIVE => MESSAGE_HEADER_BYTES..=MESSAGE_HEADER_BYTES,
        _ => return Err(Notification::BAD_TYPE.with(&[kind]).into()),
    };
    if !lengths.contains(&u16::from_be_bytes([high, low]).into()) {
        return Err(Notification::BAD_LENGTH.with(&[high, low]).into());
    }
    match wire::take_message(&mut { *bytes }) {
        Some(message) if kind == NOTIFICATION => {
            Err(Fault::Notified(Notification::read(message.body())))
        }
        Some(message) => {
            *bytes = &bytes[message.bytes.len()..];
            Ok(Some(Received(message)))
        }
        None => Ok(None),
    }
}

impl Received<'_> {
    /// Reads the message that must come first.
    pub fn into_open(self) -> Result<Open, Notification> {
        match self.0.kind {
            OPEN => Open::read(self.0.body()),
            kind => Err(Notification::UNEXPECTED_IN_OPEN_SENT.with(&[kind])),
        }
    }

    /// Checks the message that must come second.
    pub fn confirm(self) -> Result<(), Notification> {
        match self.0.kind {
            KEEPALIVE => Ok(()),
            kind => Err(Notification::UNEXPECTED_IN_OPEN_CONFIRM.with(&[kind])),
        }
    }
}

fn message(kind: u8, body: &[u8]) -> Vec<u8> {
    let length = (MESSAGE_HEADER_BYTES + body.len()) as u16;
    [
        &[0xff; MARKER_BYTES][..],
        &length.to_be_bytes(),
        &[kind],
        body,
    ]
    .concat()
}

pub(crate) fn keepalive() -> Vec<u8> {
    message(KEEPALIVE, &[])
}

fn afi(family: KeyKind) -> u8 {
    let afi = if family == KeyKind::Ipv4 {
        wire::AFI_IPV4
    } else {
        wire::AFI_IPV6
    };
    afi as u8
}

/// A session in the state Established.
#[derive(Debug)]
pub(crate) struct Established {
    peer: Peer,
    open: Open,
    updates: Session,
}

impl Established {
    pub fn new(local: Local, peer: Peer, open: Open) -> Self {
        let updates = Session::new(peer, Some(local.asn), true)
            .monitored(Monitoring::Own, |family| {
                open.sends_path_ids.contains(&family)
            });
        Self {
            peer,
            open,
            updates,
        }
    }

    /// The End-of-RIB of each family. A peer that has restarted waits for them.
    pub fn greeting(&self) -> Vec<u8> {
        let end_of_rib = |family: &KeyKind| match family {
            KeyKind::Ipv4 => message(UPDATE, &[0; 4]),
            _ => {
                const OPTIONAL: u8 = 0x80;
                let unreach = [
                    OPTIONAL,
                    code::MP_UNREACH,
                    3,
                    0,
                    afi(*family),
                    wire::SAFI_UNICAST,
                ];
                message(UPDATE, &[&[0, 0, 0, 6][..], &unreach].concat())
            }
        };
        self.open.families.iter().flat_map(end_of_rib).collect()
    }

    /// What makes the peer send its routes again, if it can do that within a session.
    pub fn refresh_requests(&self) -> Option<Vec<u8>> {
        let request = |family: &KeyKind| {
            message(
                ROUTE_REFRESH,
                &[0, afi(*family), REQUEST, wire::SAFI_UNICAST],
            )
        };
        let requests = self.open.families.iter().flat_map(request);
        self.open.refreshes.then(|| requests.collect())
    }

    /// Says that the peer is up, and is about to send its routes.
    pub fn begin(&self, batch: &mut Vec<Event>) {
        batch.push(Event::PeerUp {
            peer: self.peer,
            bgp_id: self.open.bgp_id,
        });
        for &family in &self.open.families {
            batch.push(self.awaited(family, Resend::Certain));
        }
    }

    /// Says what becomes of its routes. Only a loss without a NOTIFICATION can be a graceful
    /// restart (RFC 4724, 4.2).
    pub fn end(&self, ending: Ending, batch: &mut Vec<Event>) {
        let families = self.open.families.iter().copied();
        match ending {
            Ending::Reset => {
                batch.extend(families.map(|family| self.awaited(family, Resend::AfterReset)));
            }
            Ending::Silent if self.open.restarts_gracefully() => {
                batch.extend(families.map(|family| self.restarting(family)));
            }
            Ending::Silent | Ending::Failed => return batch.push(Event::PeerDown(self.peer)),
        }
        batch.push(Event::PeerRestarting(self.peer));
    }

    fn restarting(&self, family: KeyKind) -> Event {
        let time = if self.open.restarting_families.contains(&family) {
            self.open.restart_time
        } else {
            Duration::ZERO
        };
        self.awaited(family, Resend::AfterRestart(time))
    }

    fn awaited(&self, family: KeyKind, resend: Resend) -> Event {
        Event::Awaited {
            peer: self.peer,
            family,
            resend,
        }
    }

    /// Appends the events of a message. After a fault, what it has appended must be discarded.
    pub fn receive(
        &mut self,
        Received(message): &Received<'_>,
        batch: &mut Vec<Event>,
        tally: &mut Tally,
    ) -> Result<(), Notification> {
        match (message.kind, message.body()) {
            (KEEPALIVE, _) => {}
            (UPDATE, body) => {
                let asn_length = if self.open.has_four_byte_as {
                    AsnLength::Bits32
                } else {
                    AsnLength::Bits16
                };
                // The OPENs have settled add-path, so nothing is guessed.
                self.updates
                    .update(body, &[asn_length], AddPath::Auto, batch, tally)?;
            }
            (ROUTE_REFRESH, &[high, low, subtype @ (BEGINNING | END), safi]) => {
                batch.extend(
                    wire::unicast_family([high, low, safi]).map(|family| match subtype {
                        BEGINNING => self.awaited(family, Resend::Certain),
                        _ => Event::EndOfRib(self.peer, family),
                    }),
                );
            }
            (ROUTE_REFRESH, [_, _, BEGINNING | END, ..]) => {
                return Err(Notification::BAD_REFRESH_LENGTH.with(message.bytes));
            }
            // We have nothing to send again.
            (ROUTE_REFRESH, _) => {}
            (kind, _) => return Err(Notification::UNEXPECTED_IN_ESTABLISHED.with(&[kind])),
        }
        Ok(())
    }
}
