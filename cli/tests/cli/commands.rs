//! Queries, maintenance, and exit statuses.

use crate::{Shell, keys, many_rows};
use nought::{Db, key};
use std::fs::File;
use std::process::Stdio;

#[test]
fn rows_are_put_read_and_removed() {
    let shell = Shell::new();
    shell.data("put db t ada -36");
    assert_eq!(shell.data("get db t ada"), "-36\n");
    shell.data("put db t --hex 00ff 0a00");
    assert_eq!(shell.data("get db t --hex 00ff --raw"), "\n\0");
    shell.write("value", "two\nlines\n");
    let value = File::open(shell.path("value")).unwrap();
    assert!(
        shell
            .nought("put db t file")
            .stdin(value)
            .status()
            .unwrap()
            .success()
    );
    assert_eq!(shell.data("get db t file --raw"), "two\nlines\n");
    shell.data("remove db t ada");
    shell.says(1, "remove db t ada", "not found");
    shell.says(1, "get db t ada", "not found");
    shell.says(2, "get db typo ada", "no table \"typo\"");
    shell.says(2, "get db t --hex xy", "not hexadecimal");
    assert_eq!(shell.data("tables db"), "t\n");
    shell.data("drop db t");
    shell.says(1, "drop db t", "no table");
}

#[test]
fn a_scan_meets_all_of_its_bounds() {
    let shell = Shell::new();
    shell.write("keys", "b\nab\na\nabc\nac\n$'a\\xff'\n$'\\xff\\xff'\n");
    shell.data("load db t keys");
    for (options, expected) in [
        ("--prefix ab", "ab abc"),
        ("--from ab --to ac", "ab abc"),
        ("--from b --to a", ""),
        ("--prefix a --from abc --to z", "abc ac $'a\\xff'"),
        ("--prefix ab --from a --to abc", "ab"),
        ("--to ac --reverse --limit 2", "abc ab"),
        ("--limit 0", ""),
        ("--hex --prefix 61ff", "$'a\\xff'"),
        ("--hex --prefix ff", "$'\\xff\\xff'"),
    ] {
        assert_eq!(keys(shell.data(&format!("scan db t {options}"))), expected);
    }
}

#[test]
fn a_scan_can_count_or_print_only_keys() {
    let shell = Shell::new();
    shell.loaded("rows", "a\t3\nab\t1\nb\t2\n$'\\xff'\n");
    shell.data("index create db t i --bytes ..1");
    for (options, expected) in [
        ("--count", "4\n"),
        ("--count --limit 3", "3\n"),
        ("--count --prefix a", "2\n"),
        ("--count --from c --to d", "0\n"),
        ("--count --index i", "3\n"),
        ("--keys --from ab", "ab\nb\n$'\\xff'\n"),
        ("--keys --index i --reverse --limit 2", "a\nb\n"),
        ("--keys --limit 1 --format jsonl", "{\"key\":\"a\"}\n"),
        ("--keys --limit 2 --format csv", "key\na\nab\n"),
    ] {
        assert_eq!(shell.data(&format!("scan db t {options}")), expected);
    }
    shell.says(2, "scan db t --keys --format mdb", "leave out --keys");
}

