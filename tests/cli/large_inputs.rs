//! Inputs that are huge in one way, with a cap on memory or on the size of files.

use crate::shell::{Shell, stderr};

#[test]
fn a_key_with_millions_of_rows_is_written_without_unpacking_them_all() {
    let shell = Shell::new();
    let table = format!("k,v\n{}", "a,1\n".repeat(1_500_000));
    shell.write("in.csv", &table);
    shell.ok("encode in.csv --key k -o store");
    // Unpacked, these rows take 200 MiB. Each thread's stack counts towards the limit too.
    let run = |command: &str| {
        let output =
            shell.script(&format!("export RAYON_NUM_THREADS=1; ulimit -d 100000; vsum {command}"));
        assert!(output.status.success(), "{command}: {}", stderr(&output));
        output.stdout
    };
    assert!(run("lookup store a --threads 1") == table.as_bytes());
    assert_eq!(run("lookup store a --threads 1 --json | grep -c '\"v\": \"1\"'"), b"1500000\n");
    run("restore store -o out");
    assert!(shell.read("out/in.csv") == table.as_bytes());
}

#[test]
fn an_endless_line_is_refused_at_the_limit() {
    let shell = Shell::new();
    for (start, flags) in [
        (r"a\n", "--lines"),
        (r"caf\351\r", "--lines --encoding latin1"),
        (r"k,v\r\n", "--key k"),
        (r#"{"k":1}\n{"k":""#, "--key k"),
        (r"k,v\n", "--table"),
    ] {
        for path in ["-", "/dev/stdin"] {
            // The limit on the size of files stops a copy that would never end.
            let output = shell.script(&format!(
                "ulimit -f 80000; {{ printf '{start}'; tr '\\0' x < /dev/zero; }} | vsum encode {path} {flags} -o store"
            ));
            let said = stderr(&output);
            assert!(said.contains("line 2 is past the limit of 16 MiB"), "{start} {path}: {said}");
        }
    }
}

#[test]
fn a_line_at_the_limit_is_read_from_a_pipe() {
    let shell = Shell::new();
    let line = "x".repeat(16 << 20);
    shell.write("in", format!("a\r\n{line}\r\nb\r\n"));
    crate::shell::succeeded(shell.script("cat in | vsum encode - --lines -o store"));
    assert!(shell.text("list store").starts_with("keys\t3\n"));
    shell.write("in", format!("a\r\n{line}x\r\nb\r\n"));
    shell.fails("encode in --lines -o other", "line 2 is past the limit");
}

#[test]
fn a_manifest_that_does_not_fit_in_memory_is_an_error() {
    let shell = Shell::new();
    let file = r#"{"name":"a","message":0,"offset":0,"bytes":0}"#;
    let files = vec![file; 700_000].join(",");
    shell.write("large.json", format!(r#"{{"content":{{"contents":{{"files":[{files}]}}}}}}"#));
    let output = shell.limited("-d 60000", "list large.json");
    assert_eq!(output.status.code(), Some(1));
    assert!(stderr(&output).contains("not enough memory"), "{}", stderr(&output));
}
