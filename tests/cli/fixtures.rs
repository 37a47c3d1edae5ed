//! Files of every released format version, which must always open. Never regenerate them.

use std::{fs, path::Path};

use crate::{
    following::{cluster, public_key, write_profile},
    shell::Shell,
};

/// A shell with a copy of one version's fixtures.
fn fixtures(version: &str) -> Shell {
    let shell = Shell::new();
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(version);
    for entry in walkdir::WalkDir::new(&root)
        .into_iter()
        .map(Result::unwrap)
        .filter(|entry| entry.file_type().is_file())
    {
        shell.write(
            entry.path().strip_prefix(&root).unwrap().to_str().unwrap(),
            fs::read(entry.path()).unwrap(),
        );
    }
    shell
}

#[test]
fn version_1_stores_open_whole() {
    let shell = fixtures("v1");
    for (store, name, original) in [
        ("files", "deep/b.txt", "files/deep/b.txt"),
        ("pack", "a.txt", "pack/a.txt"),
        ("records", "0", "records/long.txt"),
        ("table", "gold", "table/prices.csv"),
    ] {
        let sound = shell.tree(store);
        shell.ok(&format!("verify {store}"));
        let got = shell.ok(&format!("get {store} {name} --scheme star"));
        match store {
            "table" => assert_eq!(got, b"day,gold\nMon,1.5\nTue,-2\n"),
            "records" => assert_eq!(got, shell.read(&format!("originals/{original}"))[..17_000]),
            _ => assert_eq!(got, shell.read(&format!("originals/{original}"))),
        }
        shell.remove(&format!("{store}/manifest.json"));
        shell.remove(&format!("{store}/shard-0"));
        shell.ok(&format!("restore {store} -o restored/{store}"));
        shell.ok(&format!("repair {store}"));
        assert!(shell.tree(store) == sound);
    }
    assert!(shell.tree("restored") == shell.tree("originals"));
}

#[test]
fn version_1_queries_answers_and_secrets_still_work() {
    let shell = fixtures("v1");
    for (request, store, nodes) in [
        ("listed", "files", 3),
        ("mixed", "files", 3),
        ("everything", "files", 3),
        ("star", "pack", 5),
        ("column", "table", 3),
    ] {
        let answers: Vec<_> = (0..nodes).map(|node| format!("{request}/answer-{node}")).collect();
        for (node, answer) in answers.iter().enumerate() {
            assert_eq!(
                shell.ok(&format!("answer {store}/shard-{node} {request}/query-{node}")),
                shell.read(answer)
            );
        }
        assert_eq!(
            shell.ok(&format!("decode {request}/secret {}", answers.join(" "))),
            shell.read(&format!("{request}/result"))
        );
    }
    assert_eq!(shell.read("column/result"), b"day,sum\nMon,-0.025\nTue,-1001\n");
}

#[test]
fn a_newer_version_of_any_file_is_refused() {
    for (file, arguments) in [
        ("files/manifest.json", "list files"),
        ("files/manifest.json", "repair files"),
        ("mixed/secret", "decode mixed/secret mixed/answer-0"),
        ("files/shard-0", "answer files/shard-0 mixed/query-0"),
        ("mixed/query-0", "answer files/shard-0 mixed/query-0"),
        ("mixed/answer-0", "decode mixed/secret mixed/answer-0 mixed/answer-1 mixed/answer-2"),
    ] {
        let shell = fixtures("v1");
        shell.edit(file, |bytes| {
            match str::from_utf8(bytes).ok().filter(|text| text.starts_with('{')) {
                Some(json) => {
                    *bytes = json.replace("\"version\": 1", "\"version\": 5").into_bytes()
                }
                None => bytes[8] = 5,
            }
        });
        shell.fails(arguments, "format version 5");
    }
}

