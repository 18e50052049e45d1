//! The ratio of one of our figures to another figure.

use super::distinct;
use crate::data::Workload;
use crate::engines::{is_ours, short_name, split};
use crate::results::{Figure, Unit, median};
use crate::settings::{Suite, name_of};

/// One measure of one engine, in all of its rounds.
#[derive(Clone, Copy)]
pub struct Cell<'a> {
    pub suite: Suite,
    pub workload: Workload,
    pub engine: &'a str,
    pub measure: &'a str,
}

impl Cell<'_> {
    pub fn holds(&self, figure: &Figure) -> bool {
        (
            figure.suite,
            figure.workload,
            &*figure.engine,
            &*figure.measure,
        ) == (self.suite, self.workload, self.engine, self.measure)
    }

    fn rounds<'f>(&self, figures: &'f [Figure]) -> Vec<&'f Figure> {
        figures.iter().filter(|figure| self.holds(figure)).collect()
    }

    fn median(&self, figures: &[Figure]) -> Option<f64> {
        median(self.rounds(figures).iter().map(|figure| figure.value))
    }

    /// The value in a round. An engine that sat it out still counts, with its other rounds.
    fn in_round(&self, figures: &[Figure], round: u32) -> Option<f64> {
        let own = self
            .rounds(figures)
            .into_iter()
            .find(|figure| figure.round == round);
        own.map(|figure| figure.value)
            .or_else(|| self.median(figures))
    }
}

/// What a cell is held against: mostly the same cell, with one thing changed.
#[derive(Clone, Copy)]
pub enum Against {
    BestPeer,
    /// The best peer in this suite and measure.
    BestPeerAt(Suite, &'static str),
    Engine(&'static str),
    /// The same kind, without its variant.
    PlainKind,
    Measure(&'static str),
    Workload(Workload),
    Limit(f64),
    Paper(&'static str, f64),
    Nothing,
}

pub struct Comparison {
    pub unit: Unit,
    pub ours: f64,
    /// What it is held against, if that was measured.
    pub other: Option<Other>,
}

pub struct Other {
    pub name: String,
    pub value: f64,
    /// Ours over this.
    pub ratio: f64,
}

impl Comparison {
    pub fn ratio(&self) -> Option<f64> {
        self.other.as_ref().map(|other| other.ratio)
    }
}

/// The comparison, unless the cell itself was not measured.
pub fn compare(figures: &[Figure], cell: &Cell, against: Against) -> Option<Comparison> {
    let (unit, ours) = (cell.rounds(figures).first()?.unit, cell.median(figures)?);
    let fixed = |name: &str, value| Other {
        name: name.to_owned(),
        value,
        ratio: ours / value,
    };
    let other = match against {
        Against::Limit(value) => Some(fixed("limit", value)),
        Against::Paper(name, value) => Some(fixed(name, value)),
        _ => best_of(figures, cell, &rivals(figures, *cell, against)),
    };
    Some(Comparison { unit, ours, other })
}

/// The cells that `cell` is held against, with their names.
fn rivals<'a>(figures: &'a [Figure], cell: Cell<'a>, against: Against) -> Vec<(String, Cell<'a>)> {
    let peers = |like: Cell<'a>| {
        let engines = distinct(figures.iter().map(|figure| figure.engine.as_str()));
        let peers = engines.into_iter().filter(|engine| !is_ours(engine));
        Vec::from_iter(peers.map(|engine| (engine.to_owned(), Cell { engine, ..like })))
    };
    let named = |engine: &'a str| vec![(short_name(engine).to_owned(), Cell { engine, ..cell })];
    match against {
        Against::BestPeer => peers(cell),
        Against::BestPeerAt(suite, measure) => peers(Cell {
            suite,
            measure,
            ..cell
        }),
        Against::Engine(engine) => named(engine),
        Against::PlainKind => named(split(cell.engine).0),
        Against::Measure(measure) => vec![(measure.to_owned(), Cell { measure, ..cell })],
        Against::Workload(workload) => vec![(name_of(workload), Cell { workload, ..cell })],
        Against::Limit(_) | Against::Paper(..) | Against::Nothing => Vec::new(),
    }
}

fn best_of(figures: &[Figure], cell: &Cell, rivals: &[(String, Cell)]) -> Option<Other> {
    let rounds = cell.rounds(figures);
    let unit = rounds.first()?.unit;
    let by_merit = |a: &f64, b: &f64| unit.advantage(*a, *b).total_cmp(&1.0);
    let ratios = rounds.iter().filter_map(|figure| {
        let values = rivals
            .iter()
            .filter_map(|(_, rival)| rival.in_round(figures, figure.round));
        Some(figure.value / values.max_by(by_merit)?)
    });
    let ratio = median(ratios)?;
    let medians = rivals
        .iter()
        .filter_map(|(name, rival)| Some((name.clone(), rival.median(figures)?)));
    let (name, value) = medians.max_by(|a, b| by_merit(&a.1, &b.1))?;
    Some(Other { name, value, ratio })
}
