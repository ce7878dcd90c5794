//! `fibforge status`

use std::io::{self, Write};

use super::inspect::print_memories;
use super::output::{count, number, size};
use super::tls::Tls;
use super::{Outcome, Output, daemon};
use crate::rpc::proto::{
    CardLink, CardStatus, ControllerStatus, FeedStatus, MemoryStatus, ResourceUse, TableStatus,
};
use crate::rpc::{CardClient, ControllerClient, HostPort};
use crate::tools::report::MemoryUse;

/// Show what a card forwards with, or how a server's cards are doing
#[derive(clap::Args)]
#[command(group(clap::ArgGroup::new("subject").required(true)))]
#[command(after_help = "Example:\n  fibforge status --card 127.0.0.1:50051")]
pub(super) struct Args {
    /// The card to ask
    #[arg(long, value_name = "HOST:PORT", group = "subject")]
    card: Option<HostPort>,
    /// The server to ask
    #[arg(long, value_name = "HOST:PORT", group = "subject")]
    server: Option<HostPort>,
    #[command(flatten)]
    tls: Tls,
}

pub(super) fn run(args: Args, out: &mut Output) -> Outcome {
    let credentials = args.tls.credentials()?;
    daemon::runtime()?.block_on(async {
        if let Some(card) = args.card {
            out.report(
                &CardClient::connect_with(card.as_str(), credentials.as_ref())
                    .await?
                    .status()
                    .await?,
                print_card,
            )?;
        } else if let Some(server) = args.server {
            out.report(
                &ControllerClient::connect(&server, credentials.as_ref())
                    .await?
                    .status()
                    .await?,
                print_server,
            )?;
        }
        Ok(true)
    })
}

fn print_card(status: &CardStatus, out: &mut Output) -> io::Result<()> {
    if !status.state_error.is_empty() {
        writeln!(out, "ALARM       {}", status.state_error)?;
    }
    if status.generation == 0 {
        return writeln!(out, "generation  0 (no image yet)");
    }
    let describe = |MemoryStatus {
                        name,
                        kind,
                        width,
                        used,
                        provisioned,
                    }| MemoryUse {
        name,
        kind,
        width,
        used,
        provisioned,
        bits: used.saturating_mul(u64::from(width)),
    };
    let memories: Vec<MemoryUse> = status.memories.iter().cloned().map(describe).collect();
    writeln!(
        out,
        "generation  {}\ndigest      {}",
        status.generation, status.digest
    )?;
    writeln!(
        out,
        "memory      {}",
        size(
            memories
                .iter()
                .map(|memory| memory.bits.div_ceil(8))
                .fold(0, u64::saturating_add)
        )
    )?;
    let controller = if status.controller.is_empty() {
        "none"
    } else {
        &status.controller
    };
    writeln!(
        out,
        "controller  {controller}, election id {}",
        status.election_id
    )?;
    print_usage("", &status.usage, out)?;
    writeln!(out, "lookups     {}\n", number(status.lookups))?;
    print_tables(&status.tables, out)?;
    writeln!(out)?;
    print_memories(&memories, out)
}

fn print_server(status: &ControllerStatus, out: &mut Output) -> io::Result<()> {
    status
        .alarms
        .iter()
        .try_for_each(|alarm| writeln!(out, "ALARM   {alarm}"))?;
    writeln!(
        out,
        "source  {}",
        if status.source.is_empty() {
            "none: no allowed table of any feed has synced"
        } else {
            &status.source
        }
    )?;
    if status.role != "alone" {
        writeln!(out, "role    {}", status.role)?;
    }
    if let Some(kernel) = &status.kernel {
        writeln!(
            out,
            "kernel  {} in table {}",
            count(kernel.routes, "route"),
            kernel.table
        )?;
    }
    if status.refused_connections > 0 {
        writeln!(
            out,
            "refused {}",
            count(status.refused_connections, "connection")
        )?;
    }
    if !status.digest.is_empty() {
        writeln!(out, "digest  {}\n", status.digest)?;
        print_tables(&status.tables, out)?;
    }
    for FeedStatus {
        name,
        kind,
        address,
        state,
        messages,
        errors,
        last_error,
        tables,
    } in &status.feeds
    {
        let title = [kind, address, name]
            .into_iter()
            .filter(|part| !part.is_empty())
            .map(String::as_str)
            .collect::<Vec<_>>()
            .join(" ");
        let unit = if address.is_empty() {
            "load"
        } else {
            "message"
        };
        writeln!(
            out,
            "\n{title}: {state}, {}, {}",
            count(*messages, unit),
            count(*errors, "error")
        )?;
        if !last_error.is_empty() {
            writeln!(out, "  last error: {last_error}")?;
        }
        tables.iter().try_for_each(|table| {
            writeln!(
                out,
                "  view {}, VRF {}: {}",
                table.view,
                table.vrf,
                count(table.paths, "path")
            )
        })?;
    }
    if !status.peers.is_empty() {
        writeln!(out)?;
        out.table(
            ["peer", ">AS", ">paths"],
            status.peers.iter().map(|peer| {
                [
                    peer.address.clone(),
                    peer.asn.to_string(),
                    number(peer.paths),
                ]
            }),
        )?;
    }
    writeln!(out)?;
    let rows = status.cards.iter().map(|card| {
        let state = match card {
            CardLink { error, .. } if !error.is_empty() => error.clone(),
            CardLink { left_to, .. } if !left_to.is_empty() => format!("left to {left_to}"),
            CardLink { held, .. } if !held.is_empty() => "held".into(),
            CardLink { waiting: 1.., .. } => {
                format!("full: {} waiting", count(card.waiting, "route"))
            }
            CardLink { in_sync: true, .. } => "in sync".into(),
            _ => format!("behind for {:.3} s", card.lag_seconds),
        };
        [
            card.address.clone(),
            card.generation.to_string(),
            number(card.lag),
            size(card.memory_bytes),
            state,
        ]
    });
    out.table(["card", ">generation", ">lag", ">memory", "state"], rows)?;
    status
        .cards
        .iter()
        .try_for_each(|card| print_usage(&format!("{}: ", card.address), &card.usage, out))
}

fn print_usage(owner: &str, usage: &[ResourceUse], out: &mut Output) -> io::Result<()> {
    usage.iter().try_for_each(
        |ResourceUse {
             resource,
             used,
             capacity,
             unit,
         }| {
            writeln!(
                out,
                "profile     {owner}{resource}: {} of {} {unit}",
                number(*used),
                number(*capacity)
            )
        },
    )
}

pub(super) fn print_tables(tables: &[TableStatus], out: &mut Output) -> io::Result<()> {
    let rows = tables.iter().map(|table| {
        [
            table.name.clone(),
            number(table.routes),
            number(table.hops),
            table.scheme.clone(),
        ]
    });
    out.table(["table", ">routes", ">next hops", "scheme"], rows)
}
