//! A published list with layers, against a plain map.

use std::{
    collections::{BTreeSet, HashSet},
    path::Path,
};

use rand::{RngExt, seq::IteratorRandom};
use vsum::{
    Changes, Client, Engine, ErrorKind, Function, Keyed, Scheme, Store,
    feed::{Publication, Published, SigningKey},
    keyed::KeyKind,
};

use super::{Map, agrees, bytes, some_keys};
use crate::{refusals::refused, seeded};

const SCHEMES: [Scheme; 4] = [Scheme::Auto, Scheme::Bits, Scheme::Bins, Scheme::Star];

/// Gives a function that publishes into `feed` in the folder, and opens the result.
fn publisher(folder: &Path) -> impl Fn(Publication) -> (Published, Store) {
    let feed = folder.join("feed");
    SigningKey::create(folder.join("key"), None).unwrap();
    let key = SigningKey::open(folder.join("key"), || unreachable!()).unwrap();
    move |release| {
        let published = release.name("list").publish(&feed, &key, &Engine::default()).unwrap();
        (published, Store::open(&feed).unwrap())
    }
}

#[test]
fn hashed_layers_agree_with_a_map_through_dumps_changes_and_new_bases() {
    let (rng, folder) = (&mut seeded(1), tempfile::tempdir().unwrap());
    let publish = publisher(folder.path());
    let name = |key: u32| key.to_string().into_bytes();
    let mut map: Map = (0..3000).map(|key| (name(key), vec![bytes(200, rng)])).collect();
    let dump = |map: &Map| {
        let pairs =
            map.iter().flat_map(|(key, rows)| rows.iter().map(|row| (key.clone(), row.clone())));
        Publication::dump(Keyed::pairs(pairs.collect::<Vec<_>>()))
    };
    publish(dump(&map));
    let (mut depths, mut touched) = (Vec::new(), BTreeSet::new());
    for round in 0..16 {
        let (before, mut changes) = (map.clone(), Changes::new());
        // Some keys are changed again and again, so that tombstones and entries cover each other.
        let again = touched.iter().cloned().sample(rng, 20);
        let fresh: Vec<_> = (0..100).map(|_| name(rng.random_range(0..4000))).collect();
        for key in BTreeSet::from_iter(again.into_iter().chain(fresh)) {
            let rows: Vec<_> = (0..rng.random_range(0..3)).map(|_| bytes(200, rng)).collect();
            changes = match rows.is_empty() {
                true => changes.delete(&key),
                false => rows.iter().fold(changes, |changes, row| changes.put(&key, row)),
            };
            map.insert(key.clone(), rows);
            touched.insert(key);
        }
        map.retain(|_, rows| !rows.is_empty());
        let (published, store) =
            publish(if round % 3 == 0 { dump(&map) } else { Publication::changes(changes) });
        let lacking =
            |from: &Map, other: &Map| from.keys().filter(|key| !other.contains_key(*key)).count();
        let changed =
            map.iter().filter(|(key, rows)| before.get(*key).is_some_and(|old| old != *rows));
        let expected = [lacking(&map, &before), changed.count(), lacking(&before, &map)];
        assert_eq!(published.changed_keys, Some(expected.map(|count| count as u64)));
        assert_eq!(store.manifest().keyed_info().unwrap().keys, map.len() as u64);
        depths.push(store.manifest().stores().len());

        let client = Client::new(store.manifest());
        agrees(&store, &client, &map, &Vec::from_iter(touched.iter().cloned()));
        let few = [some_keys(&map, 2, rng), touched.iter().cloned().sample(rng, 20)].concat();
        agrees(&store, &client.clone().scheme(SCHEMES[round % 4]), &map, &few);
        let costs = |key| store.lookup(&client, [key]).unwrap().costs;
        assert_eq!(costs(touched.first().unwrap()), costs(&b"absent".to_vec()));
        if store.manifest().stores().len() > 1 {
            refused(client.request(&Function::keys(["1"])), ErrorKind::Invalid, "layers");
            let layer = Store::open(store.shard_path(0).parent().unwrap()).unwrap();
            refused(
                layer.lookup(&Client::new(layer.manifest()), ["1"]),
                ErrorKind::Invalid,
                "only a layer",
            );
        }
    }
    assert_eq!(HashSet::<usize>::from_iter(depths.clone()), [1, 2, 3].into(), "{depths:?}");
}

#[test]
fn ordered_layers_give_the_ranges_that_a_scan_finds() {
    let (rng, folder) = (&mut seeded(2), tempfile::tempdir().unwrap());
    let publish = publisher(folder.path());
    let draw = |rng: &mut rand::rngs::StdRng| {
        let (first, bits) = (rng.random_range(0..1_000_000_u32), rng.random_range(1..11));
        (first, first + rng.random_range(1..1 << bits))
    };
    let text = |(first, last): &(u32, u32)| format!("{first}..{last}");
    let mut ranges: BTreeSet<_> = (0..12_000).map(|_| draw(rng)).collect();
    let dump = |ranges: &BTreeSet<_>| {
        Publication::dump(
            Keyed::set(ranges.iter().map(text).collect::<Vec<_>>()).kind(KeyKind::Number),
        )
    };
    publish(dump(&ranges));
    let (mut depths, mut touched) = (HashSet::new(), Vec::new());
    for round in 0..12 {
        let gone = ranges.iter().copied().sample(rng, 250);
        let mut new: Vec<_> = (0..250).map(|_| draw(rng)).collect();
        new.extend(touched.iter().copied().sample(rng, 30));
        gone.iter().for_each(|range| _ = ranges.remove(range));
        ranges.extend(&new);
        let changes = gone.iter().map(text).fold(Changes::new(), Changes::delete);
        let changes = new.iter().fold(changes, |changes, range| changes.put(text(range), ""));
        touched.extend(gone.into_iter().chain(new));
        let (_, store) =
            publish(if round % 3 == 1 { dump(&ranges) } else { Publication::changes(changes) });
        depths.insert(store.manifest().stores().len());

        let edges =
            touched.iter().sample(rng, 30).into_iter().flat_map(|range| [range.0, range.1 + 1]);
        let points: Vec<_> = edges.collect();
        let client = Client::new(store.manifest()).scheme(SCHEMES[round % 4]);
        let found = store.lookup(&client, points.iter().map(u32::to_string)).unwrap().result;
        for (point, matches) in points.iter().zip(found.matches_by_key()) {
            let holding = ranges.iter().filter(|(first, last)| (first..=last).contains(&point));
            let width = |entry: &str| {
                let (first, last) = entry.split_once("..").unwrap();
                last.parse::<u32>().unwrap() - first.parse::<u32>().unwrap()
            };
            assert!(matches.clone().map(width).is_sorted());
            assert_eq!(matches.clone().count(), holding.clone().count());
            assert_eq!(BTreeSet::from_iter(matches.map(String::from)), holding.map(text).collect());
        }
    }
    assert_eq!(depths, [1, 2, 3].into());
}
