//! `fibforge load`: uploads a file of routes to a running server.

use std::io::Read;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;

use super::args::open;
use super::remote::Server;
use super::status::print_tables;
use super::{Output, progress};
use crate::image::MAX_IMAGE_BYTES;
use crate::route::TableName;
use crate::rpc::ControllerClient;

/// Replace a running server's routes with those of a file
#[derive(clap::Args)]
#[command(after_help = "Example:\n  fibforge load rib.mrt.bz2 --server 127.0.0.1:50050")]
pub(super) struct Args {
    /// MRT, BMP or text, compressed or not; - is standard input
    input: PathBuf,
    /// The table to give it to
    #[arg(long, value_name = "NAME")]
    table: Option<TableName>,
    #[command(flatten)]
    server: Server,
}

pub(super) fn run(args: Args, out: &mut Output) -> anyhow::Result<ExitCode> {
    let (name, input) = open(&args.input)?;
    let mut file = Vec::new();
    // One byte past the limit is enough for the server to refuse it.
    input
        .take(MAX_IMAGE_BYTES + 1)
        .read_to_end(&mut file)
        .with_context(|| name.clone())?;

    let upload = async |client: &mut ControllerClient| client.load_snapshot(file.into()).await;
    let loaded = progress::during("loading", || args.server.ask(args.table.as_ref(), upload))
        .with_context(|| format!("cannot load {name}"))?;
    out.report(&loaded, |loaded, out| print_tables(&loaded.tables, out))?;
    Ok(ExitCode::SUCCESS)
}
