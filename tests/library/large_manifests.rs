//! Manifests that are large, whether honestly or to exhaust a client's memory.

use std::fs;

use vsum::{
    Code, ErrorKind, Field, Keyed, Manifest, Numbers, Store, Table,
    error::{Hint, Level, Setting},
    table::TextFile,
};

use crate::{bytes_code, refusals::refused};

fn json_of(manifest: &Manifest) -> String {
    let mut json = Vec::new();
    manifest.write_json(&mut json).unwrap();
    String::from_utf8(json).unwrap()
}

#[test]
fn every_long_string_and_list_that_vsum_writes_is_read_back() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    let long = "\"[{\\,\u{1}\u{e9}".repeat(20_000);
    let table = || Table::new().numbers(&long, Numbers::Integers(&[1, 2])).metadata(&long);
    let one_label = table().labels(format!("a{long}"), [&long, "b"]);
    let two_labels = one_label.clone().labels("c", ["d", &long]);
    let prime = Code::reed_solomon(Field::P61, 3, 2).unwrap();
    let word = "x".repeat(100_000);
    fs::write(path("rows.csv"), format!("k,{word}\n1,2\n")).unwrap();
    fs::write(path("rows.jsonl"), format!("{{\"{word}\":1}}\n")).unwrap();
    let keyed = |file, key| Keyed::rows(TextFile::new(path(file)), key);
    let stores = [
        Store::encode(one_label, path("one"), &prime),
        Store::encode(two_labels, path("two"), &prime),
        Store::encode(keyed("rows.csv", "k"), path("csv"), &bytes_code(3, 2)),
        Store::encode(keyed("rows.jsonl", &word), path("json"), &bytes_code(3, 2)),
    ];
    let tallest = Code::from_generator(Field::GF256, &[[1]; Code::MAX_NODES]).unwrap();
    let messages = Manifest::new(&tallest, 1, [[7]; 10_000]).unwrap();
    for manifest in stores.map(|store| store.unwrap().manifest().clone()).iter().chain([&messages])
    {
        let json = json_of(manifest);
        assert!(json.len() > 100_000);
        assert!(json_of(&Manifest::from_json(json.as_bytes()).unwrap()) == json);
    }
}

#[test]
fn what_would_take_many_times_its_length_is_refused_before_it_is_parsed() {
    let list = |element: &str, count| vec![element; count].join(",");
    let names = list("\"a\"", (1 << 20) + 1);
    // serde would quote each of these characters in six.
    let unprintable = format!("\"{}\"", "\u{7f}".repeat(100_000));
    let document = |version, content: &str| {
        format!(r#"{{"format":"vsum manifest","version":{version},"content":{content}}}"#)
    };
    for (content, is_limit) in [
        (format!(r#"{{"label":{{"name":[{names}]}}}}"#), true),
        (format!(r#"{{"csv":{{"columns":[{names}]}}}}"#), true),
        (format!(r#"{{"generator":[[{}]]}}"#, list("0", 100_000)), false),
        (format!(r#"{{"generator":[{}]}}"#, list("[0]", 100_000)), false),
        (format!(r#"{{"files":[{}]}}"#, list(r#"["a",0,0,0]"#, 100_000)), false),
        (format!(r#"{{"table":{{"columns":[{unprintable}]}}}}"#), false),
        (format!(r#"{{"rows":{unprintable}}}"#), false),
        (format!(r#"{{{unprintable}:0}}"#), false),
        (r#"{"a":"#.repeat(100_000), false),
    ] {
        let read = |version| Manifest::from_json(document(version, &content).as_bytes());
        if is_limit {
            refused(read(2), ErrorKind::Limit, "columns of text");
        } else {
            // The parser's errors give a line instead.
            refused(read(2), ErrorKind::Malformed, "at byte");
        }
        refused(read(13), ErrorKind::Version, "version 13");
    }
}

#[test]
fn a_large_manifest_that_is_cut_short_says_so() {
    let json = json_of(&Manifest::new(&bytes_code(3, 2), 1, [[7]; 2000]).unwrap());
    for end in (70_000..70_150).chain(json.len() - 20..json.len() - 1) {
        refused(Manifest::from_json(&json.as_bytes()[..end]), ErrorKind::Malformed, "truncated");
    }
}

#[test]
fn encode_warns_of_a_large_manifest() {
    let folder = tempfile::tempdir().unwrap();
    let notes = |rows: usize| {
        let (cells, labels) = (vec![1; rows], vec!["x".repeat(1000); rows]);
        let table = Table::new().numbers("a", Numbers::Integers(&cells)).labels("text", &labels);
        let code = Code::reed_solomon(Field::P61, 3, 2).unwrap();
        let store = Store::encode(table, folder.path().join(rows.to_string()), &code);
        store.unwrap().typed_notes().to_vec()
    };
    assert_eq!(notes(4000), []);
    let [note] = &notes(4300)[..] else { panic!("there should be one note") };
    assert_eq!(note.level, Level::Warning);
    assert!(note.to_string().contains("4.2 MiB"), "{note}");
    assert!(note.message.hints().any(|hint| *hint == Hint::Name(Setting::Skip)));
}
