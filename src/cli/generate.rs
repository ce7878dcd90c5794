//! `fibforge generate`: prints a synthetic table.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Context;
use clap::value_parser;

use super::args::open;
use super::{Output, progress, routes};
use crate::fib::Fib;
use crate::ingest::Loader;
use crate::route::KeyKind;
use crate::tools::generate::{
    Generator, MAX_HOPS, MAX_ROUTES, from_allocations, like_the_internet,
};

/// Print a synthetic table. The same arguments give the same routes
#[derive(clap::Args)]
#[command(group(clap::ArgGroup::new("size").required(true).multiple(true)))]
#[command(after_help = "Examples:\n  \
        fibforge generate --ipv4 2000000 --ipv6 500000 > future.txt\n  \
        fibforge generate --ipv6 130000 --hops 110 --from allocations.txt > grown.txt")]
pub(super) struct Args {
    /// How many IPv4 routes
    #[arg(
        long,
        value_name = "ROUTES",
        group = "size",
        value_parser = value_parser!(u32).range(1..=i64::from(MAX_ROUTES))
    )]
    ipv4: Option<u32>,
    /// How many IPv6 routes
    #[arg(
        long,
        value_name = "ROUTES",
        group = "size",
        value_parser = value_parser!(u32).range(1..=i64::from(MAX_ROUTES))
    )]
    ipv6: Option<u32>,
    /// How many next hops each family draws from
    #[arg(
        long,
        default_value_t = 200,
        value_parser = value_parser!(u32).range(1..=i64::from(MAX_HOPS))
    )]
    hops: u32,
    /// Another seed gives another table of the same shape
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Grow the IPv6 routes from this table's allocations, as the frames paper does
    #[arg(long, value_name = "INPUT", requires = "ipv6")]
    from: Option<PathBuf>,
}

pub(super) fn run(args: Args, out: &mut Output) -> anyhow::Result<ExitCode> {
    let spinner = progress::start("generating", None);
    let mut tables = Vec::new();
    if let Some(size) = args.ipv4 {
        let generator = Generator::new(KeyKind::Ipv4, args.seed, args.hops);
        tables.push(like_the_internet(size as usize, generator));
    }
    if let Some(size) = args.ipv6 {
        let generator = Generator::new(KeyKind::Ipv6, args.seed, args.hops);
        let table = match &args.from {
            Some(path) => grow_from(path, size as usize, generator)?,
            None => like_the_internet(size as usize, generator),
        };
        tables.push(table);
    }
    drop(spinner);
    routes::print(&tables, out)?;
    Ok(ExitCode::SUCCESS)
}

/// Grows an IPv6 table from the allocations in an input.
fn grow_from(path: &Path, size: usize, generator: Generator) -> anyhow::Result<Fib> {
    let (name, input) = open(path)?;
    let tables = Loader::new().read(&name, input)?.finish()?;
    // A loader gives the IPv4 table first, and then the IPv6 one.
    from_allocations(&tables[1], size, generator).context(name)
}
