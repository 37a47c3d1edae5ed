//! Keyed stores from files, through the command line.

use std::{thread, time::Duration};

use serde_json::{Value, json};

use crate::shell::{Shell, stderr};

const PEOPLE: &str =
    "name,id,note\nAda,007,\"a, \"\"b\"\"\"\nAlan,7, x \nEmmy,007,\"two\r\nlines\"\n";

fn with(text: impl AsRef<[u8]>, flags: &str) -> Shell {
    let shell = Shell::new();
    shell.write("in.txt", text);
    shell.ok(&format!("encode in.txt -o store {flags}"));
    shell
}

/// The exit status and the output of a look-up.
pub fn lookup(shell: &Shell, arguments: &str) -> (i32, String) {
    let output = shell.run(&format!("lookup {arguments}"));
    (output.status.code().unwrap(), String::from_utf8(output.stdout).unwrap())
}

fn rows(shell: &Shell, store: &str, key: &str) -> Value {
    let output = shell.command(&format!("lookup {store} --json --")).arg(key).output().unwrap();
    serde_json::from_slice::<Value>(&output.stdout).unwrap()["keys"][0]["rows"].take()
}

#[test]
fn rows_come_back_exactly_and_in_the_form_that_they_came_in() {
    let shell = with(PEOPLE, "--key id");
    let both = "name,id,note\nAda,007,\"a, \"\"b\"\"\"\nEmmy,007,\"two\r\nlines\"\n";
    assert_eq!(lookup(&shell, "store 007"), (0, both.into()));
    assert_eq!(
        lookup(&shell, "store 07 7 --scheme point"),
        (3, "name,id,note\nAlan,7, x \n".into())
    );
    assert_eq!(rows(&shell, "store", "7"), json!([{ "name": "Alan", "id": "7", "note": " x " }]));

    let lines = [
        "{\"id\": 7, \"n\": 1.50}",
        r#"{"a":{"id":1},"id":"7"}"#,
        r#"{"id":"\u00e9\n"}"#,
        r#"{"id":""}"#,
    ];
    let shell = with(format!("\u{feff}{}\r\n\r\n", lines.join("\r\n")), "--key id --as text");
    assert_eq!(lookup(&shell, "store 7"), (0, format!("{}\n{}\n", lines[0], lines[1])));
    assert_eq!(lookup(&shell, "store 1"), (3, String::new()));
    assert_eq!(rows(&shell, "store", "\u{e9}\n"), json!([{ "id": "\u{e9}\n" }]));
    assert_eq!(rows(&shell, "store", ""), json!([{ "id": "" }]));

    let shell = with("a\r\n\r\n b \ra\n\"c,\n-d", "--as text");
    shell.write("keys", "\u{feff} b \r\nb\r\n\"c,\r\n");
    assert_eq!(lookup(&shell, "store --keys-file keys a -- -d"), (3, "a\n-d\n b \n\"c,\n".into()));
    assert!(shell.text("list store").starts_with("keys\t4\n"));
}

#[test]
fn a_formula_stays_text_except_in_json() {
    let shell = with("key,cell\na,=1+2\n", "--key key");
    assert_eq!(lookup(&shell, "store a").1, "key,cell\na,'=1+2\n");
    assert_eq!(rows(&shell, "store", "a")[0]["cell"], "=1+2");
}

