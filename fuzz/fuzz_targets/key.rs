//! An entry's normal form is its own normal form, and an entry holds a key just when a plain comparison
//! of the two normal forms says so. The input is a byte for the kind, an entry, a line feed and a key.

#![no_main]

use std::net::IpAddr;

use vsum::{
    Decimal,
    keyed::KeyKind,
    unstable::fuzzing::{holds, normal_form},
};

/// The address's bits, as text.
fn bits(address: &str) -> String {
    match address.parse().unwrap() {
        IpAddr::V4(address) => format!("4{:032b}", address.to_bits()),
        IpAddr::V6(address) => format!("6{:0128b}", address.to_bits()),
    }
}

fn is_at_most(a: &str, b: &str) -> bool {
    let padded = |number: &str| {
        let (units, places) = number.parse::<Decimal>().unwrap().to_parts();
        let digits = units.unsigned_abs().to_string() + &"0".repeat(60 - places as usize);
        (units < 0, format!("{digits:0>100}"))
    };
    match (padded(a), padded(b)) {
        ((false, a), (false, b)) | ((true, b), (true, a)) => a <= b,
        ((is_negative, _), _) => is_negative,
    }
}

fn plainly_holds(kind: KeyKind, entry: &str, key: &str) -> bool {
    match (kind, entry.split_once('/'), entry.split_once('-'), entry.split_once("..")) {
        (KeyKind::Domain, ..) => key == entry || key.ends_with(&format!(".{entry}")),
        (KeyKind::Ip, Some((base, length)), ..) => {
            bits(key).starts_with(&bits(base)[..=length.parse().unwrap()])
        }
        (KeyKind::Ip, _, Some((first, last)), _) => (bits(first)..=bits(last)).contains(&bits(key)),
        (KeyKind::Number, .., Some((first, last))) => {
            is_at_most(first, key) && is_at_most(key, last)
        }
        _ => entry == key,
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&choice, text)) = input.split_first() else { return };
    let kind = KeyKind::ALL[1 + usize::from(choice) % (KeyKind::ALL.len() - 1)];
    let (entry, key) = text.split_at(text.iter().position(|&byte| byte == b'\n').unwrap_or(0));
    let Some(normal) = normal_form(kind, entry) else { return };
    assert_eq!(normal_form(kind, &normal).as_ref(), Some(&normal));
    // A URL has no normal form as an entry.
    if let (Some(is_held), Some(key)) = (holds(kind, entry, key), normal_form(kind, key)) {
        let [normal, key] = [normal, key].map(|text| String::from_utf8(text).unwrap());
        assert_eq!(is_held, plainly_holds(kind, &normal, &key));
    }
});
