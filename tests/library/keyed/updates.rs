//! New versions of a keyed store.

use vsum::{Changes, Output};

use super::*;

fn shards(store: &Store) -> Vec<Vec<u8>> {
    (0..store.manifest().code().nodes())
        .map(|node| fs::read(store.shard_path(node)).unwrap())
        .collect()
}

#[test]
fn random_updates_agree_with_a_map() {
    let folder = tempfile::tempdir().unwrap();
    let (mut patched, mut laid_out) = (0, 0);
    for (seed, (count, need)) in [(0, 1), (60, 2), (1500, 3), (9000, 2)].into_iter().enumerate() {
        let rng = &mut seeded(seed as u64);
        let pairs = random_pairs(count, 90, rng);
        let mut map = map_of(&pairs);
        let path = |version: usize| folder.path().join(format!("{seed}-{version}"));
        let mut store = encode(&pairs, &path(0), &bytes_code(4, need));
        let mut ever: Vec<_> = map.keys().cloned().chain([b"never".into()]).collect();
        for version in 1..9 {
            let deleted = ever.iter().cloned().sample(rng, count / 20 + 2);
            let mut put_keys = ever.iter().cloned().sample(rng, count / 20 + 2);
            put_keys.extend((0..rng.random_range(0..count / 8 + 30)).map(|_| bytes(3, rng)));
            let put: Vec<_> = put_keys.iter().map(|key| (key.clone(), bytes(150, rng))).collect();
            let changes = deleted.iter().fold(Changes::new(), Changes::delete);
            let changes = put.iter().fold(changes, |changes, (key, value)| changes.put(key, value));
            deleted.iter().for_each(|key| _ = map.remove(key));
            map.extend(map_of(&put));
            ever.extend(put_keys);

            let (before, old_id) = (shards(&store), store.manifest().shape().store_id());
            let new = store.update(changes.clone(), path(version)).inspect(|_| patched += 1);
            let new = new.unwrap_or_else(|full| {
                assert!(full.to_string().contains("--spare") && !path(version).exists(), "{full}");
                laid_out += 1;
                store.update(changes.spare(25), path(version)).unwrap()
            });
            assert!(shards(&store) == before);
            store = new;
            let info = store.manifest().keyed_info().unwrap();
            assert_eq!((info.keys, info.previous), (map.len() as u64, Some(old_id)));
            let client = Client::new(store.manifest());
            agrees(&store, &client.clone().scheme(Scheme::Everything), &map, &ever);
            agrees(&store, &client.scheme(Scheme::Bits), &map, &deleted[..1]);
            assert!(store.verify().unwrap().is_empty());
        }
        let fresh = Store::encode(
            Keyed::pairs(
                map.iter().flat_map(|(key, values)| values.iter().map(move |value| (key, value))),
            ),
            path(99),
            &bytes_code(2, 1),
        );
        let entry_bytes = |store: &Store| store.manifest().keyed_info().unwrap().entry_bytes;
        assert_eq!(entry_bytes(&store), entry_bytes(&fresh.unwrap()));
    }
    assert!(patched > 10 && laid_out > 3, "{patched} and {laid_out}");
}

#[test]
fn a_changed_value_changes_one_page_and_its_path() {
    let folder = tempfile::tempdir().unwrap();
    let mut pairs = random_pairs(9000, 90, &mut seeded(1));
    pairs.push((b"key".into(), b"old".into()));
    let old = encode(&pairs, &folder.path().join("old"), &bytes_code(3, 2));
    // Any K shards will do.
    let coded = fs::read(old.shard_path(2)).unwrap();
    fs::remove_file(old.shard_path(0)).unwrap();
    let new = old
        .update(Changes::new().put("key", "new").delete("none"), folder.path().join("new"))
        .unwrap();
    assert_eq!(
        Vec::from_iter(new.typed_notes().iter().map(ToString::to_string)),
        ["note: the store did not have 1 of the keys to delete"]
    );
    let data = |shard: &[u8]| shard[8192..][..old.manifest().shape().shard_bytes()].to_vec();
    let (before, after) = (data(&coded), data(&shards(&new)[2]));
    assert_eq!(before.chunks(512).zip(after.chunks(512)).filter(|(a, b)| a != b).count(), 2);
}

#[test]
fn spare_leaves_the_room_that_it_says() {
    let folder = tempfile::tempdir().unwrap();
    let pairs = random_pairs(12_000, 90, &mut seeded(2));
    let (first, more) = pairs.split_at(9000);
    let changes = more.iter().fold(Changes::new(), |changes, (key, value)| changes.put(key, value));
    for (spare, fits) in [(10, false), (40, true)] {
        let output = |name| Output::from(folder.path().join(name)).force(true);
        let rows = Keyed::pairs(first.iter().cloned()).spare(spare);
        let store = Store::encode(rows, output("old"), &bytes_code(3, 2)).unwrap();
        match store.update(changes.clone(), output("new")) {
            Ok(_) => assert!(fits),
            Err(cause) => assert!(!fits && cause.to_string().contains("too full"), "{cause}"),
        }
        refused(
            store.update(Changes::new().put("whale", [0; 2000]), output("new")),
            ErrorKind::Limit,
            "\"whale\"",
        );
        refused(
            store.update(Changes::new(), output("old/.")),
            ErrorKind::Invalid,
            "another folder",
        );
    }
}
