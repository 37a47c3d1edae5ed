//! Keyed stores against a plain map.

mod bins;
mod layers;
mod memory;
mod ordered;
mod proofs;
mod updates;

use std::{collections::BTreeMap, fs, path::Path};

use rand::{Rng, RngExt, seq::IteratorRandom};
use vsum::{Client, Code, Decoder, ErrorKind, Field, Function, Keyed, Row, Scheme, Shard, Store};

use crate::{bytes_code, cluster::answer, refusals::refused, seeded};

type Map = BTreeMap<Vec<u8>, Vec<Vec<u8>>>;

fn bytes(most: usize, rng: &mut impl Rng) -> Vec<u8> {
    let mut bytes = vec![0; rng.random_range(0..=most)];
    rng.fill_bytes(&mut bytes);
    bytes
}

/// Random keys, of which the short ones repeat and so have many values.
fn random_pairs(count: usize, value_bytes: usize, rng: &mut impl Rng) -> Vec<(Vec<u8>, Vec<u8>)> {
    let pair = |index: usize| {
        let key = if index < 40 {
            vec![0; index % 13]
        } else {
            [&[1; 2], &bytes(9, rng)[..], &index.to_le_bytes()[..3]].concat()
        };
        (key, bytes(value_bytes, rng))
    };
    (0..count).map(pair).collect()
}

fn map_of(pairs: &[(Vec<u8>, Vec<u8>)]) -> Map {
    let mut map = Map::new();
    pairs.iter().cloned().for_each(|(key, value)| map.entry(key).or_default().push(value));
    map
}

fn encode(pairs: &[(Vec<u8>, Vec<u8>)], folder: &Path, code: &Code) -> Store {
    Store::encode(
        Keyed::pairs(pairs.iter().map(|(key, value)| (key, value))).allow_empty(),
        folder,
        code,
    )
    .unwrap()
}

#[track_caller]
fn agrees(store: &Store, client: &Client, map: &Map, keys: &[Vec<u8>]) {
    let found = store.lookup(client, keys).unwrap().result;
    assert_eq!(found.len(), keys.len());
    for (entry, key) in found.iter().zip(keys) {
        let expected: Vec<_> =
            map.get(key).into_iter().flatten().cloned().map(Row::Value).collect();
        assert!(entry.key == *key && entry.rows == expected);
    }
}

/// So many of the map's keys, each followed by one that it lacks.
fn some_keys(map: &Map, count: usize, rng: &mut impl Rng) -> Vec<Vec<u8>> {
    let present = map.keys().sample(rng, count).into_iter();
    present.flat_map(|key| [key.clone(), [key, &b"?"[..]].concat()]).collect()
}

fn answers(store: &Store, client: &Client, keys: &[&[u8]]) -> (Vec<Vec<u8>>, Decoder) {
    let (queries, decoder) = client.request(&Function::keys(keys)).unwrap();
    let answer = |query: &vsum::Query| {
        answer(&Default::default(), query, &Shard::open(store.shard_path(query.node())).unwrap())
    };
    (queries.iter().map(answer).collect(), decoder)
}

#[test]
fn every_scheme_agrees_with_a_map_on_every_code_and_depth() {
    let rng = &mut seeded(1);
    let folder = tempfile::tempdir().unwrap();
    // The last has pages of several windows, and the one before it three levels.
    let cases = [
        (2, 1, 0, 9),
        (3, 2, 1, 9),
        (4, 2, 300, 0),
        (5, 3, 9000, 90),
        (7, 2, 900, 3000),
        (14, 10, 9000, 90),
        (3, 2, 150_000, 120),
        (3, 1, 44, 60_000),
    ];
    for (case, (nodes, need, count, value_bytes)) in cases.into_iter().enumerate() {
        let pairs = random_pairs(count, value_bytes, rng);
        let map = map_of(&pairs);
        let store = encode(&pairs, &folder.path().join(case.to_string()), &bytes_code(nodes, need));
        assert_eq!(store.manifest().keyed_info().unwrap().keys, map.len() as u64);
        let mut keys = some_keys(&map, 6, rng);
        keys.extend([vec![], vec![0; 12], vec![], vec![0; 13]]);
        let client = Client::new(store.manifest());
        for scheme in [Scheme::Auto, Scheme::Bits, Scheme::Point, Scheme::Star, Scheme::Everything]
        {
            agrees(&store, &client.clone().scheme(scheme), &map, &keys);
        }
        agrees(&store, &client.scheme(Scheme::Star).colluding(nodes - need), &map, &keys);
    }
}

