//! Files and records, from `encode` to a result.

use std::{fs, os::unix::fs::PermissionsExt};

use itertools::iproduct;
use vsum::Field;
use vsum_engine::unstable::testing::reference;

use crate::shell::{Shell, noise, stderr};

#[test]
fn the_demo_checks_its_result() {
    let said = Shell::new().text("demo");
    assert!(
        said.contains("in the clear: equal") && said.contains("0.994 of the capacity"),
        "{said}"
    );
}

#[test]
fn files_of_awkward_lengths_come_back_exactly() {
    for (nodes, need, lengths) in [
        (3, 2, &[0][..]),
        (5, 4, &[0, 1, 3, 5]),
        (8, 6, &[7]),
        (3, 2, &[63, 64, 65, 127, 129]),
        (3, 2, &[4095, 4097, 8191, 8193]),
        (2, 2, &[16_385, 200_001]),
        (255, 254, &[1000, 253]),
        (256, 128, &[1000, 129]),
    ] {
        let shell = Shell::with_store(lengths, &format!("-n {nodes} -k {need}"));
        for file in 0..lengths.len() {
            assert_eq!(shell.ok(&format!("get store {file}")), shell.read(&format!("in/{file}")));
        }
        shell.ok("restore store -o out");
        assert_eq!(shell.tree("out"), shell.tree("in"));
    }
}

#[test]
fn every_scheme_sums_files_of_unequal_length() {
    let shell = Shell::with_store(&[1_000_001, 300], "");
    let expected = reference::weighted_sum(
        Field::GF256,
        &[17, 201],
        &[shell.read("in/0"), shell.read("in/1")],
    );
    shell.write("catalogue.csv", "function,0,1\nx,1,0\ny,0,1\nz,17,201\n");
    for (flags, downloaded) in [
        ("--weights 0=17,1=201", 5.0 / 3.0),
        ("--weights 0=17,1=201 --scheme star", 3.0),
        ("--weights 0=17,1=201 --scheme everything", 2.0),
        ("--catalogue catalogue.csv --function z", 5.0 / 3.0),
    ] {
        assert!(shell.ok(&format!("sum store {flags}")) == expected);
        shell.ask(flags, 3);
        assert!(shell.ok("decode q/secret a2 a0 a1") == expected);
        let bytes: usize = ["a0", "a1", "a2"].map(|answer| shell.read(answer).len()).iter().sum();
        assert!(
            (bytes as f64 / expected.len() as f64 / downloaded - 1.0).abs() < 0.02,
            "{flags}: {bytes}"
        );
        shell.ok("answer store/shard-1 q/query-1 --no-mmap --threads 3 -o again --force");
        assert!(shell.read("again") == shell.read("a1"));
    }
    assert_eq!(fs::metadata(shell.path("q/secret")).unwrap().permissions().mode() & 0o077, 0);
}

#[test]
fn records_of_any_size_and_count_come_back() {
    let shell = Shell::new();
    for (size, count) in iproduct!((1..=17).chain([8193, 16_385]), [1, 2, 100]) {
        let data = noise(size * count - size / 2, 1);
        shell.write("data", &data);
        shell.ok(&format!("encode data --records {size} -o store --force"));
        for record in [0, count - 1] {
            assert_eq!(
                shell.ok(&format!("get store {record} --scheme star")),
                data.chunks(size).nth(record).unwrap()
            );
        }
    }
    shell.fails("get store 100", "numbered 0 to 99");
    shell.ok("restore store -o out");
    assert_eq!(shell.read("out/data"), shell.read("data"));
}

#[test]
fn packing_saves_the_padding_that_encode_warns_of() {
    let lengths = [50_000, 0, 1, 20_000, 29_999, 30_001, 7, 7, 7, 7, 7];
    let shell = Shell::with_store(&lengths, "--pack");
    assert!(stderr(&shell.succeeds("encode in -o loose")).contains("--pack"));
    assert!(shell.read("store/shard-0").len() * 3 < shell.read("loose/shard-0").len());
    for file in 0..lengths.len() {
        assert_eq!(shell.ok(&format!("get store {file}")), shell.read(&format!("in/{file}")));
    }
    shell.fails("sum store --weights 0=1", "without --pack");
    shell.ok("restore store -o out");
    assert_eq!(shell.tree("out"), shell.tree("in"));
}

#[test]
fn liars_are_named_and_lost_shards_are_done_without() {
    let shell = Shell::with_store(&[40_000; 9], "-n 7 -k 2");
    shell.edit("store/shard-4", |shard| shard[9000] ^= 1);
    shell.fails("get store 0 -o out", "wrong answers");
    shell.remove("store/shard-1");
    shell.fails("get store 0 -o out", "shard-1");
    // The lie shows unless its coefficient is zero in every round; several flips make that remote.
    shell.edit("store/shard-4", |shard| {
        (1..9).for_each(|message| shard[9000 + message * 20_033] ^= 1)
    });
    let output = shell.succeeds("get store 0 --colluding 2 --lying 1 --silent 1");
    assert!(output.stdout == shell.read("in/0"));
    assert!(
        stderr(&output).contains("node 4 lied") && stderr(&output).contains("node 1 was silent")
    );
}

