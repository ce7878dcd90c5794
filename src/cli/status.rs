//! `fibforge status`: asks a card or a server how it is doing.

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::bail;

use super::inspect::print_memories;
use super::output::{count, number, size};
use super::tls::Tls;
use super::{Output, daemon};
use crate::route::TableName;
use crate::rpc::proto::{
    CardLink, CardStatus, ControllerStatus, FeedStatus, HeldTable, MemoryStatus, NamedTable,
    ResourceUse, TableStatus,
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
    /// Only this table
    #[arg(long, value_name = "NAME")]
    table: Option<TableName>,
    #[command(flatten)]
    tls: Tls,
}

pub(super) fn run(args: Args, out: &mut Output) -> anyhow::Result<ExitCode> {
    let credentials = args.tls.credentials()?;
    daemon::runtime()?.block_on(async {
        if let Some(card) = &args.card {
            let mut client = CardClient::connect_with(card.as_str(), credentials.as_ref()).await?;
            let status = match &args.table {
                Some(table) => client.table_status(table, false).await?,
                None => client.status().await?,
            };
            if let Some(table) = &args.table
                && status.generation == 0
            {
                bail!("{card}: the card has no table {table}");
            }
            out.report(&status, print_card)?;
        } else if let Some(server) = &args.server {
            let mut client =
                ControllerClient::connect_for(args.table.as_ref(), server, credentials.as_ref())
                    .await?;
            let status = client.status().await?;
            out.report(&status, print_server)?;
        }
        Ok(ExitCode::SUCCESS)
    })
}

fn print_card(status: &CardStatus, out: &mut Output) -> io::Result<()> {
    for fault in [&status.state_error, &status.device_error] {
        if !fault.is_empty() {
            writeln!(out, "ALARM       {fault}")?;
        }
    }
    if status.generation == 0 && status.named_tables.is_empty() {
        return writeln!(out, "generation  0 (no image yet)");
    }
    let memories: Vec<MemoryUse> = status.memories.iter().map(memory_use).collect();
    let memory_bytes = status
        .named_tables
        .iter()
        .map(|table| table.memory_bytes)
        .fold(status.memory_bytes(), u64::saturating_add);
    let controller = if status.controller.is_empty() {
        "none"
    } else {
        &status.controller
    };

    if status.generation > 0 {
        writeln!(out, "generation  {}", status.generation)?;
        writeln!(out, "digest      {}", status.digest)?;
    }
    writeln!(out, "memory      {}", size(memory_bytes))?;
    writeln!(
        out,
        "controller  {controller}, election id {}",
        status.election_id
    )?;
    for resource in &status.usage {
        writeln!(out, "profile     {}", describe_use(resource))?;
    }
    writeln!(out, "lookups     {}", number(status.lookups))?;
    if status.generation > 0 {
        writeln!(out)?;
        print_tables(&status.tables, out)?;
        writeln!(out)?;
        print_memories(&memories, out)?;
    }
    if !status.named_tables.is_empty() {
        writeln!(out)?;
        let headings = ["named table", ">generation", ">routes", ">memory"];
        out.table(headings, status.named_tables.iter().map(held_row))?;
    }
    Ok(())
}

fn held_row(table: &HeldTable) -> [String; 4] {
    [
        table.name.clone(),
        table.generation.to_string(),
        number(table.routes),
        size(table.memory_bytes),
    ]
}

fn named_row(table: &NamedTable) -> [String; 6] {
    let state = match (table.held_withdrawals, table.ready) {
        (1.., _) => "held",
        (0, true) => "ready",
        (0, false) => "not ready",
    };
    [
        table.name.clone(),
        number(table.routes),
        state.into(),
        format!("{} of {}", table.cards_in_sync, table.cards),
        table
            .kernel
            .map_or("-".into(), |kernel| kernel.table.to_string()),
        if table.source.is_empty() {
            "none".into()
        } else {
            table.source.clone()
        },
    ]
}

fn memory_use(memory: &MemoryStatus) -> MemoryUse {
    MemoryUse {
        name: memory.name.clone(),
        kind: memory.kind.clone(),
        width: memory.width,
        used: memory.used,
        provisioned: memory.provisioned,
        // The numbers come from the network, so they may be absurd.
        bits: memory.used.saturating_mul(memory.width.into()),
    }
}

