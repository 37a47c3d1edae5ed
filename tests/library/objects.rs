//! Objects that another system stores, each with stripes of its own length.

use std::fs;

use rand::RngExt;
use vsum::{Client, Code, Decoder, Engine, ErrorKind, Field, Function, Manifest, Scheme, Shard};

use crate::{
    bytes_code,
    cluster::{ANSWER_HEADER, answer, elements, reference},
    codes,
    refusals::refused,
    seeded,
};

const SCHEMES: [Scheme; 6] =
    [Scheme::Listed, Scheme::Mixed, Scheme::Star, Scheme::Everything, Scheme::Bits, Scheme::Point];

struct Objects {
    manifest: Manifest,
    objects: Vec<Vec<u8>>,
    /// For each object, what each node stores of it.
    shares: Vec<Vec<Vec<u8>>>,
}

impl Objects {
    fn new(code: &Code, objects: Vec<Vec<u8>>, shares: Vec<Vec<Vec<u8>>>) -> Self {
        let lengths = shares.iter().map(|shares| shares[0].len());
        let manifest =
            Manifest::of_objects(code, lengths.clone().max().unwrap(), objects.iter().zip(lengths));
        let mut json = Vec::new();
        manifest.unwrap().write_json(&mut json).unwrap();
        Self { manifest: Manifest::from_json(&json).unwrap(), objects, shares }
    }

    /// Random objects with so many symbols.
    fn random(code: &Code, lengths: &[usize]) -> Self {
        let rng = &mut seeded(1);
        let field = code.field();
        let objects: Vec<_> = lengths
            .iter()
            .map(|&length| reference::pack(field, elements(field, length, rng)))
            .collect();
        let shares = |object: &Vec<u8>| {
            if object.is_empty() {
                vec![Vec::new(); code.nodes()]
            } else {
                code.encode(object).unwrap()
            }
        };
        let shares = objects.iter().map(shares).collect();
        Self::new(code, objects, shares)
    }

    /// Each node's answer, which must be the same as if its stripes were padded, and the decoder.
    fn ask(&self, client: &Client, function: &Function) -> (Vec<Vec<u8>>, Decoder) {
        let shape = self.manifest.shape();
        let (queries, decoder) = client.request(function).unwrap();
        let answer = |query: &vsum::Query| {
            let own = self.shares.iter().map(|shares| &shares[query.node()][..]);
            let pad =
                |stripe: &[u8]| [stripe, &vec![0; shape.stripe_bytes() - stripe.len()]].concat();
            let padded: Vec<_> = own.clone().flat_map(pad).collect();
            let ragged = Shard::from_objects(shape, query.node(), own).unwrap();
            let found = answer(&Engine::default(), query, &ragged);
            assert!(ragged.to_vec().unwrap() == padded);
            assert!(
                found
                    == answer(
                        &Engine::default(),
                        query,
                        &Shard::from_slice(shape, query.node(), &padded).unwrap()
                    )
            );
            found
        };
        let mut secret = Vec::new();
        decoder.write_secret(&mut secret).unwrap();
        (queries.iter().map(answer).collect(), Decoder::from_secret(&secret).unwrap())
    }

    fn check(&self, client: &Client, object: usize) {
        let (answers, decoder) = self.ask(client, &Function::message(object));
        let mut streamed = std::io::Cursor::new(Vec::new());
        decoder.decode_into(answers.iter().map(Vec::as_slice), &mut streamed).unwrap();
        assert!(
            decoder.decode(answers).unwrap() == self.objects[object]
                && *streamed.get_ref() == self.objects[object]
        );
    }
}

#[test]
fn objects_of_any_lengths_come_back_in_every_scheme_and_field() {
    for code in codes(3, 2).chain(codes(5, 2)) {
        // A fourth object on five nodes would have `mixed` invert matrices of 625 rows.
        let count = if code.nodes() == 3 { 4 } else { 3 };
        let store = Objects::random(&code, &[0, 1001, 7, 1500][..count]);
        for (scheme, object) in itertools::iproduct!(SCHEMES, 0..count) {
            store.check(&Client::new(&store.manifest).scheme(scheme), object);
        }
    }
    // Several windows, and enough work for threads.
    let store = Objects::random(&bytes_code(3, 2), &[900_001, 5, 300_000]);
    for (scheme, object) in itertools::iproduct!(SCHEMES, [0, 2]) {
        store.check(&Client::new(&store.manifest).scheme(scheme), object);
    }
}