#[test]
fn thousands_of_keys_take_several_requests_or_the_whole_store() {
    let rng = &mut seeded(2);
    let folder = tempfile::tempdir().unwrap();
    let pairs = random_pairs(9000, 90, rng);
    let map = map_of(&pairs);
    let store = encode(&pairs, folder.path(), &bytes_code(3, 2));
    let keys = some_keys(&map, 1200, rng);
    let client = Client::new(store.manifest());
    let point = client.clone().scheme(Scheme::Point);
    refused(point.request(&Function::keys(&keys)), ErrorKind::Limit, "cannot look up 2400 keys");
    agrees(&store, &point, &map, &keys);
    assert_eq!(store.lookup(&client, &keys).unwrap().costs.scheme, Scheme::Everything);
    assert_eq!(store.lookup(&client, &keys[..2]).unwrap().costs.scheme, Scheme::Bits);
}

#[test]
fn sizes_depend_on_the_number_of_keys_alone_and_no_two_paths_share_a_secret() {
    let folder = tempfile::tempdir().unwrap();
    let pairs = random_pairs(30_000, 120, &mut seeded(3));
    let store = encode(&pairs, folder.path(), &bytes_code(3, 2));
    for scheme in [Scheme::Bits, Scheme::Point, Scheme::Star] {
        let client = Client::new(store.manifest()).scheme(scheme);
        let request = |keys: [&[u8]; 2]| client.request(&Function::keys(keys)).unwrap();
        let requests = [[&pairs[99].0[..]; 2], [b"absent", &[7; 5000]]].map(request);
        let public = |(queries, decoder): &(Vec<vsum::Query>, Decoder)| {
            // The envelope's sizes, and the header of the first part.
            let headers: Vec<_> =
                queries.iter().map(|query| query.as_bytes()[72..108].to_vec()).collect();
            (headers, decoder.costs(), decoder.result_bytes())
        };
        assert_eq!(public(&requests[0]), public(&requests[1]));
        // The same key twice, in two halves and two rounds, repeats no run of random bytes.
        for query in &requests[0].0 {
            let runs: Vec<_> = query.as_bytes()[108..].windows(24).collect();
            assert_eq!(runs.iter().collect::<std::collections::HashSet<_>>().len(), runs.len());
        }
    }
}

#[test]
fn a_set_and_a_saved_secret_work() {
    let folder = tempfile::tempdir().unwrap();
    let store =
        Store::encode(Keyed::set(["a", "b", "a"]), folder.path(), &bytes_code(3, 2)).unwrap();
    let client = Client::new(store.manifest()).scheme(Scheme::Point);
    let (answers, decoder) = answers(&store, &client, &[b"a", b"A"]);
    let mut secret = Vec::new();
    decoder.write_secret(&mut secret).unwrap();
    let decoder = Decoder::from_secret(&secret).unwrap();
    let found = decoder.entries(&decoder.decode(answers).unwrap()).unwrap();
    assert_eq!([&found[0].rows[..], &found[1].rows], [&[Row::Member][..], &[]]);
    refused(decoder.entries(b"other"), ErrorKind::Invalid, "not the result");
}

#[test]
fn one_large_entry_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let code = bytes_code(3, 2);
    let mut pairs = random_pairs(500, 30, &mut seeded(4));
    assert!(encode(&pairs, &folder.path().join("small"), &code).typed_notes().is_empty());
    pairs.push((b"whale".into(), vec![1; 9000]));
    assert!(
        encode(&pairs, &folder.path().join("large"), &code).typed_notes()[0]
            .to_string()
            .contains("\"whale\"")
    );
    let rows = Keyed::pairs(std::iter::repeat_n(("whale", vec![0; 12 << 20]), 3));
    refused(Store::encode(rows, folder.path().join("huge"), &code), ErrorKind::Limit, "\"whale\"");
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 2);
}

#[test]
fn what_a_keyed_store_cannot_do_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let store =
        Store::encode(Keyed::set(["a"]), folder.path().join("set"), &bytes_code(3, 2)).unwrap();
    let manifest = store.manifest();
    let client = Client::new(manifest);
    for function in [Function::message(0), Function::named("a"), Function::sum([(0, 1)])] {
        refused(client.request(&function), ErrorKind::Invalid, "vsum lookup");
    }
    refused(manifest.select("a"), ErrorKind::Invalid, "vsum lookup");
    refused(manifest.weights([("a", 1)]), ErrorKind::Invalid, "vsum lookup");
    refused(store.lookup(&client, [""; 0]), ErrorKind::Invalid, "no keys");
    refused(
        store.lookup(&client.clone().scheme(Scheme::Mixed), ["a"]),
        ErrorKind::Invalid,
        "cannot look",
    );
    let basic = client.scheme(Scheme::Star).basic_queries();
    refused(store.lookup(&basic, ["a"]), ErrorKind::Invalid, "--basic-queries");

    let (plain, _) = vsum::Manifest::encode(&bytes_code(3, 2), &["a"]).unwrap();
    refused(Client::new(&plain).request(&Function::keys(["0"])), ErrorKind::Invalid, "has no keys");
    let prime = Code::reed_solomon(Field::P31, 3, 2).unwrap();
    refused(
        Store::encode(Keyed::set(["a"]), folder.path().join("p"), &prime),
        ErrorKind::Invalid,
        "GF(2^8)",
    );
}
