//! The rates as an SVG bar chart.

use maud::{Markup, html};

use crate::support::race::{Race, Row};

const LABEL_WIDTH: f64 = 190.0;
const BAR_WIDTH: f64 = 430.0;
const LINE_HEIGHT: usize = 18;
const OUR_COLOUR: &str = "#1b6ec2";
const OTHER_COLOUR: &str = "#9aa3ad";

/// Draws the races one below the other, each to a scale of its own.
pub fn chart(races: &[Race]) -> String {
    let chart = html! {
        svg xmlns="http://www.w3.org/2000/svg" width="680" height=(height(races))
            font-family="sans-serif" font-size="12"
        {
            rect width="100%" height="100%" fill="white" {}
            @for (index, race) in races.iter().enumerate() {
                (section(race, height(&races[..index]) + LINE_HEIGHT))
            }
        }
    };
    chart.into_string() + "\n"
}

/// A race takes a line for its title, one for each row, and a blank one.
fn height(races: &[Race]) -> usize {
    let lines: usize = races.iter().map(|race| race.rows.len() + 2).sum();
    lines * LINE_HEIGHT
}

fn section(race: &Race, baseline: usize) -> Markup {
    let fastest = race.rows.iter().map(|row| row.rate).fold(0.0, f64::max);
    html! {
        text x="8" y=(baseline) font-weight="bold" { (race.title) ", millions of lookups a second" }
        @for (index, row) in race.rows.iter().enumerate() {
            (bar(row, fastest, baseline + (index + 1) * LINE_HEIGHT))
        }
    }
}

fn bar(row: &Row, fastest: f64, baseline: usize) -> Markup {
    let width = (BAR_WIDTH * row.rate / fastest).round();
    let colour = if row.name.starts_with("fibforge") {
        OUR_COLOUR
    } else {
        OTHER_COLOUR
    };
    html! {
        text x=(LABEL_WIDTH - 6.0) y=(baseline) text-anchor="end" { (row.name) }
        rect x=(LABEL_WIDTH) y=(baseline - 11) width=(width) height="14" fill=(colour) {}
        text x=(LABEL_WIDTH + width + 5.0) y=(baseline) { (format!("{:.0}", row.rate)) }
    }
}
