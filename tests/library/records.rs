//! Records are proven by their store's tree of hashes.

use std::fs;

use itertools::iproduct;
use rand::{Rng, RngExt};
use vsum::{
    Client, Engine, ErrorKind, Field, Files, Function, Limits, Manifest, Query, Scheme, Shard,
    Store,
};
use vsum_engine::unstable::testing::reference;

use crate::{bytes_code, cluster::ANSWER_HEADER, refusals::refused, seeded};

const SCHEMES: [Scheme; 6] =
    [Scheme::Auto, Scheme::Bits, Scheme::Point, Scheme::Bins, Scheme::Star, Scheme::Everything];

struct Records {
    store: Store,
    records: Vec<Vec<u8>>,
    folder: tempfile::TempDir,
}

impl Records {
    /// The last record is a byte short.
    fn new(count: usize, bytes: usize, (nodes, need): (usize, usize)) -> Self {
        let (folder, mut data) =
            (tempfile::tempdir().unwrap(), vec![0; count * bytes - bytes.min(2) + 1]);
        seeded(count as u64).fill_bytes(&mut data);
        fs::write(folder.path().join("data"), &data).unwrap();
        let files = Files::new([folder.path().join("data")]).records(bytes);
        let store =
            Store::encode(files, folder.path().join("store"), &bytes_code(nodes, need)).unwrap();
        Self { store, records: data.chunks(bytes).map(Vec::from).collect(), folder }
    }

    fn client(&self, scheme: Scheme) -> Client<'_> {
        Client::new(self.store.manifest()).scheme(scheme)
    }

    fn answers(&self, queries: &[Query]) -> Vec<Vec<u8>> {
        let answer = |query: &Query| {
            let (shard, mut answer) =
                (Shard::open(self.store.shard_path(query.node())).unwrap(), Vec::new());
            let plan = Query::from_bytes(query.as_bytes())
                .unwrap()
                .compile(shard.shape(), &Limits::default());
            Engine::default().answer(&plan.unwrap(), &shard, &mut answer).unwrap();
            answer
        };
        queries.iter().map(answer).collect()
    }
}

#[test]
fn records_of_any_size_and_number_come_back_proven_and_survive_the_loss_of_a_shard() {
    let rng = &mut seeded(1);
    for (count, bytes, code) in [
        (1, 9, (3, 2)),
        (160, 7, (3, 2)),
        (161, 7, (3, 2)),
        (70_001, 1, (2, 1)),
        (6000, 255, (5, 3)),
        (300, 1449, (4, 2)),
        (1000, 33, (2, 2)),
    ] {
        let mut own = Records::new(count, bytes, code);
        assert!(
            fs::metadata(own.folder.path().join("store/manifest.json")).unwrap().len() < 12_000
        );
        let many: Vec<_> =
            (0..20).map(|_| rng.random_range(0..count)).chain([count - 1, 0]).collect();
        let schemes =
            SCHEMES.into_iter().filter(|&scheme| code.0 > code.1 || scheme == Scheme::Auto);
        for (scheme, numbers) in iproduct!(schemes, [&many[..1], &[count - 1], &many]) {
            let function = if let [only] = numbers {
                Function::message(*only)
            } else {
                Function::messages(many.clone())
            };
            let fetched = own.store.fetch(&own.client(scheme), &function).unwrap();
            let expected: Vec<_> =
                numbers.iter().flat_map(|&number| &own.records[number]).copied().collect();
            assert!(fetched.is_proven && fetched.result == expected, "{count} x {bytes}, {scheme}");
        }
        let sum =
            own.store.fetch(&own.client(Scheme::Auto), &Function::sum([(count - 1, 3)])).unwrap();
        let mut last = own.records[count - 1].clone();
        last.resize(sum.result.len(), 0);
        assert!(
            sum.is_proven && sum.result == reference::weighted_sum(Field::GF256, &[3], &[last])
        );
        // The pages of hashes are messages too, but no records.
        refused(
            own.client(Scheme::Auto).request(&Function::message(count)),
            ErrorKind::Invalid,
            "past",
        );

        if code.0 > code.1 {
            let shard = fs::read(own.store.shard_path(0)).unwrap();
            fs::remove_file(own.store.shard_path(0)).unwrap();
            own.store.repair().unwrap();
            assert!(fs::read(own.store.shard_path(0)).unwrap() == shard);
        }
        assert!(own.store.verify().unwrap().is_empty());
        own.store.restore(own.folder.path().join("out")).unwrap();
        assert!(fs::read(own.folder.path().join("out/data")).unwrap() == own.records.concat());
    }
}

