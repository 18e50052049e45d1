//! Compressed files.

use crate::Shell;
use flate2::{Compression, write::GzEncoder};
use std::io::Write;

fn gzip(text: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(text.as_ref()).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn a_compressed_file_loads_as_the_name_inside_it_says() {
    let shell = Shell::new();
    for (arguments, text) in [
        ("t.csv.gz --key id", "\u{feff}id\r\n1\r\n"),
        ("t.JSONL.GZ --key id", "{\"id\":\"1\"}"),
        ("t.json.gz --key id", "[{\"id\":\"1\"}]"),
        ("t.csv --key id", "id\n1\n"),
        ("t.gz --encoding bytes", "1\t{\"id\":\"1\"}"),
    ] {
        assert_eq!(shell.loaded(arguments, gzip(text)), "1\t{\"id\":\"1\"}\n");
    }
    assert_eq!(
        shell.loaded("t.gz", [gzip("a\nb"), gzip("c\n")].concat()),
        "a\nbc\n"
    );
}

#[test]
fn what_is_not_compressed_is_read_as_it_is() {
    let shell = Shell::new();
    assert_eq!(
        shell.loaded("t --encoding bytes", b"\x1f\x8b"),
        "$'\\x1f\\x8b'\n"
    );
    shell.says(0, "dump db t t.jsonl.gz", "not compressed");
    shell.data("load db u t.jsonl.gz");
    assert_eq!(shell.rows("u"), shell.rows("t"));
}

#[test]
fn a_cut_or_damaged_file_loads_nothing() {
    let (shell, mut bytes) = (Shell::new(), gzip("a\nb\nc\n"));
    let end = bytes.len();
    for length in [5, end / 2, end - 1] {
        shell.refuses("t.gz", &bytes[..length], &["gzip", "cut short"]);
    }
    shell.refuses("t.gz", gzip(&bytes), &["twice"]);
    bytes[end - 6] ^= 1;
    shell.refuses("t.gz", bytes, &["gzip", "damaged"]);
}

#[test]
fn a_row_that_expands_without_end_is_refused() {
    let shell = Shell::new();
    let endless =
        |start, piece: &str| [gzip(start), gzip(piece.repeat(1 << 20)).repeat(4096)].concat();
    for (arguments, start, piece, words) in [
        ("t.gz", "", "a", "64 MiB"),
        ("t.gz", "", "\0", "NUL"),
        ("t.json.gz --key a", "[{\"a\":\"", "a", "64 MiB"),
        ("t.csv.gz --key a", "a\n\"", "\n\",\"", "cells"),
    ] {
        shell.refuses(arguments, endless(start, piece), &[words]);
    }
}
