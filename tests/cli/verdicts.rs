//! Each key of a look-up is found, absent or invalid.

use serde_json::{Value, json};

use crate::{
    following::cluster,
    keyed::lookup,
    publishing::published,
    shell::{Shell, stderr},
};

fn with(list: &str, flags: &str) -> Shell {
    let shell = Shell::in_memory();
    shell.write("in", list);
    shell.ok(&format!("encode in -o store {flags}"));
    shell
}

/// The member `found` of each key.
fn found(shell: &Shell, command: &str) -> Value {
    shell.json(command)["keys"].as_array().unwrap().iter().map(|key| key["found"].clone()).collect()
}

#[test]
fn the_status_follows_from_all_the_verdicts() {
    let shell = with("bad.example\n", "--as domain");
    let (listed, absent, invalid) = ("bad.example", "good.example", "192.0.2.1");
    // The statuses are those with no flag, with --skip-invalid, with --any, and with both.
    for (keys, statuses) in [
        (&[listed][..], [0, 0, 0, 0]),
        (&[absent], [3, 3, 3, 3]),
        (&[invalid], [1, 0, 1, 3]),
        (&[absent, listed], [3, 3, 0, 0]),
        (&[invalid, listed], [1, 0, 0, 0]),
        (&[absent, invalid], [1, 3, 1, 3]),
        (&[], [0, 0, 3, 3]),
    ] {
        let flags = ["", "--skip-invalid", "--any", "--any --skip-invalid"];
        let runs = flags.map(|flags| lookup(&shell, &format!("store {} {flags}", keys.join(" "))));
        assert!(runs.iter().all(|(_, printed)| printed.is_empty() != keys.contains(&listed)));
        assert_eq!(runs.map(|(status, _)| status), statuses, "{keys:?}");
    }
}

#[test]
fn a_keys_file_is_read_as_a_list_is_and_errors_name_their_line() {
    let shell = with("bad.example\n", "--as domain");
    let lines = [
        "# to check",
        "  ",
        "http://192.0.2.1/x",
        "https://good.example/a https://bad.example/",
        "https://good.example/a,https://bad.example/",
        "good.example,bad.example",
        "\"https://a+b.bad.example/#top\",,",
        "//cdn.bad.example/x.js # a script",
        "0.0.0.0 good.example x.bad.example",
        "https://good.example/?next=https://bad.example/",
        "a+b.good.example",
    ];
    shell.write("keys", lines.join("\r\n"));
    let verdicts = json!([null, null, null, null, true, true, false, true, false, false]);
    assert_eq!(found(&shell, "lookup store --keys-file keys"), verdicts);
    let error = shell.json("lookup store --keys-file keys")["keys"][0]["error"].take();
    let cause = "keys: line 3: \"http://192.0.2.1/x\" is an IP address";
    assert!(error.as_str().unwrap().starts_with(cause), "{error}");
    assert!(stderr(&shell.run("lookup store --keys-file keys")).contains(cause));

    shell.ask("--keys-file keys --scheme bits", 3);
    assert_eq!(found(&shell, "decode q/secret a0 a1 a2"), verdicts);
    shell.fails("query store --key 192.0.2.1 -o other", "is an IP address");
}

#[test]
fn an_exact_key_that_looks_like_a_mistake_is_never_absent() {
    let shell = with("Ada\nSmith, J\n17\n", "--lines");
    shell.write("keys", "Ada \n# names\n17.0\n \nSmith, J\nBob\n");
    assert_eq!(
        found(&shell, "lookup store --keys-file keys"),
        json!([null, null, null, true, false])
    );
    let settled = json!([false, false, false, true, false]);
    assert_eq!(found(&shell, "lookup store --keys-file keys --as-written --comment #"), settled);
    shell.fails("query store --keys-file keys -o q", "line 1");
    shell.ok("encode in --as text -o exact");
    assert_eq!(found(&shell, "lookup exact --keys-file keys --comment #"), settled);
}

#[test]
fn a_hash_of_a_length_that_the_list_lacks_is_invalid() {
    let (short, long) = (|first: u32| format!("{first:040x}"), "ab".repeat(32));
    let shell = published("");
    shell.write("in", (0..2000).map(|key| short(key) + "\n").collect::<String>());
    shell.write("put", &long);
    let keys = format!("{} {} {long} {}", short(1), short(5000), "cd".repeat(16));
    for (list, flags) in [("hex", "--as hex"), ("text", "--lines")] {
        shell.ok(&format!("encode in {flags} -o store --force"));
        shell.ok(&format!("publish {list} in {flags} --name list --sign key"));
        for store in ["store", list] {
            let found = found(&shell, &format!("lookup {store} {keys}"));
            assert_eq!(found, json!([true, false, null, null]));
        }
        shell.fails(
            &format!("lookup store {long}"),
            "has 64 digits, and the store's hashes have 40",
        );
        shell.ok("update store --put put -o new --force");
        assert_eq!(shell.json(&format!("publish {list} --put put --sign key"))["layers"], 1);
        for store in ["new", list] {
            let found = found(&shell, &format!("lookup {store} {keys}"));
            assert_eq!(found, json!([true, false, true, null]));
        }
    }
    shell.fails(&format!("lookup store {}", short(10).to_uppercase()), "has capitals");

    // Exact text that is said to be so, or that is not all hashes, may be anything.
    shell.write("put", "word\n");
    shell.ok("update store --put put -o mixed");
    shell.ok("publish text --put put --sign key");
    shell.ok("encode in --as text -o exact");
    for store in ["mixed", "text", "exact"] {
        assert_eq!(lookup(&shell, &format!("{store} {}", "cd".repeat(16))).0, 3);
    }
}

#[test]
fn several_keys_show_which_one_matched() {
    for (file, flags, printed) in [
        ("a.example\n", "", "x.a.example\ta.example\n"),
        (
            "host,why\na.example,ads\n",
            "--key host",
            "looked_up,host,why\nx.a.example,a.example,ads\n",
        ),
        (
            "{\"host\":\"a.example\"}\n",
            "--key host",
            "{\"key\":\"x.a.example\",\"row\":{\"host\":\"a.example\"}}\n",
        ),
    ] {
        let shell = with(file, &format!("--as domain {flags}"));
        assert_eq!(lookup(&shell, "store b.example x.a.example").1, printed);
        assert_eq!(lookup(&shell, "store x.a.example").1, file);
    }
}

#[test]
fn nodes_that_were_contacted_get_the_same_queries_for_an_invalid_key() {
    let shell = published("");
    let servers = cluster(&shell, 3);
    let traffic = |keys: &str| {
        let said = stderr(&shell.run(&format!("lookup blocked.toml {keys} --scheme bits")));
        said.lines().last().unwrap().split(" from ").next().unwrap().to_owned()
    };
    assert_eq!(traffic("192.0.2.1"), traffic("host-1.example"));
    assert_eq!(traffic("192.0.2.1 host-1.example"), traffic("a.example host-1.example"));
    assert!(crate::nodes::eventually(|| servers[0].metric("vsum_answers_total ") == 4));
}
