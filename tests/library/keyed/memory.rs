//! Keys from memory go through the checks that keys from a file do.

use vsum::{
    Changes, Client, ErrorKind, Function, Keyed, Store,
    keyed::{KeyKind, Keys},
};

use crate::{bytes_code, refusals::refused};

fn encode(keys: Keyed) -> vsum::Result<(Store, tempfile::TempDir)> {
    let folder = tempfile::tempdir()?;
    Ok((Store::encode(keys, folder.path().join("store"), &bytes_code(3, 2))?, folder))
}

#[test]
fn keys_that_look_like_a_mistake_are_refused_until_that_is_settled() {
    let (plain, folder) = encode(Keyed::set(["a"])).unwrap();
    let (exact, _folder) = encode(Keyed::set(["a"]).kind(KeyKind::Text)).unwrap();
    let next = || vsum::Output::from(folder.path().join("next")).force(true);
    for key in ["0.0.0.0 a.example", "17.0", "a\n", " a", "<!DOCTYPE html>", "a,b", "||a.example^"]
    {
        refused(encode(Keyed::set([key])), ErrorKind::Invalid, "--as text");
        encode(Keyed::set([key]).kind(KeyKind::Text)).unwrap();
        for changes in [Changes::new().put(key, ""), Changes::new().delete(key)] {
            refused(plain.update(changes.clone(), next()), ErrorKind::Invalid, "--as-written");
            plain.update(changes.clone().as_written(), next()).unwrap();
            exact.update(changes, next()).unwrap();
        }
    }
    for (kind, key) in
        [(KeyKind::Number, "4.15555E+11"), (KeyKind::Domain, "host"), (KeyKind::Ip, "10.1.1.1/2")]
    {
        refused(encode(Keyed::set([key]).kind(kind)), ErrorKind::Invalid, "--as-written");
        encode(Keyed::set([key]).kind(kind).as_written()).unwrap();
    }
    refused(encode(Keyed::set([""; 0]).kind(KeyKind::Text)), ErrorKind::Invalid, "--allow-empty");
    // Some of these would pass for padded text or comments.
    encode(Keyed::set((0..=u16::MAX).rev().step_by(31).map(u16::to_le_bytes))).unwrap();
}

#[test]
fn only_a_caller_who_expects_verdicts_gets_an_invalid_key_back() {
    let (store, _folder) = encode(Keyed::set(["17"]).kind(KeyKind::Number)).unwrap();
    let (client, keys) = (Client::new(store.manifest()), ["17", "x"]);
    refused(store.lookup(&client, keys), ErrorKind::Invalid, "key 2: \"x\" is not a number");
    refused(client.request(&Function::keys(keys)), ErrorKind::Invalid, "key 2");
    let entries = store.lookup(&client, Keys::new(keys)).unwrap().result;
    assert_eq!([entries[0].found(), entries[1].found()], [Some(true), None]);
    assert!(store.lookup(&client, Keys::new([""; 0])).unwrap().result.is_empty());
}
