//! The objects of one array, which may lie inside other values.

use super::parser::{Container, Parser};
use super::values::{step_to, steps_of};
use crate::input::Lines;
use anyhow::{Result, bail, ensure};
use serde_json::value::RawValue;

pub struct Array {
    at: usize,
    rows: Container,
    /// Those that it lies in, outermost first.
    outer: Vec<Container>,
}

pub struct Element {
    pub json: Box<RawValue>,
    pub first_line: u64,
    /// From 1.
    pub number: u64,
}

/// Moves to the value that `step` names in the next one, which lies at `passed`.
fn descend(parser: &mut Parser<'_>, passed: &str, step: &str) -> Result<Container> {
    let (first_line, mut names) = (parser.lines.number(), Vec::new());
    if let Some(mut container) = parser.enter()? {
        while let Some(name) = parser.next_in(&mut container)? {
            if name == step {
                return Ok(container);
            }
            if names.len() < 20 {
                names.push(passed.to_owned() + &step_to(&name));
            }
            parser.skip_value()?;
        }
    }
    parser.lines.blame(first_line);
    let wanted = passed.to_owned() + &step_to(step);
    bail!("there is nothing at {wanted}; check --rows against what is there: {names:?}")
}

impl Array {
    /// Moves into the array that `pointer` names in the next value.
    pub fn find(parser: &mut Parser<'_>, pointer: &str) -> Result<Self> {
        let (mut passed, mut outer) = (String::new(), Vec::new());
        for step in steps_of(pointer)? {
            outer.push(descend(parser, &passed, &step)?);
            passed += &step_to(&step);
        }
        if parser.peek()? == Some(b'[')
            && let Some(rows) = parser.enter()?
        {
            let at = *parser.at;
            return Ok(Self { at, rows, outer });
        }
        match parser.find_rows() {
            Some(rest) => bail!("{pointer:?} is not an array; give --rows {passed}{rest}"),
            None => bail!("{pointer:?} is not an array; name the array of rows with --rows"),
        }
    }

    /// At the end it checks the rest of the file.
    pub fn next(&mut self, lines: &mut Lines) -> Result<Option<Element>> {
        let at = &mut self.at;
        let mut parser = Parser { lines, at };
        if parser.next_in(&mut self.rows)?.is_some() {
            let number = self.rows.count;
            ensure!(
                parser.peek()? == Some(b'{'),
                "element {number} of the array is not an object; if the rows lie deeper, name their array with --rows"
            );
            return Ok(Some(Element {
                first_line: parser.lines.number(),
                json: parser.value()?,
                number,
            }));
        }
        while let Some(mut container) = self.outer.pop() {
            while parser.next_in(&mut container)?.is_some() {
                parser.skip_value()?;
            }
        }
        ensure!(
            parser.peek()?.is_none(),
            "more follows the end of the JSON; load each value as a file of its own, or make lines of their rows with `jq -c '.[]'`"
        );
        Ok(None)
    }
}
