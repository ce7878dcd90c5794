//! `fibforge replay`

use std::io::{self, Write};
use std::net::{Shutdown, TcpStream, ToSocketAddrs};
use std::num::NonZeroU64;
use std::time::{Duration, Instant};

use anyhow::{Context, bail};
use serde::Serialize;

use super::args::Inputs;
use super::output::{count, size, warn};
use super::{Outcome, Output};
use crate::feed::Encoder;
use crate::route::Event;
use crate::rpc::HostPort;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// How long a listener may take to read the last bytes and hang up.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(5);
const BUFFER_BYTES: usize = 1 << 16;

/// Play routes and their changes to a BMP listener, as a router would
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  fibforge replay rib.mrt.bz2 updates.mrt.gz --bmp 127.0.0.1:11019 --rate 50000 --hold"
)]
pub(super) struct Args {
    #[command(flatten)]
    inputs: Inputs,
    /// The listener
    #[arg(long, value_name = "HOST:PORT")]
    bmp: HostPort,
    /// Route changes a second, evenly paced [default: as fast as the listener reads]
    #[arg(long, value_name = "N")]
    rate: Option<NonZeroU64>,
    /// Stay connected at the end until interrupted, so that the routes do not go stale
    #[arg(long)]
    hold: bool,
    /// The router's name
    #[arg(long, default_value = "replay")]
    name: String,
}

#[derive(Default, Serialize)]
struct Report {
    announced: u64,
    withdrawn: u64,
    bytes: u64,
    seconds: f64,
}

struct Player {
    stream: TcpStream,
    encoder: Encoder,
    buffer: Vec<u8>,
    rate: Option<NonZeroU64>,
    start: Instant,
    report: Report,
}

pub(super) fn run(args: Args, out: &mut Output) -> Outcome {
    args.inputs.check_playable()?;
    let stream = connect(&args.bmp).with_context(|| format!("{}: cannot connect", args.bmp))?;
    let mut player = Player {
        stream,
        encoder: Encoder::new(&args.name),
        buffer: Vec::new(),
        rate: args.rate,
        start: Instant::now(),
        report: Report::default(),
    };
    let lost = |error: io::Error| format!("{}: the connection was lost: {error}", args.bmp);
    args.inputs.play(|event| player.play(event).map_err(lost))?;
    player.encoder.end_of_rib(&mut player.buffer);
    player
        .flush()
        .map_err(|error| anyhow::Error::msg(lost(error)))?;
    player.report.seconds = player.start.elapsed().as_secs_f64();

    let losses = [
        (
            player.encoder.simplified,
            "routes sent with one gateway and no interface, as BGP has it",
        ),
        (
            player.encoder.omitted,
            "routes left out because BGP cannot carry their hop or attributes",
        ),
    ];
    for (routes, what) in losses.into_iter().filter(|(routes, _)| *routes > 0) {
        warn("warning", format_args!("{what}: {routes}"));
    }
    out.report(
        &player.report,
        |Report {
             announced,
             withdrawn,
             bytes,
             seconds,
         },
         out| {
            let (announced, withdrawn) = (
                count(*announced, "announcement"),
                count(*withdrawn, "withdrawal"),
            );
            writeln!(
                out,
                "{}: sent {announced} and {withdrawn}, {} in {seconds:.1} s",
                args.bmp,
                size(*bytes)
            )
        },
    )?;

    // A listener sends nothing, so reading ends when it hangs up.
    if args.hold {
        drop(io::copy(&mut player.stream, &mut io::sink()));
        bail!("{}: the listener closed the connection", args.bmp);
    }
    drop(player.stream.shutdown(Shutdown::Write));
    player.stream.set_read_timeout(Some(CLOSE_TIMEOUT))?;
    match io::copy(&mut player.stream, &mut io::sink()) {
        Err(error) if error.kind() == io::ErrorKind::ConnectionReset => bail!(lost(error)),
        _ => Ok(true),
    }
}

fn connect(listener: &HostPort) -> io::Result<TcpStream> {
    let mut outcome = Err(io::Error::other("the name has no address"));
    for address in listener.as_str().to_socket_addrs()? {
        outcome = outcome.or_else(|_| TcpStream::connect_timeout(&address, CONNECT_TIMEOUT));
    }
    outcome.and_then(|stream| stream.set_nodelay(true).map(|()| stream))
}

impl Player {
    fn play(&mut self, event: Event) -> io::Result<()> {
        // One UPDATE can hold a thousand prefixes. At a set rate, it goes out a millisecond's worth
        // at a time.
        let step = self
            .rate
            .map_or(usize::MAX, |rate| rate.get().div_ceil(1000) as usize);
        match &event {
            Event::Announce {
                source,
                prefixes,
                attributes,
            } if prefixes.len() > step => prefixes.chunks(step).try_for_each(|part| {
                let (prefixes, attributes) = (part.into(), attributes.clone());
                self.send(&Event::Announce {
                    source: *source,
                    prefixes,
                    attributes,
                })
            }),
            Event::Withdraw { source, prefixes } if prefixes.len() > step => {
                prefixes.chunks(step).try_for_each(|part| {
                    self.send(&Event::Withdraw {
                        source: *source,
                        prefixes: part.into(),
                    })
                })
            }
            event => self.send(event),
        }
    }

    fn send(&mut self, event: &Event) -> io::Result<()> {
        if let Some(rate) = self.rate {
            let sent = self.report.announced + self.report.withdrawn;
            let due = Duration::from_secs_f64(sent as f64 / rate.get() as f64);
            if due > self.start.elapsed() {
                self.flush()?;
                std::thread::sleep(due.saturating_sub(self.start.elapsed()));
            }
        }
        match event {
            Event::Announce { prefixes, .. } => self.report.announced += prefixes.len() as u64,
            Event::Withdraw { prefixes, .. } => self.report.withdrawn += prefixes.len() as u64,
            Event::SnapshotEnd => self.encoder.end_of_rib(&mut self.buffer),
            _ => {}
        }
        self.encoder.encode(event, &mut self.buffer);
        if self.buffer.len() >= BUFFER_BYTES {
            self.flush()
        } else {
            Ok(())
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.stream.write_all(&self.buffer)?;
        self.report.bytes += self.buffer.len() as u64;
        self.buffer.clear();
        Ok(())
    }
}
