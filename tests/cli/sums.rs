//! `--functions` and tags.

use vsum::Manifest;
use vsum_support::{cluster::ANSWER_HEADER, forgery::Forgery};

use crate::{
    nodes::{front, start, urls},
    shell::{Shell, stderr},
};

/// A table whose row r has r in column `a`, and r + 0.5 in column `b`; and two sums of it, with their result.
fn table(flags: &str) -> (Shell, String) {
    let shell = Shell::new();
    let rows = |row: fn(i32) -> String| (0..720).map(row).collect::<String>();
    shell.write("t.csv", "day,a,b\n".to_owned() + &rows(|r| format!("d{r},{r},{r}.5\n")));
    shell.write("sums.csv", "function,a,b\ntwice,0,2\n=gap,-0.5,0.5\n");
    shell.ok(&format!("encode t.csv --table -o store {flags}"));
    (shell, "day,twice,'=gap\n".to_owned() + &rows(|r| format!("d{r},{},0.25\n", 2 * r + 1)))
}

#[test]
fn a_file_of_functions_gives_a_column_for_each() {
    let (shell, right) = table("-n 4");
    for flags in ["", "--no-authenticate", "--scheme star --colluding 2 --authenticate"] {
        assert_eq!(shell.text(&format!("sum store --functions sums.csv {flags}")), right);
        shell.ask(&format!("--functions sums.csv {flags}"), 4);
        assert_eq!(shell.text("decode q/secret a0 a1 a2 a3"), right);
    }
    let explained = shell.json("explain store --count 50");
    assert_eq!(explained["sum"], "everything");

    // The advice is what the hardest of the sums needs.
    shell
        .write("long.csv", "function,a\nsmall,1.12345678901234567\nlarge,1000.12345678901234567\n");
    shell.fails("sum store --functions long.csv", "the sum \"large\"");
    shell.fails("sum store --functions long.csv", "--round 12");
    shell.ok("sum store --functions long.csv --round 12");
}

#[test]
fn a_forging_node_is_caught_over_http() {
    let (shell, right) = table("");
    let servers = start(&shell, 3, |_| String::new());
    // Its fingerprint is zero in each of the 9 rows that `mixed` and `listed` cut both stripes into.
    let forgery = Forgery::new(Manifest::open(shell.path("store")).unwrap().shape(), 2, 18);
    let forger = front(&servers[1], move |mut posted| {
        let mut response = posted.response();
        let answer = response.windows(8).position(|magic| magic == b"VSUMANSR").unwrap();
        forgery.apply(&mut response[answer + ANSWER_HEADER..]);
        posted.send(&response);
    });
    let mut nodes = urls(&servers);
    let ask = |nodes: &[String], flags: &str| {
        format!("sum store/manifest.json {flags} --node {}", nodes.join(" --node "))
    };
    let honest = shell.succeeds(&ask(&nodes, "--functions sums.csv --scheme star"));
    let said = stderr(&honest);
    assert!(honest.stdout == right.as_bytes() && said.contains("star with 1 tag:"));
    assert!(said.contains("2 checked messages"), "{said}");

    let right = shell.text(&ask(&nodes, "-w b=2"));
    nodes[1] = forger;
    for scheme in ["--scheme star", "--scheme mixed", "--catalogue sums.csv"] {
        let fooled = shell.succeeds(&ask(&nodes, &format!("-w b=2 {scheme} --no-authenticate")));
        assert!(fooled.stdout != right.as_bytes() && !stderr(&fooled).contains("checked"));
        for wanted in ["-w b=2", "-w a=-1,b=1", "-w b=0"] {
            shell.fails(&ask(&nodes, &format!("{wanted} {scheme}")), "its tags");
        }
    }
    for wanted in ["--functions sums.csv", "-w a=1", "-w b=0"] {
        shell.fails(&ask(&nodes, wanted), "safe to ask again");
    }
}
