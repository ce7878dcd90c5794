//! Plots as inline SVG, coloured by the page's style sheet so that they follow its theme.

use std::collections::BTreeMap;

use indicatif::HumanCount;
use maud::{Markup, html};

use super::axis::{Axis, Unit};

const WIDTH: f64 = 520.0;
const HEIGHT: f64 = 330.0;

// The edges of the area inside the axes.
const LEFT: f64 = 72.0;
const RIGHT: f64 = WIDTH - 10.0;
const TOP: f64 = 8.0;
const BOTTOM: f64 = HEIGHT - 44.0;

/// How many colours the style sheet defines.
const COLOURS: usize = 6;
/// An estimate, since only the browser knows the font.
const LETTER_WIDTH: f64 = 6.6;
const LINE_HEIGHT: f64 = 13.0;
/// How far below the middle of a line of text its baseline lies.
const BASELINE_OFFSET: f64 = 4.0;
/// Labels keep this far from the centre of any point.
const POINT_CLEARANCE: f64 = 5.0;
/// The distance from the centre of a point to its own label.
const LABEL_GAP: f64 = 8.0;

/// How a series is coloured.
#[derive(Debug, Clone, Copy)]
pub(super) enum Style {
    /// The scheme in this row of the table.
    Built(usize),
    /// A baseline.
    Calculated,
}

/// A point of data, in the units of the axes.
pub(super) struct Point {
    pub x: f64,
    pub y: f64,
    pub tooltip: String,
}

/// Points that are joined by a line.
pub(super) struct Series {
    pub label: String,
    pub style: Style,
    pub points: Vec<Point>,
}

impl Series {
    fn class(&self) -> String {
        match self.style {
            Style::Built(index) => format!("series colour{}", index % COLOURS),
            Style::Calculated => "series calculated".into(),
        }
    }
}

/// A position in the SVG, from its top left corner.
#[derive(Clone, Copy)]
struct Pixel {
    x: f64,
    y: f64,
}

/// The two axes of a plot.
struct Frame {
    x: Axis,
    y: Axis,
}

impl Frame {
    fn pixel(&self, x: f64, y: f64) -> Pixel {
        let round = |pixels: f64| (pixels * 10.0).round() / 10.0;
        Pixel {
            x: round(LEFT + (RIGHT - LEFT) * self.x.fraction(x)),
            y: round(BOTTOM - (BOTTOM - TOP) * self.y.fraction(y)),
        }
    }

    fn pixels(&self, series: &Series) -> Vec<Pixel> {
        series
            .points
            .iter()
            .map(|point| self.pixel(point.x, point.y))
            .collect()
    }

    fn draw(&self, caption: &str, marks: &Markup, legend: &[Series]) -> Markup {
        html! {
            figure {
                figcaption { (caption) }
                svg viewBox={ "0 0 " (WIDTH) " " (HEIGHT) } role="img" aria-label=(caption) {
                    (self.draw_axes())
                    (marks)
                }
                div.legend {
                    @for series in legend { span class=(series.class()) { (series.label) } }
                }
            }
        }
    }

    fn draw_axes(&self) -> Markup {
        html! {
            @for tick in &self.y.ticks {
                @let y = self.pixel(0.0, tick.value).y;
                line.grid x1=(LEFT) x2=(RIGHT) y1=(y) y2=(y) {}
                text.tick x=(LEFT - 6.0) y=(y + BASELINE_OFFSET) text-anchor="end" { (tick.label) }
            }
            @for tick in &self.x.ticks {
                @let x = self.pixel(tick.value, 0.0).x;
                line.grid x1=(x) x2=(x) y1=(TOP) y2=(BOTTOM) {}
                text.tick x=(x) y=(BOTTOM + 16.0) text-anchor="middle" { (tick.label) }
            }
            text.tick x=(LEFT.midpoint(RIGHT)) y=(HEIGHT - 6.0) text-anchor="middle" {
                (self.x.title)
            }
            text.tick x=(-TOP.midpoint(BOTTOM)) y="12"
                transform="rotate(-90)" text-anchor="middle" {
                (self.y.title)
            }
        }
    }
}

