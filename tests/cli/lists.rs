//! Lists as people publish them, and kinds of key.

use std::io::Write;

use serde_json::{Value, json};

use crate::{
    keyed::lookup,
    shell::{Shell, stderr},
};

const HOSTS: &str = "# Tracking hosts\n127.0.0.1 localhost\nfe80::1%lo0 localhost\n\n0.0.0.0 ads.example b.test#x\n\
                     127.0.0.1\tTrack.Example  # since May\n";
const ADBLOCK: &str =
    "[Adblock Plus 2.0]\n! Title: scams\n||prize.example^\n||shop.test^$important\n";
const COMMENTED: &str =
    "# my list\na.example # phishing\nb.example \nb\u{fc}cher.example\nC.Example.\n";
const BLOCKS: &str = "192.0.2.0/24 ; SBL1\n192.0.2.128/25\n// v6\n198.51.100.7\n2001:db8::/32\n";
const HASHES: &str =
    "FE05BCDCDC4928012781A5F1A2A77CBB5398E106:12\nAD782ECDAC770FC6EB9A62E44F90873FB97FB26B:3\n";
const FOOTER: &str =
    "# feed of 1 May\nip,port\n192.0.2.1,443\n192.0.2.2,\"8\n#0\"\n# END, \"2, entries\n";

fn utf_16(text: &str) -> Vec<u8> {
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    packer.write_all(bytes).unwrap();
    packer.finish().unwrap()
}

/// Encodes a file as `store`, and gives what was said.
#[track_caller]
fn encode(shell: &Shell, file: impl AsRef<[u8]>, flags: &str) -> String {
    shell.write("in", file);
    stderr(&shell.succeeds(&format!("encode in -o store --force {flags}")))
}

/// The status and the output of a look-up, without the keys that it shows beside the rows.
fn rows_alone(shell: &Shell, arguments: &str) -> (i32, String) {
    let (status, printed) = lookup(shell, arguments);
    let row = |line: &str| match line.split_once(",\"row\":") {
        Some((_, row)) => format!("{}\n", &row[..row.len() - 1]),
        None if printed.starts_with("looked_up,") => {
            format!("{}\n", line.split_once(',').unwrap().1)
        }
        None => format!("{line}\n"),
    };
    (status, printed.lines().map(row).collect())
}

fn report(shell: &Shell, keys: &str) -> Value {
    serde_json::from_str::<Value>(&lookup(shell, &format!("store --json {keys}")).1).unwrap()["keys"].take()
}

#[test]
fn each_form_of_list_is_read_however_it_was_saved() {
    let shell = Shell::in_memory();
    let cases = [
        (
            HOSTS,
            "domain",
            "x.ads.example https://track.example/a b.test bads.example localhost",
            "ads.example\ntrack.example\nb.test\n",
        ),
        (ADBLOCK, "domain", "prize.example a.shop.test test", "prize.example\nshop.test\n"),
        (
            "*.a.example\n.b.a.example\n",
            "domain",
            "c.b.a.example example",
            "b.a.example\na.example\n",
        ),
        (
            "|b.test^\n||c.test\n||*.d.test^\n||e.test^$doc\n||f.test^$important,document\n||g.test^\n||g.test^$badfilter\n",
            "domain",
            "b.test c.test x.d.test e.test f.test g.test",
            "b.test\nc.test\nd.test\ne.test\nf.test\n",
        ),
        (
            "address=/a.test/#\nlocal=/b.test/c.test/\nserver=/d.test/ # ads\n",
            "domain",
            "x.a.test c.test d.test e.test",
            "a.test\nc.test\nd.test\n",
        ),
        (
            COMMENTED,
            "host",
            "a.example B.example xn--bcher-kva.example c.example x.a.example",
            "a.example\nb.example\nxn--bcher-kva.example\nc.example\n",
        ),
        (
            BLOCKS,
            "ip",
            "192.0.2.200 2001:DB8::1 198.51.100.8",
            "192.0.2.128/25\n192.0.2.0/24\n2001:db8::/32\n",
        ),
        (
            HASHES,
            "hex",
            "fe05bcdcdc4928012781a5f1a2a77cbb5398e106 fe05bcdcdc4928012781a5f1a2a77cbb5398e107",
            "fe05bcdcdc4928012781a5f1a2a77cbb5398e106:12\n",
        ),
        ("17.0\n1..1e2\n", "number", "17 101", "17\n1..100\n"),
    ];
    for (list, kind, keys, found) in cases {
        let windows = list.replace('\n', "\r\n");
        let (head, tail) = list.as_bytes().split_at(list.len() / 2);
        let files = [
            list.as_bytes().to_vec(),
            format!("\u{feff}{}", windows.trim_end()).into(),
            utf_16(&format!("\u{feff}{windows}")),
            list.lines().map(|line| format!("\"{line}\",,\r")).collect::<String>().into(),
            [gzip(head), gzip(tail)].concat(),
        ];
        for file in files {
            let said = encode(&shell, &file, &format!("--as {kind}"));
            assert!(!said.contains("warning"), "{said}");
            let (status, printed) = lookup(&shell, &format!("store {keys}"));
            let entries = printed.lines().map(|line| line.rsplit('\t').next().unwrap());
            assert!(status == 3 && entries.eq(found.lines()), "{printed}");
        }
    }
    let said = encode(&shell, HOSTS, "--lines --as domain");
    for count in [
        "hosts file: 3",
        "localhost, which were left out: 2",
        "comments, which were left out: 3",
        "3 keys",
    ] {
        assert!(said.contains(count), "{said}");
    }
}

