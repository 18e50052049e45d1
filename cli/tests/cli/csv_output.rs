//! Tables written for a spreadsheet.

use crate::Shell;

#[test]
fn a_loaded_file_comes_back_as_it_was() {
    let shell = Shell::new();
    let text = "name,id,n\n\"Zoe, \"\"Z\"\"\",1,-4.50\n\" two\nlines\",2,\n";
    for options in ["", " --typed-keys"] {
        shell.loaded(&format!("t.csv --key id --number n{options}"), text);
        assert_eq!(
            shell.data(&format!("scan db t --format csv{options}")),
            text
        );
        shell.data(&format!("dump db t out.csv{options}"));
        assert_eq!(
            std::fs::read_to_string(shell.path("out.csv")).unwrap(),
            text
        );
    }
}

#[test]
fn every_member_gets_a_column_and_so_do_keys_that_none_holds() {
    let shell = Shell::new();
    let rows = "a\t{\"z\":true,\"key\":\"a\"}\nb\t{\"new\": {\"x\": [1]}, \"z\": null}\nc\t{}\n";
    shell.loaded("t.tsv", rows);
    assert_eq!(
        shell.data("dump db t --format csv"),
        "key_2,z,key,new\na,true,a,\nb,,,\"{\"\"x\"\":[1]}\"\nc,,,\n"
    );
    assert_eq!(
        shell.data("scan db t --format csv --limit 1"),
        "z,key\ntrue,a\n"
    );
    assert_eq!(shell.data("scan db t --format csv --from d"), "");
}

#[test]
fn text_never_becomes_a_formula_and_numbers_stay_numbers() {
    let shell = Shell::new();
    let row = r#"{"=a":"=1+1","b":"+1","c":"-1","d":"@x","e":"\tx","f":"\rx","g":"x;=1","n":-1e3}"#;
    shell.fill("t", &[(b"-k".into(), row.into())]);
    assert_eq!(
        shell.data("dump db t --format csv"),
        "key,'=a,b,c,d,e,f,g,n\n'-k,'=1+1,'+1,'-1,'@x,\"'\tx\",\"'\rx\",\"x;=1\",-1e3\n"
    );
}

#[test]
fn a_file_that_is_not_ascii_says_that_it_is_utf_8() {
    let shell = Shell::new();
    shell.loaded("t.csv --key id", "id\né\n");
    shell.data("dump db t out.csv");
    assert_eq!(
        std::fs::read_to_string(shell.path("out.csv")).unwrap(),
        "\u{feff}id\né\n"
    );
    assert_eq!(shell.data("dump db t --format csv"), "id\né\n");
}

#[test]
fn a_row_that_is_no_object_is_named_before_anything_is_written() {
    let shell = Shell::new();
    shell.loaded("t.tsv", "a\t{\"n\":1}\nb\t[1]\n");
    shell.write("out.csv", "an earlier dump");
    shell.says(2, "dump db t out.csv", "the row \"b\"");
    shell.says(2, "scan db t --format csv", "--format tsv");
    assert_eq!(
        std::fs::read(shell.path("out.csv")).unwrap(),
        b"an earlier dump"
    );
}
