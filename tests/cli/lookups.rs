//! Look-ups among many records, through the command line and real nodes.

use itertools::iproduct;

use crate::{
    nodes::{Server, get_named, response, start, urls},
    shell::{Shell, noise, stderr},
};

const RECORD: usize = 50;
/// The last record is short, and no group size divides the count.
const BYTES: usize = 20_011 * RECORD - 7;

fn records(flags: &str) -> (Shell, Vec<u8>) {
    let shell = Shell::new();
    let data = noise(BYTES, 1);
    shell.write("data", &data);
    shell.ok(&format!("encode data --records {RECORD} -o store {flags}"));
    (shell, data)
}

#[test]
fn records_files_and_columns_come_back_in_every_look_up() {
    let (shell, data) = records("-n 5 -k 2");
    let servers =
        start(&shell, 5, |node| if node == 1 { "--no-mmap".into() } else { String::new() });
    let flags = ["", "--scheme point", "--scheme bits --lying 1", "--colluding 2 --silent 1"];
    for (flags, (record, expected)) in
        iproduct!(flags, data.chunks(RECORD).enumerate().step_by(10_005))
    {
        assert_eq!(shell.ok(&format!("get store {record} {flags}")), expected);
        assert_eq!(shell.ok(&get_named(&record.to_string(), &urls(&servers), flags)), expected);
    }
    assert!(stderr(&shell.succeeds("get store 7")).starts_with("bits: "));
    shell.fails("sum store --weights 7=1 --scheme bits", "no sum");

    shell.write("in/a", "one");
    shell.write("in/b", "and another");
    shell.write("t.csv", "day,a,b\nMon,1.5,-2\n");
    for scheme in ["bits", "point"] {
        for (input, name, expected) in [
            ("in", "a", "one"),
            ("in --pack", "b", "and another"),
            ("t.csv --table", "b", "day,b\nMon,-2\n"),
            ("t.csv --table --field 101", "a", "day,a\nMon,1.5\n"),
        ] {
            shell.ok(&format!("encode {input} -o store --force"));
            shell.ask(&format!("--name {name} --scheme {scheme}"), 3);
            assert_eq!(shell.text("decode q/secret a2 a0 a1"), expected);
        }
    }
}

#[test]
fn explain_shows_every_look_up_and_what_point_rests_on() {
    let said = Shell::new().text("explain -m 4194304 --bytes 256");
    let line = |start: &str| said.lines().find(|line| line.starts_with(start)).unwrap();
    assert!(
        line("bits ").contains("48.34 KiB") && line("star, sum ").contains("84.00 MiB"),
        "{said}"
    );
    assert!(
        line("point:").contains("AES") && said.contains("`get` uses bits, and `sum` uses star")
    );
    assert!(Shell::new().text("explain -m 9 --scheme point").contains("`sum` is refused"));
}

#[test]
fn waiting_look_ups_share_a_pass() {
    let shell = Shell::new();
    shell.write("data", noise(64 << 20, 2));
    shell.ok("encode data --records 4096 -o store");
    shell.ask("--name 5", 1);
    let server = Server::start(&shell, "store/shard-0 --threads 1 --no-mmap");
    let shares = |_| {
        let waiting = [(); 24].map(|()| server.begin(&shell.read("q/query-0")));
        assert!(waiting.into_iter().all(|stream| response(stream) == (200, shell.read("a0"))));
        server.metric("vsum_passes_total") < server.metric("vsum_pass_queries_total")
    };
    assert!((0..20).any(shares));
}

#[test]
fn many_records_come_back_in_one_request() {
    let (shell, data) = records("");
    let servers =
        start(&shell, 3, |node| if node == 1 { "--no-mmap".into() } else { String::new() });
    let numbers: Vec<_> = (0..300).map(|index| 20_010 - index * 67 % 20_000).collect();
    let records: Vec<_> = data.chunks(RECORD).collect();
    let expected = numbers.iter().map(|&number| records[number]).collect::<Vec<_>>().concat();
    shell.write("names", numbers.iter().map(|number| format!("{number}\r\n")).collect::<String>());
    let output = shell.succeeds(&get_named("--names-file names", &urls(&servers), "--scheme bins"));
    assert!(output.stdout == expected);
    assert!(
        stderr(&output).contains("\nbins: ") && stderr(&output).contains("300 checked messages")
    );
    servers[0].reaches("vsum_answers_total", 1);
    assert_eq!(shell.ok("get store 20010 3"), [records[20_010], records[3]].concat());
    shell.ask("--names-file names", 3);
    assert!(shell.ok("decode q/secret a0 a1 a2") == expected);
    shell.fails("get store 3 20011", "there is no record");

    let costly = shell.succeeds("get store --names-file names --scheme star");
    assert!(
        stderr(&costly).contains("warning: this moves more bytes than downloading the whole store")
    );
    assert!(
        shell.text("explain -m 4194304 --bytes 256 --count 300").contains("`get` of 300 uses bins")
    );

    shell.write("in/a", "one");
    shell.write("in/b", "and another");
    shell.ok("encode in --pack -o store --force");
    assert_eq!(shell.text("get store b a b --scheme bins"), "and anotheroneand another");
}