#[test]
fn a_line_that_is_no_entry_stops_encode_or_is_counted() {
    let shell = Shell::in_memory();
    for (kind, good, bad) in [
        ("domain", "a.example", "@@||good.a.example^"),
        ("domain", "a.example", "||b.example/ads^"),
        ("domain", "a.example", "||b.example^$third-party"),
        ("domain", "a.example", "||ads."),
        ("domain", "a.example", "server=/b.example/#"),
        ("domain", "a.example", "b.example##.banner"),
        ("domain", "a.example", "b.example#@#.banner"),
        ("domain", "a.example", "https://b.example/page"),
        ("domain", "a.example", "b.example;c.example"),
        ("host", "a.example", "0.0.0.0 a..b"),
        ("hex", "ab", "cd:1"),
        ("ip", "::1", "0.0.0.0 a.example"),
        ("number", "1", "17,5"),
        ("number", "1", "10 200"),
    ] {
        shell.write("in", format!("{good}\n{bad}\n"));
        for cause in ["line 2: ", "pass --skip-invalid"] {
            shell.fails(&format!("encode in --as {kind} -o store --force"), cause);
        }
        let said = encode(&shell, shell.read("in"), &format!("--as {kind} --skip-invalid"));
        assert!(
            said.contains("skipped: 1. The first is line 2") && said.contains("1 key "),
            "{said}"
        );
    }
    // Each of these marks could start a comment, so a careless search would take minutes.
    shell.write("in", "a".repeat(1 << 19) + &"#".repeat(1 << 19));
    shell.fails("encode in --as domain -o other", "line 1: ");
    shell.write("in", BLOCKS);
    shell.fails("encode in --as domain --skip-invalid -o other", "no line is an entry");
    shell.write("in", format!("{ADBLOCK}.com.\n_ad.png\n"));
    shell.fails("encode in --as domain -o other", "line 5: \".com.\" has no anchor");
    assert!(encode(&shell, shell.read("in"), "--as domain --skip-invalid").contains("2 keys"));
}