#[test]
fn version_2_tables_and_secrets_open() {
    let shell = fixtures("v2");
    let sound = shell.tree("table");
    shell.remove("table/manifest.json");
    shell.ok("repair table");
    assert!(shell.tree("table") == sound);
    assert_eq!(shell.text("get table gold"), "day,city,gold\nMon,Rome,0.33\nTue,Oslo,-2\n");
    assert_eq!(shell.text("lookup keyed 7"), "name,id\nAlan,7\n");
    for (request, store, result) in [
        ("rounded", "table", &b"day,city,sum\nMon,Rome,3.66\nTue,Oslo,0\n"[..]),
        ("bits", "records", b"77"),
        ("point", "records", b"77"),
        ("grouped", "records", b"77"),
        ("paths", "keyed", b"name,id\nAda,007\nEmmy,007\n"),
    ] {
        for node in 0..3 {
            let answer = shell.ok(&format!("answer {store}/shard-{node} {request}/query-{node}"));
            assert_eq!(answer, shell.read(&format!("{request}/answer-{node}")));
        }
        let answers = format!("{request}/answer-0 {request}/answer-1 {request}/answer-2");
        assert_eq!(shell.ok(&format!("decode {request}/secret {answers}")), result);
    }
}

#[test]
fn version_3_secrets_and_queries_open() {
    let (stores, requests) = (fixtures("v2"), fixtures("v3"));
    for (request, store, result) in [
        ("binned-keys", "keyed", &b"name,id\nAlan,7\nAda,007\nEmmy,007\n"[..]),
        ("binned-records", "records", b"7703779941"),
        ("several", "records", b"7703"),
        ("tagged", "records", b"77"),
        ("sums", "table", b"day,city,both,half\nMon,Rome,3.33,0.165\nTue,Oslo,2,-1\n"),
    ] {
        for node in 0..3 {
            let shard = stores.path(&format!("{store}/shard-{node}"));
            let answer = requests.ok(&format!("answer {} {request}/query-{node}", shard.display()));
            assert_eq!(answer, requests.read(&format!("{request}/answer-{node}")));
        }
        let answers = format!("{request}/answer-0 {request}/answer-1 {request}/answer-2");
        assert_eq!(requests.run(&format!("decode {request}/secret {answers}")).stdout, result);
    }
}

#[test]
fn version_3_stores_with_kinds_of_key_open() {
    let shell = fixtures("v3");
    let blocks = "first,last,name\n10.0.149.0,10.0.149.99,block-149\n10.0.0.0,10.255.255.255,all\n";
    for (store, keys, rows) in [
        ("ranges", "10.0.149.7", blocks),
        ("ranges", "2001:db8::1", "first,last,name\n2001:DB8::,2001:db8::ff,six\n"),
        ("counts", "fe05 AD78", "fe05:12\nad78\n"),
        ("domains", "a.b\u{fc}cher.example", "xn--bcher-kva.example\nexample\n"),
        ("numbers", "0.07 0", "0.07\t0.07\n0.07\t-1.5..2000\n0\t0\n0\t-1.5..2000\n"),
    ] {
        shell.ok(&format!("verify {store}"));
        assert_eq!(shell.text(&format!("lookup {store} {keys}")), rows);
    }
    let decoded = shell.run("decode spans/secret spans/answer-0 spans/answer-1 spans/answer-2");
    let blocks = blocks.replace("first", "looked_up,first").replace("\n10.", "\n10.0.149.7,10.");
    assert_eq!((decoded.status.code(), decoded.stdout), (Some(3), blocks.into()));
}

#[test]
fn version_4_stores_and_secrets_open() {
    let shell = fixtures("v4");
    assert_eq!(shell.text("get floats small"), "small\n0.000333333333\n");
    let answers = "sum/answer-0 sum/answer-1 sum/answer-2";
    assert_eq!(shell.text(&format!("decode sum/secret {answers}")), "sum\n666666666000000000000\n");
    shell.fails("lookup hashes abcdef", "the store's hashes have 4");
    shell.write("put", "hash:note:owner\n0123:new:Bob\n");
    shell.ok("update hashes --put put -o new");
    assert_eq!(shell.text("lookup new abcd 0123"), "hash,note\nabcd,old\n0123,new\n");
}

#[test]
fn version_4_trees_and_tags_open() {
    let shell = fixtures("v4");
    shell.ok("verify tree");
    assert_eq!(shell.text("get tree 177 3"), "7703");
    for (request, result) in [("proven", &b"7703"[..]), ("folded", b"\x07\x04")] {
        for node in 0..3 {
            let answer = shell.ok(&format!("answer tree/shard-{node} {request}/query-{node}"));
            assert_eq!(answer, shell.read(&format!("{request}/answer-{node}")));
        }
        let answers = format!("{request}/answer-0 {request}/answer-1 {request}/answer-2");
        assert_eq!(shell.ok(&format!("decode {request}/secret {answers}")), result);
    }
}

