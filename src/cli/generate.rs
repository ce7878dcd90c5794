//! `fibforge generate`

use std::path::PathBuf;

use anyhow::Context;
use clap::value_parser;

use super::{Outcome, Output, progress, routes};
use crate::ingest::Loader;
use crate::route::KeyKind;
use crate::tools::generate::{self, Dice, MAX_HOPS, MAX_ROUTES};

/// Print a synthetic table. The same arguments give the same routes
#[derive(clap::Args)]
#[command(group(clap::ArgGroup::new("size").required(true).multiple(true)))]
#[command(
    after_help = "Examples:\n  fibforge generate --ipv4 2000000 --ipv6 500000 > future.txt\n  fibforge generate --ipv6 130000 --hops 110 --from allocations.txt > grown.txt"
)]
pub(super) struct Args {
    /// How many IPv4 routes
    #[arg(long, value_name = "ROUTES", group = "size", value_parser = value_parser!(u32).range(1..=i64::from(MAX_ROUTES)))]
    ipv4: Option<u32>,
    /// How many IPv6 routes
    #[arg(long, value_name = "ROUTES", group = "size", value_parser = value_parser!(u32).range(1..=i64::from(MAX_ROUTES)))]
    ipv6: Option<u32>,
    /// How many next hops each family draws from
    #[arg(long, default_value_t = 200, value_parser = value_parser!(u32).range(1..=i64::from(MAX_HOPS)))]
    hops: u32,
    /// Another seed gives another table of the same shape
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Grow the IPv6 routes from this table's allocations, as the frames paper does
    #[arg(long, value_name = "INPUT", requires = "ipv6")]
    from: Option<PathBuf>,
}

pub(super) fn run(args: Args, out: &mut Output) -> Outcome {
    let spinner = progress::start("generating", None);
    let mut tables = Vec::new();
    for (kind, size) in [(KeyKind::Ipv4, args.ipv4), (KeyKind::Ipv6, args.ipv6)] {
        let Some(size) = size.map(|size| size as usize) else {
            continue;
        };
        let dice = Dice::new(kind, args.seed, args.hops);
        tables.push(match &args.from {
            Some(path) if kind == KeyKind::Ipv6 => {
                let (name, input) = super::args::open(path)?;
                let seeds = Loader::new().read(&name, input)?.finish()?;
                generate::from_allocations(&seeds[1], size, dice)
                    .map_err(anyhow::Error::msg)
                    .context(name)?
            }
            _ => generate::like_the_internet(size, dice),
        });
    }
    drop(spinner);
    routes::print(&tables, out)?;
    Ok(true)
}