#[test]
fn keys_that_look_like_a_mistake_are_refused_until_a_flag_settles_it() {
    let shell = Shell::in_memory();
    let (exact, as_written) = ("--as text", "--as-written");
    for (file, flags, cause, settling) in [
        (
            HOSTS,
            "--lines",
            "line 2: \"127.0.0.1 localhost\" looks like a line of a hosts file",
            exact,
        ),
        (ADBLOCK, "--lines", "--as domain", exact),
        ("address=/a.example/#\n", "--lines", "dnsmasq", exact),
        ("*.a.example\n", "--lines", "wildcard", exact),
        (".a.example\n", "--lines", "wildcard", exact),
        (COMMENTED, "--lines", "line 3: \"b.example \" starts or ends with a space", exact),
        ("a.example # phishing\n", "--lines", "a comment follows it", exact),
        (BLOCKS, "--lines", "--as ip", exact),
        (HASHES, "--lines", "--as hex", exact),
        ("0xAABBCCDDEEFF0011\n", "--lines", "--as hex", exact),
        ("a\nb\u{200b}\ne\u{301}\n", "--lines", "loose accents (1 of 2 such)", exact),
        ("host,why\na.example,x\n", "--lines", "--key", exact),
        ("name,town\nAcme Ltd  ,Oslo\n", "--key name", "--as caseless", exact),
        ("id,n\n17.0,a\n", "--key id", "--as number", exact),
        ("id,n\n4.15555E+11,a\n", "--key id", "a spreadsheet has lost", exact),
        ("ip,port\n::1,1\n# END,\n", "--key ip", "--comment", exact),
        ("user,handle\nbob,'@bob\n", "--key user", "spreadsheet", exact),
        (HOSTS, "--as caseless --comment #", "hosts file", as_written),
        ("Ada\n\"Smith, J\"\nBob\n", "--as caseless", "is in quotes", as_written),
        ("# names\n#tag\nC # minor\n", "--as caseless", "--comment ''", "--comment="),
        ("host\na.example\n", "--as domain", "line 1: \"host\" has no dot", as_written),
        ("||a.example^\n.com.\n", "--as domain", "has no dot", as_written),
        (ADBLOCK, "--as host", "--as domain", as_written),
        ("::1\n192.168.1.5/2\n", "--as ip", "cut short", as_written),
        ("4.15555E+11\n", "--as number", "a spreadsheet has lost", as_written),
        ("0.10000000149011612\n", "--as number", "32-bit float", as_written),
        ("n;x\n2.500;a\n", "--key n --as number", "decimals or thousands", as_written),
        (
            "first,cc,last\n::1,AA,::9\n",
            "--key first --as ip",
            "--to last if they are, or --to ''",
            "--to=",
        ),
        ("a,b\n::1,::9\n", "--key a", "--as ip --to b", "--to="),
        ("ip_from,ip_to\n1,9\n", "--key ip_from --as number", "--to ip_to", "--to="),
        ("{\"r\":{\"a\":\"::1\",\"b\":\"::9\"}}\n", "--key r.a --as ip", "--to r.b", "--to="),
        ("<!DOCTYPE html>\n<html>\n", "--lines", "web page", exact),
        ("404: Not Found", "--lines", "server's error message", exact),
        ("{\"message\":\"Not Found\"}", "--lines", "JSON", exact),
        ("\n", "--as text", "no keys", "--allow-empty"),
        ("# none today\n", "--as ip", "no keys", "--allow-empty"),
        ("id,name\n", "--key id", "no keys", "--allow-empty"),
    ] {
        shell.write("in", file);
        shell.fails(&format!("encode in -o store --force {flags}"), cause);
        encode(&shell, file, &format!("{flags} {settling}"));
    }
    for (ordinary, flags) in [
        ("com\nnet\n", "--as domain"),
        ("*.zip\na.example\n", "--as domain"),
        ("192.0.2.9/24\n", "--as ip"),
        ("1e+05\n2.500\n", "--as number"),
        ("id,price\n1,9\n", "--key id --as number"),
        ("id,text\n1,\"a, b\nc\"\n", "--key id"),
    ] {
        encode(&shell, ordinary, flags);
    }
    let said =
        encode(&shell, "Ada\na.example\n192.0.2.1\nC# 1.5\nSmith, J\ncaf\u{e9}\n", "--lines");
    assert_eq!(said.lines().count(), 1, "{said}");
    assert_eq!(lookup(&shell, "store ada Ada"), (3, "Ada\n".into()));

    shell.write("padded", "Ada \n");
    shell.write("rows", "name,town\nAda,London\n");
    for (file, cause) in [("padded", "padded: line 1: \"Ada \""), ("rows", "row of CSV")] {
        for command in [
            "update store -o new --put",
            "update store -o new --delete",
            "lookup store --keys-file",
        ] {
            shell.fails(&format!("{command} {file}"), cause);
        }
    }
    shell.ok("update store -o new --put padded --as-written");
    encode(&shell, "ADA\n", "--as caseless");
    shell.ok("lookup store --keys-file padded");
}

#[test]
fn a_file_that_is_no_list_is_refused_by_name() {
    let shell = Shell::new();
    let packed = gzip(HOSTS.as_bytes());
    let files: [(&[u8], &str); 9] = [
        (b"\xfd7zXZ\0\0\x04", "xz -dc"),
        (b"\x28\xb5\x2f\xfd\x04", "zstd -dc"),
        (b"BZh91AY&SY\x01", "bzip2 -dc"),
        (&packed[..packed.len() - 9], "cut short"),
        (b"PAR1\x15\x04\x15\0", "Parquet"),
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:07\nsize 12345\n", "Git LFS"),
        (b"001.000.192.000 - 001.000.255.255 , 000 , a\n", "ipfilter.dat"),
        (&[b"a.example\nb.example\n", &utf_16("c.example\r\n")[..]].concat(), "line 3 is not text"),
        (b"caf\xe9\nm\xc3\xbcnchen\n", "line 1 is not text"),
    ];
    for (file, cause) in files {
        shell.write("in", file);
        for flags in ["--lines", "--as domain", "--key host", "--table"] {
            shell.fails(&format!("encode in {flags} -o store"), cause);
        }
    }
    shell.write("in", "\n<!DOCTYPE html>\n<html><head><title>429</title></head>\n");
    for flags in ["--as caseless", "--as domain --skip-invalid", "--key host"] {
        shell.fails(&format!("encode in {flags} -o store"), "web page");
    }
}

