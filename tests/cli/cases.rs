//! Tables and weights as people have them: each gives its right result, or a refusal whose flags work.

use std::{fs, path::Path, process::Output};

use crate::shell::{Shell, stderr};

/// A shell with every file of `tests/cases`, and `prices.csv` encoded as `prices`.
fn cases() -> Shell {
    let shell = Shell::new();
    for entry in fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cases")).unwrap() {
        let path = entry.unwrap().path();
        shell.write(path.file_name().unwrap().to_str().unwrap(), fs::read(&path).unwrap());
    }
    shell.ok("encode prices.csv --table -o prices");
    shell
}

fn encode(name: &str) -> String {
    format!("encode --table -o store --force {name}")
}

/// The sets of flags that a message suggests, as a shell would split them.
fn suggestions(message: &str) -> Vec<Vec<String>> {
    let flags_of = |part: &str| {
        let mut words = shlex::Shlex::new(&part[part.find("--")?..]);
        let pairs = std::iter::from_fn(|| {
            Some([words.next().filter(|word| word.starts_with("--"))?, words.next()?])
        });
        Some(pairs.flatten().collect())
    };
    let found: Vec<Vec<_>> = message.split(", or ").filter_map(flags_of).collect();
    assert_eq!(
        found.concat().len(),
        2 * message.matches(" --").count(),
        "a flag without its value: {message}"
    );
    found
}

/// Runs a command that must be refused, and then with each of the suggestions, which must all work.
#[track_caller]
fn follow(shell: &Shell, command: &str) -> Vec<(Vec<String>, Output)> {
    let refused = shell.run(command);
    assert_eq!(refused.status.code(), Some(1), "{command}: {}", stderr(&refused));
    let run = |flags: Vec<String>| {
        // A suggestion takes the place of the same flag at the command's end.
        let kept = command.split(&format!("{} ", flags[0])).next().unwrap();
        let output = shell.command(kept).args(&flags).output().unwrap();
        assert!(output.status.success(), "{} {flags:?}: {}", stderr(&refused), stderr(&output));
        (flags, output)
    };
    suggestions(&stderr(&refused)).into_iter().map(run).collect()
}

#[test]
fn no_row_is_dropped_padded_or_taken_for_a_header() {
    let shell = cases();
    shell.fails("sum prices --weights-file weight-taken-for-header.csv", "line 1");
    shell.fails(&encode("rows-taken-for-title.csv"), "line 2");
    shell.fails(&encode("data-row-taken-for-header.csv"), "line 2");
    shell.fails(&encode("short-row.csv --missing zero"), "line 3");
}

#[test]
fn text_columns_come_back_with_the_results() {
    let shell = cases();
    for (file, column, result) in [
        ("numeric-key.csv", "people", "zip,people\n01234,10\n00501,20\n"),
        ("two-text-columns.csv --label code", "v", "name,code,v\nNorth,N,1\nSouth,S,2\n"),
        ("two-text-columns.csv --skip name --label code", "V", "code,v\nN,1\nS,2\n"),
        ("pandas-index.csv", "a", ",day,a\n0,Mon,1.5\n1,Tue,2\n"),
        ("r-row-names.csv", "x", ",x\nr1,1.5\nr2,3\n"),
        ("r-row-names.csv", "y", ",y\nr1,2\nr2,4\n"),
        ("space-separated.csv --delimiter space", "b", "b\n200\n400\n"),
        ("other-missing-mark.csv --missing-mark *** --missing zero", "a", "day,a\nMon,0\nTue,2\n"),
        ("float-noise-encode.csv --round 6", "a", "day,a\nMon,0.3\nTue,12.5\n"),
    ] {
        shell.ok(&encode(file));
        assert_eq!(shell.text(&format!("get store {column}")), result, "{file}");
        shell.ask(&format!("--name {column}"), 3);
        assert_eq!(shell.text("decode q/secret a0 a1 a2"), result, "{file}");
    }
    shell.ok(&encode("two-text-columns.csv --label code"));
    shell.ok("restore store -o out");
    assert_eq!(shell.read("out/two-text-columns.csv"), shell.read("two-text-columns.csv"));
}

