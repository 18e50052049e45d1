//! The grammar of the command line. The doc comments are its help.

mod field;

use crate::formats::{Format, Layout};
use crate::input::Encoding;
use crate::keys::KeyForm;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand, ValueEnum};
use field::FieldChoice;
use nought::Kind;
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
    /// Write a table in a form that `load` reads back exactly, or as csv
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
pub struct Keys {
    /// Take and show the table's keys as an application's typed table has them: 7, "ada", ("oslo", 36)
    #[arg(long)]
    typed_keys: bool,
}

impl Keys {
    pub fn form(&self) -> KeyForm {
        KeyForm::new(self.typed_keys)
    }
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
    #[command(flatten)]
    pub keys: Keys,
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
    /// Print only how many rows there are
    #[arg(long, conflicts_with = "keys_only")]
    pub count: bool,
    /// Print only the keys
    #[arg(long = "keys")]
    pub keys_only: bool,
    #[command(flatten)]
    pub keys: Keys,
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
    #[command(flatten)]
    pub keys: Keys,
}

#[derive(Args)]
pub struct Load {
    #[command(flatten)]
    pub place: Place,
    /// The file to read, which may be compressed with gzip [default: standard input]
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
    /// Index the rows of a table by a field of their values, or by several in the order given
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
    pub choice: FieldChoice,
    /// Refuse two rows with the same field
    #[arg(long)]
    pub unique: bool,
    #[command(flatten)]
    pub storage: Storage,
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
