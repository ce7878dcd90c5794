//! A TCP connection that carries BGP messages.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use crate::feed::speaker::{self, Fault, Notification, Received};
use crate::lock;

/// A read returns after this long at the latest, so that its caller can look at the time.
const POLL_INTERVAL: Duration = Duration::from_millis(100);
const WRITE_TIMEOUT: Duration = Duration::from_secs(30);
/// How long a peer gets to read a NOTIFICATION and hang up.
const LINGER: Duration = Duration::from_secs(1);
/// It holds the largest message, and as much again.
const BUFFER_BYTES: usize = 128 << 10;

#[derive(Debug)]
pub(super) struct Link {
    socket: TcpStream,
    /// Keeps the messages of two threads from mixing.
    sending: Mutex<()>,
}

impl Link {
    pub fn new(socket: TcpStream) -> io::Result<Self> {
        socket.set_nodelay(true)?;
        socket.set_read_timeout(Some(POLL_INTERVAL))?;
        socket.set_write_timeout(Some(WRITE_TIMEOUT))?;
        Ok(Self {
            socket,
            sending: Mutex::default(),
        })
    }

    pub fn send(&self, messages: &[u8]) -> io::Result<()> {
        let _turn = lock(&self.sending);
        (&self.socket).write_all(messages)
    }

    /// Sends a NOTIFICATION, and waits a moment: closing over unread bytes would reset the
    /// connection, and the peer might never see it.
    pub fn notify(&self, notification: &Notification) {
        // If either fails, the connection is gone already.
        let _ = self.send(&notification.to_bytes());
        let _ = self.socket.shutdown(Shutdown::Write);
        let deadline = Instant::now() + LINGER;
        while Instant::now() < deadline && self.read(&mut [0; 4096]).is_ok() {}
    }

    /// Makes every read fail from now on.
    pub fn interrupt(&self) {
        // It fails only if the connection is gone already.
        let _ = self.socket.shutdown(Shutdown::Read);
    }

    /// Returns 0 if nothing has come in time. The end of the stream is an error.
    fn read(&self, buffer: &mut [u8]) -> io::Result<usize> {
        match (&self.socket).read(buffer) {
            Ok(0) => Err(io::Error::other("the connection has closed")),
            Ok(length) => Ok(length),
            Err(error) => match error.kind() {
                ErrorKind::WouldBlock | ErrorKind::TimedOut | ErrorKind::Interrupted => Ok(0),
                _ => Err(error),
            },
        }
    }
}

/// What has been read from a link, and not yet taken.
pub(super) struct Inbox {
    buffer: Box<[u8]>,
    start: usize,
    end: usize,
    /// When those bytes may have reached the socket, at the earliest.
    pub since: Instant,
}

impl Inbox {
    pub fn new() -> Self {
        Self {
            buffer: vec![0; BUFFER_BYTES].into(),
            start: 0,
            end: 0,
            since: Instant::now(),
        }
    }

    /// Reads once. Every whole message must have been taken.
    pub fn fill(&mut self, link: &Link) -> io::Result<()> {
        let had_backlog = self.end == BUFFER_BYTES;
        self.buffer.copy_within(self.start..self.end, 0);
        self.end -= self.start;
        self.start = 0;
        self.end += link.read(&mut self.buffer[self.end..])?;
        // Under a flood, their age counts from when the socket was last seen empty.
        if !had_backlog || self.end < BUFFER_BYTES {
            self.since = Instant::now();
        }
        Ok(())
    }

    /// Takes the next message, if all of it has come.
    pub fn take(&mut self) -> Result<Option<Received<'_>>, Fault> {
        let mut rest = &self.buffer[self.start..self.end];
        let message = speaker::take_message(&mut rest)?;
        self.start = self.end - rest.len();
        Ok(message)
    }
}
