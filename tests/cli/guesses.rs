//! Input that could be read in two ways, or could publish a secret, is refused until a flag settles it.

use std::os::unix::fs::symlink;

use crate::{
    keyed::lookup,
    publishing::published,
    shell::{Shell, stderr},
};

fn with_prices() -> Shell {
    let shell = Shell::in_memory();
    shell.write("prices", "day,AAA,BBB\nMon,100,200\n");
    shell.ok("encode prices --table -o store");
    shell
}

#[test]
fn a_flag_that_is_given_twice_adds_up_or_is_wrong_usage() {
    let shell = with_prices();
    assert_eq!(shell.text("sum store -w AAA=1, -w BBB=2"), "day,sum\nMon,500\n");
    shell.fails("sum store -w AAA=1 -w AAA=2", "repeated");
    shell.write("a", "a\n");
    shell.write("b", "b\n");
    shell.ok("encode a b -o files");
    assert_eq!(shell.text("get files --names-file a --names-file b"), "a\nb\n");
    shell.ok("encode a --lines -o set");
    assert_eq!(lookup(&shell, "set --keys-file b --keys-file a"), (3, "a\n".into()));
    for twice in [
        "sum store --weights-file a --weights-file b",
        "sum store -w AAA=1 --colluding 2 --colluding 1",
        "encode a -o one -o two",
        "encode a --key x --key y -o one",
        "serve node --follow a --follow b --publisher key.pub --shard 0",
    ] {
        assert_eq!(shell.run(twice).status.code(), Some(2), "{twice}");
    }
}

#[test]
fn weights_come_from_the_one_column_that_can_hold_them() {
    let shell = with_prices();
    for (file, flags) in [
        ("Ticker,Price,Shares\nAAA,170,6\nBBB,300,4\n", "--weight-column shares"),
        ("AAA,170,6\nBBB,300,4\n", "--weight-column 3"),
        ("Shares,Ticker,Price\n6,AAA,$170\n4,BBB,$300\n", "--weight-column 1"),
        ("name,weight,Weights\nAAA,1,6\nBBB,1,4\n", "--weight-column Weights"),
        ("AAB,\nAAA,6\nBBB,4\n", "--header-line 1"),
        ("Portfolio\nAAA,6\nBBB,4\n", "--header-line 1"),
        ("AAB,,x\nAAA,6,y\nBBB,4,z\n", "--header-line 1"),
        ("Ticker,Price,Weight\nAAA,170,6\nBBB,300,4\n", ""),
        ("Ticker,Bought,Shares\nAAA,01/02/2024,6\nBBB,2024-03-01,4\n", ""),
        ("6,AAA\n4,BBB\n", ""),
        ("My holdings in May,\nAAA,6\nBBB,4\n", ""),
    ] {
        shell.write("w", file);
        if let Some((flag, _)) = flags.split_once(' ') {
            shell.fails("sum store --weights-file w", flag);
        }
        let sum = shell.text(&format!("sum store --weights-file w {flags}"));
        assert_eq!(sum, "day,sum\nMon,1400\n", "{file}");
    }
    shell.write("w", "Ticker,Price,Shares\nAAA,170,6 sh\nBBB,300,4 sh\n");
    shell.fails("sum store --weights-file w", "column 2 or column 3");
    shell.write("w", "Ticker,Shares,Shares\nAAA,1,6\n");
    shell.fails("sum store --weights-file w --weight-column Shares", "column 2 or column 3");
    shell.write("f", "function,AAA,Remarks,BBB,Spare\nmine,1,checked,2,\n");
    assert_eq!(shell.text("sum store --functions f"), "day,mine\nMon,500\n");
    shell.write("f", "function,AAA,BBC\nmine,1,2\n");
    shell.fails("sum store --functions f", "did you mean \"BBB\"");
}

#[test]
fn only_the_first_column_becomes_a_label_unasked() {
    let shell = Shell::in_memory();
    let encode = |flags: &str| format!("encode in --table -o store --force {flags}");
    shell.write("in", "name,diagnosis,zip,cost\nAda,flu,02134,10\nBob,cold,10001,20\n");
    shell.fails(&encode(""), "--skip diagnosis --skip zip to leave out");
    shell.fails(&encode("--skip name --skip zip"), "\"diagnosis\" holds text");
    shell.fails(&encode("--skip diagnosis"), "--numeric zip");
    shell.ok(&encode("--skip diagnosis --label zip"));
    assert_eq!(shell.text("get store cost"), "name,zip,cost\nAda,02134,10\nBob,10001,20\n");
    shell.ok(&encode("--skip diagnosis --numeric zip"));
    assert_eq!(shell.text("get store zip"), "name,zip\nAda,2134\nBob,10001\n");

    let late_code = format!("k,zip,a\n{}y,00501,1\n", "x,10001,1\n".repeat(300));
    for (table, cause) in [
        (&*late_code, "line 302: column \"zip\" holds numbers with leading zeros"),
        ("vector,a\n\"[0.5, 0.25]\",1\n", "\"vector\" holds text"),
        (",diagnosis,a\nAda,flu,1\n", "\"diagnosis\" holds text"),
    ] {
        shell.write("in", table);
        shell.fails(&encode(""), cause);
    }
}