/// Plots memory against something else, both on logarithmic axes.
///
/// If every series is a single point, the points are labelled in place where there is room.
/// Otherwise the plot has a legend.
pub(super) fn lines(caption: &str, x_title: &'static str, all: &[Series]) -> Markup {
    let points = || all.iter().flat_map(|series| &series.points);
    let frame = Frame {
        x: Axis::logarithmic(x_title, Unit::Count, points().map(|point| point.x)),
        y: Axis::logarithmic("memory", Unit::Bytes, points().map(|point| point.y)),
    };
    let is_scatter = all.iter().all(|series| series.points.len() == 1);
    let mut taken: Vec<Area> = all
        .iter()
        .flat_map(|series| frame.pixels(series))
        .map(Area::around)
        .collect();
    let marks = html! {
        @for series in all {
            @let pixels = frame.pixels(series);
            g class=(series.class()) {
                (draw_line(series, &pixels))
                @if is_scatter { (draw_label(&series.label, pixels[0], &mut taken)) }
            }
        }
    };
    let legend = if is_scatter { &[] } else { all };
    frame.draw(caption, &marks, legend)
}

fn draw_line(series: &Series, pixels: &[Pixel]) -> Markup {
    let corners: Vec<String> = pixels
        .iter()
        .map(|Pixel { x, y }| format!("{x},{y}"))
        .collect();
    html! {
        polyline points=(corners.join(" ")) {}
        @for (pixel, point) in pixels.iter().zip(&series.points) {
            circle cx=(pixel.x) cy=(pixel.y) r="4.5" {
                title { (series.label) ": " (point.tooltip) }
            }
        }
    }
}

/// Draws a label beside a point and adds its area to `taken`, unless there is no room for it.
fn draw_label(label: &str, point: Pixel, taken: &mut Vec<Area>) -> Markup {
    let Some(area) = free_area(label, point, taken) else {
        return html! {};
    };
    taken.push(area);
    // The width is an estimate, so the text is anchored at the end that is nearer the point.
    let is_to_the_right = area.left > point.x;
    let x = if is_to_the_right {
        area.left
    } else {
        area.right
    };
    let anchor = if is_to_the_right { "start" } else { "end" };
    html! { text x=(x) y=(area.y + BASELINE_OFFSET) text-anchor=(anchor) { (label) } }
}

/// The room that a label or a point takes up. It is one line of text high.
#[derive(Clone, Copy)]
struct Area {
    left: f64,
    right: f64,
    y: f64,
}

impl Area {
    fn around(point: Pixel) -> Self {
        Self {
            left: point.x - POINT_CLEARANCE,
            right: point.x + POINT_CLEARANCE,
            y: point.y,
        }
    }

    fn overlaps(&self, other: &Self) -> bool {
        self.left < other.right
            && other.left < self.right
            && (self.y - other.y).abs() < LINE_HEIGHT - 1.0
    }
}

/// Looks for room for a label on either side of a point: level with it, then above, then below.
fn free_area(label: &str, point: Pixel, taken: &[Area]) -> Option<Area> {
    let width = (label.len() as f64 * LETTER_WIDTH).round();
    for y in [point.y, point.y - LINE_HEIGHT, point.y + LINE_HEIGHT] {
        for left in [point.x + LABEL_GAP, point.x - LABEL_GAP - width] {
            let area = Area {
                left,
                right: left + width,
                y,
            };
            let is_in_frame = area.left >= LEFT && area.right <= RIGHT;
            if is_in_frame && !taken.iter().any(|other| area.overlaps(other)) {
                return Some(area);
            }
        }
    }
    None
}

/// Plots a histogram of prefixes, with the counts on a logarithmic axis.
pub(super) fn bars(caption: &str, x_axis: Axis, counts: &BTreeMap<u32, u64>) -> Markup {
    let heights = counts.values().map(|&count| count as f64);
    let frame = Frame {
        x: x_axis,
        y: Axis::logarithmic("prefixes", Unit::Count, heights.chain([1.0])),
    };
    // A bar is eight tenths of a step wide, and is centred on its value.
    let step = frame.pixel(1.0, 0.0).x - frame.pixel(0.0, 0.0).x;
    let width = (step * 8.0).round() / 10.0;
    let marks = html! {
        @for (value, count) in counts {
            @let corner = frame.pixel(f64::from(*value) - 0.4, *count as f64);
            @let height = format!("{:.1}", BOTTOM - corner.y);
            rect.bar x=(corner.x) y=(corner.y) width=(width) height=(height) {
                title { (value) ": " (HumanCount(*count)) " prefixes" }
            }
        }
    };
    frame.draw(caption, &marks, &[])
}