#[test]
fn indexes_are_created_queried_and_dropped() {
    let shell = Shell::new();
    shell.write(
        "t.csv",
        "id,email,n\na,z@x,10\nb,y@x,9.5\nc,x@x,9007199254740993\nd,w@x,10\n",
    );
    shell.data("load db t t.csv --key id --number n");
    shell.says(
        0,
        "index create db t email --json /email --unique",
        "4 of 4",
    );
    shell.data("index create db t n --json-number /n --kind btree");
    shell.says(2, "index create db t u --json-number /n --unique", "unique");
    assert_eq!(
        shell.data("index list db"),
        "t\temail\tC0\tunique\tjson(\"/email\")\nt\tn\tBTree\tnon-unique\tjson_number(\"/n\")\n"
    );
    assert_eq!(keys(shell.data("scan db t --index email")), "d c b a");
    assert_eq!(keys(shell.data("scan db t --index email --prefix y")), "b");
    assert_eq!(
        keys(shell.data("scan db t --index n --from -1 --to 11")),
        "b a d"
    );
    assert_eq!(keys(shell.data("get db t --index n 9007199254740993")), "c");
    shell.says(1, "get db t --index n 9007199254740992", "not found");
    shell.says(2, "get db t --index n ten", "holds numbers");
    shell.says(2, "scan db t --index n --prefix 1", "no prefixes");

    let before = shell.rows("t");
    shell.write("t.csv", "id,email\ne,v@x\nf,z@x\n");
    shell.says(2, "load db t t.csv --key id", "z@x");
    assert_eq!(shell.rows("t"), before);

    shell.says(0, "index create db t typo --json /Email", "no row has");
    shell.data("index drop db t email");
    shell.says(1, "index drop db t email", "no index");
}

#[test]
fn every_kind_of_field_can_be_indexed() {
    let shell = Shell::new();
    let tuple = key::encode(&("oslo", 12));
    shell.fill("t", &[(b"k".into(), b"ab,cd".into()), (b"l".into(), tuple)]);
    for (name, field, query, found) in [
        ("a", "--value", "ab,cd", "k"),
        ("b", "--bytes 1..4", "b,c", "k"),
        ("c", "--delimited 1 --delimiter ,", "cd", "k"),
        ("d", "--tuple 0", "oslo", "l"),
        ("e", "--tuple 1", "12", "l"),
    ] {
        shell.data(&format!("index create db t {name} {field}"));
        assert_eq!(
            keys(shell.data(&format!("get db t --index {name} {query}"))),
            found
        );
    }
    shell.says(
        2,
        "index create db t f --value --delimiter ,",
        "--delimiter",
    );
}

#[test]
fn a_mistyped_path_is_not_created() {
    let shell = Shell::new();
    for command in [
        "get typo t k",
        "scan typo t",
        "dump typo t",
        "remove typo t k",
        "drop typo t",
        "tables typo",
        "index list typo",
        "index create typo t i --value",
        "stat typo",
        "check typo",
        "compact typo",
        "backup typo copy",
        "salvage typo copy",
        "load db t typo",
    ] {
        shell.says(2, command, "typo");
        assert_eq!(shell.path("").read_dir().unwrap().count(), 0, "{command}");
    }
}

#[test]
fn a_dump_does_not_overwrite_its_database() {
    let shell = Shell::new();
    shell.data("put db t k v");
    std::fs::hard_link(shell.path("db/nought.data"), shell.path("twin")).unwrap();
    for file in ["db/nought.data", "twin"] {
        shell.says(2, &format!("dump db t {file}"), "outside it");
    }
    #[cfg(unix)]
    {
        std::os::unix::fs::symlink("db/nought.data", shell.path("link")).unwrap();
        shell.says(2, "dump db t link", "outside it");
    }
    shell.write("old", "an earlier dump");
    shell.data("dump db t old");
    assert_eq!(std::fs::read(shell.path("old")).unwrap(), b"k\tv\n");
}

#[test]
fn reading_commands_share_a_database() {
    let shell = Shell::new();
    shell.data("put db t k v");
    let reader = nought::Options::new()
        .read_only(true)
        .open(shell.path("db"))
        .unwrap();
    for command in [
        "get db t k",
        "scan db t",
        "dump db t",
        "stat db",
        "check db",
        "backup db copy",
    ] {
        shell.data(command);
    }
    shell.says(2, "put db t k w", "in use");
    drop(reader);
}

