//! What `check` and `salvage` report.

use std::fmt;
use std::path::PathBuf;

/// What [`Db::check`](crate::Db::check) found.
#[derive(Clone, Debug, Default)]
#[must_use = "damage is in the report, so ask it whether it `is_ok`"]
#[non_exhaustive]
pub struct CheckReport {
    /// The count of tables.
    pub tables: u64,
    /// The count of their rows.
    pub rows: u64,
    /// The count of their pages.
    pub pages: u64,
    /// The damage.
    pub problems: Vec<Problem>,
}

impl CheckReport {
    /// Whether no damage was found.
    pub fn is_ok(&self) -> bool {
        self.problems.is_empty()
    }
}

impl fmt::Display for CheckReport {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.problems
            .iter()
            .try_for_each(|problem| writeln!(formatter, "{problem}"))?;
        let Self {
            tables,
            rows,
            pages,
            ..
        } = self;
        let verdict = if self.is_ok() { "ok" } else { "damaged" };
        write!(
            formatter,
            "{verdict}: tables {tables}, rows {rows}, pages {pages}"
        )
    }
}

/// One damaged structure.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Problem {
    /// The table that it affects, if just one.
    pub table: Option<String>,
    /// The index that it affects, if that is known.
    pub index: Option<String>,
    /// The damaged file.
    pub path: PathBuf,
    /// Where the damaged structure starts in it.
    pub offset: u64,
    /// What is wrong there.
    pub reason: String,
}

impl fmt::Display for Problem {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.table
            .iter()
            .try_for_each(|table| write!(formatter, "table {table:?}: "))?;
        self.index
            .iter()
            .try_for_each(|index| write!(formatter, "index {index:?}: "))?;
        write!(
            formatter,
            "{} is damaged at offset {}: {}",
            self.path.display(),
            self.offset,
            self.reason
        )
    }
}

/// What [`salvage`](crate::salvage) copied, and what it could not.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct SalvageReport {
    /// The count of tables in the copy.
    pub tables: u64,
    /// The count of their rows.
    pub rows: u64,
    /// What could not be read. A damaged page of an index is listed too, although it loses no row.
    pub losses: Vec<Loss>,
}

impl SalvageReport {
    /// Whether all that the copy needed could be read.
    pub fn is_ok(&self) -> bool {
        self.losses.is_empty()
    }
}

impl fmt::Display for SalvageReport {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.losses
            .iter()
            .try_for_each(|loss| writeln!(formatter, "{loss}"))?;
        let verdict = if self.is_ok() {
            "copied everything"
        } else {
            "copied the rest"
        };
        write!(
            formatter,
            "{verdict}: tables {}, rows {}",
            self.tables, self.rows
        )
    }
}

/// Something that salvage could not copy.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Loss {
    /// The table that it belonged to, if that is known.
    pub table: Option<String>,
    /// What it was, and why.
    pub reason: String,
}

impl fmt::Display for Loss {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.table
            .iter()
            .try_for_each(|table| write!(formatter, "table {table:?}: "))?;
        formatter.write_str(&self.reason)
    }
}