#[test]
fn mistakes_get_a_cause_and_leave_nothing_behind() {
    let shell = Shell::with_store(&[5000, 3000], "");
    shell.ok("encode in -o other");
    shell.ask("--name 0 --scheme mixed", 3);
    shell.write("cut", &shell.read("store/shard-0")[..5000]);
    shell.write("clash/0", "");
    fs::create_dir(shell.path("empty")).unwrap();
    for (arguments, cause) in [
        ("encode in -o store", "--force"),
        ("encode in -o clash --force", "will not delete"),
        ("encode in clash -o new", "both need the name"),
        ("encode empty -o new", "no files"),
        ("encode absent -o new", "absent"),
        ("encode in -o new -n 257", "room for 256 nodes"),
        ("encode in -o new -n 2 -k 3", "K <= N"),
        ("get store 2", "unknown name"),
        ("get store 0 -o a0", "--force"),
        ("get store 0 --lying 1", "at least 5 nodes"),
        ("sum store --weights 0=256", "0 to 255"),
        ("sum store --weights 0=1,1=1 --scheme listed", "no multiple"),
        ("list in", "no manifest.json"),
        ("answer cut q/query-0 -o out", "truncated"),
        ("answer other/shard-0 q/query-0 -o out", "another store"),
        ("answer store/shard-1 q/query-0 -o out", "for node 0"),
        ("answer q/query-0 store/shard-0 -o out", "not a vsum shard"),
        ("decode q/secret a0 a1 -o out", "node 2: its answer is missing"),
        ("decode q/secret a0 a1 a1 -o out", "twice"),
        ("decode q/secret a0 a1 q/query-2 -o out", "q/query-2"),
        ("decode a0 a1 a2 -o out", "secret"),
    ] {
        shell.fails(arguments, cause);
    }
    for usage in [
        "",
        "sum store",
        "encode in -o new --pack --table",
        "encode in -o new --missing zero",
        "encode in -o new --table --field 15",
    ] {
        assert_eq!(shell.run(usage).status.code(), Some(2), "{usage}");
    }
    let forced = |kernel| shell.command("get store 1").env("VSUM_KERNEL", kernel).output().unwrap();
    assert_eq!(forced("portable").stdout, shell.read("in/1"));
    assert_eq!(forced("quantum").status.code(), Some(1));
}

#[test]
fn reports_come_as_text_and_as_json() {
    let shell = Shell::with_store(&[10, 20], "");
    let json = |arguments: &str| {
        serde_json::from_slice::<serde_json::Value>(&shell.ok(arguments)).unwrap()
    };
    assert_eq!(shell.text("list store"), "0\t10\n1\t20\n");
    assert_eq!(json("list store --json")["items"][1]["bytes"], 20);
    assert!(shell.text("explain store").contains("3/5 = 0.6000"));
    let explained = json("explain -n 3 -k 2 -m 2 --json");
    assert_eq!(
        (&explained["sum"], &explained["schemes"][2]["rate"]["exact"]),
        (&"mixed".into(), &"1/3".into())
    );
    assert_eq!(json("explain -m 4000000 --bytes 256 --json")["get"], "bits");
    let results = json("bench --size 1MiB --json")["results"].take();
    assert!(results.as_array().unwrap().len() >= 18);
    for work in
        ["dense 1024 rows, 2 out", "look-up of 1 key", "look-up of 16 keys", "look-up of 1000 keys"]
    {
        assert!(results.as_array().unwrap().iter().any(|result| result["work"] == work), "{work}");
    }
    assert!(shell.text("completions bash").contains("--weights-file"));
}

#[test]
fn records_that_straddle_the_pieces_of_a_shard_come_back() {
    // A piece of a shard of this code is 512 KiB, which is no multiple of the stripe.
    let shell = Shell::new();
    let data = noise(2_400_001, 2);
    shell.write("data", &data);
    shell.ok("encode data --records 37 -o store -n 70 -k 3");
    let straddling = (512 << 10) / 13 - 700..(512 << 10) / 13;
    for record in straddling.step_by(70).chain([0, data.len() / 37]) {
        let got = shell.ok(&format!("get store {record} --scheme everything --max-memory 16MiB"));
        assert_eq!(got, data.chunks(37).nth(record).unwrap());
    }
    shell.ok("restore store -o out");
    assert!(shell.read("out/data") == data);
}
