//! Keeps one connection for each peer, where both sides may dial (RFC 4271, 6.8).

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Condvar, Mutex, PoisonError};

use super::link::Link;
use crate::feed::speaker::Notification;
use crate::lock;
use crate::server::ribs::Recall;

/// Who opened a connection: we, or the peer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Direction {
    Dialled,
    Accepted,
}

#[derive(Debug)]
enum Stage {
    OpenConfirm(Direction),
    Established {
        restarts_gracefully: bool,
        recalls: Sender<Recall>,
    },
}

#[derive(Debug, Default)]
pub(super) struct Seats {
    taken: Mutex<HashMap<IpAddr, (Stage, Arc<Link>)>>,
    freed: Condvar,
}

/// The right to speak for a peer, until it is dropped.
pub(super) struct Seat<'a> {
    seats: &'a Seats,
    address: IpAddr,
}

impl Seats {
    /// Takes a peer's seat, once a connection that must give way has left it. Of two that are
    /// opened at once, the one in the `preferred` direction stays.
    pub fn take(
        &self,
        address: IpAddr,
        link: &Arc<Link>,
        direction: Direction,
        preferred: Direction,
    ) -> Result<Seat<'_>, Notification> {
        let mut taken = lock(&self.taken);
        while let Some((stage, other)) = taken.get(&address) {
            match *stage {
                Stage::OpenConfirm(earlier) if earlier == preferred && direction != preferred => {
                    return Err(Notification::COLLISION);
                }
                Stage::OpenConfirm(_) => _ = other.send(&Notification::COLLISION.to_bytes()),
                // Such a peer's new OPEN means that it has restarted unseen (RFC 4724, 4.2).
                Stage::Established {
                    restarts_gracefully: true,
                    ..
                } if direction == Direction::Accepted => {}
                Stage::Established { .. } => return Err(Notification::COLLISION),
            }
            other.interrupt();
            taken = self
                .freed
                .wait(taken)
                .unwrap_or_else(PoisonError::into_inner);
        }
        taken.insert(address, (Stage::OpenConfirm(direction), Arc::clone(link)));
        Ok(Seat {
            seats: self,
            address,
        })
    }

    /// Passes the core's wish on to a peer's session. Without one, the next brings all its routes.
    pub fn recall(&self, address: IpAddr, recall: Recall) {
        if let Some((Stage::Established { recalls, .. }, _)) = lock(&self.taken).get(&address) {
            // It fails only if the session is ending.
            let _ = recalls.send(recall);
        }
    }

    pub fn is_taken(&self, address: IpAddr) -> bool {
        lock(&self.taken).contains_key(&address)
    }

    /// Does something only if a peer has no connection, and before it gets one.
    pub fn if_free(&self, address: IpAddr, action: impl FnOnce()) {
        let taken = lock(&self.taken);
        if !taken.contains_key(&address) {
            action();
        }
    }
}

impl Seat<'_> {
    /// Returns the way on which the session is recalled.
    pub fn establish(&self, restarts_gracefully: bool) -> Receiver<Recall> {
        let (sender, receiver) = mpsc::channel();
        if let Some((stage, _)) = lock(&self.seats.taken).get_mut(&self.address) {
            *stage = Stage::Established {
                restarts_gracefully,
                recalls: sender,
            };
        }
        receiver
    }
}

impl Drop for Seat<'_> {
    fn drop(&mut self) {
        lock(&self.seats.taken).remove(&self.address);
        self.seats.freed.notify_all();
    }
}