fn print_server(status: &ControllerStatus, out: &mut Output) -> io::Result<()> {
    print_overview(status, out)?;
    if !status.named_tables.is_empty() {
        writeln!(out)?;
        let headings = [
            "named table",
            ">routes",
            "state",
            ">cards in sync",
            ">kernel",
            "source",
        ];
        out.table(headings, status.named_tables.iter().map(named_row))?;
    }
    for feed in status.feeds.iter().chain(&status.lost_feeds) {
        writeln!(out)?;
        print_feed(feed, out)?;
    }
    if !status.peers.is_empty() {
        writeln!(out)?;
        let rows = status.peers.iter().map(|peer| {
            [
                peer.address.clone(),
                peer.asn.to_string(),
                number(peer.paths),
            ]
        });
        out.table(["peer", ">AS", ">paths"], rows)?;
    }
    writeln!(out)?;
    let headings = ["card", ">generation", ">lag", ">memory", "state"];
    out.table(
        headings,
        status.cards.iter().map(|card| card_row(card, status)),
    )?;
    for card in &status.cards {
        if !card.last_proof_at.is_empty() {
            let result = if card.last_proof_failure.is_empty() {
                "passed"
            } else {
                "failed"
            };
            writeln!(
                out,
                "proof       {}: {result} at {}",
                card.address, card.last_proof_at
            )?;
        }
        for resource in &card.usage {
            writeln!(
                out,
                "profile     {}: {}",
                card.address,
                describe_use(resource)
            )?;
        }
    }
    Ok(())
}

fn print_overview(status: &ControllerStatus, out: &mut Output) -> io::Result<()> {
    for alarm in &status.alarms {
        writeln!(out, "ALARM   {alarm}")?;
    }
    for note in &status.notes {
        writeln!(out, "note    {note}")?;
    }
    if status.source.is_empty() && status.named_tables.len() > 1 {
        writeln!(out, "tables  {}", number(status.named_tables.len() as u64))?;
    } else if status.source.is_empty() {
        writeln!(out, "source  none: no allowed table of any feed has synced")?;
    } else {
        writeln!(out, "source  {}", status.source)?;
    }
    if !status.history_since.is_empty() {
        writeln!(out, "history since {}", status.history_since)?;
    }
    if status.role != "alone" {
        writeln!(out, "role    {}", status.role)?;
    }
    if let Some(kernel) = &status.kernel {
        let routes = count(kernel.routes, "route");
        writeln!(out, "kernel  {routes} in table {}", kernel.table)?;
    }
    if status.refused_connections > 0 {
        let connections = count(status.refused_connections, "connection");
        writeln!(out, "refused {connections}")?;
    }
    if !status.digest.is_empty() {
        writeln!(out, "digest  {}\n", status.digest)?;
        print_tables(&status.tables, out)?;
    }
    Ok(())
}

fn print_feed(feed: &FeedStatus, out: &mut Output) -> io::Result<()> {
    let mut title = vec![feed.kind.as_str(), &feed.address, &feed.name];
    title.retain(|part| !part.is_empty());
    // A feed without an address is made of files that were loaded.
    let unit = if feed.address.is_empty() {
        "load"
    } else {
        "message"
    };
    writeln!(
        out,
        "{}: {}, {}, {}",
        title.join(" "),
        feed.state,
        count(feed.messages, unit),
        count(feed.errors, "error")
    )?;
    if !feed.last_error.is_empty() {
        writeln!(out, "  last error: {}", feed.last_error)?;
    }
    if feed.resyncs > 0 {
        let resyncs = count(feed.resyncs, "resync");
        writeln!(
            out,
            "  {resyncs} corrected {}",
            count(feed.corrected, "path")
        )?;
    }
    if ["stale", "lost"].contains(&&*feed.state) {
        writeln!(out, "  last heard {:.0} s ago", feed.age_seconds)?;
    }
    for table in &feed.tables {
        let paths = count(table.paths, "path");
        writeln!(out, "  view {}, VRF {}: {paths}", table.view, table.vrf)?;
    }
    Ok(())
}

fn card_row(card: &CardLink, server: &ControllerStatus) -> [String; 5] {
    [
        card.address.clone(),
        if card.generation == 0 && card.table_count > 1 {
            "-".into()
        } else {
            card.generation.to_string()
        },
        number(card.lag),
        size(card.memory_bytes),
        card_state(card, server),
    ]
}

/// The most pressing thing that can be said of a card.
fn card_state(card: &CardLink, server: &ControllerStatus) -> String {
    // A released server does not say whether it is ready, nor what it has left out.
    let is_stale = !server.ready && !server.left_out.is_empty();
    if !card.error.is_empty() {
        card.error.clone()
    } else if !card.frozen_since.is_empty() {
        "frozen".into()
    } else if !card.left_to.is_empty() {
        format!("left to {}", card.left_to)
    } else if !card.held.is_empty() {
        "held".into()
    } else if card.waiting > 0 {
        format!("full: {} waiting", count(card.waiting, "route"))
    } else if card.tables.is_empty() && card.memory_bytes == 0 {
        "waiting for routes".into()
    } else if card.in_sync && is_stale {
        "has the last routes known".into()
    } else if card.in_sync {
        "in sync".into()
    } else if card.lag == 0
        && card.table_count > 1
        && server
            .named_tables
            .iter()
            .any(|table| table.source.is_empty())
    {
        "some tables wait for routes".into()
    } else {
        format!("behind for {:.3} s", card.lag_seconds)
    }
}

fn describe_use(usage: &ResourceUse) -> String {
    let used = number(usage.used);
    let capacity = number(usage.capacity);
    format!("{}: {used} of {capacity} {}", usage.resource, usage.unit)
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
