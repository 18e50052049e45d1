//! The options of `index create` that name the field. Several make a compound, in their order.

use crate::formats::one_byte;
use clap::{ArgGroup, ArgMatches, Args, Command, Error, FromArgMatches};
use nought::Field;

const PARTS: [&str; 8] = [
    "json",
    "json_number",
    "json_scalar",
    "json_each",
    "delimited",
    "bytes",
    "tuple",
    "value",
];

#[derive(Args)]
#[command(group = ArgGroup::new("field").args(PARTS).required(true).multiple(true))]
struct Options {
    /// The string at this JSON pointer, such as /email
    #[arg(long, value_name = "POINTER")]
    json: Vec<String>,
    /// The number at this JSON pointer
    #[arg(long, value_name = "POINTER")]
    json_number: Vec<String>,
    /// The string, number or boolean at this JSON pointer
    #[arg(long, value_name = "POINTER")]
    json_scalar: Vec<String>,
    /// Each string, number and boolean of the array at this JSON pointer
    #[arg(long, value_name = "POINTER")]
    json_each: Vec<String>,
    /// This piece of the value, counted from 0
    #[arg(long, value_name = "N")]
    delimited: Vec<usize>,
    /// What separates the pieces of --delimited [default: tab]
    #[arg(long, value_name = "CHARACTER", value_parser = one_byte, requires = "delimited")]
    delimiter: Option<u8>,
    /// These bytes of the value, such as 0..16 or 16..
    #[arg(long, value_name = "RANGE", value_parser = byte_range)]
    bytes: Vec<Field>,
    /// This element of a value that is a typed tuple, counted from 0
    #[arg(long, value_name = "N")]
    tuple: Vec<usize>,
    /// The whole value
    #[arg(long)]
    value: bool,
}

impl Options {
    /// The fields that each of [`PARTS`] gives.
    fn parts(self) -> [Vec<Field>; PARTS.len()] {
        let delimited = |n| Field::delimited(self.delimiter.unwrap_or(b'\t'), n);
        [
            self.json.iter().map(Field::json).collect(),
            self.json_number.iter().map(Field::json_number).collect(),
            self.json_scalar.iter().map(Field::json_scalar).collect(),
            self.json_each.iter().map(Field::json_each).collect(),
            self.delimited.iter().copied().map(delimited).collect(),
            self.bytes,
            self.tuple.into_iter().map(Field::tuple).collect(),
            Vec::from_iter(self.value.then(Field::value)),
        ]
    }
}

pub struct FieldChoice {
    pub field: Field,
    /// Whether a row may have it several times.
    pub is_repeated: bool,
}

impl FromArgMatches for FieldChoice {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, Error> {
        let mut parts = Vec::new();
        for (id, fields) in PARTS
            .iter()
            .zip(Options::from_arg_matches(matches)?.parts())
        {
            parts.extend(matches.indices_of(id).into_iter().flatten().zip(fields));
        }
        parts.sort_by_key(|&(position, _)| position);
        let field = match &parts[..] {
            [(_, only)] => only.clone(),
            _ => Field::compound(parts.into_iter().map(|part| part.1)),
        };
        let is_repeated = matches.contains_id("json_each");
        Ok(Self { field, is_repeated })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), Error> {
        Self::from_arg_matches(matches).map(|choice| *self = choice)
    }
}

impl Args for FieldChoice {
    fn augment_args(command: Command) -> Command {
        Options::augment_args(command)
    }

    fn augment_args_for_update(command: Command) -> Command {
        Options::augment_args_for_update(command)
    }
}

fn byte_range(text: &str) -> Result<Field, &'static str> {
    const FORM: &str = "give START..END, where either may be left out";
    let (start, end) = text.split_once("..").ok_or(FORM)?;
    let offset = |text: &str| text.parse::<usize>().map_err(|_| FORM);
    let start = if start.is_empty() { 0 } else { offset(start)? };
    Ok(match end {
        "" => Field::bytes(start..),
        end => Field::bytes(start..offset(end)?),
    })
}
