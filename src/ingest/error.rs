//! Why a load fails.

use std::error::Error;
use std::net::IpAddr;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::{fmt, io};

use crate::feed::Fault;
use crate::fib::FibError;
use crate::rib::Excess;
use crate::route::{KeyKind, Scope, Timestamp};

/// A message lists at most this many peers.
const PEERS_SHOWN: usize = 20;

/// An input that was refused. The message names the file, the place and the cause.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct LoadError(Box<Failure>);

// These are part of the public API, and an `io::Error` inside would take them away. They hold,
// because nothing can change a `LoadError` once it is made.
impl UnwindSafe for LoadError {}
impl RefUnwindSafe for LoadError {}

impl LoadError {
    /// Blames the input called `name`.
    pub(super) fn input(name: &str, error: impl Into<InputError>) -> Self {
        Self(Box::new(Failure::Input {
            name: name.to_owned(),
            error: error.into(),
        }))
    }

    /// Passes on the error of the caller's own sink for events.
    pub(super) fn sink(error: impl Into<SinkError>) -> Self {
        Self(Box::new(Failure::Sink(error.into())))
    }
}

impl From<FibError> for LoadError {
    fn from(error: FibError) -> Self {
        Self(Box::new(Failure::Fib(error)))
    }
}

pub(super) type SinkError = Box<dyn Error + Send + Sync>;

#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error("{name}: {error}")]
    Input { name: String, error: InputError },
    #[error(transparent)]
    Fib(FibError),
    #[error("{0}")]
    Sink(SinkError),
}

/// What is wrong with one input, or with all of them together.
#[derive(Debug, thiserror::Error)]
pub(super) enum InputError {
    #[error(transparent)]
    Open(io::Error),
    #[error("cannot start a thread: {0}")]
    Thread(io::Error),
    #[error(transparent)]
    Fault(#[from] Fault),
    #[error(transparent)]
    Excess(#[from] Excess),
    #[error(transparent)]
    NoRoutes(#[from] NoRoutes),
}

/// Why inputs that could be read give no table.
#[derive(Debug)]
pub(super) enum NoRoutes {
    /// The input holds no record. `note` may say that a line of it was taken as a title.
    NoRecords {
        note: Option<String>,
    },
    /// The input of a further table has no route with the table's kind of key.
    NoneOfKind(KeyKind),
    /// The choice of view and VRF allows none of the scopes that are present.
    NoScopeAllowed {
        present: Vec<Scope>,
    },
    SeveralRouters,
    /// Several VRFs were asked of inputs that have only one table.
    NoRecording,
    /// An Adj-RIB-Out view holds what the router sends to each of these.
    SeveralClients {
        scope: Scope,
        clients: Vec<IpAddr>,
    },
    /// The peer that was asked for is not among the announcers.
    PeerAbsent {
        peer: IpAddr,
        announcers: Vec<IpAddr>,
    },
    /// Both tables are empty. `choice` says which table of a BMP stream was taken.
    Empty {
        cause: Emptiness,
        choice: Option<String>,
    },
}

/// Why selection leaves both tables empty.
#[derive(Debug, thiserror::Error)]
pub(super) enum Emptiness {
    /// Holds the summary's sentences about what was left out.
    #[error("{}", .0.join("; "))]
    Omissions(Vec<String>),
    #[error("--until is too early: nothing is announced before {0}")]
    TooEarly(Timestamp),
    #[error("nothing is announced")]
    NothingAnnounced,
    #[error("every route is withdrawn again, or its peer goes down")]
    AllWithdrawn,
}

impl fmt::Display for NoRoutes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("no usable routes: ")?;
        match self {
            Self::NoRecords { note } => {
                f.write_str("it holds only comments, headings or blank lines")?;
                match note {
                    Some(note) => write!(f, "; {note}"),
                    None => Ok(()),
                }
            }
            Self::NoneOfKind(kind) => write!(f, "it has none for an {kind} table"),
            Self::NoScopeAllowed { present } => {
                let present = join(present, "; ");
                write!(f, "choose with --view and --vrf among: {present}")
            }
            Self::NoRecording => {
                f.write_str("only a recording of BMP or FPM gives several VRFs at once")
            }
            Self::SeveralRouters => {
                f.write_str("they are of more than one router, whose tables cannot be mixed")
            }
            Self::SeveralClients { scope, clients } => {
                let shown = join(&clients[..clients.len().min(PEERS_SHOWN)], ", ");
                write!(
                    f,
                    "{scope} has a table for each of {} clients; choose one with --peer, such as {shown}",
                    clients.len()
                )
            }
            Self::PeerAbsent { peer, announcers } => write_peer_absent(f, *peer, announcers),
            Self::Empty { cause, choice } => match choice {
                Some(choice) => write!(f, "{cause} ({choice})"),
                None => write!(f, "{cause}"),
            },
        }
    }
}

impl Error for NoRoutes {}

fn write_peer_absent(
    f: &mut fmt::Formatter<'_>,
    peer: IpAddr,
    announcers: &[IpAddr],
) -> fmt::Result {
    let shown = join(&announcers[..announcers.len().min(PEERS_SHOWN)], ", ");
    write!(f, "peer {peer} announces nothing")?;
    match announcers.len() {
        0 => write!(f, ", nor does any other"),
        1..=PEERS_SHOWN => write!(f, "; those that do are {shown}"),
        all => write!(f, "; {all} others do, among them {shown}"),
    }
}

fn join(items: &[impl ToString], separator: &str) -> String {
    let texts: Vec<String> = items.iter().map(ToString::to_string).collect();
    texts.join(separator)
}