#[test]
fn read_only_commands_follow_a_program_that_is_writing() {
    let shell = Shell::new();
    let writer = nought::Db::open(shell.path("db")).unwrap();
    let table = writer.table("t").unwrap();
    let by_value = nought::IndexOptions::new(nought::Field::value());
    table.create_index("by_value", by_value).unwrap();
    table.insert("k", "only in the log").unwrap();
    for (command, part) in [
        ("get db t k", "only in the log"),
        ("scan db t", "only in the log"),
        ("dump db t", "only in the log"),
        ("index list db", "by_value"),
        ("stat db", "by_value"),
        ("tables db", "t"),
        ("check db", ""),
        ("backup db copy", ""),
        ("get copy t k", "only in the log"),
    ] {
        assert!(shell.data(command).contains(part), "{command}");
    }
    shell.says(2, "put db t k w", "in use");
    table.insert("k", "it goes on").unwrap();
}

#[test]
fn stat_says_where_the_bytes_are() {
    let shell = Shell::new();
    shell.fill("t", &many_rows());
    shell.data("index create db t i --value --kind cbtrie --compression invariable");
    let stat: serde_json::Value =
        serde_json::from_str(&shell.data("stat db --json --io posix")).unwrap();
    let (table, index) = (&stat["tables"][0], &stat["tables"][0]["indexes"][0]);
    assert_eq!(stat["io_mode"], "posix");
    assert_eq!(table["rows"], 20_000);
    assert_eq!(index["field"], "value()");
    assert_eq!([&table["kind"], &index["kind"]], ["C0", "CbTrie"]);
    assert_eq!(
        [&table["compression"], &index["compression"]],
        ["Auto", "Invariable"]
    );
    let [pages, file, table, index] = [
        &stat["page_bytes"],
        &stat["data_file_bytes"],
        &table["disk_bytes"],
        &index["disk_bytes"],
    ]
    .map(|bytes| bytes.as_u64().unwrap());
    assert!(0 < index && index < table && table + index == pages && pages <= file);

    let engine = Db::open(shell.path("db")).unwrap().stats();
    let text = shell.data("stat db");
    assert_eq!(
        text.contains("io_uring"),
        engine.io.mode == nought::IoMode::Uring
    );
    assert!(text.contains(engine.vector_search));
}

#[test]
fn damage_is_found_and_the_rest_is_salvaged() {
    let shell = Shell::new();
    shell.fill("t", &many_rows());
    let whole = shell.data("dump db t");
    shell.data("compact db");
    shell.data("backup db copy");
    shell.says(2, "backup db copy", "already exists");
    assert!(shell.data("check copy").starts_with("ok"));
    assert!(shell.data("salvage copy same").contains("rows 20000"));
    assert!(shell.data("dump same t") == whole);

    let mut file = std::fs::read(shell.path("copy/nought.data")).unwrap();
    let middle = file.len() / 2;
    file[middle] ^= 1;
    shell.write("copy/nought.data", &file);
    assert!(
        String::from_utf8(shell.expect(1, "check copy").stdout)
            .unwrap()
            .contains("offset")
    );
    shell.says(2, "dump copy t cut", "cut is incomplete");
    shell.expect(1, "salvage copy new");
    shell.data("check new");
    let rest = shell.data("dump new t");
    let whole = Vec::from_iter(whole.lines());
    assert!(rest.lines().all(|line| whole.binary_search(&line).is_ok()));
    assert!((19_000..20_000).contains(&rest.lines().count()));
}

#[test]
fn a_closed_pipe_is_quiet() {
    let shell = Shell::new();
    shell.fill("t", &many_rows());
    for command in [
        "scan db t",
        "dump db t --format jsonl",
        "get db t 000001",
        "stat db",
        "completions bash",
    ] {
        let (_, writer) = std::io::pipe().unwrap();
        let output = shell
            .nought(command)
            .stdout(Stdio::from(writer))
            .output()
            .unwrap();
        assert!(
            output.status.success() && output.stderr.is_empty(),
            "{command}: {output:?}"
        );
    }
    assert!(shell.data("completions bash").contains("salvage"));
}
