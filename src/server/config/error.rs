//! What can be wrong with a config file.

use std::io;
use std::net::IpAddr;
use std::path::PathBuf;

use ipnet::IpNet;
use toml::Spanned;

use super::bgp::{MAX_NEIGHBOURS, MAX_PASSWORD_BYTES};
use super::file::{MAX_BYTES, MAX_VALUES};
use super::tables::MIN_KERNEL_OFFSET;
use super::{MAX_CARDS, MAX_NAME_BYTES};
use crate::compiler::{FileError, WeightsError};
use crate::route::{KeyKind, MAX_NAMED_TABLES};
use crate::rpc::HostPort;
use crate::scheme::{Scheme, SchemeError};
use crate::server::targets::kernel::KernelError;

/// A config file that was refused. The message names the file, the line and the cause.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ConfigError {
    #[error("{}: {cause}", path.display())]
    Unreadable { path: PathBuf, cause: io::Error },
    #[error("{}: it is larger than the limit of {MAX_BYTES} bytes", path.display())]
    TooLarge { path: PathBuf },
    #[error("{}: it has more than the limit of {MAX_VALUES} keys and values", path.display())]
    TooManyValues { path: PathBuf },
    #[error("{}: line {line}: {cause}", path.display())]
    Invalid {
        path: PathBuf,
        line: usize,
        cause: Box<Cause>,
    },
    /// The file and the flags together leave this wrong.
    #[error(transparent)]
    Bgp(#[from] BgpMistake),
    #[error(transparent)]
    Table(#[from] TableMistake),
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum TableMistake {
    #[error("there are more than the limit of {MAX_NAMED_TABLES} tables")]
    TooMany,
    #[error("an earlier table has this name")]
    NameTwice,
    #[error("this rule makes a table for each {0}, so it cannot also name one")]
    RuleNames(&'static str),
    #[error(
        "a rule for peers has no numbers for kernel tables; give such a peer a [[table]] of its own"
    )]
    KernelForPeers,
    #[error(
        "a rule's kernel_table is added to each VRF's table id, and is at least {MIN_KERNEL_OFFSET}"
    )]
    LowKernelOffset,
    #[error("kernel table {0} could be that of another table too")]
    KernelTwice(u32),
    #[error(
        "[kernel] and --kernel-table are for the table `default`, and there is none without a kernel_table of its own; give a [[table]] a `kernel_table`"
    )]
    KernelWithoutDefault,
    #[error(transparent)]
    Kernel(#[from] KernelError),
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum BgpMistake {
    #[error(
        "BGP needs our AS number and router id: give --asn and --router-id, or `asn` and `router_id` under [bgp]"
    )]
    NoIdentity,
    #[error("an AS number or router id is given, but neither --bgp HOST:PORT nor a neighbour")]
    NoPeer,
    #[error("the router id cannot be 0.0.0.0")]
    ZeroId,
    #[error(
        "neighbour {0} is not dialled, and nothing listens for it; set `connect = true`, or `listen` under [bgp]"
    )]
    Unreachable(IpAddr),
    #[error("neighbour {0} is given twice")]
    NeighbourTwice(IpAddr),
    #[error("there are more than the limit of {MAX_NEIGHBOURS} neighbours")]
    TooManyNeighbours,
    #[error("a password has 1 to {MAX_PASSWORD_BYTES} bytes")]
    PasswordLength,
    #[error("a hold time is 0, or at least 3 seconds")]
    HoldTime,
    #[error("`port` and `local_address` go with `connect = true`")]
    NotDialled,
}

#[derive(Debug, thiserror::Error)]
#[error("a name has 1 to {MAX_NAME_BYTES} ASCII letters, digits, '.', '-' and '_'")]
pub(crate) struct NameError;

/// What is wrong with one value.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Cause {
    #[error("{}", .0.message())]
    Toml(toml::de::Error),
    #[error(transparent)]
    Name(#[from] NameError),
    #[error(transparent)]
    Bgp(#[from] BgpMistake),
    #[error(transparent)]
    Kernel(#[from] KernelError),
    #[error(transparent)]
    Table(#[from] TableMistake),
    #[error(transparent)]
    Scheme(#[from] SchemeError),
    #[error(transparent)]
    Weights(#[from] FileError<WeightsError>),
    #[error("{scheme} cannot hold {kind} routes")]
    WrongFamily { scheme: Scheme, kind: KeyKind },
    #[error("scheme = \"auto\" chooses for both families")]
    SchemeBesideAuto,
    #[error("card {0} is given twice")]
    CardTwice(HostPort),
    #[error("there are more than the limit of {MAX_CARDS} cards")]
    TooManyCards,
    #[error("{0} is given twice")]
    PrefixTwice(IpNet),
    #[error("etcd needs at least one endpoint")]
    NoEtcdEndpoint,
    #[error("a percentage is 0 to 100")]
    Percentage,
    #[error("this goes with policy = \"partial\"")]
    NotPartial,
    #[error("this goes with resolve = true")]
    NotResolving,
    #[error("this rule's length is not [shortest, longest], from 0 to 128")]
    RuleLength,
    #[error("this rule rejects, so its local_pref would do nothing")]
    RejectWithPreference,
}

/// A bad value, and where in the file it starts.
#[derive(Debug)]
pub(super) struct Mistake {
    pub offset: usize,
    pub cause: Box<Cause>,
}

impl Mistake {
    pub fn at<T>(value: &Spanned<T>, cause: impl Into<Cause>) -> Self {
        Self {
            offset: value.span().start,
            cause: Box::new(cause.into()),
        }
    }
}

impl From<toml::de::Error> for Mistake {
    fn from(error: toml::de::Error) -> Self {
        let offset = error.span().map_or(0, |span| span.start);
        Self {
            offset,
            cause: Box::new(Cause::Toml(error)),
        }
    }
}
