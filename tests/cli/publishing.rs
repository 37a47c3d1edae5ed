//! `keygen` and `publish`, and what a feed's folder holds afterwards.

use std::{io::Write, process::Stdio, thread, time::Duration};

use crate::shell::{Shell, stderr, succeeded};

pub fn domains(numbers: std::ops::Range<u32>) -> String {
    numbers.map(|number| format!("host-{number}.example\n")).collect()
}

/// A shell with `key`, and the list `blocked` of 3,000 domains in `feed`.
pub fn published(flags: &str) -> Shell {
    let shell = Shell::in_memory();
    shell.write("dump", domains(0..3000));
    shell.ok("keygen -o key");
    shell.ok(&format!("publish feed dump --as domain --name blocked --sign key {flags}"));
    shell
}

fn count(shell: &Shell, folder: &str) -> usize {
    shell.path(folder).read_dir().unwrap().count()
}

#[test]
fn a_key_is_private_and_is_not_overwritten() {
    let shell = published("");
    assert_eq!([shell.mode("key"), shell.mode("key.pub")], [0o600, 0o644]);
    shell.fails("keygen -o key", "--force");
    shell.fails("publish feed --sign key.pub", "this is a public key");
    shell.fails("publish feed --sign dump", "not a secret key");
    let printed = shell.text("keygen -o new");
    assert!(shell.read("new.pub").ends_with(printed.as_bytes()) && printed.starts_with("RW"));
    assert!(stderr(&shell.succeeds("publish feed --sign new")).contains("another key"));
}

#[test]
fn a_dump_that_looks_like_a_mistake_needs_force() {
    let page = "<!DOCTYPE html>\n<html><body>\n404.example\n</body></html>\n";
    for (dump, flags, cause) in [
        (domains(1501..3000), "", "over half"),
        (domains(3000..9000), "", "over half"),
        ("# no entries today\n".into(), "", "empty"),
        (String::new(), "", "empty"),
        (domains(0..3000), "--lines", "of the kind"),
        (domains(0..3000), "-n 4", "4"),
    ] {
        let shell = published("");
        shell.write("dump", dump);
        shell.fails(&format!("publish feed dump --sign key {flags}"), cause);
        shell.ok(&format!("publish feed dump --sign key {flags} --force"));
    }
    let shell = published("");
    shell.write("page", page);
    shell.fails("publish feed page --sign key --skip-invalid", "web page");
    shell.fails("publish new page --lines --name page --sign key", "web page");
    shell.fails("publish feed --put page --sign key", "web page");
    shell.fails("publish feed --delete dump --sign key", "over half");
    shell.fails("publish feed dump --name other --sign key", "another folder");
    shell.fails("publish new dump --sign key", "--name");
    shell.fails("publish new dump --name ../up --sign key", "a list's name");
    shell.fails("publish feed --number 1 --sign key", "--number must be");
    shell.write("dump", domains(1500..3000));
    assert_eq!(shell.json("publish feed dump --sign key")["deleted"], 1500);
}

#[test]
fn a_release_shows_no_secret_key_and_nothing_that_was_left_out() {
    let shell = published("");
    shell.write("rows", "id,x,v\n1,secret,a\n");
    shell.ok("publish table rows --key id --skip x --name table --sign key");
    for flags in ["--key id", "--skip v"] {
        shell.fails(&format!("publish table rows {flags} --sign key"), "lacks --skip \"x\"");
    }
    shell.write("in/text", "text");
    shell.write("in/key", shell.read("key"));
    let publish = "publish in/feed in --name files --sign in/key";
    shell.fails(&format!("{publish} --force"), "in/key is the secret key");
    // The feed lies in its own input, and is no part of the next release.
    for _ in 0..2 {
        assert_eq!(shell.json(&format!("{publish} --exclude key"))["messages"], 1);
    }
    shell.fails(&format!("{publish} --exclude other"), "lacks --exclude");
}

#[test]
fn a_remembered_encoding_does_not_garble_utf_8() {
    let shell = published("");
    shell.write("old", b"caf\xe9\n");
    shell.write("new", "na\u{ef}ve\n");
    shell.ok("publish list old --lines --encoding windows-1252 --name list --sign key");
    for input in ["new", "--put new", "--delete new"] {
        shell.fails(&format!("publish list {input} --sign key"), "looks like UTF-8");
    }
    shell.ok("publish list --put new --encoding utf-8 --sign key");
    shell.ok("publish list --put old --sign key");
    shell.ok("lookup list caf\u{e9} na\u{ef}ve");
}

