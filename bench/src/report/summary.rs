//! One short table for each suite: our ratios beside what is required of them.

use super::compare::{Against, Comparison, compare};
use super::targets::{self, Required, Target};
use super::{distinct, table};
use crate::engines::short_name;
use crate::results::Figure;
use crate::settings::name_of;

/// A target whose measure was taken.
struct Entry<'a> {
    target: Target<'a>,
    found: Comparison,
}

impl Entry<'_> {
    fn verdict(&self) -> Option<bool> {
        self.target.required.judge(self.found.ratio())
    }

    /// Beside a limit, the figure itself says more.
    fn shown_ratio(&self) -> Option<f64> {
        let has_limit = matches!(self.target.against, Against::Limit(_));
        self.found.ratio().filter(|_| !has_limit)
    }

    /// The figure that the shown ratio is against.
    fn other(&self) -> Option<String> {
        let other = self.shown_ratio().and(self.found.other.as_ref())?;
        let value = self.found.unit.show(other.value);
        Some(match self.target.against {
            Against::BestPeer | Against::BestPeerAt(..) => format!("{} {value}", other.name),
            _ => value,
        })
    }

    fn show(&self) -> String {
        let number = match self.shown_ratio() {
            Some(ratio) => format!("{ratio:.2}"),
            None => self.found.unit.show(self.found.ours),
        };
        number
            + if self.verdict() == Some(false) {
                "!"
            } else {
                ""
            }
    }

    fn requirement(&self) -> Option<String> {
        match (self.target.against, self.target.required) {
            (_, Required::Nothing) => None,
            (Against::Limit(limit), _) => Some(format!("≤ {}", self.found.unit.show(limit))),
            (_, required) => Some(required.to_string()),
        }
    }

    fn label(&self) -> String {
        let measure = self.target.cell.measure;
        match self.target.against {
            Against::Engine(other) | Against::Measure(other) | Against::Paper(other, _) => {
                format!("{measure} ÷ {}", short_name(other))
            }
            Against::BestPeerAt(_, other) if other != measure => {
                format!("{measure} ÷ peer's {other}")
            }
            Against::PlainKind => format!("{measure} ÷ the plain table's"),
            Against::Workload(other) => format!("{measure} ÷ {}", name_of(other)),
            _ => measure.to_owned(),
        }
    }
}

pub fn text(figures: &[Figure], wanted: &[Figure]) -> String {
    let mut entries = Vec::new();
    for target in targets::of(figures) {
        if wanted.iter().any(|figure| target.cell.holds(figure)) {
            let found = compare(figures, &target.cell, target.against);
            entries.extend(found.map(|found| Entry { target, found }));
        }
    }
    let mut text = String::new();
    for suite in distinct(entries.iter().map(|entry| entry.target.cell.suite)) {
        let own = Vec::from_iter(entries.iter().filter(|e| e.target.cell.suite == suite));
        let engines = distinct(own.iter().map(|entry| entry.target.cell.engine));
        let names = Vec::from_iter(engines.iter().map(|engine| short_name(engine)));
        text += &format!("\n{}: {}\n\n", name_of(suite), names.join(" / "));
        text += &suite_table(&own, &engines);
    }
    let required = entries
        .iter()
        .filter(|entry| entry.target.required != Required::Nothing);
    let count = |verdict| {
        required
            .clone()
            .filter(|entry| entry.verdict() == verdict)
            .count()
    };
    text + &format!(
        "\nA ratio is ours over the best peer's, or over what follows ÷. \
         {} met, {} missed (!), {} with nothing to compare.\n",
        count(Some(true)),
        count(Some(false)),
        count(None),
    )
}

/// With a single workload there is room for the figures behind the ratios.
fn suite_table(entries: &[&Entry], engines: &[&str]) -> String {
    let mut workloads = distinct(entries.iter().map(|entry| entry.target.cell.workload));
    workloads.sort();
    let has_room = workloads.len() == 1;
    let mut head = vec!["measure".to_owned()];
    head.extend(workloads.iter().map(|&workload| name_of(workload)));
    head.push("required".to_owned());
    if has_room {
        head.extend(["ours", "against"].map(String::from));
    }
    let mut rows = vec![head];
    for label in distinct(entries.iter().map(|entry| entry.label())) {
        let own = Vec::from_iter(entries.iter().filter(|entry| entry.label() == label));
        let by_engine = |workload, show: &dyn Fn(&Entry) -> String| {
            let cells = engines.iter().map(|&engine| {
                let mut cells = own.iter().map(|entry| (entry.target.cell, entry));
                let found = cells.find(|(c, _)| (c.workload, c.engine) == (workload, engine));
                found.map_or("-".to_owned(), |(_, entry)| show(entry))
            });
            Vec::from_iter(cells).join(" / ")
        };
        let mut row = vec![label];
        row.extend(
            workloads
                .iter()
                .map(|&w| by_engine(w, &|entry| entry.show())),
        );
        row.push(distinct(own.iter().filter_map(|entry| entry.requirement())).join(", "));
        if has_room {
            let is_ratio = own.iter().any(|entry| entry.shown_ratio().is_some());
            let ours = by_engine(workloads[0], &|entry| {
                entry.found.unit.show(entry.found.ours)
            });
            row.push(if is_ratio { ours } else { String::new() });
            row.push(distinct(own.iter().filter_map(|entry| entry.other())).join(" / "));
        }
        rows.push(row);
    }
    table(&rows, true)
}
