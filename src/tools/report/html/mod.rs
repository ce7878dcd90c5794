//! A comparison as one page that needs no script and no other file. `maud` escapes all text.

mod axis;
mod plot;

use indicatif::{DecimalBytes, HumanCount};
use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::compare::Size;
use super::{Comparison, TableComparison};
use axis::Axis;
use plot::{Point, Series, Style};

/// Renders the page.
pub(crate) fn page(comparison: &Comparison) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { "Lookup schemes compared" }
                style { (PreEscaped(include_str!("style.css"))) }
            }
            body {
                h1 { "Lookup schemes compared" }
                p.note {
                    "Routes from " (comparison.inputs.join(", "))
                    ". Made by fibforge " (env!("CARGO_PKG_VERSION")) "."
                }
                @for table in &comparison.tables { (section(table)) }
                p.note { (TableComparison::FOOTNOTE) }
            }
        }
    };
    page.into_string()
}

fn section(table: &TableComparison) -> Markup {
    html! {
        h2 {
            (table.name)
            small {
                (HumanCount(table.routes as u64)) " routes, "
                (HumanCount(table.hops as u64)) " next hops"
            }
        }
        (figures(TableComparison::HEADINGS, &table.rows(), table.schemes.len()))
        (figures(TableComparison::TRAFFIC_HEADINGS, &table.traffic_rows(), usize::MAX))
        (figures(TableComparison::UPDATE_HEADINGS, &table.update_rows(), usize::MAX))
        @for refusal in table.refusals() { p.note { (refusal) } }
        div.plots {
            (memory_against_reads(table))
            (memory_against_size(table))
            (prefix_lengths(table))
            (prefix_levels(table))
        }
        (statistics(table))
    }
}

/// A table, unless it has no rows. Those from `first_baseline` on are set apart.
fn figures<const N: usize>(
    headings: [&str; N],
    rows: &[[String; N]],
    first_baseline: usize,
) -> Markup {
    if rows.is_empty() {
        return Markup::default();
    }
    let is_number = headings.map(|heading| heading.starts_with('>'));
    html! {
        div.scroll { table {
            tr {
                @for (heading, is_number) in headings.iter().zip(is_number) {
                    th.number[is_number] { (heading.trim_start_matches('>')) }
                }
            }
            @for (index, row) in rows.iter().enumerate() {
                tr.baseline[index >= first_baseline] {
                    @for (cell, is_number) in row.iter().zip(is_number) {
                        td.number[is_number] { (cell) }
                    }
                }
            }
        } }
    }
}

fn statistics(table: &TableComparison) -> Markup {
    html! {
        details {
            summary { "Settings and each paper's own statistics" }
            @for contender in &table.schemes {
                h3 { (contender.table.scheme) }
                ul {
                    @for statistic in &contender.table.statistics { li { (statistic) } }
                    @if let Some(model) = &contender.table.timing_model {
                        li { "The timing model assumes " (model.assumes) "." }
                    }
                }
            }
        }
    }
}

fn memory_against_reads(table: &TableComparison) -> Markup {
    let mut series = Vec::new();
    for (index, contender) in table.schemes.iter().enumerate() {
        series.push(Series {
            label: contender.label.clone(),
            style: Style::Built(index),
            points: vec![reads_point(
                contender.table.worst_reads,
                contender.table.bytes,
            )],
        });
    }
    for baseline in &table.baselines {
        series.push(Series {
            label: baseline.name.into(),
            style: Style::Calculated,
            points: vec![reads_point(baseline.worst_reads, baseline.bytes)],
        });
    }
    plot::lines(
        "Memory against accesses",
        "reads per lookup, at worst",
        &series,
    )
}

fn reads_point(reads: u64, bytes: u64) -> Point {
    Point {
        x: reads as f64,
        y: bytes as f64,
        tooltip: format!("{}, {reads} reads", DecimalBytes(bytes)),
    }
}

fn memory_against_size(table: &TableComparison) -> Markup {
    let mut series = Vec::new();
    for (index, contender) in table.schemes.iter().enumerate() {
        series.push(Series {
            label: contender.label.clone(),
            style: Style::Built(index),
            points: contender.growth.iter().map(size_point).collect(),
        });
    }
    plot::lines(
        "Memory against table size",
        "routes, sampled from the table",
        &series,
    )
}

fn size_point(size: &Size) -> Point {
    let routes = HumanCount(size.routes as u64);
    Point {
        x: size.routes as f64,
        y: size.bytes as f64,
        tooltip: format!("{} for {routes} routes", DecimalBytes(size.bytes)),
    }
}

fn prefix_lengths(table: &TableComparison) -> Markup {
    plot::bars(
        "Prefix lengths",
        Axis::linear("prefix length", table.kind.bits()),
        &table.prefix_lengths,
    )
}

fn prefix_levels(table: &TableComparison) -> Markup {
    let highest = table.prefix_levels.keys().copied().fold(1, u32::max);
    plot::bars(
        "Prefix levels",
        Axis::linear("longest chain of prefixes inside", highest),
        &table.prefix_levels,
    )
}
