//! The ratio of one of our figures to another figure.

use super::distinct;
use crate::data::Workload;
use crate::engines::is_ours;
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
    pub fn is_attempted_by(&self, figure: &Figure) -> bool {
        (figure.suite, figure.workload, figure.engine.as_str())
            == (self.suite, self.workload, self.engine)
    }

    fn rounds<'f>(&self, figures: &'f [Figure]) -> Vec<&'f Figure> {
        let is_mine =
            |figure: &&Figure| self.is_attempted_by(figure) && figure.measure == self.measure;
        figures.iter().filter(is_mine).collect()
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
    /// The best peer in this measure of the race.
    BestInRace(&'static str),
    Engine(&'static str),
    Measure(&'static str),
    Workload(Workload),
    Fixed(&'static str, f64),
}

pub struct Comparison {
    pub unit: Unit,
    pub ours: f64,
    pub other: f64,
    /// What the other figure is.
    pub name: String,
    pub ratio: f64,
}

pub fn compare(figures: &[Figure], cell: &Cell<'static>, against: &Against) -> Option<Comparison> {
    let (rounds, ours) = (cell.rounds(figures), cell.median(figures)?);
    let unit = rounds.first()?.unit;
    let peers = |like: Cell<'static>| {
        let engines = distinct(figures.iter().map(|figure| figure.engine.as_str()));
        let peers = engines.into_iter().filter(|engine| !is_ours(engine));
        Vec::from_iter(peers.map(|engine| (engine.to_owned(), Cell { engine, ..like })))
    };
    let rivals = match *against {
        Against::BestPeer => peers(*cell),
        Against::BestInRace(measure) => peers(Cell {
            suite: Suite::Race,
            measure,
            ..*cell
        }),
        Against::Engine(engine) => vec![(engine.to_owned(), Cell { engine, ..*cell })],
        Against::Measure(measure) => vec![(measure.to_owned(), Cell { measure, ..*cell })],
        Against::Workload(workload) => vec![(name_of(workload), Cell { workload, ..*cell })],
        Against::Fixed(name, other) => {
            return Some(Comparison {
                unit,
                ours,
                other,
                name: name.to_owned(),
                ratio: ours / other,
            });
        }
    };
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
    let (name, other) = medians.max_by(|a, b| by_merit(&a.1, &b.1))?;
    Some(Comparison {
        unit,
        ours,
        other,
        name,
        ratio,
    })
}
