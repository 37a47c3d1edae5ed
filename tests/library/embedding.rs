//! The engine inside somebody else's node.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use itertools::{Itertools, iproduct};
use rand::RngExt;
use reed_solomon_erasure::galois_8::ReedSolomon;
use vsum::{
    Client, Code, Decoder, Engine, ErrorKind, Field, Function, Limits, Manifest, Plan, Query,
    Scheme, Shard,
};

use crate::{
    bytes_code,
    cluster::{ANSWER_HEADER, Cluster, answer, function, reference},
    refusals::refused,
    seeded,
};

const SCHEMES: [Scheme; 4] = [Scheme::Listed, Scheme::Mixed, Scheme::Star, Scheme::Everything];

fn pool(threads: usize) -> Engine {
    Engine::default()
        .with_pool(Arc::new(rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap()))
}

#[test]
fn types_cross_threads() {
    fn shared<T: Send + Sync>() {}
    shared::<(Engine, Shard, Plan, Query, Client, Decoder, Manifest, Function, Code, vsum::Error)>(
    );
}

#[test]
fn a_batch_gives_what_each_query_gives_alone() {
    let cluster = Cluster::random(&bytes_code(3, 2), 3, 700_001, &mut seeded(2));
    let first = |scheme| {
        cluster.client().scheme(scheme).request(&Function::message(1)).unwrap().0.remove(0)
    };
    let queries = SCHEMES.into_iter().cycle().take(15).map(first).collect_vec();
    let (shard, limits) = (cluster.shard(0), Limits::default());
    let plans = queries
        .iter()
        .map(|query| query.clone().compile(shard.shape(), &limits).unwrap())
        .collect_vec();
    let alone = queries
        .iter()
        .map(|query| answer(&Engine::default().single_threaded(), query, &shard))
        .collect_vec();
    for engine in [pool(1), pool(3)] {
        let mut answers = plans.iter().map(|plan| vec![0xAA; plan.answer_bytes()]).collect_vec();
        engine
            .answer_batch(plans.iter().zip(answers.iter_mut().map(Vec::as_mut_slice)), &shard)
            .unwrap();
        assert!(answers == alone);
    }
    refused(
        Engine::default().answer_into(&plans[0], &shard, &mut [0; 9]),
        ErrorKind::Invalid,
        "buffer is 9",
    );
}

#[test]
fn partial_answers_add_up_to_the_whole() {
    for (scheme, field) in iproduct!(SCHEMES, [Field::GF256, Field::P61]) {
        let cluster =
            Cluster::random(&Code::reed_solomon(field, 3, 2).unwrap(), 4, 500, &mut seeded(3));
        let (queries, decoder) =
            cluster.client().scheme(scheme).request(&Function::message(2)).unwrap();
        let (shape, engine) = (cluster.manifest.shape(), Engine::default());
        let stripes = cluster.shards[0].chunks(shape.stripe_bytes()).collect_vec();
        let [low, middle, high] = [0..1, 1..3, 3..4].map(|range| {
            answer(
                &engine,
                &queries[0],
                &Shard::partial(shape, 0, range.start, stripes[range].iter().copied()).unwrap(),
            )
        });
        let add = |parts: &[&[u8]]| {
            let mut sum = Vec::new();
            engine.add_answers(parts.iter().copied(), &mut sum).map(|()| sum)
        };
        let mut answers = cluster.answers(&queries);
        assert_eq!(add(&[&high, &add(&[&middle, &low]).unwrap()]).unwrap(), answers[0]);
        refused(add(&[&low, &high]), ErrorKind::Mismatch, "starts at message 3");
        refused(add(&[&low, &low]), ErrorKind::Mismatch, "starts at message 0");
        answers[0] = middle;
        refused(decoder.decode(answers), ErrorKind::Mismatch, "partial");
    }
}

#[test]
fn a_long_answer_stops_when_cancelled() {
    /// Cancels as soon as any sums arrive.
    struct Canceller(Arc<AtomicBool>, usize);
    impl std::io::Write for Canceller {
        fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
            self.1 += bytes.len();
            self.0.store(self.1 > ANSWER_HEADER, Ordering::Relaxed);
            Ok(bytes.len())
        }
        fn flush(&mut self) -> std::io::Result<()> {
            Ok(())
        }
    }
    let cluster = Cluster::new(&bytes_code(3, 2), vec![vec![7; 16 << 20]; 2]);
    for scheme in SCHEMES {
        let query =
            cluster.client().scheme(scheme).request(&Function::message(0)).unwrap().0.remove(0);
        let plan = query.compile(cluster.manifest.shape(), &Limits::default()).unwrap();
        let mut output = Canceller(Arc::default(), 0);
        let engine = Engine::default().single_threaded().with_cancel_flag(output.0.clone());
        refused(
            engine.answer(&plan, &cluster.shard(0), &mut output),
            ErrorKind::Cancelled,
            "cancelled",
        );
        assert!(output.1 < plan.answer_bytes() * 3 / 4);
    }
}

#[test]
fn shards_that_reed_solomon_erasure_wrote_serve_every_scheme() {
    let rng = &mut seeded(4);
    for (nodes, need) in [(3, 2), (6, 4), (14, 10)] {
        let messages =
            [(); 2].map(|()| (0..need * 1000).map(|_| rng.random()).collect::<Vec<u8>>());
        let coded = messages.each_ref().map(|message| {
            let mut stripes = message
                .chunks(1000)
                .map(<[u8]>::to_vec)
                .pad_using(nodes, |_| vec![0; 1000])
                .collect_vec();
            ReedSolomon::new(need, nodes - need).unwrap().encode(&mut stripes).unwrap();
            stripes
        });
        let manifest = Manifest::new(&bytes_code(nodes, need), 1000, &messages).unwrap();
        for scheme in SCHEMES {
            let (queries, decoder) =
                Client::new(&manifest).scheme(scheme).request(&function(&[0, 77])).unwrap();
            let answers = queries.iter().enumerate().map(|(node, query)| {
                let stripes = coded.iter().map(|stripes| &stripes[node][..]);
                answer(
                    &Engine::default(),
                    query,
                    &Shard::from_messages(manifest.shape(), node, stripes).unwrap(),
                )
            });
            assert_eq!(
                decoder.decode(answers).unwrap(),
                reference::weighted_sum(Field::GF256, &[0, 77], &messages)
            );
        }
    }
}
