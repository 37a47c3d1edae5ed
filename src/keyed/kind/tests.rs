//! Each kind's spellings, normal forms and refusals.
#![cfg(feature = "store")]

use itertools::Itertools;

use super::KeyKind::{self, *};

fn shown(kind: KeyKind, key: &[u8]) -> String {
    String::from_utf8(kind.shown(key).unwrap().into()).unwrap()
}

#[test]
fn every_spelling_of_an_entry_has_one_normal_form() {
    let cases: [(KeyKind, &str, &[&str]); 20] = [
        (
            Caseless,
            "caf\u{e9}",
            &["CAF\u{c9}", " Cafe\u{301}\u{a0}", "\u{feff}ca\u{ad}f\u{e9}\u{200e}"],
        ),
        (Caseless, "strasse 1", &["Stra\u{df}e 1", "STRA\u{1e9e}E 1"]),
        (Caseless, "\u{3bf}\u{3c3}", &["\u{39f}\u{3a3}", "\u{3bf}\u{3c2}"]),
        (Hex, "00ff", &["00FF", " 0x00fF "]),
        (Host, "xn--bcher-kva.example", &["B\u{fc}cher.Example.", "bu\u{308}cher\u{3002}example"]),
        (Host, "xn--fa-hia.example", &["fa\u{df}.example"]),
        (Domain, "_a.b-.example", &["*._A.b-.example", "._a.b-.example.", "_\u{ff41}.b-.example"]),
        (Ip, "192.0.2.7", &["192.0.2.7/32", "192.0.2.7 - 192.0.2.7", "::ffff:192.0.2.7"]),
        (Ip, "192.0.2.0/24", &["192.0.2.9/24", "192.0.2.0-192.0.2.255", "::ffff:c000:200/120"]),
        (Ip, "192.0.2.0/25", &["192.0.2.0/255.255.255.128"]),
        (Ip, "192.0.2.1-192.0.2.2", &[]),
        (Ip, "2001:db8::/32", &["2001:DB8:0::0/32"]),
        (Ip, "0.0.0.0/0", &["0.0.0.0-255.255.255.255"]),
        (Ip, "::/0", &[]),
        (Ip, "::ffff:0.0.0.0/96", &["::ffff:0:0/96"]),
        (Number, "17", &["17.0", "+017", "1.7e1", "17,00", "17..17"]),
        (Number, "0", &["-0.0"]),
        (Number, "1234567.5", &["1,234,567.50", "1.234.567,5"]),
        (Number, "-0.05..100", &["-5e-2 .. 1e2"]),
        (Number, "99999999999999999999999999999999999999", &[]),
    ];
    for (kind, normal, others) in cases {
        let key = kind.stored(normal.as_bytes()).unwrap();
        assert_eq!(shown(kind, &key), normal);
        for other in others {
            assert_eq!(kind.stored(other.as_bytes()), Ok(key.clone()), "{other}");
        }
    }
}

#[test]
fn a_url_gives_the_host_that_a_browser_would_visit() {
    for url in [
        "https://user:pw@A.example.:8443/b.example?c#d",
        "a.example/go?to=https://b.example/",
        "a.example:8080",
        "//a.example/x",
        "http:a.example",
        "https://a.example\\@b.example/",
        "https://b.example@a.example/",
        "hxxp://%61.EXAMPLE/",
    ] {
        assert_eq!(Host.point(url.as_bytes()), Ok(b"a.example".into()), "{url}");
        assert!(Host.stored(url.as_bytes()).is_err(), "{url}");
    }
}

#[test]
fn what_is_not_of_the_kind_is_refused() {
    let (long_label, long_name) = ("a".repeat(64), "a.".repeat(127) + "a");
    let names = [
        "a b",
        "a..b",
        ".",
        "a.example\"",
        "a,b",
        "xn--a.example",
        "192.0.2.1",
        "http://[::1]/",
        "http://",
        "/a.example",
        "file:///a",
        "https//a.example",
        "bob@a.example",
        "mailto:bob@a.example",
        "a.example\nb.example/",
        &long_label,
        &long_name,
    ];
    let cases: [(KeyKind, &[&str]); 6] = [
        (Caseless, &["\u{200b} \u{ad}"]),
        (Hex, &["abc", "0x", "ab cd", "gg"]),
        (Host, &names),
        (Domain, &names),
        (Ip, &["1.2.3", "010.1.1.1", "1.2.3.4/33", "1.2.3.4:80", "1.2.3.5-1.2.3.4", "1.2.3.4-::1"]),
        (Number, &["x", "1,234", "5-", "(5)", "555-1234", "2..1", "1...2", "1e39", "nan"]),
    ];
    for (kind, keys) in cases {
        for key in keys.iter().map(|key| key.as_bytes()).chain([&b""[..], b" ", b"\xff"]) {
            assert!(kind.point(key).is_err() && kind.stored(key).is_err(), "{kind}: {key:?}");
        }
    }
    for host in ["a+b.example", "a*.example", "http://a,b.example/"] {
        assert!(Domain.point(host.as_bytes()).is_ok() && Domain.stored(host.as_bytes()).is_err());
    }
    for (kind, entry) in [(Domain, "*.a.example"), (Ip, "192.0.2.0/24"), (Number, "1..2")] {
        assert!(kind.point(entry.as_bytes()).is_err(), "{entry}");
    }
}

#[test]
fn a_name_in_lower_case_is_read_as_it_is_in_capitals() {
    // Capitals take the name through the full rules, which plain names skip.
    let labels = ["", "a", "0", "0x1", "-", "_", "a--b", "xn--", "xn--a", "xn--bcher-kva", "1a"];
    for name in (1..=3).flat_map(|depth| vec![labels; depth].into_iter().multi_cartesian_product())
    {
        let name = format!("z.{}", name.join("."));
        assert_eq!(
            Host.point(name.as_bytes()),
            Host.point(name.to_uppercase().as_bytes()),
            "{name}"
        );
    }
}

#[test]
fn numbers_sort_as_their_points_do() {
    let positive = [
        "1e-60", "0.099", "0.1", "0.101", "0.11", "1", "1.0001", "9.99", "10", "100", "101", "1e38",
    ];
    let negative = positive.iter().rev().map(|number| format!("-{number}"));
    let all = negative.chain(["0".into()]).chain(positive.map(String::from));
    let points = all.map(|number| Number.point(number.as_bytes()).unwrap());
    assert!(points.tuple_windows().all(|(a, b)| a < b && !b.starts_with(&a) && !a.starts_with(&b)));
}
