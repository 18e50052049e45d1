//! Tables with odd headers, rows and numbers.

use crate::{Shell, keys};

#[test]
fn a_column_with_no_name_or_a_repeated_one_gets_a_name() {
    let shell = Shell::new();
    for header in [",name", "\"\",\"name\""] {
        let rows = shell.loaded("t.csv --key column1", format!("{header}\n1,Ada\n"));
        assert_eq!(rows, "1\t{\"column1\":\"1\",\"name\":\"Ada\"}\n");
    }
    shell.says(0, "load db t t.csv --key name", "became \"column1\"");
    assert_eq!(
        shell.loaded(
            "t.csv --key name_3 --number name_4",
            "name,name,name_2,Name\na,b,c,4\n"
        ),
        "b\t{\"name\":\"a\",\"name_3\":\"b\",\"name_2\":\"c\",\"name_4\":4}\n"
    );
    shell.write("t.csv", "id,name,name\n1,a,b\n");
    shell.says(0, "load db t t.csv --key id", "became \"name_2\"");
}

#[test]
fn a_column_with_neither_a_name_nor_data_is_left_out() {
    let rows = Shell::new().loaded("t.csv --key id", ",id,,a,\n,1,,2,\n");
    assert_eq!(rows, "1\t{\"id\":\"1\",\"a\":\"2\"}\n");
}

#[test]
fn a_file_with_no_header_takes_its_names_from_an_option() {
    let shell = Shell::new();
    for (text, options) in [
        ("1,\"a;b\",2.5\n", ""),
        ("\n1\ta;b\t2.5\n", ""),
        ("1;\"a;b\";2,5\n", " --decimal ,"),
        ("old,header,names\n1,a;b,2.5\n", " --skip 1"),
    ] {
        let arguments = format!("t.csv --columns id,Name,n --key id --number n{options}");
        let expected = "1\t{\"id\":\"1\",\"name\":\"a;b\",\"n\":2.5}\n";
        assert_eq!(shell.loaded(&arguments, text), expected);
    }
    assert_eq!(
        keys(shell.loaded("t.csv --columns a,b --key a", "a,b\n1,2\n")),
        "1 a"
    );
    shell.says(
        0,
        "load db t t.csv --columns a,b --key a",
        "if it is a header",
    );
    shell.refuses("t.csv --key id", "1,2\n", &["line 1", "--columns"]);
    shell.refuses(
        "t.csv --columns a,b --key c",
        "1,2\n",
        &["no column \"c\"", "--key"],
    );
    shell.refuses(
        "t.csv --columns a,b --key a",
        "1,5;x\n",
        &["line 1", "--delimiter"],
    );
    shell.refuses(
        "t.csv --columns a,b --key a",
        "1,2,3\n",
        &["line 1", "3 cells"],
    );
}

#[test]
fn short_rows_load_when_asked_for() {
    let (shell, text) = (Shell::new(), "id,a,n\n1,x,2\n2\nid\n");
    shell.refuses("t.csv --key id", text, &["line 3", "1 cell", "--ragged"]);
    assert_eq!(
        shell.loaded("t.csv --key id --number n --ragged", text),
        shell.loaded("t.csv --key id --number n", "id,a,n\n1,x,2\n2,,\nid,,\n"),
    );
    shell.refuses(
        "t.csv --key id --ragged",
        "id,a\n1,2,3\n",
        &["line 2", "3 cells"],
    );
}

#[test]
fn comments_are_passed_over_but_not_inside_quotes() {
    let shell = Shell::new();
    let text = "# by \"us\nid,a\n1,\"x\n# kept\"\n  # a, b, c\n\"#2\",y#\n#";
    assert_eq!(
        shell.loaded("t.csv --key id --comment #", text),
        "#2\t{\"id\":\"#2\",\"a\":\"y#\"}\n1\t{\"id\":\"1\",\"a\":\"x\\n# kept\"}\n"
    );
    shell.refuses("t.csv --key id", text, &["line 2", "--comment '#'"]);
    shell.refuses(
        "t.csv --row-numbers",
        "# us\nid,a\n",
        &["line 2", "--comment '#'"],
    );
    shell.refuses(
        "t.csv --key id",
        "id,a\n# note\n",
        &["line 2", "--comment '#'"],
    );
    assert_eq!(shell.loaded("t.tsv --comment //", "// a\nb\t1\n"), "b\t1\n");
    for text in ["#\n{\"a\":1}\n#\n", "#\n[\n#\n{\"a\":\n#\n1}]\n#"] {
        assert_eq!(
            shell.loaded("t.json --key a --comment #", text),
            "1\t{\"a\":1}\n"
        );
    }
}

