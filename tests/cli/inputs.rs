//! What `encode` reads: folders with odd things in them, `--exclude`, and standard input.

use std::{
    ffi::OsStr,
    fs,
    os::unix::{ffi::OsStrExt, fs::symlink},
};

use crate::shell::{Shell, noise, stderr, succeeded};

fn stored_names(shell: &Shell) -> String {
    let listing = shell.text("list store");
    listing.lines().map(|line| line.split('\t').next().unwrap()).collect::<Vec<_>>().join(" ")
}

/// Runs `encode`, pasting in the flag that each refusal names until none comes. Gives their number.
fn follow_advice(shell: &Shell, inputs: &str) -> usize {
    let mut command = format!("vsum encode {inputs} -o store");
    for refusals in 0..20 {
        let output = shell.script_unprivileged(&command);
        if output.status.success() {
            return refusals;
        }
        let message = stderr(&output);
        let (_, flag) = message.rsplit_once("leave it out with").expect(&message);
        command += flag.trim_end();
    }
    panic!("the advice does not help: {command}");
}

#[test]
fn each_refusal_names_an_exclude_that_mends_it_and_leaves_out_nothing_else() {
    let shell = Shell::new();
    for name in ["a.b", "kept", "sub/pipe", "sub/lost+found/kept", "x1"] {
        shell.write(&format!("in/{name}"), "text");
    }
    succeeded(shell.script(
        "cd in; mkfifo pipe; ln -s .. sub/loop; ln -s self self; ln -s lost+found closed
         mkdir -m 0 lost+found; echo text > unreadable; chmod 0 unreadable",
    ));
    let odd_names = ["x[1]", "*", "a\nb", "-it's \"$HOME\" `!` \\ {a,b}? ", "sub/é\u{202e}"];
    for name in odd_names {
        symlink("nowhere", shell.path("in").join(name)).unwrap();
    }
    // Some file systems take only UTF-8 names.
    let latin1 = shell.path("in").join(OsStr::from_bytes(b"caf\xe9"));
    let has_latin1 = fs::create_dir(&latin1).is_ok();
    if has_latin1 {
        ["one", "two"].iter().for_each(|name| fs::write(latin1.join(name), "text").unwrap());
    }
    let refusals = follow_advice(&shell, "in");
    shell.set_mode("in/lost+found", 0o700);
    assert_eq!(refusals, 6 + odd_names.len() + usize::from(has_latin1));
    assert_eq!(stored_names(&shell), "a.b kept sub/lost+found/kept sub/pipe x1");
}

#[test]
fn the_advice_also_mends_inputs_that_the_shell_listed() {
    let shell = Shell::new();
    shell.write("in/kept", "text");
    succeeded(shell.script("cd in; mkfifo pipe; ln -s nowhere link; mkdir -m 0 lost+found"));
    let refusals = follow_advice(&shell, "in/*");
    shell.set_mode("in/lost+found", 0o700);
    assert_eq!(refusals, 3);
    assert_eq!(stored_names(&shell), "kept");
    shell.fails("encode in/pipe -o other", "give - in its place");
}

#[test]
fn patterns_match_whole_components_at_any_depth_unless_anchored() {
    let shell = Shell::new();
    for name in ["a.tmp", "b", "log/c", "sub/a.tmp", "sub/b", "sub/log"] {
        shell.write(&format!("in/{name}"), "text");
    }
    for (flags, kept) in [
        ("--exclude *.tmp", "b log/c sub/b sub/log"),
        ("--exclude *.tmp --exclude b", "log/c sub/log"),
        ("--exclude log", "a.tmp b sub/a.tmp sub/b"),
        ("--exclude log/", "a.tmp b sub/a.tmp sub/b sub/log"),
        ("--exclude /*.tmp --exclude ./b", "log/c sub/a.tmp sub/b sub/log"),
        ("--exclude sub/{b,log}", "a.tmp b log/c sub/a.tmp"),
    ] {
        shell.ok(&format!("encode in -o store --force {flags}"));
        assert_eq!(stored_names(&shell), kept, "{flags}");
    }
    shell.fails("encode in -o store --force --exclude tmp", r#"--exclude "tmp" matches nothing"#);
    shell.fails("encode in -o new --exclude /*", "--exclude leaves none");
    for usage in ["--exclude [", "--exclude /", "--exclude b --table"] {
        assert_eq!(shell.run(&format!("encode in -o new {usage}")).status.code(), Some(2));
    }
}

#[test]
fn a_dash_is_standard_input_and_needs_no_temporary_folder() {
    let shell = Shell::new();
    let data = noise(300_000, 1);
    shell.write("data", &data);
    shell.write("table", "day,gold\nMon,1.5\n");
    succeeded(shell.script(
        "export TMPDIR=absent
         cat data | vsum encode - --records 1000 -o records
         cat data | vsum encode - table -o files
         cat table | vsum encode - --table -o columns
         cat table | vsum encode /dev/stdin --table -o columns --force
         vsum encode - --table -o columns --force < table",
    ));
    assert_eq!(shell.ok("get records 299"), data[299_000..]);
    assert_eq!(shell.ok("get files stdin"), data);
    assert_eq!(shell.ok("get files table"), shell.read("table"));
    shell.ok("restore columns -o out");
    assert_eq!(shell.read("out/stdin.csv"), shell.read("table"));
    shell.fails("encode - --records 10 -o new", "standard input is empty");
    shell.fails("encode - --table -o new", "stdin: the file has no rows");
    shell.fails("encode - - -o new", "read once");
}
