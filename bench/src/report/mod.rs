//! The Markdown tables of a results file.

mod chart;
mod compare;
mod targets;

use crate::Result;
use crate::results::{self, Figure, Unit, median};
use crate::settings::name_of;
use std::path::Path;

pub fn print(path: &Path) -> Result {
    let (failures, figures): (Vec<_>, Vec<_>) = results::read(path)?
        .into_iter()
        .partition(|figure| figure.unit == Unit::Failure);
    print_targets(&figures, &failures);
    println!("\n## All figures\n\nEach is the median of the rounds in which it was measured.");
    for (suite, workload) in distinct(figures.iter().map(|figure| (figure.suite, figure.workload)))
    {
        let table = figures
            .iter()
            .filter(|figure| (figure.suite, figure.workload) == (suite, workload));
        print_figures(&Vec::from_iter(table));
    }
    if !failures.is_empty() {
        println!("\n## Failed jobs\n");
    }
    for Figure {
        suite,
        workload,
        engine,
        task,
        round,
        measure,
        ..
    } in failures
    {
        println!(
            "- {} {}, {engine}, {task:?}, round {round}: {measure}",
            name_of(suite),
            name_of(workload)
        );
    }
    if let Some(svg) = chart::draw(&figures) {
        let path = path.with_extension("svg");
        std::fs::write(&path, svg)?;
        eprintln!("drew {}", path.display());
    }
    Ok(())
}

/// Each item once, in the order of first appearance.
fn distinct<T: PartialEq>(items: impl Iterator<Item = T>) -> Vec<T> {
    let mut seen = Vec::new();
    for item in items {
        if !seen.contains(&item) {
            seen.push(item);
        }
    }
    seen
}

fn print_head(columns: &[&str]) {
    println!(
        "\n| {} |\n|{}",
        columns.join(" | "),
        " --- |".repeat(columns.len())
    );
}

fn print_targets(figures: &[Figure], failures: &[Figure]) {
    println!(
        "## Targets\n\nThe ratio is ours over the other figure: the median of the rounds' ratios."
    );
    print_head(&[
        "measure",
        "workload",
        "kind",
        "ours",
        "against",
        "its figure",
        "ratio",
        "required",
        "verdict",
    ]);
    let mut verdicts = Vec::new();
    for target in targets::all() {
        let cell = &target.cell;
        let mut attempts = figures.iter().chain(failures);
        if !attempts.any(|figure| cell.is_attempted_by(figure)) {
            continue;
        }
        let (numbers, verdict) = match compare::compare(figures, cell, &target.against) {
            Some(found) => {
                let [ours, other] = [found.ours, found.other].map(|value| found.unit.show(value));
                let verdict = if target.required.judge(found.ratio) {
                    "met"
                } else {
                    "MISSED"
                };
                (
                    format!("{ours} | {} | {other} | {:.2}", found.name, found.ratio),
                    verdict,
                )
            }
            None => (" | | | ".to_owned(), "not measured"),
        };
        let verdict = if target.required == targets::Required::Nothing {
            ""
        } else {
            verdict
        };
        let (workload, kind) = (
            name_of(cell.workload),
            cell.engine.trim_start_matches("nought-"),
        );
        println!(
            "| {} | {workload} | {kind} | {numbers} | {} | {verdict} |",
            cell.measure, target.required
        );
        verdicts.push(verdict);
    }
    let count = |verdict| verdicts.iter().filter(|&&given| given == verdict).count();
    println!(
        "\n{} met, {} missed, {} not measured.",
        count("met"),
        count("MISSED"),
        count("not measured")
    );
}

/// Prints the figures of one suite on one workload.
fn print_figures(figures: &[&Figure]) {
    let Some(first) = figures.first() else { return };
    let rows = distinct(figures.iter().map(|figure| figure.rows.to_string())).join(" and ");
    println!(
        "\n### {}: {}, {rows} rows",
        name_of(first.suite),
        name_of(first.workload)
    );
    let mut engines = distinct(figures.iter().map(|figure| figure.engine.as_str()));
    engines.sort_by_key(|engine| !crate::engines::is_ours(engine));
    print_head(&[&["measure"], &engines[..]].concat());
    for (measure, unit) in distinct(figures.iter().map(|figure| (&figure.measure, figure.unit))) {
        let cells = engines.iter().map(|&engine| {
            let rounds = figures
                .iter()
                .filter(|figure| figure.engine == engine && figure.measure == *measure);
            median(rounds.map(|figure| figure.value))
                .map_or_else(String::new, |value| unit.show(value))
        });
        println!("| {measure} | {} |", Vec::from_iter(cells).join(" | "));
    }
}
