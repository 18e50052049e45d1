//! Finds the header and the delimiter.

use super::cells::Splitter;
use super::names::Names;
use crate::formats::layout::Layout;
use crate::input::Lines;
use anyhow::{Result, bail, ensure};

const DELIMITERS: [u8; 4] = *b",;\t|";

/// How many lines are searched for a header that is not the first, to say where it is.
const LONGEST_TITLE: u64 = 50;

/// What to add to a refusal of the current line, if that may be a comment.
pub fn comment_advice(lines: &Lines) -> String {
    let mark = ["#", "//", "%"]
        .into_iter()
        .find(|mark| lines.starts_with(mark));
    mark.map_or_else(String::new, |mark| {
        format!("; to pass over comments, give --comment '{mark}'")
    })
}

/// Moves to the first line that has a cell, and returns the delimiters that the file may have.
fn find_start(layout: &Layout, lines: &mut Lines) -> Result<Option<Vec<u8>>> {
    let stated = layout.delimiter;
    let mut delimiters = stated.map_or(DELIMITERS.to_vec(), |delimiter| vec![delimiter]);
    while lines.advance_past_blanks()? {
        match lines.line().trim_ascii_start() {
            // Excel's way to state the delimiter.
            &[b's', b'e', b'p', b'=', delimiter] => delimiters = vec![stated.unwrap_or(delimiter)],
            line if line.iter().all(|byte| delimiters.contains(byte)) => {}
            _ => return Ok(Some(delimiters)),
        }
    }
    Ok(None)
}

/// The delimiter that makes the most columns of `line`, among those that make the columns of `key`.
/// A key that is one of several columns wins over a list.
fn delimiter_with_key(line: &[u8], key: &str, delimiters: &[u8]) -> Option<u8> {
    let splits = delimiters.iter().rev().filter_map(|&delimiter| {
        let names = Names::new(Splitter::split_line(delimiter, line)?, false);
        let (key_width, width) = (names.key_positions(key).ok()?.len(), names.headings.len());
        Some(((key_width == 1 && width > 1, width), delimiter))
    });
    let (_, delimiter) = splits.max_by_key(|&(rank, _)| rank)?;
    Some(delimiter)
}

fn require_key(lines: &mut Lines, key: &str, delimiters: &[u8]) -> Result<u8> {
    if let Some(delimiter) = delimiter_with_key(lines.line(), key, delimiters) {
        return Ok(delimiter);
    }
    let (first, comments) = (lines.number(), comment_advice(lines));
    let start = String::from_iter(String::from_utf8_lossy(lines.line()).chars().take(200));
    while lines.number() < first + LONGEST_TITLE && lines.advance()? {
        ensure!(
            delimiter_with_key(lines.line(), key, delimiters).is_none(),
            "this looks like the header, as line {first} has no column {key:?}; pass over the lines above it with --skip {}{comments}",
            lines.number() - 1
        );
    }
    lines.blame(first);
    bail!(
        "the header {start:?} has no column {key:?}; check --key and --delimiter, or if there is no header, name the columns with --columns"
    )
}

/// The delimiter that makes as many cells of `line` as `--columns` names, or else the most.
fn delimiter_by_width(line: &[u8], layout: &Layout, delimiters: &[u8]) -> Result<u8> {
    let rank = |&delimiter: &u8| {
        let cells = Splitter::count_cells(delimiter, line);
        let is_no_decimal_mark = layout.decimal != Some(delimiter.into());
        // A tab is hardly ever part of a cell.
        let is_tab = cells > 1 && delimiter == b'\t';
        (
            cells > 0 && cells == layout.columns.len(),
            is_tab,
            cells,
            is_no_decimal_mark,
        )
    };
    let best = delimiters.iter().map(rank).max();
    let mut winners = delimiters.iter().filter(|it| Some(rank(it)) == best);
    let first = winners.next().map_or(b',', |&delimiter| delimiter);
    match winners.next() {
        Some(&second) if Splitter::count_cells(first, line) > 1 => bail!(
            "the delimiter could be {:?} or {:?}; say which with --delimiter",
            char::from(first),
            char::from(second)
        ),
        _ => Ok(first),
    }
}

pub struct Header {
    pub names: Names,
    pub delimiter: u8,
    /// Whether the current line starts the first row, as the names come from `--columns`.
    pub is_at_first_row: bool,
    /// There is one unless `--key` or `--columns` vouches for the header.
    doubt: Option<Doubt>,
}

/// What is needed to tell that the line which was taken for the header is a title.
struct Doubt {
    line: u64,
    delimiters: Vec<u8>,
    comment_advice: String,
}

impl Header {
    pub fn read(layout: &Layout, lines: &mut Lines) -> Result<Self> {
        let start = find_start(layout, lines)?;
        if !layout.columns.is_empty() {
            return Ok(Self {
                names: Names::new(layout.columns.clone(), layout.keep_case),
                is_at_first_row: start.is_some(),
                delimiter: delimiter_by_width(lines.line(), layout, &start.unwrap_or_default())?,
                doubt: None,
            });
        }
        let Some(delimiters) = start else {
            bail!("the file has no header");
        };
        let delimiter = match &layout.key {
            Some(key) => require_key(lines, key, &delimiters)?,
            None => delimiter_by_width(lines.line(), layout, &delimiters)?,
        };
        let doubt = layout.key.is_none().then(|| Doubt {
            line: lines.number(),
            delimiters,
            comment_advice: comment_advice(lines),
        });
        let headings = Splitter::new(delimiter).split_record(lines)?.to_vec();
        Ok(Self {
            names: Names::new(headings, layout.keep_case),
            delimiter,
            is_at_first_row: false,
            doubt,
        })
    }

    fn doubt_at(&self, lines: &Lines) -> Option<&Doubt> {
        (self.doubt.as_ref()).filter(|doubt| lines.number() <= doubt.line + LONGEST_TITLE)
    }

    /// What to add to a refusal of the current row, if the header may be to blame.
    pub fn title_advice(&self, lines: &Lines) -> String {
        self.doubt_at(lines).map_or_else(String::new, |doubt| {
            let (line, comments) = (doubt.line, &doubt.comment_advice);
            format!("; if line {line} is a title, pass over it with --skip{comments}")
        })
    }

    /// Refuses a line of several cells soon after a header of one.
    pub fn check_not_title(&self, lines: &Lines) -> Result<()> {
        let Some(doubt) = self.doubt_at(lines).filter(|_| self.names.width() == 1) else {
            return Ok(());
        };
        let has_columns = |&delimiter: &u8| {
            let cells = Splitter::split_line(delimiter, lines.line()).unwrap_or_default();
            cells.iter().skip(1).any(|cell| !cell.is_empty())
        };
        ensure!(
            !doubt.delimiters.iter().any(has_columns),
            "this looks like the header, as line {} names only one column; pass over the lines above it with --skip {}, or if there is only one column, give a --delimiter that it does not have{}",
            doubt.line,
            lines.number() - 1,
            doubt.comment_advice
        );
        Ok(())
    }
}
