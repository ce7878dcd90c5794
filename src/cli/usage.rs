//! Mistakes on the command line that the parser cannot see by itself.

use std::net::SocketAddr;
use std::path::PathBuf;

/// Ends the command with exit status 2, as the parser's own errors do.
#[derive(Debug, thiserror::Error)]
pub(super) enum UsageError {
    #[error("give at least one INPUT; --help has an example")]
    NoInput,
    #[error("give either INPUT or --server")]
    InputOrServer,
    #[error("{0} is for inputs, and not for --server")]
    NotForServer(String),
    #[error("MRT is binary, and no JSON; send it to a file or a pipe")]
    MrtIsBinary,
    #[error("give two inputs, or --server")]
    OneSide,
    #[error("--once cannot program cards that start frozen")]
    OnceWhileFrozen,
    #[error("only one side can be standard input")]
    StandardInputTwice,
    #[error(
        "here --table is KIND=INPUT or NAME:KIND=INPUT; --vrf and --peer choose among an input's tables"
    )]
    TableWithoutInput,
    #[error("this command takes one VRF; a server's config can name several, with [[table]]")]
    SeveralVrfs,
    #[error("a further --table goes with the table `default`, and the config has none")]
    FurtherWithoutDefault,
    #[error("the profile's engines decide the schemes, so name none")]
    SchemeBesideEngines,
    #[error(
        "a device needs a --profile that declares its engines; `fibforge fit --write-profile` makes one"
    )]
    DeviceWithoutEngines,
    #[error("this program has a device of its own, so it takes no --device")]
    SecondDevice,
    #[error("BMP cannot carry a --table")]
    TableOverBmp,
    #[error("an image goes to a file; standard output is for the summary")]
    ImageToStandardOutput,
    #[error("{} is an input, and would be overwritten", .0.display())]
    OverwritesInput(PathBuf),
    #[error("{} is the profile, and would be overwritten", .0.display())]
    OverwritesProfile(PathBuf),
    #[error("name a scheme here; `fibforge fit` ranks them")]
    AutoScheme,
    #[error("name a scheme; `fibforge fit` says which one auto would take")]
    AutoSchemeForPatches,
    #[error("give an INPUT, or one of --bgp, --bmp, --fpm and --follow")]
    NothingToServe,
    #[error("--once goes with neither etcd nor a kernel table")]
    OnceWithStandingTarget,
    #[error("here --scheme auto chooses for both families")]
    AutoSchemeForOneFamily,
    #[error("servers cannot reach {0}; give --advertise")]
    UnreachableAddress(SocketAddr),
}
