//! Plays route events to a BMP listener as a router would, at a set rate or at full speed.

use std::io::{self, ErrorKind, Write};
use std::net::{Shutdown, TcpStream, ToSocketAddrs};
use std::num::NonZeroU64;
use std::thread::sleep;
use std::time::{Duration, Instant};

use serde::Serialize;

use crate::feed::Encoder;
use crate::route::Event;
use crate::rpc::HostPort;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// How long a listener may take to read the last bytes and hang up.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(5);
const BUFFER_BYTES: usize = 1 << 16;

/// Why a replay ended early.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ReplayError {
    #[error("{listener}: cannot connect: {cause}")]
    Connect {
        listener: HostPort,
        cause: io::Error,
    },
    #[error("{listener}: the connection was lost: {cause}")]
    Lost {
        listener: HostPort,
        cause: io::Error,
    },
    #[error("{listener}: the listener closed the connection")]
    Closed { listener: HostPort },
    #[error(transparent)]
    SetTimeout(io::Error),
}

/// What a replay has sent.
#[derive(Default, Clone, Copy, Serialize)]
pub(crate) struct Totals {
    pub announced: u64,
    pub withdrawn: u64,
    pub bytes: u64,
    pub seconds: f64,
}

/// The router's end of a BMP session.
pub(crate) struct Player {
    listener: HostPort,
    stream: TcpStream,
    encoder: Encoder,
    unsent: Vec<u8>,
    /// Route changes a second, or `None` for as fast as the listener reads.
    rate: Option<NonZeroU64>,
    start: Instant,
    /// The time of pauses, which does not count towards the rate.
    paused: Duration,
    totals: Totals,
}

impl Player {
    /// Connects to `listener` as the router called `name`.
    pub fn connect(
        listener: HostPort,
        name: &str,
        rate: Option<NonZeroU64>,
    ) -> Result<Self, ReplayError> {
        let stream = match connect_to_any_address(&listener) {
            Ok(stream) => stream,
            Err(cause) => return Err(ReplayError::Connect { listener, cause }),
        };
        Ok(Self {
            listener,
            stream,
            encoder: Encoder::new(name),
            unsent: Vec::new(),
            rate,
            start: Instant::now(),
            paused: Duration::ZERO,
            totals: Totals::default(),
        })
    }

    /// Sends one event, and sleeps as long as the rate requires.
    pub fn play(&mut self, event: &Event) -> Result<(), ReplayError> {
        self.send_in_parts(event).map_err(|cause| self.lost(cause))
    }

    /// Sends End-of-RIB, and leaves the listener time to see that no more of the table comes.
    pub fn end_table(&mut self, pause: Duration) -> Result<(), ReplayError> {
        self.finish()?;
        sleep(pause);
        self.paused += pause;
        Ok(())
    }

    /// Sends End-of-RIB, and all that is still buffered.
    pub fn finish(&mut self) -> Result<Totals, ReplayError> {
        self.encoder.end_of_rib(&mut self.unsent);
        self.flush().map_err(|cause| self.lost(cause))?;
        self.totals.seconds = self.start.elapsed().as_secs_f64();
        Ok(self.totals)
    }

    /// How many routes were sent with one gateway and no interface, which is all that BGP carries.
    pub fn simplified(&self) -> u64 {
        self.encoder.simplified
    }

    /// How many routes were left out because BGP cannot carry their hop or attributes.
    pub fn omitted(&self) -> u64 {
        self.encoder.omitted
    }

    /// Keeps the session open, and returns only once the listener has ended it.
    pub fn hold(mut self) -> ReplayError {
        // A reset ends the session just as an orderly close does.
        let _ = self.wait_for_hangup();
        ReplayError::Closed {
            listener: self.listener,
        }
    }

    /// Ends the session, and gives the listener time to read the rest.
    pub fn close(mut self) -> Result<(), ReplayError> {
        // If the connection is already broken, the read below finds that out.
        let _ = self.stream.shutdown(Shutdown::Write);
        self.stream
            .set_read_timeout(Some(CLOSE_TIMEOUT))
            .map_err(ReplayError::SetTimeout)?;
        match self.wait_for_hangup() {
            Err(cause) if cause.kind() == ErrorKind::ConnectionReset => Err(self.lost(cause)),
            _ => Ok(()),
        }
    }

    /// A BMP listener sends nothing, so reading ends only when it hangs up.
    fn wait_for_hangup(&mut self) -> io::Result<()> {
        io::copy(&mut self.stream, &mut io::sink())?;
        Ok(())
    }

    fn lost(&self, cause: io::Error) -> ReplayError {
        ReplayError::Lost {
            listener: self.listener.clone(),
            cause,
        }
    }

    /// One UPDATE can hold a thousand prefixes. To keep a set rate even, this sends them a
    /// millisecond's worth at a time.
    fn send_in_parts(&mut self, event: &Event) -> io::Result<()> {
        let Some(rate) = self.rate else {
            return self.send(event);
        };
        let per_millisecond = rate.get().div_ceil(1000) as usize;
        match event {
            Event::Announce {
                source,
                prefixes,
                attributes,
                since,
            } if prefixes.len() > per_millisecond => {
                for part in prefixes.chunks(per_millisecond) {
                    self.send(&Event::Announce {
                        source: *source,
                        prefixes: part.into(),
                        attributes: attributes.clone(),
                        since: *since,
                    })?;
                }
            }
            Event::Withdraw { source, prefixes } if prefixes.len() > per_millisecond => {
                for part in prefixes.chunks(per_millisecond) {
                    self.send(&Event::Withdraw {
                        source: *source,
                        prefixes: part.into(),
                    })?;
                }
            }
            _ => self.send(event)?,
        }
        Ok(())
    }

    fn send(&mut self, event: &Event) -> io::Result<()> {
        self.wait_until_due()?;
        match event {
            Event::Announce { prefixes, .. } => self.totals.announced += prefixes.len() as u64,
            Event::Withdraw { prefixes, .. } => self.totals.withdrawn += prefixes.len() as u64,
            Event::SnapshotEnd => self.encoder.end_of_rib(&mut self.unsent),
            _ => {}
        }
        self.encoder.encode(event, &mut self.unsent);
        if self.unsent.len() >= BUFFER_BYTES {
            self.flush()?;
        }
        Ok(())
    }

    /// If the replay is ahead of its rate, sends what is buffered and sleeps until it is not.
    fn wait_until_due(&mut self) -> io::Result<()> {
        let Some(rate) = self.rate else {
            return Ok(());
        };
        let sent = self.totals.announced + self.totals.withdrawn;
        let due = self.paused + Duration::from_secs_f64(sent as f64 / rate.get() as f64);
        if due > self.start.elapsed() {
            self.flush()?;
            sleep(due.saturating_sub(self.start.elapsed()));
        }
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.stream.write_all(&self.unsent)?;
        self.totals.bytes += self.unsent.len() as u64;
        self.unsent.clear();
        Ok(())
    }
}

/// Tries each address of the name in turn. If none answers, the last one's error is returned.
fn connect_to_any_address(listener: &HostPort) -> io::Result<TcpStream> {
    let mut last_error = io::Error::other("the name has no address");
    for address in listener.as_str().to_socket_addrs()? {
        match TcpStream::connect_timeout(&address, CONNECT_TIMEOUT) {
            Ok(stream) => {
                stream.set_nodelay(true)?;
                return Ok(stream);
            }
            Err(error) => last_error = error,
        }
    }
    Err(last_error)
}
