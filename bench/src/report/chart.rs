//! SVG charts: nought's speed over the best peer's, on a logarithmic scale.

use super::compare::{Against, Cell, compare};
use crate::data::Workload;
use crate::engines::{BTREE, C0};
use crate::phase::*;
use crate::results::Figure;
use crate::settings::{Suite, name_of};

pub struct Chart {
    pub file: &'static str,
    title: &'static str,
    /// Each suite with its measures. The names of all but the first suite go before those.
    suites: &'static [(Suite, &'static [&'static str])],
}

pub const CHARTS: [Chart; 2] = [
    Chart {
        file: "performance.svg",
        title: "With a cache that holds the data",
        suites: &[(
            Suite::Race,
            &[
                LOAD,
                GET_1,
                GET_2,
                SCAN,
                PUT_2,
                MIX,
                SYNCED_PUT_1,
                SYNCED_PUT_8,
            ],
        )],
    },
    Chart {
        file: "performance-beyond.svg",
        title: "With a cache of an eighth of the data",
        suites: &[
            (
                Suite::Eighth,
                &[
                    LOAD,
                    GET_1,
                    GET_2,
                    SKEWED_GET,
                    SCAN,
                    SETTLED_SCAN,
                    UPDATE,
                    GET_AFTER,
                    SCAN_AFTER,
                ],
            ),
            (Suite::Confined, &[GET_1, SKEWED_GET, SCAN, UPDATE]),
        ],
    },
];

const SERIES: [(&str, &str); 2] = [(C0, "#0072b2"), (BTREE, "#e69f00")];

const LEFT: f64 = 160.0;
const TOP: f64 = 64.0;
const PANEL_WIDTH: f64 = 170.0;
const ROW_HEIGHT: f64 = 34.0;
const BAR_HEIGHT: f64 = 13.0;
/// Where in its panel the ratio 1 lies.
const AXIS: f64 = 60.0;
const PIXELS_PER_DOUBLING: f64 = 24.0;

impl Chart {
    /// The chart, unless there is nothing to compare.
    pub fn draw(&self, figures: &[Figure]) -> Option<String> {
        let mut rows = Vec::new();
        for &(suite, measures) in self.suites {
            rows.extend(measures.iter().map(|&measure| (suite, measure)));
        }
        let width = LEFT + PANEL_WIDTH * Workload::RACE.len() as f64;
        let height = TOP + ROW_HEIGHT * rows.len() as f64;
        let (mut labels, mut bars) = (self.frame(width, height), Vec::new());
        for (row, (suite, measure)) in rows.into_iter().enumerate() {
            let y = TOP + ROW_HEIGHT * row as f64;
            let label = if suite == self.suites[0].0 {
                measure.to_owned()
            } else {
                format!("{}: {measure}", name_of(suite))
            };
            labels.push(text(8.0, y + 17.0, "start", &label));
            bars.extend(row_of_bars(figures, suite, measure, y));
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

    /// The title, the legend, and each workload's axis.
    fn frame(&self, width: f64, height: f64) -> Vec<String> {
        let title = format!(
            "{}: speed over the best peer's, on a logarithmic scale",
            self.title
        );
        let mut parts = vec![text(8.0, 20.0, "start", &title)];
        for (place, (engine, colour)) in SERIES.into_iter().enumerate() {
            let x = width - 130.0 * (SERIES.len() - place) as f64;
            parts.push(rectangle(x, 9.0, BAR_HEIGHT, BAR_HEIGHT, colour));
            parts.push(text(x + 18.0, 20.0, "start", engine));
        }
        for (column, workload) in Workload::RACE.into_iter().enumerate() {
            parts.push(text(axis(column), TOP - 14.0, "middle", &name_of(workload)));
            parts.push(rectangle(
                axis(column) - 0.5,
                TOP - 6.0,
                1.0,
                height - TOP,
                "#888",
            ));
        }
        parts
    }
}

fn axis(column: usize) -> f64 {
    LEFT + PANEL_WIDTH * column as f64 + AXIS
}

fn row_of_bars(figures: &[Figure], suite: Suite, measure: &'static str, y: f64) -> Vec<String> {
    // The peers have nothing to settle.
    let against = Against::BestPeerAt(
        suite,
        if measure == SETTLED_SCAN {
            SCAN
        } else {
            measure
        },
    );
    let mut bars = Vec::new();
    for (column, workload) in Workload::RACE.into_iter().enumerate() {
        for (place, (engine, colour)) in SERIES.into_iter().enumerate() {
            let cell = Cell {
                suite,
                workload,
                engine,
                measure,
            };
            let ratio = compare(figures, &cell, against).and_then(|found| found.ratio());
            let y = y + BAR_HEIGHT * place as f64;
            bars.extend(ratio.map(|ratio| bar(axis(column), y, ratio, colour)));
        }
    }
    bars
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
