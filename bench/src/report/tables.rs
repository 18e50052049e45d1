//! Every figure and every target, in one section for each suite and workload.

use super::compare::compare;
use super::targets::{self, Required};
use super::{describe, distinct, table};
use crate::engines::{is_ours, short_name, verifies_reads};
use crate::results::{Figure, Unit, median};
use crate::settings::{Suite, name_of};
use clap::ValueEnum;

const INTRODUCTION: &str = "# Performance tables

Every figure of the benchmark, by suite and data set. [Performance](performance.md) gives the method and says what each
suite is for. `race publish` writes these tables: do not edit them by hand.

A figure is the median of the rounds in which it was measured. A ratio is ours over the other figure, as the median of the
rounds' ratios. One that is shown at its target and marked as missed fell short before rounding. An engine marked † does not
verify a checksum on what it reads.
";

/// The page with a section for each workload of `figures`, and with the other sections of `old`.
pub fn merge(old: &str, figures: &[Figure]) -> String {
    let mut sections = Vec::from_iter(old.split("\n## ").skip(1).map(String::from));
    for (suite, workload) in distinct(figures.iter().map(|figure| (figure.suite, figure.workload)))
    {
        let heading = format!("{}: {}\n", name_of(suite), name_of(workload));
        let own = figures
            .iter()
            .filter(|f| (f.suite, f.workload) == (suite, workload));
        let text = heading.clone() + &section(&Vec::from_iter(own), figures);
        match sections.iter_mut().find(|old| old.starts_with(&heading)) {
            Some(old) => *old = text,
            None => sections.push(text),
        }
    }
    sections.sort_by_key(|section| {
        let mut suites = Suite::value_variants().iter();
        suites.position(|&suite| section.starts_with(&(name_of(suite) + ":")))
    });
    sections.insert(0, INTRODUCTION.to_owned());
    sections.join("\n## ")
}

fn section(own: &[&Figure], all: &[Figure]) -> String {
    let (failures, figures): (Vec<&Figure>, Vec<_>) =
        own.iter().partition(|figure| figure.unit == Unit::Failure);
    let rounds = own.iter().map(|figure| figure.round).max().unwrap_or(0);
    let plural = if rounds == 1 { "" } else { "s" };
    let mut text = format!(
        "\n{} rows, {rounds} round{plural}.\n",
        with_commas(own[0].rows)
    );
    for rows in [figure_rows(&figures), target_rows(own[0], all)] {
        if rows.len() > 1 {
            text = text + "\n" + &table(&rows, false);
        }
    }
    if !failures.is_empty() {
        text += "\nThese jobs failed, and gave no figure:\n\n";
        text.extend(
            failures
                .iter()
                .map(|failure| format!("- {}\n", describe(failure))),
        );
    }
    text
}

fn with_commas(number: usize) -> String {
    match number / 1000 {
        0 => number.to_string(),
        thousands => format!("{},{:03}", with_commas(thousands), number % 1000),
    }
}

fn figure_rows(figures: &[&Figure]) -> Vec<Vec<String>> {
    let mut engines = distinct(figures.iter().map(|figure| figure.engine.as_str()));
    engines.sort_by_key(|engine| !is_ours(engine));
    let mut head = vec!["measure".to_owned()];
    head.extend(engines.iter().map(|engine| {
        short_name(engine).to_owned() + if verifies_reads(engine) { "" } else { "†" }
    }));
    let mut in_order = figures.to_vec();
    in_order.sort_by_key(|figure| figure.task);
    let mut rows = vec![head];
    for (measure, unit) in distinct(in_order.iter().map(|figure| (&figure.measure, figure.unit))) {
        let mut row = vec![measure.clone()];
        for &engine in &engines {
            let rounds = figures
                .iter()
                .filter(|f| f.engine == engine && f.measure == *measure);
            let value = median(rounds.map(|figure| figure.value));
            row.push(value.map_or_else(String::new, |value| unit.show(value)));
        }
        rows.push(row);
    }
    rows
}

/// The targets in the suite and on the workload of `like`.
fn target_rows(like: &Figure, figures: &[Figure]) -> Vec<Vec<String>> {
    let head = [
        "measure",
        "kind",
        "ours",
        "against",
        "its figure",
        "ratio",
        "required",
        "verdict",
    ];
    let mut rows = vec![head.map(String::from).to_vec()];
    for target in targets::of(figures) {
        let cell = &target.cell;
        if (cell.suite, cell.workload) != (like.suite, like.workload) {
            continue;
        }
        let found = compare(figures, cell, target.against);
        let (numbers, ratio) = match found.as_ref().and_then(|f| Some((f, f.other.as_ref()?))) {
            Some((found, other)) => {
                let [ours, its] = [found.ours, other.value].map(|value| found.unit.show(value));
                (
                    [ours, other.name.clone(), its, format!("{:.2}", other.ratio)],
                    Some(other.ratio),
                )
            }
            None if target.required == Required::Nothing => continue,
            None => Default::default(),
        };
        let verdict = match target.required.judge(ratio) {
            Some(true) => "met",
            Some(false) => "MISSED",
            None if ratio.is_some() => "",
            None => "not measured",
        };
        let mut row = vec![cell.measure.to_owned(), short_name(cell.engine).to_owned()];
        row.extend(numbers);
        row.extend([target.required.to_string(), verdict.to_owned()]);
        rows.push(row);
    }
    rows
}
