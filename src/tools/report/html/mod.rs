//! A comparison as one page that needs no script and no other file. `maud` escapes all text.

mod axis;
mod plot;

use indicatif::{DecimalBytes, HumanCount};
use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::{Comparison, TableComparison};
use axis::Axis;
use plot::{Series, Style};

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
                p.note { "Routes from " (comparison.inputs.join(", ")) ". Made by fibforge " (env!("CARGO_PKG_VERSION")) "." }
                @for table in &comparison.tables { (section(table)) }
                p.note { (TableComparison::FOOTNOTE) }
            }
        }
    };
    page.into_string()
}

fn section(table: &TableComparison) -> Markup {
    let is_number = TableComparison::HEADINGS.map(|heading| heading.starts_with('>'));
    html! {
        h2 { (table.name) small { (HumanCount(table.routes as u64)) " routes, " (HumanCount(table.hops as u64)) " next hops" } }
        div.scroll {
            table {
                tr { @for (heading, is_number) in TableComparison::HEADINGS.iter().zip(is_number) { th.number[is_number] { (heading.trim_start_matches('>')) } } }
                @for (index, row) in table.rows().iter().enumerate() {
                    tr.baseline[index >= table.schemes.len()] {
                        @for (cell, is_number) in row.iter().zip(is_number) { td.number[is_number] { (cell) } }
                    }
                }
            }
        }
        @for misfit in &table.misfits { p.note { (misfit) } }
        div.plots { (memory_against_reads(table)) (memory_against_size(table)) (prefix_lengths(table)) (prefix_levels(table)) }
        details {
            summary { "Settings and each paper's own statistics" }
            @for contender in &table.schemes {
                h3 { (contender.table.scheme) }
                ul {
                    @for statistic in &contender.table.statistics { li { (statistic) } }
                    @if let Some(model) = &contender.table.timing_model { li { "The timing model assumes " (model.assumes) "." } }
                }
            }
        }
    }
}

fn memory_against_reads(table: &TableComparison) -> Markup {
    let point = |label: &str, style: Style, reads: u64, bytes: u64| Series {
        label: label.into(),
        style,
        points: vec![(
            reads as f64,
            bytes as f64,
            format!("{}, {reads} reads", DecimalBytes(bytes)),
        )],
    };
    let built = table.schemes.iter().enumerate().map(|(index, run)| {
        point(
            &run.label,
            Style::Built(index),
            run.table.worst_reads,
            run.table.bytes,
        )
    });
    let calculated = table.baselines.iter().map(|baseline| {
        point(
            baseline.name,
            Style::Calculated,
            baseline.worst_reads,
            baseline.bytes,
        )
    });
    plot::lines(
        "Memory against accesses",
        "reads per lookup, at worst",
        &built.chain(calculated).collect::<Vec<_>>(),
    )
}

fn memory_against_size(table: &TableComparison) -> Markup {
    let series = table.schemes.iter().enumerate().map(|(index, run)| {
        let points = run.growth.iter().map(|size| {
            (
                size.routes as f64,
                size.bytes as f64,
                format!(
                    "{} for {} routes",
                    DecimalBytes(size.bytes),
                    HumanCount(size.routes as u64)
                ),
            )
        });
        Series {
            label: run.label.clone(),
            style: Style::Built(index),
            points: points.collect(),
        }
    });
    plot::lines(
        "Memory against table size",
        "routes, sampled from the table",
        &series.collect::<Vec<_>>(),
    )
}

fn prefix_lengths(table: &TableComparison) -> Markup {
    plot::bars(
        "Prefix lengths",
        Axis::linear("prefix length", table.kind.bits()),
        &table.prefix_lengths,
    )
}

fn prefix_levels(table: &TableComparison) -> Markup {
    let highest = table
        .prefix_levels
        .keys()
        .fold(1, |highest, &level| level.max(highest));
    plot::bars(
        "Prefix levels",
        Axis::linear("longest chain of prefixes inside", highest),
        &table.prefix_levels,
    )
}
