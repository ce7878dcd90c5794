//! Plots as inline SVG, coloured by the page's style sheet so that they follow its theme.

use std::collections::BTreeMap;

use indicatif::HumanCount;
use maud::{Markup, html};

use super::axis::{Axis, Unit};

const WIDTH: f64 = 520.0;
const HEIGHT: f64 = 330.0;
const LEFT: f64 = 72.0;
const RIGHT: f64 = WIDTH - 10.0;
const TOP: f64 = 8.0;
const BOTTOM: f64 = HEIGHT - 44.0;
/// As many as the style sheet defines.
const COLOURS: usize = 6;
const LETTER_WIDTH: f64 = 6.6;
const LINE_HEIGHT: f64 = 13.0;

#[derive(Debug, Clone, Copy)]
pub(super) enum Style {
    /// The scheme in this row of the table.
    Built(usize),
    Calculated,
}

pub(super) struct Series {
    pub label: String,
    pub style: Style,
    /// Each as x, y and its tooltip.
    pub points: Vec<(f64, f64, String)>,
}

impl Series {
    fn class(&self) -> String {
        match self.style {
            Style::Built(index) => format!("series colour{}", index % COLOURS),
            Style::Calculated => "series calculated".into(),
        }
    }
}

struct Frame {
    x: Axis,
    y: Axis,
}

impl Frame {
    fn at(&self, x: f64, y: f64) -> (f64, f64) {
        let round = |pixels: f64| (pixels * 10.0).round() / 10.0;
        (
            round(LEFT + (RIGHT - LEFT) * self.x.fraction(x)),
            round(BOTTOM - (BOTTOM - TOP) * self.y.fraction(y)),
        )
    }

    fn draw(&self, caption: &str, marks: &Markup, legend: &[Series]) -> Markup {
        html! {
            figure {
                figcaption { (caption) }
                svg viewBox={ "0 0 " (WIDTH) " " (HEIGHT) } role="img" aria-label=(caption) {
                    @for (tick, label) in &self.y.ticks {
                        @let (_, y) = self.at(0.0, *tick);
                        line.grid x1=(LEFT) x2=(RIGHT) y1=(y) y2=(y) {}
                        text.tick x=(LEFT - 6.0) y=(y + 4.0) text-anchor="end" { (label) }
                    }
                    @for (tick, label) in &self.x.ticks {
                        @let (x, _) = self.at(*tick, 0.0);
                        line.grid x1=(x) x2=(x) y1=(TOP) y2=(BOTTOM) {}
                        text.tick x=(x) y=(BOTTOM + 16.0) text-anchor="middle" { (label) }
                    }
                    text.tick x=(LEFT.midpoint(RIGHT)) y=(HEIGHT - 6.0) text-anchor="middle" { (self.x.title) }
                    text.tick x=(-TOP.midpoint(BOTTOM)) y="12" transform="rotate(-90)" text-anchor="middle" { (self.y.title) }
                    (marks)
                }
                div.legend { @for series in legend { span class=(series.class()) { (series.label) } } }
            }
        }
    }
}

/// Memory against something else, both logarithmic. A lone point is labelled in place if there is
/// room.
pub(super) fn lines(caption: &str, x_title: &'static str, all: &[Series]) -> Markup {
    let points = || all.iter().flat_map(|series| &series.points);
    let frame = Frame {
        x: Axis::logarithmic(x_title, Unit::Count, points().map(|point| point.0)),
        y: Axis::logarithmic("memory", Unit::Bytes, points().map(|point| point.1)),
    };
    let is_scatter = all.iter().all(|series| series.points.len() == 1);
    let mut taken: Vec<Area> = points()
        .map(|(x, y, _)| frame.at(*x, *y))
        .map(|(x, y)| Area {
            left: x - 5.0,
            right: x + 5.0,
            y,
        })
        .collect();
    let marks = html! {
        @for series in all {
            @let pixels: Vec<(f64, f64)> = series.points.iter().map(|(x, y, _)| frame.at(*x, *y)).collect();
            g class=(series.class()) {
                polyline points=(pixels.iter().map(|(x, y)| format!("{x},{y}")).collect::<Vec<_>>().join(" ")) {}
                @for ((x, y), (_, _, tooltip)) in pixels.iter().zip(&series.points) {
                    circle cx=(x) cy=(y) r="4.5" { title { (series.label) ": " (tooltip) } }
                }
                @if is_scatter {
                    @if let Some(area) = place(&series.label, pixels[0], &mut taken) {
                        // Widths are estimated, so the end that is nearer the point is the fixed
                        // one.
                        @let (x, anchor) = if area.left > pixels[0].0 { (area.left, "start") } else { (area.right, "end") };
                        text x=(x) y=(area.y + 4.0) text-anchor=(anchor) { (series.label) }
                    }
                }
            }
        }
    };
    frame.draw(caption, &marks, if is_scatter { &[] } else { all })
}

/// One line of text, or a point.
#[derive(Clone, Copy)]
struct Area {
    left: f64,
    right: f64,
    y: f64,
}

/// Finds a free place for a label near a point, and takes it.
fn place(label: &str, (x, y): (f64, f64), taken: &mut Vec<Area>) -> Option<Area> {
    let width = (label.len() as f64 * LETTER_WIDTH).round();
    let rows = [0.0, -LINE_HEIGHT, LINE_HEIGHT].into_iter();
    let mut candidates = rows.flat_map(|row| {
        [x + 8.0, x - 8.0 - width].map(|left| Area {
            left,
            right: left + width,
            y: y + row,
        })
    });
    let overlaps = |a: &Area, b: &Area| {
        a.left < b.right && b.left < a.right && (a.y - b.y).abs() < LINE_HEIGHT - 1.0
    };
    let free = candidates.find(|area| {
        area.left >= LEFT && area.right <= RIGHT && !taken.iter().any(|other| overlaps(area, other))
    })?;
    taken.push(free);
    Some(free)
}

pub(super) fn bars(caption: &str, x: Axis, counts: &BTreeMap<u32, u64>) -> Markup {
    let y = Axis::logarithmic(
        "prefixes",
        Unit::Count,
        counts.values().map(|&count| count as f64).chain([1.0]),
    );
    let frame = Frame { x, y };
    let width = ((frame.at(1.0, 0.0).0 - frame.at(0.0, 0.0).0) * 8.0).round() / 10.0;
    let marks = html! {
        @for (value, count) in counts {
            @let (x, y) = frame.at(f64::from(*value) - 0.4, *count as f64);
            rect.bar x=(x) y=(y) width=(width) height=(format!("{:.1}", BOTTOM - y)) { title { (value) ": " (HumanCount(*count)) " prefixes" } }
        }
    };
    frame.draw(caption, &marks, &[])
}
