//! The grammar of the command line. The doc comments are its help.

use crate::formats::{Format, Layout, one_byte};
use crate::input::Encoding;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand, ValueEnum};
use nought::{Field, Kind};
use std::ffi::OsString;
use std::path::PathBuf;

/// Load, query, check and copy nought databases.
#[derive(Parser)]
#[command(
    name = "nought",
    version,
    after_help = "Exit status: 0 for success, 1 for \"not found\" or \"damage found\", 2 for errors."
)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
    #[command(flatten)]
    pub settings: Settings,
}

#[derive(Args)]
#[command(next_help_heading = "Engine options")]
pub struct Settings {
    /// The memory that cached pages may take, in MiB
    #[arg(long, global = true, value_name = "MIB", default_value_t = 256)]
    #[arg(value_parser = clap::value_parser!(u32).range(4..))]
    pub cache: u32,
    /// How pages are read and written
    #[arg(long, global = true, value_name = "MODE", default_value = "auto")]
    pub io: IoMode,
}

#[derive(Subcommand)]
pub enum Command {
    /// Put the rows of a file in a table, all of them or none
    Load(Load),
    /// Write a table in a form that `load` reads back exactly
    Dump(Dump),
    /// Print the value of a key
    Get(Get),
    /// Set the value of a key
    Put(Put),
    /// Remove a key
    Remove(Row),
    /// Print rows in order
    Scan(Scan),
    /// List the tables
    Tables(Database),
    /// Remove a table and its indexes
    Drop(Place),
    /// Create, list and drop secondary indexes
    #[command(subcommand)]
    Index(IndexCommand),
    /// Show where the bytes are: per table, index and codec
    Stat {
        #[command(flatten)]
        database: Database,
        /// Print one JSON object
        #[arg(long)]
        json: bool,
    },
    /// Read every page, index and row, and report any damage
    Check(Database),
    /// Repack sparse pages and shrink the files
    Compact(Database),
    /// Write a compact copy of a database
    Backup {
        #[command(flatten)]
        database: Database,
        /// An absent or empty directory
        copy: PathBuf,
    },
    /// Copy what is readable in a damaged database, and report what is not
    Salvage {
        /// The damaged database, which is not changed
        damaged: PathBuf,
        /// An absent or empty directory
        new: PathBuf,
    },
    /// Print a script that completes commands in a shell
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

#[derive(Args)]
pub struct Database {
    /// The database's directory
    pub db: PathBuf,
}

#[derive(Args)]
pub struct Place {
    /// The database's directory
    pub db: PathBuf,
    /// The table's name
    pub table: String,
}

#[derive(Args)]
pub struct Row {
    #[command(flatten)]
    pub place: Place,
    /// The key
    #[arg(allow_negative_numbers = true)]
    pub key: OsString,
    /// Read the arguments that are keys or values as hexadecimal
    #[arg(long)]
    pub hex: bool,
}

#[derive(Args)]
pub struct Get {
    #[command(flatten)]
    pub row: Row,
    /// Print the rows whose field in this index is KEY
    #[arg(long, value_name = "NAME")]
    pub index: Option<String>,
    /// Add no newline to the value
    #[arg(long, conflicts_with = "index")]
    pub raw: bool,
}

#[derive(Args)]
pub struct Put {
    #[command(flatten)]
    pub row: Row,
    /// The value [default: all of standard input]
    #[arg(allow_negative_numbers = true)]
    pub value: Option<OsString>,
}

#[derive(Args)]
pub struct Scan {
    #[command(flatten)]
    pub place: Place,
    /// Only keys that start with this
    #[arg(long, allow_hyphen_values = true)]
    pub prefix: Option<OsString>,
    /// Start at this key
    #[arg(long, value_name = "KEY", allow_hyphen_values = true)]
    pub from: Option<OsString>,
    /// Stop before this key
    #[arg(long, value_name = "KEY", allow_hyphen_values = true)]
    pub to: Option<OsString>,
    /// Print the same range from its end
    #[arg(long)]
    pub reverse: bool,
    /// Print at most this many rows
    #[arg(long, value_name = "ROWS")]
    pub limit: Option<u64>,
    /// Go by this index: the order, --prefix, --from and --to are then those of its field
    #[arg(long, value_name = "NAME")]
    pub index: Option<String>,
    /// Read --prefix, --from and --to as hexadecimal
    #[arg(long)]
    pub hex: bool,
    /// How to print the rows
    #[arg(long, default_value = "tsv")]
    pub format: Format,
}

#[derive(Args)]
pub struct Dump {
    #[command(flatten)]
    pub place: Place,
    /// The file to write [default: standard output]
    pub file: Option<PathBuf>,
    /// The file's format [default: by its extension, or else tsv]
    #[arg(long)]
    pub format: Option<Format>,
}

#[derive(Args)]
pub struct Load {
    #[command(flatten)]
    pub place: Place,
    /// The file to read [default: standard input]
    pub file: Option<PathBuf>,
    /// The file's format [default: by its extension, or else tsv]
    #[arg(long)]
    pub format: Option<Format>,
    /// Also remove the rows that the table had
    #[arg(long)]
    pub replace: bool,
    /// The encoding of a file with no byte-order mark: windows-1252, utf-16le, shift_jis and so on,
    /// or `bytes` to take tsv as it is
    #[arg(long, default_value = "utf-8")]
    pub encoding: Encoding,
    /// Pass over this many lines at the start
    #[arg(long, value_name = "LINES", default_value_t = 0)]
    pub skip: u64,
    #[command(flatten)]
    pub storage: Storage,
    #[command(flatten)]
    pub layout: Layout,
}

#[derive(Args)]
pub struct Storage {
    /// The structure, which is fixed at creation [default: c0; btree for an index of a btree or cosb table]
    #[arg(long, ignore_case = true, value_parser = any_kind())]
    pub kind: Option<Kind>,
    /// How pages are compressed, which is fixed at creation [default: auto]
    #[arg(long, ignore_case = true)]
    pub compression: Option<Compression>,
}

#[derive(Subcommand)]
pub enum IndexCommand {
    /// Index the rows of a table by a field of their values
    Create(CreateIndex),
    /// List the indexes: table, name, kind, uniqueness and field
    List {
        #[command(flatten)]
        database: Database,
        /// Only those of this table
        table: Option<String>,
    },
    /// Remove an index
    Drop {
        #[command(flatten)]
        place: Place,
        /// The index's name
        name: String,
    },
}

#[derive(Args)]
pub struct CreateIndex {
    #[command(flatten)]
    pub place: Place,
    /// The index's name
    pub name: String,
    #[command(flatten)]
    pub field: FieldChoice,
    /// What separates the pieces of --delimited [default: tab]
    #[arg(long, value_name = "CHARACTER", value_parser = one_byte, requires = "delimited")]
    // clap waives what is required when another field, which conflicts with it, is given.
    #[arg(conflicts_with_all = ["json", "json_number", "bytes", "tuple", "value"])]
    pub delimiter: Option<u8>,
    /// Refuse two rows with the same field
    #[arg(long)]
    pub unique: bool,
    #[command(flatten)]
    pub storage: Storage,
}

#[derive(Args)]
#[group(required = true, multiple = false)]
pub struct FieldChoice {
    /// The string at this JSON pointer, such as /email
    #[arg(long, value_name = "POINTER")]
    json: Option<String>,
    /// The number at this JSON pointer
    #[arg(long, value_name = "POINTER")]
    json_number: Option<String>,
    /// This piece of the value, counted from 0
    #[arg(long, value_name = "N")]
    delimited: Option<usize>,
    /// These bytes of the value, such as 0..16 or 16..
    #[arg(long, value_name = "RANGE", value_parser = byte_range)]
    bytes: Option<Field>,
    /// This element of a value that is a typed tuple, counted from 0
    #[arg(long, value_name = "N")]
    tuple: Option<usize>,
    /// The whole value
    #[arg(long)]
    value: bool,
}

impl CreateIndex {
    pub fn field(&self) -> Field {
        let (choice, delimiter) = (&self.field, self.delimiter.unwrap_or(b'\t'));
        let given = [
            choice.json.as_ref().map(Field::json),
            choice.json_number.as_ref().map(Field::json_number),
            choice.delimited.map(|n| Field::delimited(delimiter, n)),
            choice.bytes.clone(),
            choice.tuple.map(Field::tuple),
        ];
        given.into_iter().flatten().next().unwrap_or(Field::value())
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

fn any_kind() -> impl TypedValueParser<Value = Kind> {
    let name = |kind: &Kind| kind.to_string().to_lowercase();
    PossibleValuesParser::new(Kind::ALL.iter().map(name)).try_map(move |given| {
        let mut kinds = Kind::ALL.iter().copied();
        kinds
            .find(|kind| name(kind) == given.to_lowercase())
            .ok_or("no such kind")
    })
}

/// Declares the values of an option that stands for the library's enum of the same name.
macro_rules! choices {
    ($($name:ident { $($variant:ident),* })*) => {$(
        #[derive(Clone, Copy, ValueEnum)]
        #[value(rename_all = "lower")]
        pub enum $name { $($variant),* }

        impl From<$name> for nought::$name {
            fn from(choice: $name) -> Self {
                match choice { $($name::$variant => Self::$variant),* }
            }
        }
    )*};
}

choices! {
    Compression { Auto, Fibonacci, Invariable, None }
    IoMode { Auto, Uring, Posix }
}