#[test]
fn a_feed_of_version_1_is_followed_asked_and_built_on() {
    let shell = fixtures("v3");
    shell.write("key.pub", shell.read("feed.pub"));
    let servers = cluster(&shell, 3);
    let settings = format!("name = 'notes'\npublisher = {}", public_key(&shell, "key"));
    write_profile(&shell, "notes", &settings, &servers);
    let rows = format!("id,note\n7,changed\n9,{}\n200,new\n", "note 9; ".repeat(12));
    for list in ["feed", "notes.toml"] {
        assert_eq!(shell.run(&format!("lookup {list} 7 8 9 200")).stdout, rows.as_bytes());
    }
    drop(servers);
    shell.ok("verify feed");
    shell.ok("keygen -o new");
    shell.write("dump", rows);
    let report = shell.json("publish feed dump --sign new --force");
    assert_eq!(["added", "changed", "deleted"].map(|count| &report[count]), [0, 0, 147]);

    let release = String::from_utf8(shell.read("feed/releases/3.json")).unwrap();
    shell.write("feed/releases/3.json", release.replace("\"version\": 2", "\"version\": 3"));
    shell.fails("list feed", "upgrade vsum");
}

#[test]
fn a_feed_of_version_2_with_narrow_shards_is_followed_and_repaired() {
    let shell = fixtures("v4");
    shell.write("key.pub", shell.read("feed.pub"));
    let _servers = cluster(&shell, 3);
    let sum = shell.text("sum blocked.toml -w small=2,large=-1 --scheme star");
    assert_eq!(sum, "sum\n2147483650\n-2147483651\n");
    let sound = shell.tree("feed");
    let shard = sound.keys().find(|path| path.ends_with("shard-0")).unwrap();
    fs::remove_file(shell.path("feed").join(shard)).unwrap();
    shell.ok("repair feed");
    assert!(
        sound
            .iter()
            .all(|(path, bytes)| fs::read(shell.path("feed").join(path)).unwrap() == *bytes)
    );
}

#[test]
fn manifests_and_secrets_are_written_in_the_newest_version() {
    let shell = Shell::new();
    shell.write("in", "1\n");
    for (flags, wanted) in [("--pack", "--name in"), ("--lines", "--key 1")] {
        shell.ok(&format!("encode in {flags} -o store --force"));
        shell.ask(wanted, 0);
        for file in ["store/manifest.json", "q/secret"] {
            let document: serde_json::Value = serde_json::from_slice(&shell.read(file)).unwrap();
            assert_eq!(document["version"], 4, "{flags}");
        }
    }
}

#[test]
fn a_manifest_that_is_written_again_keeps_its_version_and_every_byte() {
    for version in ["v1", "v2", "v3", "v4"] {
        let mut manifests = fixtures(version).tree(".");
        manifests.retain(|path, _| path.ends_with("manifest.json"));
        assert!(!manifests.is_empty());
        for (path, stored) in manifests {
            let mut written = Vec::new();
            vsum::Manifest::from_json(&stored).unwrap().write_json(&mut written).unwrap();
            assert!(written == stored, "{version}: {}", path.display());
        }
    }
}

#[test]
fn a_version_that_was_changed_to_another_known_one_is_found_and_repaired() {
    let shell = fixtures("v1");
    let sound = shell.tree("files");
    let manifest = String::from_utf8(shell.read("files/manifest.json")).unwrap();
    shell.write("files/manifest.json", manifest.replace("\"version\": 1", "\"version\": 3"));
    std::fs::remove_file(shell.path("files/shard-0")).unwrap();
    let report = shell.run("verify files");
    let said = String::from_utf8([report.stdout, report.stderr].concat()).unwrap();
    assert!(!report.status.success() && said.contains("its format version is not"), "{said}");
    shell.ok("repair files");
    assert!(shell.tree("files") == sound);
}