#[test]
fn rounding_is_asked_for_recorded_and_bounded() {
    let shell = cases();
    let warning = stderr(&shell.succeeds(&encode("float-noise-sum.csv")));
    assert!(warning.contains("warning") && warning.contains("--round 8"), "{warning}");
    shell.fails("sum store --weights a=0.5,b=0.5", "encode the table again with --round 8");
    shell.ok(&encode("float-noise-sum.csv --round 8"));
    shell.ok("sum store --weights a=0.5,b=0.5");

    let summary = stderr(&shell.succeeds(&encode("float-noise-sum.csv --round 6")));
    assert!(
        summary.contains("greatest error in a cell is 0.0000005") && !summary.contains("warning")
    );
    assert!(shell.text("list store --json").contains("\"round\": 6"));
    let sum = shell.succeeds("sum store --weights a=0.5,b=0.5");
    assert_eq!(sum.stdout, b"day,sum\nMon,0.65\nTue,5.75\n");
    assert!(stderr(&sum).ends_with("rounding is 0.00000025\n"), "{}", stderr(&sum));
    assert!(!stderr(&shell.succeeds("get store b")).contains("rounding"));

    assert_eq!(
        shell.text("sum prices --weights-file series-weights.csv"),
        "day,sum\nMon,26.5625\n"
    );
    shell.fails("sum prices --weights-file float-weights.csv", "column \"a\"");
    shell.ask("--weights a=1e-70,b=0.1234565 --round 6", 3);
    let decoded = shell.succeeds("decode q/secret a0 a1 a2");
    assert_eq!(decoded.stdout, b"day,sum\nMon,0.123456\nTue,0.246912\n");
    assert!(stderr(&decoded).ends_with("rounding is 0.00000575000025\n"), "{}", stderr(&decoded));
    assert_eq!(
        shell.text("sum prices --weights-file float-weights.csv --round 6"),
        "day,sum\nMon,34.74996725\n"
    );
}

#[test]
fn every_flag_that_a_refusal_suggests_mends_that_file() {
    let shell = cases();
    for (name, count) in [
        ("rows-taken-for-title", 1),
        ("data-row-taken-for-header", 1),
        ("short-row", 0),
        ("space-separated", 2),
        ("other-missing-mark", 1),
        ("float-noise-encode", 1),
    ] {
        assert_eq!(follow(&shell, &encode(&format!("{name}.csv"))).len(), count, "{name}");
    }
    for (table, flags, count) in [
        (&b"a;b\n1,234;5\n"[..], "", 2),
        (b"a;b\n1,5;2\n1.5;2\n", "", 2),
        (b"k,a\nx,1.5\n", "--decimal comma", 1),
        (b"k,a,b\nx,,1\ny,-inf,it's\nz,2,3\nw,4,5\n", "", 1),
        (b"k,a,-b c\nx,1,5%\ny,2,6%\n", "", 2),
        (b"k,a,\"b\x1b\"\nx,1,$5\n", "", 2),
        (b"k,a,\nx,1,note\ny,2,\nz,3,\n", "", 2),
        (b"k,a,a\nx,1,2\n", "", 1),
        (b"Mon,12,13\nTue,3,4\n", "", 2),
        (b"value\n1,5\n2,5\n", "", 2),
        (b"a:b\n1:2\n", "", 1),
        (b"k,a,b\nx,1,y\n", "", 2),
        (b"k,a,b\nx,1,01\n", "", 3),
        (b"k,a,b\nx,1e30,1\n", "", 1),
        (b"k,a\nx,123456.789012\n", "--field p31", 2),
        (b"k,a\nx,12345678901\n", "--field p31", 1),
    ] {
        shell.write("t.csv", table);
        assert_eq!(
            follow(&shell, &encode(&format!("t.csv {flags}"))).len(),
            count,
            "{}",
            table.escape_ascii()
        );
    }
    for (weights, count) in [
        ("a,\nb,1\n", 1),
        ("a;1,234\n", 2),
        ("fund,10y\na,1\n", 1),
        ("a,1e-70\nb,0.123456\n", 1),
        ("a,1e30\n", 0),
    ] {
        shell.write("w.csv", weights);
        assert_eq!(follow(&shell, "sum prices --weights-file w.csv").len(), count, "{weights}");
    }
    assert_eq!(follow(&shell, "sum prices --weights-file float-weights.csv").len(), 1);
    shell.write("c.csv", "function,a,b\nf,1,\ng,0.3333333333333333,1\n");
    assert_eq!(follow(&shell, "sum prices --catalogue c.csv --function f").len(), 1);
    assert_eq!(follow(&shell, "sum prices --catalogue c.csv --function g --missing zero").len(), 1);
}