#[test]
fn look_ups_and_sums_work_among_many_objects() {
    let rng = &mut seeded(2);
    let lengths: Vec<_> = (0..9001).map(|_| rng.random_range(0..3) * 400).collect();
    let store = Objects::random(&bytes_code(3, 2), &lengths);
    let client = Client::new(&store.manifest);
    for scheme in [Scheme::Bits, Scheme::Point, Scheme::Star] {
        store.check(
            &client.clone().scheme(scheme),
            lengths.iter().rposition(|&length| length == 400).unwrap(),
        );
    }
    let weights = elements(Field::GF256, lengths.len(), rng);
    let (answers, decoder) = store.ask(&client, &crate::cluster::function(&weights));
    let stripe = |stripe: usize| {
        let stripes: Vec<_> = store.shares.iter().map(|shares| &shares[stripe]).collect();
        reference::weighted_sum(Field::GF256, &weights, &stripes)
    };
    assert!(decoder.decode(answers).unwrap() == [stripe(0), stripe(1)].concat());
}

#[test]
fn stripes_that_do_not_fit_are_refused() {
    let code = bytes_code(3, 2);
    refused(Manifest::of_objects(&code, 2, [("abc", 1)]), ErrorKind::Invalid, "at most 2 bytes");
    refused(
        Manifest::of_objects(&code, 2, [("abc", 3)]),
        ErrorKind::Invalid,
        "the stripes of message 0",
    );
    let shape = Manifest::of_objects(&code, 2, [("a", 1)]).unwrap().shape();
    for stripes in [&[&b"abc"[..]][..], &[], &[b"a", b"b"]] {
        refused(
            Shard::from_objects(shape, 0, stripes.iter().copied()),
            ErrorKind::Mismatch,
            "not stripes",
        );
    }
}

#[test]
fn shares_that_zfec_wrote_serve_every_scheme() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/zfec.json");
    let cases: Vec<(usize, Vec<String>, Vec<Vec<String>>)> =
        serde_json::from_slice(&fs::read(path).unwrap()).unwrap();
    let bytes = |texts: &Vec<String>| {
        texts.iter().map(|text| hex::decode(text).unwrap()).collect::<Vec<_>>()
    };
    for (need, objects, shares) in &cases {
        let code = Code::zfec(shares[0].len(), *need).unwrap();
        let store = Objects::new(&code, bytes(objects), shares.iter().map(bytes).collect());
        assert_eq!(code.encode(&store.objects[1]).unwrap(), store.shares[1]);
        if code.nodes() > 10 {
            continue;
        }
        let client = Client::new(&store.manifest);
        for (scheme, object) in itertools::iproduct!(SCHEMES, 0..3) {
            // On ten nodes `mixed` has 1000 rows and takes seconds, so it gets one object.
            if scheme != Scheme::Mixed || code.nodes() < 10 || object == 1 {
                store.check(&client.clone().scheme(scheme), object);
            }
        }
        for scheme in [Scheme::Star, Scheme::Bits, Scheme::Everything]
            .into_iter()
            .filter(|_| code.nodes() == 10)
        {
            let client = client
                .clone()
                .scheme(scheme)
                .colluding(if scheme == Scheme::Star { 3 } else { 1 })
                .lying(1);
            let (mut answers, decoder) = store.ask(&client, &Function::message(1));
            answers[4][ANSWER_HEADER] ^= 1;
            let mut result = vec![0; decoder.result_bytes()];
            assert_eq!(decoder.decode_to_slice(answers, &mut result).unwrap().lying, [4]);
            assert_eq!(result, store.objects[1]);
        }
    }
    assert_eq!(cases.len(), 3);
}

#[test]
fn a_sum_that_must_download_the_whole_store_says_why() {
    let warning = |code: &Code| {
        Client::without_store(code, 100, 9000).unwrap().costs(&Function::sum([])).unwrap().warning
    };
    let custom = Code::from_generator(Field::GF256, &[[1, 0], [0, 1], [1, 1]]).unwrap();
    assert!(warning(&custom).unwrap().contains("whole store"));
    assert_eq!(warning(&Code::zfec(3, 2).unwrap()), None);
}

#[test]
fn bins_get_an_object_with_short_stripes() {
    let store = Objects::random(&bytes_code(3, 2), &[0, 1001, 7, 1500]);
    (0..4)
        .for_each(|object| store.check(&Client::new(&store.manifest).scheme(Scheme::Bins), object));
}