#[test]
fn csv_is_read_however_it_was_saved() {
    let utf16: Vec<_> = "\u{feff}host\tcity\r\na\tK\u{f6}ln; 5; 6\r\n"
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let files: [(&[u8], &str); 10] = [
        ("host,city\na,K\u{f6}ln; 5; 6\nb,c; 7; 8".as_bytes(), ""),
        (b"host;city\ra;\"K\xf6ln; 5; 6\"\r", "--encoding windows-1252"),
        (&utf16, ""),
        ("sep=|\nhost|city|\n\na|K\u{f6}ln; 5; 6|\n||\n".as_bytes(), ""),
        ("Blocked on 2024-01-02,\n,\n# host\nhost,city\na,K\u{f6}ln; 5; 6\n".as_bytes(), ""),
        ("host , city\na    , \"K\u{f6}ln; 5; 6\"\n".as_bytes(), ""),
        ("host   city\na      \"K\u{f6}ln; 5; 6\"\n".as_bytes(), ""),
        (",host,city\n0,a,K\u{f6}ln; 5; 6\n".as_bytes(), "--skip 1"),
        ("\"host\",\"city\"\n\"1\",\"a\",\"K\u{f6}ln; 5; 6\"\n".as_bytes(), "--skip 1"),
        ("x,y\nhost,city\na,K\u{f6}ln; 5; 6\n".as_bytes(), "--header-line 2"),
    ];
    for (file, flags) in files {
        let shell = with(file, &format!("--key HOST {flags}"));
        assert_eq!(lookup(&shell, "store a"), (0, "host,city\na,K\u{f6}ln; 5; 6\n".into()));
    }
    assert_eq!(lookup(&with("a,b\nc,d\n", "--key 2 --header-line 0"), "store b").1, "a,b\n");
    assert_eq!(lookup(&with("{A1},x\n", "--key 1 --header-line 0"), "store {A1}").0, 0);
    assert_eq!(lookup(&with("a\n\u{feff}b\n", "--lines"), "store b").0, 0);
    let tabs = with("id\tname\n1\tx\n2\t\"Weird Al\" Y\n3\t\"open\n4\ty\n", "--key id");
    assert_eq!(
        [2, 3].map(|key| rows(&tabs, "store", &key.to_string())[0]["name"].take()),
        ["\"Weird Al\" Y", "\"open"]
    );
    assert_eq!(lookup(&with("host\na b\nhost\n", "--key host"), "store host").1, "host\nhost\n");
}

#[test]
fn a_file_that_would_lose_a_row_is_refused() {
    let shell = Shell::new();
    for (file, cause) in [
        ("id,a\n1,x\n2\n", "line 3 has 1 cells"),
        ("id,a\n1,x\n2,y,z\n", "line 3 has 3 cells"),
        ("id,a\n1,\"x\n2,y\n", "never closed"),
        ("1,x\nid,y\n", "--header-line 2"),
        ("id,a,a\n1,2,3\n", "--skip 3"),
        ("idd,a\n1,2\n", "did you mean \"idd\""),
        ("", "no rows"),
        ("id,a\n1,\"x\n2,\"y\"\n", "line 2 has text after a closing quote"),
        ("id\na,b\nc,d\n", "--delimiter tab if each line is one cell"),
        ("# id,a\nx,y\n", "# id"),
        ("{\"id\":1,\"a\":NaN}", "no NaN"),
        ("{\"id\":1}\n{\"di\":2}\n", "line 2: it has no member \"id\""),
        ("{\"id\":null}", "a string or a number"),
        ("{\"id\":1,\"id\":2}", "repeated"),
        ("{\n\"id\":1}", "jq -c"),
        ("[{\"id\":1},\n{\"id\":2}]", "jq -c '.[]'"),
    ] {
        shell.write("in", file);
        shell.fails("encode in --key id -o store", cause);
    }
    for (file, flags, cause) in [
        (&b"1,Ada\n2,Bob\n"[..], "--key 1", "--header-line 0 if there is none"),
        (b"a;1,5\nb;2,5\n", "--key 1 --header-line 0", "--delimiter ';' for 2 columns"),
        (b"caf\xe9\nm\xc3\xbcnchen\n", "--lines", "line 1 is not text in UTF-8"),
        (b"id,name\n1,\"Ada\n2,Bob\"\n3,Cy\n", "--key id --as text", "stray quote"),
        (b"id\r\"1\r\r2\"\r", "--key id --as text", "stray quote"),
    ] {
        shell.write("in", file);
        shell.fails(&format!("encode in {flags} -o store"), cause);
    }
    shell.write("in", "id,a,b\n1,\"x,y\n2,z\",w\n,,\n");
    shell.fails("encode in --key id -o noted", "line 2: \"x,y\\n2,z\" is a cell in quotes");
    let said = stderr(&shell.succeeds("encode in --key id -o noted --as-written"));
    assert!(said.contains("left out: 1"), "{said}");
    for flags in [
        "--key a --lines",
        "--key a --round 2",
        "--table --spare 1",
        "--lines --skip a",
        "--delimiter ,",
    ] {
        assert_eq!(
            shell.run(&format!("encode in -o store {flags}")).status.code(),
            Some(2),
            "{flags}"
        );
    }
}

