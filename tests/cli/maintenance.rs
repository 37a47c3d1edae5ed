//! `verify`, `repair` and `restore`, and writers that are interrupted.

use std::{
    fs::{self, File},
    os::unix::fs::symlink,
    process::Stdio,
    thread,
    time::Duration,
};

use itertools::Itertools;

use crate::shell::{Shell, noise, stderr};

/// Damages the store, and checks that `verify` says so and that `restore` and `repair` undo it.
#[track_caller]
fn survives(shell: &Shell, cause: &str, damage: impl FnOnce()) {
    let sound = shell.tree("store");
    damage();
    shell.fails("verify store", cause);
    shell.ok("restore store -o out");
    assert!(shell.tree("out") == shell.tree("in"));
    fs::remove_dir_all(shell.path("out")).unwrap();
    shell.ok("repair store");
    assert!(shell.tree("store") == sound);
}

fn lose(shell: &Shell, nodes: &[usize]) {
    nodes.iter().for_each(|node| shell.remove(&format!("store/shard-{node}")));
}

#[test]
fn every_loss_that_the_code_covers_is_repaired_and_no_other() {
    for (nodes, need) in [(2, 1), (3, 2), (5, 2), (5, 3)] {
        let shell = Shell::with_store(&[9000, 1], &format!("-n {nodes} -k {need}"));
        for lost in (1..=nodes - need).flat_map(|count| (0..nodes).combinations(count)) {
            survives(&shell, &format!("shard-{}: the shard is missing", lost[0]), || {
                lose(&shell, &lost)
            });
        }
        lose(&shell, &(need - 1..nodes).collect_vec());
        shell.fails("repair store", "too little is left");
        shell.fails("restore store -o out", "too little is left");
        assert!(!shell.path("out").exists());
    }
    let shell = Shell::with_store(&[100_000], "-n 18 -k 9");
    survives(&shell, "shard-16", || lose(&shell, &[0, 1, 2, 5, 7, 9, 10, 14, 16]));
}

#[test]
fn shards_that_are_present_but_wrong_are_named_and_repaired() {
    let shell = Shell::with_store(&[60_000, 50_000], "-n 4 -k 2");
    shell.ok("encode in -o other -n 4 -k 2");
    let shard = |node| format!("store/shard-{node}");
    let length = shell.read("store/shard-0").len();
    let copy = |from: &str, to: &str| shell.write(to, shell.read(from));
    survives(&shell, "shard-1", || {
        (0..2).for_each(|node| shell.write(&shard(node), noise(length, 9)))
    });
    survives(&shell, "another store", || copy("other/shard-2", &shard(2)));
    survives(&shell, "misplaced", || copy(&shard(0), &shard(1)));
    survives(&shell, "too long", || shell.edit(&shard(3), |bytes| bytes.push(0)));
    survives(&shell, "misplaced", || {
        let shards = (0..4).map(|node| shell.read(&shard(node))).collect_vec();
        (0..4).for_each(|node| shell.write(&shard(node), &shards[(node + 1) % 4]));
    });
    survives(&shell, "damaged", || {
        (0..4).for_each(|node| {
            shell.edit(&shard(node), |bytes| bytes[8192 + node * 4096..][..8000].fill(0))
        });
    });
    survives(&shell, "manifest.json", || {
        shell.remove("store/manifest.json");
        lose(&shell, &[0, 3]);
    });
    survives(&shell, "manifest.json", || shell.edit("store/manifest.json", |json| json[200] ^= 1));
    survives(&shell, "manifest belongs to another", || {
        copy("other/manifest.json", "store/manifest.json")
    });
    survives(&shell, "shard-3", || {
        (0..4).for_each(|node| shell.edit(&shard(node), |bytes| bytes[20] ^= 1))
    });
}