#[test]
fn numbers_load_however_they_are_spelled() {
    let shell = Shell::new();
    let number = |cell: &str, options: &str| {
        let arguments = format!("t.csv --key k --number n{options}");
        let row = shell.loaded(&arguments, format!("k;n\nNA;{cell}\n"));
        let number = row.strip_prefix("NA\t{\"k\":\"NA\",\"n\":");
        number.unwrap().strip_suffix("}\n").unwrap().to_owned()
    };
    for (cell, options, json) in [
        ("+3", "", "3"),
        (".5", "", "0.5"),
        ("-.50", "", "-0.50"),
        ("007", "", "7"),
        ("000", "", "0"),
        ("5.", "", "5"),
        ("\u{2212}01.5E+3", "", "-1.5E+3"),
        ("0018446744073709551617", "", "18446744073709551617"),
        ("1,5", " --decimal ,", "1.5"),
        ("-,5e3", " --decimal ,", "-0.5e3"),
        ("NA", " --null NA,-", "null"),
        ("-", " --null -,NA", "null"),
        ("-999", " --null -999", "null"),
    ] {
        assert_eq!(number(cell, options), json);
    }
    for (cell, options, advice) in [
        ("1,5", "", "--decimal ,"),
        ("1.500", " --decimal ,", "thousands"),
        ("1,234.5", "", "thousands"),
        ("NA", "", "--null NA"),
        ("-", " --null NA", "--null NA,-"),
        ("#DIV/0!", "", "--null '#DIV/0!'"),
        (".", "", "--null"),
        ("+-1", "", "--number"),
        ("1e", "", "--number"),
        ("1e999", "", "--number"),
    ] {
        let arguments = format!("t.csv --key k --number n{options}");
        shell.refuses(
            &arguments,
            format!("k;n\na;1\nb;{cell}\n"),
            &["line 3", advice],
        );
    }
}

#[test]
fn without_a_key_a_title_is_not_taken_for_the_header() {
    let shell = Shell::new();
    for text in [
        "Staff\nid,a\n1,2\n",
        "Staff\nid;a\n1;2\n",
        "Staff,\nid,a\n1,2\n",
    ] {
        shell.refuses("t.csv --row-numbers", text, &["line 2", "--skip 1"]);
        let rows = shell.loaded("t.csv --row-numbers --skip 1", text);
        assert_eq!(rows, "0000000001\t{\"id\":\"1\",\"a\":\"2\"}\n");
    }
    shell.refuses(
        "t.csv --row-numbers",
        "Staff, 2020\nid;a\n",
        &["is a title"],
    );
    shell.refuses(
        "t.csv --row-numbers",
        "a,b;c\n1;2\n",
        &["line 1", "--delimiter"],
    );
    let rows = shell.loaded("t.csv --row-numbers --delimiter ,", "text\na;b\n");
    assert_eq!(rows, "0000000001\t{\"text\":\"a;b\"}\n");
}

#[test]
fn without_a_key_a_header_may_be_all_in_quotes() {
    let rows = Shell::new().loaded("t.csv --row-numbers", "\"a\",\"b\"\n\"1\",\"2\"\n");
    assert_eq!(rows, "0000000001\t{\"a\":\"1\",\"b\":\"2\"}\n");
}

#[test]
fn an_option_of_another_format_is_refused() {
    let shell = Shell::new();
    shell.refuses("t.json --key a --ragged", "", &["--ragged is for csv"]);
    shell.refuses("t.csv --key a --rows /a", "", &["--format json"]);
    shell.refuses("t.mdb --typed-keys", "", &["keys of its own"]);
    shell.refuses("t.csv --key a --row-numbers", "", &["cannot be used with"]);
    shell.refuses("t.csv --key a --null NA", "", &["--number"]);
}