#[test]
fn rows_under_a_kind_of_key_come_back_as_they_were_written() {
    let shell = Shell::in_memory();
    let ranges = "first,last,country\n192.0.2.0,192.0.2.99,AA\n192.0.2.100, 192.0.3.4,BB\n";
    encode(&shell, ranges, "--key first --to last --as ip");
    assert_eq!(rows_alone(&shell, "store 192.0.2.99 192.0.3.4 192.0.3.5"), (3, ranges.into()));
    let rows = json!([{ "first": "192.0.2.0", "last": "192.0.2.99", "country": "AA" }]);
    let found = json!([{ "key": "192.0.2.1", "found": true, "matches": ["192.0.2.0-192.0.2.99"], "rows": rows }]);
    assert_eq!(report(&shell, "192.0.2.1"), found);
    shell.write("put", "country,last,first\nCC,192.0.2.1,192.0.2.0\n");
    shell.write("delete", "192.0.2.100-192.0.3.4\n");
    shell.ok("update store --put put --delete delete -o new");
    let both = "first,last,country\n192.0.2.0,192.0.2.1,CC\n192.0.2.0,192.0.2.99,AA\n";
    assert_eq!(rows_alone(&shell, "new 192.0.2.1 192.0.3.4"), (3, both.into()));

    for (file, flags, keys) in [
        (
            "name,town\nAcme  ,Oslo\n\u{a0}Bolt,Lund\nc,\n",
            "--key name --as caseless",
            "ACME bolt C",
        ),
        ("id\n17.0\n18\n", "--key id --as number", "17 18.00"),
        ("id,said,by\n1,\" \"\"no\"\"\", Ada \n", "--key id --as number", "1"),
        (
            "{\"id\":\"A.example\"}\n{\"id\":\"b.example\"}\n",
            "--key id --as domain",
            "x.a.example b.example",
        ),
        ("{\"a\":1.50,\"b\":[2]}\n", "--key a --to b --as number", "2"),
    ] {
        encode(&shell, file, flags);
        assert_eq!(rows_alone(&shell, &format!("store {keys}")), (0, file.into()));
    }
    shell.fails("encode in --key a --to b --as host -o other", "--as ip");
    shell.fails("lookup store 1 x", "invalid: \"x\" is not a number");
    // Nothing listens at these addresses, so a request would fail in another way.
    let nodes = "--node http://127.0.0.1:1 --node http://127.0.0.1:2 --node http://127.0.0.1:3";
    shell.fails(&format!("lookup store x {nodes}"), "is not a number");
}

#[test]
fn comments_and_repeated_headers_are_left_out_of_rows_with_a_note() {
    let shell = Shell::in_memory();
    shell.write("in", FOOTER);
    shell.fails("encode in --key ip -o store", "--comment '#'");
    let said = encode(&shell, FOOTER, "--key ip --comment #");
    assert!(said.contains("left out: 2") && said.contains("2 keys"), "{said}");
    assert_eq!(report(&shell, "192.0.2.2")[0]["rows"][0]["port"], "8\n#0");
    shell.write("put", "ip,port\n::1,1\n# END\n");
    shell.ok("update store --put put -o new");

    encode(
        &shell,
        "# feed\n# ip,port\n::1,1\n\"# a, b\",\n",
        "--key ip --as ip --comment # --header-line 2",
    );
    assert_eq!(lookup(&shell, "store ::1").1, "ip,port\n::1,1\n");
    shell.write("in", "####\n# \"seen\",\"hash\"\n\"1 May\", \"AABB\"\n");
    shell.fails("encode in --key hash --as hex --comment # -o other", "--header-line 2");
    for kind in ["hex", "text"] {
        encode(
            &shell,
            shell.read("in"),
            &format!("--key hash --as {kind} --comment # --header-line 2"),
        );
        shell.ok("update store --put in -o new --force");
        assert_eq!(lookup(&shell, "new AABB").1, "seen,hash\n1 May,AABB\n");
    }
    shell.write("in", "// feed\n{\"id\":1}\n");
    shell.fails("encode in --key id -o other", "--comment //");
    assert!(
        encode(&shell, "#1 fan\nFlat #5 # old\n", "--as caseless --comment #")
            .contains("left out: 2")
    );
    assert_eq!(shell.script("vsum lookup store 'flat #5'").stdout, b"flat #5\n");

    shell.write("in", "host,why\na,x\n\u{feff}why,host\ny,b\n");
    shell.fails(
        "encode in --key host -o other",
        "line 3 repeats the header with its columns in another order",
    );
    for joined in [
        "\u{feff}host,why\na,x\n\u{feff}host,why\nb,y\n",
        "\"host\"\na\n\u{feff}\"host\"\nb\n",
        "host,why\na,x\nHost,Why\nb,y\n",
    ] {
        let said = encode(&shell, joined, "--key host");
        assert!(
            said.contains("repeat the header, which were left out: 1") && said.contains("2 keys"),
            "{said}"
        );
    }
}