#[test]
fn a_header_of_several_rows_adds_no_rows() {
    let shell = Shell::in_memory();
    let rows = "2023-02-17,254.5,256\n2023-02-18,255.5,257\n";
    for (header, heading, column) in [
        ("Price,Close,High\nTicker,AAA,AAA\nDate,,\n", "Date", "Close"),
        ("Price,Close,High\nTicker,7203,7203\nDate,,\n", "Date", "Close"),
        ("Price,Close,High\nTicker,7203,7203\n", "Price", "Close"),
        ("day,Close,High\n,USD,USD\n", "day", "Close"),
        ("Price,Close,Close\nTicker,AAA,BBB\nDate,,\n", "Date", "Close AAA"),
    ] {
        shell.write("in", format!("{header}{rows}"));
        let flag = format!("--header-rows {}", header.lines().count());
        for flags in ["", "--missing zero"] {
            shell.fails(&format!("encode in --table -o store --force {flags}"), &flag);
        }
        shell.ok(&format!("encode in --table -o store --force {flag}"));
        let got = shell.command("get store").arg(column).output().unwrap().stdout;
        let expected = format!("{heading},{column}\n2023-02-17,254.5\n2023-02-18,255.5\n");
        assert_eq!(String::from_utf8(got).unwrap(), expected);
    }
}

#[test]
fn no_advice_rounds_a_small_column_away() {
    let shell = Shell::in_memory();
    let rows =
        "1234567890123.4567,0.000012345678901234567\n3234567890123.4567,0.0032345678901234567\n";
    shell.write("in", format!("cap,ratio\n{rows}"));
    shell.fails("encode in --table -o store", "--floats");
    shell.ok("encode in --table -o store --floats");
    assert_eq!(shell.text("sum store -w ratio=2"), "sum\n0.00002469136\n0.00646913578\n");
    assert_eq!(shell.text("get store cap"), "cap\n1234567890000\n3234567890000\n");
    assert_eq!(shell.text("sum store -w cap=1e-12,ratio=1000"), "sum\n1.24691357\n6.46913578\n");
    for cells in ["1e-70\n3e-70", "9.96921e36\n21.5"] {
        shell.write("in", format!("a\n{cells}\n"));
        shell.fails("encode in --table -o other --floats", "fewer than three digits");
    }
}

#[test]
fn text_has_the_encoding_that_is_stated_or_else_utf_8() {
    let shell = Shell::in_memory();
    let utf_16: Vec<_> = "Lodz\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
    for (file, encoding, key) in [
        (&b"\xa3\xf3d\x9f\n"[..], "windows-1250", "\u{141}\u{f3}d\u{17a}"),
        (&utf_16, "utf-16le", "Lodz"),
    ] {
        shell.write("in", file);
        shell.fails("encode in --as text -o other", "line 1 is not text in UTF-8");
        shell.ok(&format!("encode in --lines -o store --force --encoding {encoding}"));
        assert_eq!(lookup(&shell, &format!("store {key}")).0, 0);
        shell.fails("lookup store --keys-file in", "--encoding");
        // The store remembers its encoding.
        shell.ok("update store --delete in -o new --force");
        assert_eq!(lookup(&shell, &format!("new {key}")).0, 3);
    }
}

