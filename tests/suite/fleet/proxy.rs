//! A TCP proxy between a server and a card, which cuts or stalls a connection in mid-message.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

use crate::support::process::ANY_PORT;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Interruption {
    /// Close the connection.
    Cut,
    /// Keep the connection open, but let nothing more reach the card.
    Stall,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    Forwarding,
    /// The interruption comes once `bytes_left` more bytes have gone to the card.
    Armed {
        interruption: Interruption,
        bytes_left: usize,
    },
    /// A connection is stalled, and neither side has closed it.
    Stalled,
}

struct Shared {
    /// The card's address, or `None` to turn connections away.
    target: Mutex<Option<String>>,
    state: Mutex<State>,
}

pub struct Proxy {
    pub address: String,
    shared: Arc<Shared>,
}

impl Proxy {
    pub fn start(card: &str) -> Self {
        let listener = TcpListener::bind(ANY_PORT).unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let shared = Arc::new(Shared {
            target: Mutex::new(Some(card.into())),
            state: Mutex::new(State::Forwarding),
        });
        thread::spawn({
            let shared = Arc::clone(&shared);
            move || accept(&listener, &shared)
        });
        Self { address, shared }
    }

    /// Sends new connections to another card, or turns them away.
    pub fn set_target(&self, card: Option<&str>) {
        *self.shared.target.lock().unwrap() = card.map(String::from);
    }

    /// Interrupts one connection, once `bytes` more bytes have gone to the card.
    pub fn interrupt_after(&self, interruption: Interruption, bytes: usize) {
        self.shared.set_state(State::Armed {
            interruption,
            bytes_left: bytes,
        });
    }

    /// Whether an interruption is yet to come.
    pub fn is_armed(&self) -> bool {
        matches!(*self.shared.state.lock().unwrap(), State::Armed { .. })
    }

    /// Whether a connection is stalled and still open at both ends.
    pub fn is_stalled(&self) -> bool {
        *self.shared.state.lock().unwrap() == State::Stalled
    }
}

impl Shared {
    fn set_state(&self, state: State) {
        *self.state.lock().unwrap() = state;
    }

    /// Forwards to the card until the connection ends or is cut.
    fn forward(&self, mut server: &TcpStream, mut card: &TcpStream) -> io::Result<()> {
        let mut buffer = [0; 1 << 14];
        loop {
            let count = server.read(&mut buffer)?;
            if count == 0 {
                return Ok(());
            }
            let Some((interruption, allowed)) = self.count_down(count) else {
                card.write_all(&buffer[..count])?;
                continue;
            };

            let written = card.write_all(&buffer[..allowed]);
            if interruption == Interruption::Stall {
                self.set_state(State::Stalled);
                // Reading on, and discarding, is what tells us when the connection closes.
                let _ = io::copy(&mut server, &mut io::sink());
            }
            self.set_state(State::Forwarding);
            return written;
        }
    }

    /// Accounts for `count` bytes on their way to the card. If the interruption falls among them,
    /// returns it, with the number of bytes that come before it.
    fn count_down(&self, count: usize) -> Option<(Interruption, usize)> {
        let mut state = self.state.lock().unwrap();
        let State::Armed {
            interruption,
            bytes_left,
        } = &mut *state
        else {
            return None;
        };
        if count > *bytes_left {
            return Some((*interruption, *bytes_left));
        }
        *bytes_left -= count;
        None
    }
}

fn accept(listener: &TcpListener, shared: &Arc<Shared>) {
    for server in listener.incoming().flatten() {
        let Some(target) = shared.target.lock().unwrap().clone() else {
            continue;
        };
        let Ok(card) = TcpStream::connect(target) else {
            continue;
        };
        let shared = Arc::clone(shared);
        thread::spawn(move || relay(&server, &card, &shared));
    }
}

/// Carries both directions of a connection. When either ends, for any reason, it closes both.
fn relay(server: &TcpStream, card: &TcpStream, shared: &Shared) {
    let _ = server.set_nodelay(true);
    let _ = card.set_nodelay(true);
    let close = || {
        let _ = server.shutdown(Shutdown::Both);
        let _ = card.shutdown(Shutdown::Both);
    };
    thread::scope(|scope| {
        scope.spawn(|| {
            let _ = io::copy(&mut &*card, &mut &*server);
            close();
        });
        let _ = shared.forward(server, card);
        close();
    });
}