#[test]
fn publish_loses_no_signed_release_and_deletes_only_its_own_files() {
    let shell = published("");
    for (number, damage) in [(2, "echo 1 > feed/latest"), (4, "rm feed/latest")] {
        shell.write("new", format!("r{number}.example"));
        succeeded(shell.script(&format!("vsum publish feed --put new --sign key; {damage}")));
        shell.fails("publish feed new --sign key", "over half");
        let said = stderr(&shell.succeeds("publish feed --sign key"));
        assert!(said.contains(&format!("release {number} was signed")), "{said}");
        shell.ok(&format!("lookup feed r{number}.example host-1.example"));
    }
    for file in ["releases/7.json".to_owned(), format!("stores/{}/notes", "0".repeat(32))] {
        shell.write(&format!("site/{file}"), "mine");
        shell.fails("publish site dump --lines --name site --sign key", "is not empty");
        let follow = "--follow feed --publisher key.pub --shard 0 --listen 127.0.0.1:0";
        shell.fails(&format!("serve site {follow}"), "is not empty");
        std::fs::remove_dir_all(shell.path("site")).unwrap();
    }
    shell.write("feed/releases/5.json.minisig", "");
    shell.fails("verify feed", "5.json");
}

#[test]
fn every_kind_of_store_is_published_and_later_dumps_need_no_flags() {
    let shell = published("");
    for (name, flags, [first, second], ask, result) in [
        ("files", "", ["old", "new"], "get files data", "new"),
        ("records", "--records 2", ["abcd", "efgh"], "get records 1", "gh"),
        (
            "table",
            "--table --round 1",
            ["a,b\n1,2\n", "a,b\n3.14,4\n"],
            "sum table -w a=1,b=2",
            "sum\n11.1\n",
        ),
        (
            "rows",
            "--key id --skip x",
            ["id,x,v\n1,s,a\n", "id,x,v\n1,s,b\n"],
            "lookup rows 1",
            "id,v\n1,b\n",
        ),
    ] {
        shell.write("data", first);
        shell.ok(&format!("publish {name} data --name {name} --sign key -n 4 {flags}"));
        shell.write("data", second);
        shell.ok(&format!("publish {name} data --sign key"));
        assert_eq!(shell.json(&format!("publish {name} --sign key"))["new_bytes"], 0);
        let output = shell.succeeds(ask);
        assert!(stderr(&output).contains(&format!("release 3 of {name}, ")));
        assert_eq!(succeeded(output), result);
        assert_eq!(shell.json(&format!("list {name}"))["nodes"], 4);
    }
    shell.fails("publish table --put data --sign key", "only keys");
}

#[test]
fn a_feed_with_layers_is_verified_repaired_restored_and_pruned() {
    let shell = published("");
    shell.write("gone", domains(0..1));
    for release in 2..12 {
        shell.write("new", domains(3000 + release..3001 + release));
        let report = shell.json("publish feed --put new --delete gone --sign key");
        assert_eq!((&report["release"]["number"], &report["layers"]), (&release.into(), &1.into()));
    }
    assert_eq!([count(&shell, "feed/releases"), count(&shell, "feed/stores")], [10, 5]);
    let sound = shell.tree("feed");
    let top = shell.json("list feed")["store_id"].as_str().unwrap().to_owned();
    shell.fails(&format!("lookup feed/stores/{top} host-5.example"), "only a layer");
    shell.edit(&format!("feed/stores/{top}/shard-1"), |shard| *shard.last_mut().unwrap() ^= 1);
    shell.fails("verify feed", "shard-1");
    shell.ok("repair feed");
    assert!(shell.tree("feed") == sound);
    shell.ok("restore feed -o out");
    let again = shell.json("publish feed out/dump.txt --sign key");
    assert_eq!((&again["keys"], &again["new_bytes"]), (&3009.into(), &0.into()));
}

#[test]
fn a_publisher_that_is_killed_out_of_disk_or_second_leaves_the_last_release_whole() {
    let shell = published("");
    let before = shell.tree("feed");
    shell.write("dump", domains(0..20_000));
    for blocks in [0, 1, 64] {
        let output = shell.limited(&format!("-f {blocks}"), "publish feed dump --sign key");
        assert!(output.status.code() == Some(1) && shell.tree("feed") == before, "{blocks}");
    }
    let mut first =
        shell.command("publish feed - --sign key").stdin(Stdio::piped()).spawn().unwrap();
    // This is more than a pipe holds, so the write returns only once the reading has begun.
    first.stdin.as_mut().unwrap().write_all(domains(0..100_000).as_bytes()).unwrap();
    let second = shell.run("publish feed --sign key");
    assert!(!second.status.success() && stderr(&second).contains("another vsum is writing"));
    first.kill().and_then(|()| first.wait()).unwrap();

    for step in 0..25 {
        shell.write("dump", domains(0..3000 + 2000 * (step % 2)));
        let mut writer =
            shell.command("publish feed dump --sign key").stderr(Stdio::null()).spawn().unwrap();
        thread::sleep(Duration::from_millis(2 * u64::from(step)));
        writer.kill().and_then(|()| writer.wait()).unwrap();
        shell.ok("verify feed");
    }
    shell.ok("publish feed --sign key");
    assert!(!shell.tree("feed").keys().any(|path| path.to_string_lossy().contains("/.")));
}

#[test]
fn encode_and_publish_say_how_many_nodes_must_answer() {
    let shell = published("");
    assert!(
        stderr(&shell.succeeds("publish feed --sign key")).contains("look-up needs all 3 nodes")
    );
    assert!(
        stderr(&shell.succeeds("encode dump -n 5 -o store")).contains("needs 3 of the 5 nodes")
    );
}