#[test]
fn any_change_to_an_answer_fails_every_record_alike() {
    let (own, rng) = (Records::new(20_000, 20, (3, 2)), &mut seeded(2));
    let functions = [[0, 1, 2], [19_999, 7, 19_999]]
        .map(|numbers| [Function::message(numbers[0]), Function::messages(numbers)]);
    for (scheme, function) in iproduct!(SCHEMES, functions.as_flattened()) {
        let (queries, decoder) = own.client(scheme).request(function).unwrap();
        let mut answers = own.answers(&queries);
        decoder.decode(&answers).unwrap();
        for _ in 0..30 {
            let node = rng.random_range(0..2);
            let at = rng.random_range(ANSWER_HEADER..answers[node].len());
            answers[node][at] ^= 1;
            refused(decoder.decode(&answers), ErrorKind::Faulty, "safe to ask again");
            answers[node][at] ^= 1;
        }
    }
}

#[test]
fn another_stores_records_do_not_pass_even_from_all_the_nodes() {
    let own = Records::new(5000, 16, (3, 2));
    for scheme in SCHEMES {
        let (queries, decoder) = own.client(scheme).request(&Function::message(9)).unwrap();
        // All zeros are a sound word of the code, with a sound fingerprint and sound tags.
        let mut answers = own.answers(&queries);
        answers.iter_mut().for_each(|answer| answer[ANSWER_HEADER..].fill(0));
        assert_eq!(decoder.decode(&answers).unwrap_err().kind(), ErrorKind::Faulty, "{scheme}");
    }
}

#[test]
fn a_liar_is_corrected_and_named() {
    let own = Records::new(5000, 16, (5, 2));
    for scheme in [Scheme::Auto, Scheme::Bits, Scheme::Bins, Scheme::Star] {
        let (queries, decoder) =
            own.client(scheme).lying(1).request(&Function::messages([9, 4000])).unwrap();
        let mut answers = own.answers(&queries);
        answers[1][ANSWER_HEADER..].iter_mut().for_each(|byte| *byte ^= 0x55);
        let mut result = std::io::Cursor::new(Vec::new());
        let report = decoder.decode_into(answers.iter().map(Vec::as_slice), &mut result).unwrap();
        let expected = [&own.records[9][..], &own.records[4000]].concat();
        assert_eq!((result.into_inner(), report.lying), (expected, vec![1]), "{scheme}");
    }
}

#[test]
fn a_store_with_no_hashes_is_proven_by_tags_or_refused() {
    let store =
        Store::open(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/v2/records")).unwrap();
    let manifest: &Manifest = store.manifest();
    for (function, expected) in
        [(Function::message(77), "77"), (Function::messages([77, 3]), "7703")]
    {
        for scheme in [Scheme::Auto, Scheme::Star, Scheme::Bins] {
            let fetched = store.fetch(&Client::new(manifest).scheme(scheme), &function).unwrap();
            assert!(fetched.is_proven && fetched.costs.tags == 5, "{scheme}");
            assert_eq!(fetched.result, expected.as_bytes());
        }
        let bits = Client::new(manifest).scheme(Scheme::Bits);
        refused(store.fetch(&bits, &function), ErrorKind::Invalid, "--no-authenticate");
        assert!(!store.fetch(&bits.unauthenticated(), &function).unwrap().is_proven);
    }
}