#[test]
fn a_flip_or_a_cut_in_any_part_of_a_shard_is_found() {
    let shell = Shell::with_store(&[100], "");
    let sound = shell.read("store/shard-1");
    for length in 0..sound.len() {
        shell.write("cut", &sound[..length]);
        assert!(
            vsum::Shard::open(shell.path("cut")).unwrap_err().to_string().contains("truncated"),
            "{length}"
        );
    }
    for at in
        [0, 8, 12, 100, 4095, 4096, 4104, 8191, 8192, 8241, 8242, sound.len() - 9, sound.len() - 1]
    {
        survives(&shell, "shard-1", || shell.edit("store/shard-1", |bytes| bytes.truncate(at)));
        survives(&shell, "shard-1", || {
            shell.edit("store/shard-1", |bytes| bytes[at] ^= 2);
            shell.fails("verify store/shard-1", "shard-1");
        });
    }
    shell.write("lone", &sound);
    shell.ok("verify lone");
}

#[test]
fn restore_stays_inside_its_folder() {
    let shell = Shell::new();
    shell.write("in/sub/file", "text");
    shell.ok("encode in -o store");
    shell.write("out/kept", "");
    shell.write("outside/kept", "");
    symlink("../outside", shell.path("out/sub")).unwrap();
    shell.fails("restore store -o out --force", "in the way");
    shell.remove("out/sub");
    shell.ok("restore store -o out");
    shell.fails("restore store -o out", "--force");
    shell.ok("restore store -o out --force");
    assert_eq!(shell.tree("out").len(), 2);

    // A forged manifest has a right checksum, and no shard's header speaks against it.
    lose(&shell, &[0, 1, 2]);
    let json = String::from_utf8(shell.read("store/manifest.json")).unwrap();
    for name in ["../escaped", "/escaped", "a/../../escaped", ""] {
        let content = json
            .split_once("\"content\":")
            .unwrap()
            .1
            .split_whitespace()
            .collect::<String>()
            .replace("sub/file", name);
        let checksum = blake3::hash(content.strip_suffix('}').unwrap().as_bytes());
        shell.write("store/manifest.json", format!(r#"{{"format":"vsum manifest","version":1,"checksum":"{checksum}","content":{content}"#));
        shell.fails("restore store -o new", "outside the folder");
    }
}

#[test]
fn a_second_writer_is_refused() {
    let shell = Shell::with_store(&[10], "");
    let writer = File::open(shell.path("store")).unwrap();
    writer.lock().unwrap();
    shell.fails("repair store", "another vsum is writing");
    shell.fails("encode in -o store --force", "another vsum is writing");
}

#[test]
fn a_killed_writer_leaves_the_old_state_or_the_new() {
    let shell = Shell::with_store(&[6 << 20, 5 << 20], "");
    let killed = |arguments: &str, milliseconds| {
        let mut child =
            shell.command(arguments).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        thread::sleep(Duration::from_millis(milliseconds));
        child.kill().unwrap();
        child.wait().unwrap();
    };
    for milliseconds in [2, 5, 10, 15, 20, 30, 45, 70] {
        killed("encode in -o store --force", milliseconds);
        shell.ok("verify store");
        let sound = shell.tree("store");
        lose(&shell, &[1]);
        killed("repair store", milliseconds);
        assert!(
            !shell.path("store/shard-1").exists() || shell.run("verify store").status.success()
        );
        shell.ok("repair store");
        assert!(shell.tree("store") == sound);
        killed("restore store -o out", milliseconds);
        if shell.path("out").exists() {
            assert!(shell.tree("out") == shell.tree("in"));
            fs::remove_dir_all(shell.path("out")).unwrap();
        }
    }
}

#[test]
fn a_full_disk_changes_nothing() {
    let shell = Shell::with_store(&[1 << 20], "");
    lose(&shell, &[2]);
    let before = shell.tree("");
    for arguments in ["encode in -o store --force", "repair store", "restore store -o out"] {
        let output = shell.limited("-f 100", arguments);
        assert!(
            output.status.code() == Some(1) && stderr(&output).contains("too large"),
            "{}",
            stderr(&output)
        );
        assert!(shell.tree("") == before);
    }
}
