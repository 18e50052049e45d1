//! An SVG chart of the race: nought's speed over the best peer's, on a logarithmic scale.

use super::compare::{Against, Cell, compare};
use crate::data::Workload;
use crate::engines::{BTREE, C0};
use crate::results::Figure;
use crate::settings::{Suite, name_of};

const MEASURES: [&str; 10] = [
    "load",
    "get, 1 thread",
    "get, 2 threads",
    "scan of 100",
    "put, 2 threads",
    "mix, 2 threads",
    "synced put, 1 thread",
    "synced put, 8 threads",
    "get, cache 1/8",
    "get, in 128 MiB",
];
const SERIES: [(&str, &str); 2] = [(C0, "#0072b2"), (BTREE, "#e69f00")];

const LEFT: f64 = 140.0;
const TOP: f64 = 64.0;
const PANEL_WIDTH: f64 = 170.0;
const ROW_HEIGHT: f64 = 34.0;
const BAR_HEIGHT: f64 = 13.0;
/// Where in its panel the ratio 1 lies.
const AXIS: f64 = 60.0;
const PIXELS_PER_DOUBLING: f64 = 24.0;

/// The chart, unless there is nothing to compare.
pub fn draw(figures: &[Figure]) -> Option<String> {
    let width = LEFT + PANEL_WIDTH * Workload::RACE.len() as f64;
    let height = TOP + ROW_HEIGHT * MEASURES.len() as f64;
    let (mut labels, mut bars) = (Vec::new(), Vec::new());
    labels.push(text(
        8.0,
        20.0,
        "start",
        "Speed over the best peer's, on a logarithmic scale",
    ));
    for (place, (engine, colour)) in SERIES.into_iter().enumerate() {
        let x = width - 130.0 * (SERIES.len() - place) as f64;
        labels.push(rectangle(x, 9.0, BAR_HEIGHT, BAR_HEIGHT, colour));
        labels.push(text(x + 18.0, 20.0, "start", engine));
    }
    for (row, measure) in MEASURES.into_iter().enumerate() {
        labels.push(text(
            8.0,
            TOP + ROW_HEIGHT * row as f64 + 17.0,
            "start",
            measure,
        ));
    }
    for (column, workload) in Workload::RACE.into_iter().enumerate() {
        let axis = LEFT + PANEL_WIDTH * column as f64 + AXIS;
        labels.push(text(axis, TOP - 14.0, "middle", &name_of(workload)));
        labels.push(rectangle(axis - 0.5, TOP - 6.0, 1.0, height - TOP, "#888"));
        for (row, measure) in MEASURES.into_iter().enumerate() {
            for (place, (engine, colour)) in SERIES.into_iter().enumerate() {
                let cell = Cell {
                    suite: Suite::Race,
                    workload,
                    engine,
                    measure,
                };
                let y = TOP + ROW_HEIGHT * row as f64 + BAR_HEIGHT * place as f64;
                let found = compare(figures, &cell, &Against::BestPeer);
                bars.extend(found.map(|found| bar(axis, y, found.ratio, colour)));
            }
        }
    }
    let lines = [
        format!(r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}""#),
        r#"  font-family="sans-serif" font-size="12">"#.to_owned(),
        rectangle(0.0, 0.0, width, height, "white"),
        labels.join("\n"),
        bars.join("\n"),
        "</svg>\n".to_owned(),
    ];
    (!bars.is_empty()).then(|| lines.join("\n"))
}

/// A win extends to the right of the axis, and a loss to the left.
fn bar(axis: f64, y: f64, ratio: f64, colour: &str) -> String {
    let end = axis + ratio.log2().clamp(-2.0, 3.0) * PIXELS_PER_DOUBLING;
    rectangle(
        end.min(axis),
        y,
        (end - axis).abs(),
        BAR_HEIGHT - 1.0,
        colour,
    ) + &text(
        end.max(axis) + 4.0,
        y + BAR_HEIGHT - 3.0,
        "start",
        &format!("{ratio:.2}"),
    )
}

fn rectangle(x: f64, y: f64, width: f64, height: f64, colour: &str) -> String {
    format!(
        r#"<rect x="{x:.1}" y="{y:.1}" width="{width:.1}" height="{height:.1}" fill="{colour}"/>"#
    )
}

fn text(x: f64, y: f64, anchor: &str, words: &str) -> String {
    format!(r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}">{words}</text>"#)
}