#[test]
fn an_update_reads_by_the_stores_kind_and_refuses_a_spreadsheets_guard() {
    let shell = Shell::in_memory();
    encode(&shell, HASHES, "--as hex");
    shell.write("put", "# new\nAB:7\ncd\n");
    shell.write("delete", HASHES.to_lowercase());
    shell.ok("update store --put put --delete delete -o hashes");
    assert_eq!(
        lookup(&shell, &format!("hashes ab CD {}", &HASHES[..40])),
        (3, "ab:7\ncd\n".into())
    );
    shell.write("delete", "ab,7\n");
    shell.fails("update store --delete delete -o new", "give only the key");

    encode(&shell, "user:phone\n@bob:+1 555 0100\n", "--key user --delimiter :");
    shell.ok("lookup store @bob -o edited");
    shell.fails("update store --put edited -o new", "edited: line 2: \"'@bob\" starts with the '");
    shell.write("put", "user/phone\nada/1\n");
    shell.fails("update store --put put -o new", "--delimiter /");
}

#[test]
fn a_dotted_path_finds_keys_inside_json() {
    let shell = Shell::in_memory();
    let lines = [
        r#"{"affected":{"package":"left"},"n":1}"#,
        r#"{"affected":[{"package":"left"},{"repo":1},{"package":["right","left"]}],"n":2}"#,
        r#"{"affected":{"package":"no"},"affected.package":"flat"}"#,
    ];
    let file = lines
        .join("\n")
        .replace(",\"n\":1", "\r,\r\"n\":1")
        .replace("\n{\"affected\":{", "\r{\"affected\":{");
    assert!(encode(&shell, &file, "--key affected.package").contains("3 keys"));
    let numbers = |key| {
        report(&shell, key)[0]["rows"]
            .as_array()
            .unwrap()
            .iter()
            .map(|row| row["n"].clone())
            .collect::<Value>()
    };
    assert_eq!(
        ["left", "right", "flat", "no"].map(numbers),
        [json!([1, 2]), json!([2]), json!([null]), json!([])]
    );
    shell.fails("encode in --key affected.2.package -o other", "line 1: it has no key at");
    assert!(encode(&shell, &file, "--key affected.2.package --skip-invalid").contains("2 keys"));
}

#[test]
fn every_other_command_works_on_an_ordered_store() {
    let shell = Shell::new();
    // The widest block is repeated in every page.
    let blocks = (0..9000).map(|block| format!("10.{}.{}.0/24\n", block / 200, block % 200));
    let list: String = ["10.0.0.0/8\n".into()].into_iter().chain(blocks).collect();
    let mut lines: Vec<_> = list.lines().collect();
    encode(&shell, &list, "--as ip");
    assert!(shell.text("list store").starts_with("keys\t9001\nkind\tip\n"));
    assert!(shell.text("explain store").contains("`lookup` uses bits"));
    shell.ask("--key 10.7.7.7 --scheme point", 3);
    assert_eq!(shell.text("decode q/secret a1 a2 a0"), "10.7.7.0/24\n10.0.0.0/8\n");

    let sound = shell.tree("store");
    shell.remove("store/manifest.json");
    shell.edit("store/shard-1", |bytes| bytes[20_000] ^= 1);
    shell.fails("verify store", "shard-1");
    shell.ok("restore store -o out");
    let restored = String::from_utf8(shell.read("out/in.txt")).unwrap();
    let mut restored: Vec<_> = restored.lines().collect();
    restored.sort_unstable();
    lines.sort_unstable();
    assert_eq!(restored, lines);
    shell.ok("repair store");
    assert!(shell.tree("store") == sound);
}