#[test]
fn a_store_takes_no_file_that_was_not_meant() {
    let shell = Shell::in_memory();
    for name in ["in/aB3x", "in/private/notes", "outside/secret"] {
        shell.write(name, name);
    }
    symlink("aB3x", shell.path("in/alias")).unwrap();
    shell.ok("encode in -o store");
    shell.fails("get store Ab3X", "did you mean \"aB3x\"");
    shell.fails("sum store -w AB3X=1", "did you mean \"aB3x\"");
    shell.fails("encode in -o other --exclude privat", "--exclude-optional privat");
    shell.ok("encode in -o store --force --exclude-optional privat");

    for (target, flags) in
        [("../outside", ""), ("../outside/secret", ""), ("private/notes", "--exclude private")]
    {
        symlink(target, shell.path("in/link")).unwrap();
        shell.fails(&format!("encode in -o other {flags}"), "--follow-links");
        shell.ok(&format!("encode in -o store --force {flags} --follow-links"));
        assert!(shell.text("list store").contains("link"));
        shell.remove("in/link");
    }

    shell.ok("keygen -o in/private/key");
    for input in ["in", "in/private/key", "in --pack"] {
        shell.fails(&format!("encode {input} -o other"), "in/private/key is the secret key");
    }
    shell.fails("encode in/private/key --as text -o other", "secret signing key");
    assert!(
        stderr(&shell.script("vsum encode - -o other < in/private/key")).contains("secret key")
    );
    shell.ok("encode in -o store --force --exclude key");
}

#[test]
fn an_update_reads_as_the_store_was_read() {
    let shell = Shell::in_memory();
    shell.write("in", "# users\nssn:id:name\n111:1:Ada\n");
    shell.ok("encode in --key id --skip 1 --delimiter : --comment # -o rows");
    for put in ["id:name:ssn\n2:Bob:222\n# end\n", "id,name\n2,Bob\n"] {
        shell.write("put", put);
        shell.ok("update rows --put put -o new --force");
        assert_eq!(lookup(&shell, "new 2").1, "id,name\n2,Bob\n");
    }
    shell.write("put", "id:name:pin\n2:Bob:222\n");
    shell.fails("update rows --put put -o other", "no column \"pin\"");

    shell.write("in", "{\"id\":1,\"ssn\":111,\"n\":1.50}\n");
    shell.fails("encode in --key id --skip sn -o other", "no row has a member \"sn\"");
    shell.fails("encode in --key id --skip id -o other", "cannot be skipped");
    shell.ok("encode in --key id --skip ssn -o 0");
    shell.write("put", "{\"pin\":1,\"id\":2,\"SSN\":222}\n");
    shell.ok("update 0 --put put --skip pin -o 1");
    shell.ok("update 1 --put put -o 2 --spare 10");
    assert_eq!(lookup(&shell, "2 1 2").1, "{\"id\":1,\"n\":1.50}\n{\"id\":2}\n");

    shell.write("in", "{\"id\":1,\"of\":[{\"name\":\"a\"},{\"name\":\"b\"}]}\n");
    shell.ok("encode in --key of.name -o shared");
    shell.write("put", "{\"id\":1,\"of\":{\"name\":\"a\"}}\n");
    shell.fails("update shared --put put -o other", "full dump");
}

#[test]
fn a_later_dump_has_its_columns_by_name_and_a_change_needs_force() {
    let shell = published("");
    for (name, flags, ask, result) in [
        ("rows", "--key 1 --header-line 1", "lookup rows a", "id,v\na,2\n"),
        ("table", "--table", "get table v", "id,v\na,2\n"),
    ] {
        shell.write("dump", "id,pay,v\na,900,1\n");
        shell.ok(&format!("publish {name} dump --name {name} --sign key --skip 2 {flags}"));
        let publish = format!("publish {name} dump --sign key");
        shell.write("dump", "id,v,pay\na,2,900\n");
        shell.ok(&publish);
        assert_eq!(shell.text(ask), result);
        for (dump, cause) in [
            ("id,v,pay,bonus\na,2,900,50\n", "a new column, \"bonus\""),
            ("id,v,wage\na,2,900\n", "a new column, \"wage\""),
            ("id,w,pay\na,2,900\n", "a new column, \"w\""),
            ("id,v,pay\na,2,9", "cut short"),
        ] {
            shell.write("dump", dump);
            shell.fails(&publish, cause);
        }
        shell.write("dump", "id,v,pay,bonus\na,2,900,50\n");
        shell.ok(&format!("{publish} --force"));
    }
    shell.write("dump", "bonus,pay,v,id\n50,900,2,a\n");
    assert_eq!(shell.json("publish rows dump --sign key")["new_bytes"], 0);
}

