//! The names that columns get, and finding a column by one.

use super::cells::Splitter;
use anyhow::{Result, bail};
use std::collections::{HashMap, HashSet};

pub fn is_same_name(a: &str, b: &str) -> bool {
    a.trim().to_lowercase() == b.trim().to_lowercase()
}

/// Makes names that differ from some given ones, and from each other: `name`, `name_2`, `name_3`.
pub struct NewNames {
    taken: HashSet<String>,
    last_suffixes: HashMap<String, u64>,
}

impl NewNames {
    pub fn beside(names: &[String]) -> Self {
        Self {
            taken: names.iter().cloned().collect(),
            last_suffixes: HashMap::new(),
        }
    }

    pub fn like(&mut self, stem: &str) -> String {
        let suffix = self.last_suffixes.entry(stem.to_owned()).or_insert(1);
        let mut name = stem.to_owned();
        while !self.taken.insert(name.clone()) {
            *suffix += 1;
            name = format!("{stem}_{suffix}");
        }
        name
    }
}

pub struct Names {
    /// As the file has them.
    pub headings: Vec<String>,
    /// Those of the members, which all differ.
    pub members: Vec<String>,
}

impl Names {
    pub fn new(headings: Vec<String>, keeps_case: bool) -> Self {
        let plain = Vec::from_iter(headings.iter().map(|heading| match keeps_case {
            true => heading.trim().to_owned(),
            false => heading.trim().to_lowercase(),
        }));
        let (mut new, mut seen) = (NewNames::beside(&plain), HashSet::new());
        let members = (plain.iter().zip(1..)).map(|(name, number)| match name.as_str() {
            "" => new.like(&format!("column{number}")),
            name if seen.insert(name) => name.to_owned(),
            name => new.like(name),
        });
        let members = members.collect();
        Self { headings, members }
    }

    pub fn has_heading(&self, position: usize) -> bool {
        !self.headings[position].trim().is_empty()
    }

    /// How many columns there are, less those at the end that have no heading.
    pub fn width(&self) -> usize {
        let last = (0..self.headings.len()).rfind(|&position| self.has_heading(position));
        last.map_or(0, |last| last + 1)
    }

    /// The position of the column that an option names. The same letter case counts first.
    pub fn find(&self, name: &str) -> Option<usize> {
        let similar = |names: &[String]| names.iter().position(|it| is_same_name(it, name));
        (self.headings.iter().position(|heading| heading == name))
            .or_else(|| similar(&self.headings))
            .or_else(|| similar(&self.members))
    }

    pub fn position(&self, name: &str, option: &str) -> Result<usize> {
        match self.find(name) {
            Some(position) => Ok(position),
            None => bail!(
                "there is no column {name:?}; check {option} against {:?}",
                self.members
            ),
        }
    }

    /// The columns that `--key` names. One that has the whole name wins over a list.
    pub fn key_positions(&self, key: &str) -> Result<Vec<usize>> {
        let names = match Splitter::split_line(b',', key.as_bytes()) {
            Some(names) if !names.is_empty() && self.find(key).is_none() => names,
            _ => vec![key.to_owned()],
        };
        (names.iter().map(|name| self.position(name, "--key"))).collect()
    }
}
