//! Output into folders and files that exist, and stores of more shards than may be open.

use std::{
    fs,
    io::Write,
    os::unix::fs::{MetadataExt, chown, symlink},
    process::Stdio,
};

use crate::shell::{NOBODY, Shell, is_root, noise, stderr, succeeded};

/// Each command that fills a folder, without its `-o`, and a file that it writes.
const WRITERS: [(&str, &str); 3] =
    [("encode in", "shard-0"), ("restore store", "0"), ("query store --name 0", "secret")];

fn names(shell: &Shell, folder: &str) -> Vec<String> {
    let entries = fs::read_dir(shell.path(folder)).unwrap();
    let mut names: Vec<_> =
        entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

/// When the tests run as root, makes a file somebody else's.
fn give_away(shell: &Shell, name: &str) {
    if is_root() {
        chown(shell.path(name), Some(NOBODY), Some(NOBODY)).unwrap();
    }
}

/// The mode, owner and group.
fn access(shell: &Shell, name: &str) -> [u32; 3] {
    let found = shell.path(name).metadata().unwrap();
    [shell.mode(name), found.uid(), found.gid()]
}

fn inode(shell: &Shell, name: &str) -> u64 {
    shell.path(name).metadata().unwrap().ino()
}

#[test]
fn a_folder_that_exists_is_filled_and_keeps_its_mode_owner_and_lost_and_found() {
    for (command, file) in WRITERS {
        let shell = Shell::with_store(&[100, 50], "");
        shell.write("out/lost+found/#12", "kept");
        shell.set_mode("out", 0o700);
        give_away(&shell, "out");
        let before = (inode(&shell, "out"), access(&shell, "out"));
        for flag in ["", "--force"] {
            shell.ok(&format!("{command} -o out {flag}"));
            assert_eq!((inode(&shell, "out"), access(&shell, "out")), before, "{command}");
            assert!(shell.path("out").join(file).is_file());
            assert_eq!(shell.read("out/lost+found/#12"), b"kept");
            assert!(!names(&shell, "out").iter().any(|name| name.starts_with('.')));
        }
        shell.fails(&format!("{command} -o out"), "--force");
    }
}

#[test]
fn ones_own_folder_under_a_read_only_parent_is_filled() {
    for (command, file) in WRITERS {
        let shell = Shell::with_store(&[100, 50], "");
        succeeded(shell.script_unprivileged(&format!(
            "mkdir -p parent/out/lost+found
             trap 'chmod 755 parent parent/out/lost+found' EXIT
             chmod 0 parent/out/lost+found
             chmod 555 parent
             vsum {command} -o parent/out
             vsum {command} -o parent/out --force"
        )));
        assert!(shell.path("parent/out").join(file).is_file());
    }
}

#[test]
fn the_current_folder_is_filled_under_the_shell_that_is_in_it() {
    for (command, file) in WRITERS {
        let shell = Shell::with_store(&[100, 50], "");
        let command = command.replacen(' ', " ../", 1);
        let listing = succeeded(shell.script(&format!(
            "mkdir out; cd out; vsum {command} -o .; vsum {command} -o . --force; ls"
        )));
        assert!(listing.lines().any(|name| name == file), "{command}: {listing}");
    }
}

#[test]
fn overlapping_or_impossible_folders_are_refused_and_a_store_among_the_input_is_skipped() {
    let shell = Shell::with_store(&[100], "");
    symlink("nowhere", shell.path("dangling")).unwrap();
    shell.fails("encode . -o . --force", "both the input and the store");
    shell.fails("encode store/shard-0 -o store --force", "lies in the store");
    shell.fails("encode in -o . --force", "choose another -o");
    for (command, _) in WRITERS {
        shell.fails(&format!("{command} -o dangling"), "not a folder");
        shell.fails(&format!("{command} -o in/0 --force"), "not a folder");
    }
    for _ in 0..2 {
        shell.ok("encode in -o in/store --force");
        assert_eq!(shell.text("list in/store"), "0\t100\n");
    }
}

#[test]
fn unfinished_output_is_private_and_inside_the_folder_and_the_next_writer_clears_it() {
    let shell = Shell::with_store(&[100], "");
    let old = shell.text("list store");
    let mut writer =
        shell.command("encode - -o store --force").stdin(Stdio::piped()).spawn().unwrap();
    // This is more than a pipe holds, so the write returns only once the copying has begun.
    writer.stdin.as_mut().unwrap().write_all(&noise(2 << 20, 0)).unwrap();
    assert_eq!(shell.mode("store/.vsum-partial") & 0o077, 0);
    assert_eq!(names(&shell, ""), ["in", "store"]);
    shell.fails("encode in -o store --force", "another vsum is writing");
    writer.kill().unwrap();
    writer.wait().unwrap();

    shell.write("store/.vsum-partial/shard-9", "half written");
    shell.ok("verify store");
    assert_eq!(shell.text("list store"), old);
    shell.ok("encode in -o store --force");
    assert_eq!(names(&shell, "store"), ["manifest.json", "shard-0", "shard-1", "shard-2"]);
}

#[test]
fn force_and_repair_keep_the_access_to_the_files_that_they_replace() {
    let shell = Shell::with_store(&[100, 50], "");
    shell.write("in/sub/deep", "text");
    shell.ok("encode in -o store --force");
    shell.ok("restore store -o out");
    shell.ask("--name 0", 1);
    shell.write("result", "");
    let modes = [
        ("store/manifest.json", 0o664),
        ("store/shard-0", 0o440),
        ("store/shard-2", 0o600),
        ("out/0", 0o755),
        ("out/sub", 0o750),
        ("out/sub/deep", 0o600),
        ("result", 0o640),
        ("a0", 0o660),
        ("q/query-0", 0o400),
    ];
    for (name, mode) in modes {
        shell.set_mode(name, mode);
        give_away(&shell, name);
    }
    shell.set_mode("q/secret", 0o644);
    shell.set_mode("q/query-1", 0o666);
    shell.set_mode("out/1", 0o4755);
    let all_access = || modes.map(|(name, _)| (name, access(&shell, name)));
    let before = all_access();

    shell.ok("encode in -o store --force -n 5");
    shell.ok("restore store -o out --force");
    shell.ok("get store 0 -o result --force");
    shell.ask("--name 1", 1);
    shell.edit("store/shard-2", |shard| shard[0] ^= 1);
    shell.remove("store/shard-3");
    shell.ok("repair store");

    assert_eq!(all_access(), before);
    assert_eq!(shell.read("result"), shell.read("in/0"));
    for added in ["store/shard-3", "store/shard-4"] {
        assert_eq!(access(&shell, added), access(&shell, "store/shard-0"));
    }
    for private in ["q/secret", "q/query-1", "q/query-4"] {
        assert_eq!(shell.mode(private), 0o600);
    }
    assert_eq!(shell.mode("out/1"), 0o755);
}

#[test]
fn a_group_that_cannot_be_kept_does_not_pass_its_rights_to_another() {
    let shell = Shell::with_store(&[100], "");
    succeeded(shell.script_unprivileged("touch result; chmod 664 result"));
    // Only root can set up a file in a group that its owner is not in.
    if is_root() {
        chown(shell.path("result"), None, Some(0)).unwrap();
    }
    succeeded(shell.script_unprivileged("vsum get store 0 -o result --force"));
    assert_eq!(shell.mode("result"), if is_root() { 0o644 } else { 0o664 });
}

#[test]
fn restore_refuses_a_read_only_subfolder_before_it_changes_a_file() {
    let shell = Shell::new();
    shell.write("in/first", "text");
    shell.write("in/sub/last", "text");
    shell.ok("encode in -o store");
    let output =
        shell.script_unprivileged("mkdir -p out/sub; chmod 555 out/sub; vsum restore store -o out");
    assert!(stderr(&output).contains("out/sub: Permission denied"), "{}", stderr(&output));
    assert_eq!(names(&shell, "out"), ["sub"]);
}

/// A shell whose `store` of five shards was being replaced by one of three when the writer died.
/// `new` is a copy of that store, and `in` is its input. The unit tests stop at every other step.
fn interrupted(is_moving: bool) -> Shell {
    let shell = Shell::with_store(&[100, 50], "-n 5 -k 3");
    shell.write("in/0", "new");
    shell.ok("encode in -o new");
    succeeded(shell.script("cp -R new store/.vsum-ready"));
    if is_moving {
        succeeded(shell.script(
            "cd store; rm shard-3 shard-4; mv .vsum-ready .vsum-moving; mv .vsum-moving/shard-0 .",
        ));
    }
    shell
}

#[test]
fn every_command_finishes_a_replacement_that_was_cut_short() {
    for is_moving in [false, true] {
        for command in [
            "list store",
            "list store/manifest.json",
            "get store 0",
            "verify store",
            "repair store",
            "restore store -o out",
            "query store --name 0 -o q",
        ] {
            let shell = interrupted(is_moving);
            shell.ok(command);
            assert!(shell.tree("store") == shell.tree("new"), "{command}");
        }
        let shell = interrupted(is_moving);
        shell.ok("encode in -o store --force -n 2");
        assert_eq!(names(&shell, "store"), ["manifest.json", "shard-0", "shard-1"]);
        assert_eq!(shell.text("get store 0"), "new");
    }
}

#[test]
fn a_reader_that_may_not_write_finds_the_new_store() {
    for is_moving in [false, true] {
        let shell = interrupted(is_moving);
        let before = shell.tree("store");
        let said = succeeded(shell.script_unprivileged(
            "trap 'chmod -R u+w store' EXIT
             chmod -R a-w store
             vsum verify store; vsum restore store -o out; vsum list store; vsum get store 0",
        ));
        assert_eq!(said, "0\t3\n1\t50\nnew");
        assert!(shell.tree("out") == shell.tree("in") && shell.tree("store") == before);
    }
}

#[test]
fn decode_finds_a_secret_that_a_killed_query_had_still_to_move() {
    let shell = Shell::with_store(&[100, 50], "");
    shell.ask("--name 1", 3);
    succeeded(shell.script("mkdir q/.vsum-moving; mv q/secret q/.vsum-moving"));
    assert_eq!(shell.ok("decode q/secret a0 a1 a2"), shell.read("in/1"));
}

#[test]
fn every_command_takes_256_shards_with_256_open_files() {
    for need in [2, 128, 256] {
        let shell = Shell::in_memory();
        shell.write("in/0", noise(20_000, 0));
        shell.write("in/1", noise(300, 1));
        succeeded(shell.script(&format!(
            "ulimit -n 256
             vsum encode in -o store -n 256 -k {need}
             chmod 444 store/*
             vsum encode in -o store -n 256 -k {need} --force
             vsum list store
             for node in $(seq 0 255); do [ $node -ge $((256 - {need})) ] || rm -f store/shard-$node; done
             rm -f store/manifest.json
             vsum restore store -o out
             vsum repair store
             vsum verify store
             vsum get store 0 -o got
             vsum sum store --weights 0=1 -o summed"
        )));
        assert!(shell.tree("out") == shell.tree("in"));
        assert!(shell.read("got") == shell.read("in/0"));
        assert!(shell.read("summed") == shell.read("in/0"));
    }
}

#[test]
fn decode_takes_256_answers_with_256_open_files() {
    let shell = Shell::in_memory();
    shell.write("in/0", noise(20_000, 0));
    shell.write("in/1", noise(300, 1));
    shell.ok("encode in -o store -n 256 -k 2");
    // The last answer comes through a pipe, which must stay open.
    succeeded(shell.script(
        "ulimit -n 256
         vsum query store --name 0 -o q
         for node in $(seq 0 254); do vsum answer store/shard-$node q/query-$node > a$node; done
         vsum answer store/shard-255 q/query-255 | vsum decode q/secret a* /dev/stdin -o decoded",
    ));
    assert!(shell.read("decoded") == shell.read("in/0"));
}

#[test]
fn a_stranger_s_hidden_folder_replaces_nothing() {
    let shell = Shell::new();
    shell.write("in/.vsum-moving/notes", "theirs");
    shell.ok("encode in -o store");
    shell.write("home/notes", "mine");
    shell.fails("restore store -o home", "into a new folder");
    shell.ok("restore store -o new");
    shell.write("new/notes", "mine");
    shell.fails("list new", "no manifest.json");
}
