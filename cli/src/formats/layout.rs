//! The options of `load` that say how the fields of a file become keys and values.

use crate::keys::KeyForm;
use clap::Args;
use clap::builder::{NonEmptyStringValueParser, PossibleValuesParser, TypedValueParser};

#[derive(Args)]
pub struct Layout {
    /// The column, JSON member or JSON pointer that is the key, or several with commas between
    /// them; the whole row is then stored as JSON
    #[arg(long, value_name = "FIELD", group = "keying")]
    pub key: Option<String>,
    /// Key the rows by their numbers, from 1 or after the table's last; the whole row is then
    /// stored as JSON
    #[arg(long, group = "keying")]
    pub row_numbers: bool,
    /// Store keys as an application's typed table does, so that numbers sort as numbers
    #[arg(long)]
    pub typed_keys: bool,
    /// The JSON pointer of the array that holds the rows, such as /data/items
    #[arg(long, value_name = "POINTER")]
    pub rows: Option<String>,
    /// Pass over the lines that start with this, such as '#'
    #[arg(long, value_name = "MARK", allow_hyphen_values = true)]
    #[arg(value_parser = NonEmptyStringValueParser::new())]
    pub comment: Option<String>,
    /// The names of the columns, for a file that has no header
    #[arg(long, value_name = "NAMES", value_delimiter = ',', requires = "keying")]
    pub columns: Vec<String>,
    /// Take the cells that a short row lacks as empty
    #[arg(long, requires = "keying")]
    pub ragged: bool,
    /// Store these columns as JSON numbers, not as strings
    #[arg(
        long,
        value_name = "COLUMNS",
        value_delimiter = ',',
        requires = "keying"
    )]
    pub number: Vec<String>,
    /// The decimal mark of numbers [default: .]
    #[arg(long, value_name = "MARK", requires = "keying", value_parser = decimal_mark())]
    pub decimal: Option<char>,
    /// What stands for no value in the columns of --number, such as NA,-
    #[arg(long, value_name = "WORDS", value_delimiter = ',', requires = "number")]
    #[arg(allow_hyphen_values = true)]
    pub null: Vec<String>,
    /// What separates columns [default: the comma, semicolon, tab or bar that the header has]
    #[arg(long, value_name = "CHARACTER", value_parser = one_byte, requires = "keying")]
    pub delimiter: Option<u8>,
    /// Do not put the names of columns in lower case
    #[arg(long, requires = "keying")]
    pub keep_case: bool,
    /// Read the double quotes in tsv as a spreadsheet writes them
    #[arg(long)]
    pub quoted: bool,
}

impl Layout {
    /// Whether each row is stored whole, as JSON, instead of being a key and a value already.
    pub fn stores_whole_rows(&self) -> bool {
        self.key.is_some() || self.row_numbers
    }

    pub fn key_form(&self) -> KeyForm {
        KeyForm::new(self.typed_keys)
    }

    /// An option that is given, and that only csv and tsv take.
    pub(super) fn option_of_columns(&self) -> Option<&'static str> {
        let options = [
            ("--number", !self.number.is_empty()),
            ("--columns", !self.columns.is_empty()),
            ("--ragged", self.ragged),
            ("--decimal", self.decimal.is_some()),
            ("--delimiter", self.delimiter.is_some()),
            ("--keep-case", self.keep_case),
            ("--quoted", self.quoted),
        ];
        (options.into_iter()).find_map(|(option, is_given)| is_given.then_some(option))
    }
}

fn decimal_mark() -> impl TypedValueParser<Value = char> {
    PossibleValuesParser::new([".", ","]).try_map(|mark| mark.parse::<char>())
}

/// Parses a delimiter.
pub fn one_byte(text: &str) -> Result<u8, &'static str> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        &[byte] => Ok(byte),
        _ => Err("give one ASCII character, or `tab`"),
    }
}
