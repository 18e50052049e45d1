//! What is made of a results file: a summary, the full tables, and charts.

mod chart;
mod compare;
mod summary;
mod tables;
mod targets;

use crate::Result;
use crate::results::{self, Figure, Unit};
use crate::settings::name_of;
use std::fs;
use std::path::Path;

const TABLES_FILE: &str = "performance-tables.md";

/// Prints the ratios of the whole file, or only of what is `wanted`.
pub fn print_summary(path: &Path, wanted: Option<&[Figure]>) -> Result {
    let figures = results::read(path)?;
    let wanted = wanted.unwrap_or(&figures);
    print!("{}", summary::text(&figures, wanted));
    for failure in wanted.iter().filter(|figure| figure.unit == Unit::Failure) {
        let (suite, workload) = (name_of(failure.suite), name_of(failure.workload));
        println!("{suite}: {workload}, {}", describe(failure));
    }
    Ok(())
}

pub fn print_tables(path: &Path) -> Result {
    print!("{}", tables::merge("", &results::read(path)?));
    Ok(())
}

/// The tables and charts of work that the file lacks stay as they are.
pub fn publish(path: &Path, docs: &Path) -> Result {
    let figures = results::read(path)?;
    let tables = docs.join(TABLES_FILE);
    let old = fs::read_to_string(&tables).map_err(|e| format!("{}: {e}", tables.display()))?;
    fs::write(&tables, tables::merge(&old, &figures))?;
    eprintln!("wrote {}", tables.display());
    for chart in chart::CHARTS {
        if let Some(svg) = chart.draw(&figures) {
            let path = docs.join(chart.file);
            fs::write(&path, svg)?;
            eprintln!("drew {}", path.display());
        }
    }
    Ok(())
}

fn describe(failure: &Figure) -> String {
    let Figure {
        engine,
        task,
        round,
        measure,
        ..
    } = failure;
    format!("{engine}, {task:?}, round {round}: {measure}")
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

/// A Markdown table whose first row is its head. One that `is_aligned` reads well in a terminal.
fn table(rows: &[Vec<String>], is_aligned: bool) -> String {
    let mut widths = vec![0; rows[0].len()];
    for row in rows.iter().filter(|_| is_aligned) {
        for (width, cell) in widths.iter_mut().zip(row) {
            *width = cell.chars().count().max(*width).max(3);
        }
    }
    let line = |row: &[String]| {
        let cells = row
            .iter()
            .zip(&widths)
            .map(|(cell, &width)| format!("{cell:width$}"));
        format!("| {} |\n", Vec::from_iter(cells).join(" | "))
    };
    let rule = Vec::from_iter(widths.iter().map(|&width| "-".repeat(width.max(3))));
    line(&rows[0]) + &line(&rule) + &String::from_iter(rows[1..].iter().map(|row| line(row)))
}