#[test]
fn an_update_replaces_and_deletes_whole_keys() {
    let shell = with(PEOPLE, "--key id");
    let old = shell.tree("store");
    shell.write("put.csv", "note;ID;name\nnew;007;Grace\n;8;Kurt\n");
    shell.write("delete", "7\r\n8\r\n9\r\n");
    let said = stderr(&shell.succeeds("update store --put put.csv --delete delete -o new"));
    assert!(said.contains("did not have 1 of"), "{said}");
    assert_eq!(lookup(&shell, "new 007 7 8"), (3, "name,id,note\nGrace,007,new\nKurt,8,\n".into()));
    assert!(shell.tree("store") == old);

    for (file, cause) in
        [("id,name\n1,a\n", "lacks \"note\""), ("id,name,note,x\n1,a,b,c\n", "--skip 4")]
    {
        shell.write("put.csv", file);
        shell.fails("update store --put put.csv -o newer", cause);
    }
    shell.write("put.csv", format!("name,id,note\nx,1,{}\n", "y".repeat(3000)));
    shell.fails("update store --put put.csv -o newer", "--spare 20");
    shell.ok("update store --put put.csv -o newer --spare 20");
    assert_eq!(lookup(&shell, "newer 1 7 007").0, 0);
    shell.write("put.csv", "");
    shell.ok("update newer --put put.csv -o same");
    shell.fails("update store --delete delete -o store --force", "another folder");
    crate::shell::succeeded(
        shell.script("mkdir links && ln -s ../store/shard-0 ../store/shard-1 links"),
    );
    shell.fails("update links --delete delete -o store --force", "another folder");
}

#[test]
fn a_killed_update_leaves_the_old_version_and_all_or_none_of_the_new() {
    let shell = with((0..60_000).map(|key| format!("{key:040}\n")).collect::<String>(), "--lines");
    shell.write("put", "new\n");
    let old = shell.tree("store");
    for (step, flags) in (0..12).zip(["", "--spare 9"].into_iter().cycle()) {
        let mut update = shell.command(&format!("update store --put put -o new --force {flags}"));
        let mut child = update.stderr(std::process::Stdio::null()).spawn().unwrap();
        thread::sleep(Duration::from_millis(step * step));
        child.kill().unwrap();
        child.wait().unwrap();
        assert!(shell.tree("store") == old);
        if shell.path("new").exists() {
            shell.ok("verify new");
            shell.ok("lookup new new");
        }
    }
    shell.ok("update store --put put -o new --force");
    shell.ok("lookup new new");
}

#[test]
fn every_other_command_works_on_a_keyed_store() {
    let body: String = (0..9000).map(|row| format!("{},=v{row:050}\n", row / 2)).collect();
    let shell = with(format!("id,value\n{body}"), "--key id");
    let listing: Value = serde_json::from_slice(&shell.ok("list store --json")).unwrap();
    assert_eq!([&listing["keys"], &listing["columns"]], [&json!(4500), &json!(["id", "value"])]);
    assert!(shell.text("explain store").contains("`lookup` uses bits"));
    shell.fails("get store 1", "vsum lookup");

    shell.ask("--key 7 --key none --scheme point", 3);
    let decoded = shell.run("decode q/secret a1 a2 a0");
    assert_eq!((decoded.status.code(), decoded.stdout), (Some(3), shell.ok("lookup store 7")));

    let sound = shell.tree("store");
    shell.remove("store/manifest.json");
    shell.edit("store/shard-1", |bytes| bytes[20_000] ^= 1);
    shell.fails("verify store", "shard-1");
    shell.ok("restore store -o out");
    let sorted = |bytes: Vec<u8>| {
        let mut lines: Vec<_> =
            String::from_utf8(bytes).unwrap().lines().map(String::from).collect();
        lines[1..].sort();
        lines
    };
    assert_eq!(sorted(shell.read("out/in.csv")), sorted(shell.read("in.txt")));
    shell.ok("repair store");
    assert!(shell.tree("store") == sound);
}
