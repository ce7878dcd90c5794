//! The rates as an SVG bar chart.

use maud::html;

use super::Row;

const LABEL_WIDTH: f64 = 190.0;
const BAR_WIDTH: f64 = 430.0;
const LINE: usize = 18;

/// Each race has a scale of its own.
pub fn chart(races: &[(String, Vec<Row>)]) -> String {
    let lines =
        |races: &[(String, Vec<Row>)]| races.iter().map(|(_, rows)| rows.len() + 2).sum::<usize>();
    let chart = html! {
        svg xmlns="http://www.w3.org/2000/svg" width="680" height=(lines(races) * LINE) font-family="sans-serif" font-size="12" {
            rect width="100%" height="100%" fill="white" {}
            @for (index, (title, rows)) in races.iter().enumerate() {
                @let top = (lines(&races[..index]) + 1) * LINE;
                @let fastest = rows.iter().map(|row| row.rate).fold(0.0, f64::max);
                text x="8" y=(top) font-weight="bold" { (title) ", millions of lookups a second" }
                @for (y, row) in (top + LINE..).step_by(LINE).zip(rows) {
                    @let width = (BAR_WIDTH * row.rate / fastest).round();
                    text x=(LABEL_WIDTH - 6.0) y=(y) text-anchor="end" { (row.name) }
                    rect x=(LABEL_WIDTH) y=(y - 11) width=(width) height="14" fill=(if row.name.starts_with("fibforge") { "#1b6ec2" } else { "#9aa3ad" }) {}
                    text x=(LABEL_WIDTH + width + 5.0) y=(y) { (format!("{:.0}", row.rate)) }
                }
            }
        }
    };
    chart.into_string() + "\n"
}