#[test]
fn a_skipped_name_leaves_out_every_column_that_has_it() {
    let shell = published("");
    for (name, flags, ask) in
        [("rows", "--key id", "lookup rows a"), ("table", "--table", "get table v")]
    {
        let publish = format!("publish {name} dump --sign key");
        shell.write("dump", "id,pay,v,pay\na,900,1,901\n");
        shell.ok(&format!("{publish} --name {name} --skip pay {flags}"));
        for dump in ["id,pay,pay,v\na,900,901,1\n", "id,v\na,1\n"] {
            assert_eq!(shell.text(ask), "id,v\na,1\n");
            assert!(!shell.text(&format!("list {name}")).contains("pay"));
            shell.write("dump", dump);
            shell.ok(&publish);
        }
        shell.write("dump", "id,v,pay\na,1,900\n");
        shell.fails(&publish, "a new column, \"pay\"");
    }
}

#[test]
fn a_feed_of_json_lines_gains_no_member_unasked() {
    let shell = published("");
    let line = |members: &str| format!("{{\"id\":\"a\"{members}}}\n");
    shell.write("dump", line(",\"n\":1"));
    shell.ok("publish rows dump --key id --name rows --sign key");
    shell.write("put", line(",\"ssn\":111"));
    for flags in ["--skip ssn", ""] {
        shell.ok(&format!("publish rows --put put --sign key {flags}"));
        assert_eq!(shell.text("lookup rows a"), line(""));
    }
    for (members, stored) in [("", ""), (",\"ssn\":111,\"n\":2", ",\"n\":2")] {
        shell.write("dump", line(members));
        shell.ok("publish rows dump --sign key");
        assert_eq!(shell.text("lookup rows a"), line(stored));
    }
    shell.write("dump", line(",\"pin\":1"));
    shell.fails("publish rows dump --sign key", "a new member, \"pin\"");
    shell.ok("publish rows dump --sign key --force");
}

#[test]
fn advice_that_starts_a_feed_afresh_names_the_flags_to_repeat() {
    let shell = published("");
    shell.write("dump", "id,ssn\n1,111\n");
    shell.ok("publish rows dump --key id --skip ssn --name rows --sign key");
    shell.write("dump", "id,ssn\n1,111\n2.0,222\n");
    shell.fails("publish rows dump --sign key", "such as --key id --skip ssn");
    shell.fails("publish rows dump --sign key --as text", "this dump lacks --key id");
    shell.ok("publish rows dump --sign key --as text --key id --skip ssn");
}

#[test]
fn a_dump_that_was_cut_in_a_line_needs_force() {
    let shell = published("");
    for (kind, whole, wider, cut) in [
        ("ip", "192.0.0.0/24", "192.0.0.0/16", "192.0.0.0/2"),
        ("ip", "2001:db8::/48", "2001:db8::/32", "2000::/4"),
        ("domain", "co.a.example", "a.example", "co"),
        ("number", "-10..-9", "-10..999", "-1000000..-9"),
    ] {
        let list = format!("{kind}{}", whole.len());
        let publish = |input: &str| format!("publish {list} {input} --sign key");
        shell.write("dump", format!("{whole}\n"));
        shell.ok(&publish(&format!("dump --as {kind} --name list")));
        shell.write("dump", whole);
        shell.fails(&publish("dump"), "in the middle of a line");
        shell.write("dump", format!("{whole}\n{wider}\n"));
        shell.ok(&publish("dump"));
        shell.write("dump", format!("{whole}\n{wider}\n{cut}\n"));
        for input in ["dump", "--put dump"] {
            shell.fails(&publish(input), &format!("{cut:?} is far wider"));
        }
        // What has been forced once is usual from then on.
        shell.write("dump", format!("{whole}\n{wider}\n{cut}"));
        shell.ok(&publish("dump --force"));
        shell.ok(&publish("dump"));
    }
}

#[test]
fn a_comment_is_no_token_and_a_feeds_token_stays_off_plain_http() {
    let shell = published("");
    shell.ok("encode dump -o store");
    shell.write("tokens", "#tokens\n");
    shell.fails("serve store/shard-0 --token-file tokens --listen 127.0.0.1:0", "has no token");
    // The node refuses before it connects. If it did not, it would stop at the key that is missing.
    shell.write("token", "secret\n");
    let serve = "serve node --publisher missing.pub --shard 0 --listen 127.0.0.1:0 --follow";
    for (feed, cause) in [
        ("http://feed.invalid --feed-token-file token", "--allow-plaintext"),
        ("http://feed.invalid --feed-token-file token --allow-plaintext", "missing.pub"),
        ("http://feed.invalid", "missing.pub"),
        ("https://feed.invalid --feed-token-file token", "missing.pub"),
        ("http://127.0.0.1:1 --feed-token-file token", "missing.pub"),
    ] {
        shell.fails(&format!("{serve} {feed}"), cause);
    }
}
