//! Drives the binary as a user does.

mod commands;
mod compatibility;
mod csv_files;
mod csv_output;
mod fields;
mod gzip;
mod json_files;
mod keys;
mod loading;
mod round_trips;

use nought::{Db, Options};
use std::path::PathBuf;
use std::process::{Command, Output};
use tempfile::TempDir;

type Pair = (Vec<u8>, Vec<u8>);

/// A directory that commands run in. The usual database is `db`.
struct Shell(TempDir);

impl Shell {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), contents).unwrap();
    }

    fn command(&self, program: &str, arguments: &str) -> Command {
        let mut command = Command::new(program);
        command.args(arguments.split(' ')).current_dir(&self.0);
        command
    }

    fn nought(&self, arguments: &str) -> Command {
        let program = env!("CARGO_BIN_EXE_nought");
        let Ok(emulator) = std::env::var("NOUGHT_EMULATOR") else {
            return self.command(program, arguments);
        };
        let mut command = self.command(&emulator, "--");
        command.arg(program).args(arguments.split(' '));
        command
    }

    fn expect(&self, status: i32, arguments: &str) -> Output {
        let output = self.nought(arguments).output().unwrap();
        assert_eq!(
            output.status.code(),
            Some(status),
            "{arguments}: {output:?}"
        );
        output
    }

    /// The standard output of a command that succeeds.
    fn data(&self, arguments: &str) -> String {
        String::from_utf8(self.expect(0, arguments).stdout).unwrap()
    }

    /// Checks that a command prints no data, and a message that has `words`.
    fn says(&self, status: i32, arguments: &str, words: &str) {
        let output = self.expect(status, arguments);
        let message = String::from_utf8(output.stderr).unwrap();
        assert!(message.contains(words), "{arguments}: {message}");
        assert_eq!(output.stdout, b"");
    }

    /// What a scan prints after `contents` is loaded in place of table `t`. `arguments` starts with
    /// the file's name.
    fn loaded(&self, arguments: &str, contents: impl AsRef<[u8]>) -> String {
        self.write(arguments.split(' ').next().unwrap(), contents);
        self.data(&format!("load db t {arguments} --replace"));
        let is_typed = arguments.contains("--typed-keys");
        self.data(["scan db t", "scan db t --typed-keys"][usize::from(is_typed)])
    }

    /// Checks that a load is refused with each of `words`, and leaves the table as it was.
    fn refuses(&self, arguments: &str, contents: impl AsRef<[u8]>, words: &[&str]) {
        self.data("put db kept 0000000001 old");
        self.write(arguments.split(' ').next().unwrap(), contents);
        let output = self.expect(2, &format!("load db kept {arguments}"));
        let message = String::from_utf8(output.stderr).unwrap();
        for words in words {
            assert!(message.contains(words), "{arguments}: {message}");
        }
        assert_eq!(self.rows("kept"), [(b"0000000001".into(), b"old".into())]);
    }

    fn fill(&self, table: &str, rows: &[Pair]) {
        let db = Db::open(self.path("db")).unwrap();
        let mut loader = db.table(table).unwrap().loader();
        for (key, value) in rows {
            loader.insert(key, value).unwrap();
        }
        loader.commit().unwrap();
    }

    fn rows(&self, table: &str) -> Vec<Pair> {
        let db = Options::new()
            .read_only(true)
            .open(self.path("db"))
            .unwrap();
        db.table(table)
            .unwrap()
            .iter()
            .map(Result::unwrap)
            .collect()
    }
}

/// The keys that a scan has printed, with spaces between them.
fn keys(scan: String) -> String {
    Vec::from_iter(scan.lines().map(|line| line.split('\t').next().unwrap())).join(" ")
}

/// Rows in key order that do not compress well, and fill many pages.
fn many_rows() -> Vec<Pair> {
    let row = |number: u64| {
        let noise = number.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        (
            format!("{number:06}").into(),
            format!("{noise:x}").repeat(4).into(),
        )
    };
    (0..20_000).map(row).collect()
}
