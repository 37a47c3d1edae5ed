//! Keyed stores in which some keys have far more rows than others.

use rand::RngExt;
use vsum::{Changes, Client, ErrorKind, Keyed, Row, Store};

use crate::{bytes_code, refusals::refused, seeded};

/// The bytes of a store before coding.
fn stored_bytes(store: &Store) -> usize {
    store.manifest().shape().shard_bytes() * store.manifest().code().need()
}

#[test]
fn large_entries_leave_a_store_at_most_half_as_large_again() {
    let rng = &mut seeded(1);
    let folder = tempfile::tempdir().unwrap();
    let code = bytes_code(3, 2);
    let small: Vec<_> =
        (0..30_000).map(|key| (format!("small {key}"), vec![1; rng.random_range(5..30)])).collect();
    let large: Vec<_> = (0..200).map(|key| (format!("large {key}"), vec![key; 64 << 10])).collect();
    let all = || small.iter().chain(&large).map(|(key, value)| (key, value));
    let input: usize = all().map(|(key, value)| key.len() + value.len()).sum();

    let at_once = Store::encode(Keyed::pairs(all()), folder.path().join("all"), &code).unwrap();
    let first = Keyed::pairs(small.iter().cloned());
    let first = Store::encode(first, folder.path().join("small"), &code).unwrap();
    let changes =
        large.iter().fold(Changes::new(), |changes, (key, value)| changes.put(key, value));
    let updated = first.update(changes.spare(5), folder.path().join("updated")).unwrap();
    for store in [at_once, updated] {
        assert!(2 * stored_bytes(&store) <= 3 * input, "{} for {input}", stored_bytes(&store));
        let client = Client::new(store.manifest());
        let found = store.lookup(&client, ["large 7", "small 7", "none"]).unwrap().result;
        assert_eq!(found[0].rows, [Row::Value(large[7].1.clone())]);
        assert_eq!(found[1].rows, [Row::Value(small[7].1.clone())]);
        assert_eq!(found[2].rows, []);
    }
}

#[test]
fn a_key_with_endless_rows_is_refused_soon_after_the_limit() {
    let folder = tempfile::tempdir().unwrap();
    let mut taken = 0;
    let rows = std::iter::repeat_n(("whale", [0; 1 << 10]), 300 << 10).inspect(|_| taken += 1);
    let outcome = Store::encode(Keyed::pairs(rows), folder.path(), &bytes_code(3, 2));
    refused(outcome, ErrorKind::Limit, "\"whale\"");
    assert!(taken < 40 << 10, "{taken} KiB were read");
}

#[test]
fn rows_come_one_at_a_time_with_their_count() {
    let folder = tempfile::tempdir().unwrap();
    let pairs = [("a", "1"), ("b", "2"), ("a", "")];
    let store = Store::encode(Keyed::pairs(pairs), folder.path(), &bytes_code(3, 2)).unwrap();
    let found = store.lookup(&Client::new(store.manifest()), ["a", "c", "b", "a"]).unwrap().result;
    let rows = |values: &[&str]| values.iter().map(|&value| Row::Value(value.into())).collect();
    let expected: [(&[u8], usize, Vec<_>); 4] = [
        (b"a", 2, rows(&["1", ""])),
        (b"c", 0, rows(&[])),
        (b"b", 1, rows(&["2"])),
        (b"a", 2, rows(&["1", ""])),
    ];
    let streamed = found.rows_by_key().map(|(key, rows)| (key, rows.len(), rows.collect()));
    assert_eq!(streamed.collect::<Vec<_>>(), expected);
}
