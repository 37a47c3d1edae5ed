//! Look-ups with bins.

use itertools::{Itertools, iproduct};
use rand::{Rng, RngExt, rngs::StdRng};
use vsum_engine::{
    Engine, ErrorKind, Field, Kernel, Limits, Query, Shape, Shard,
    unstable::testing::{
        definition::{Definition, bin, bins_query},
        reference,
    },
};

use crate::{ANSWER_HEADER, answer, refused, seeded, symbols};

/// Two to five parts, of which some read the same groups and so share a pass.
fn random_query(shape: Shape, width: usize, rng: &mut StdRng) -> Vec<u8> {
    let first = rng.random_range(0..shape.messages());
    let count = rng.random_range(1..=shape.messages() - first);
    let lanes = rng.random_range(1..=count.min(9));
    let part = |index| match index {
        0 => [0, shape.messages(), 1, rng.random_range(1..4), rng.random_range(1..=3)],
        _ => [first, count, lanes, rng.random_range(1..4), rng.random_range(1..=3)],
    };
    let parts = (0..2 + first % 4).map(part).collect_vec();
    let bins = parts.iter().map(|_| rng.random_range(1..20)).collect_vec();
    bins_query(shape, width, &parts, &bins, |form, bytes| {
        let field = shape.field();
        match form {
            1 => bytes.copy_from_slice(&symbols(field, bytes.len() / field.symbol_bytes(), rng)),
            _ => rng.fill_bytes(bytes),
        }
    })
}

#[test]
fn queries_with_bins_give_their_definition_alone_together_and_over_parts_of_a_shard() {
    let rng = &mut seeded(1);
    let sizes = [(1, 3, 3), (40, 150, 64), (9000, 5, 5), (700, 130, 130)];
    for (field, (messages, stripe, width)) in iproduct!(reference::fields(), sizes) {
        let [stripe, width] = [stripe, width].map(|symbols| symbols * field.symbol_bytes());
        let shape = Shape::new([0; 16], field, messages, stripe).unwrap();
        let mut data = symbols(field, shape.shard_bytes() / field.symbol_bytes(), rng);
        let lengths = (0..messages)
            .map(|_| stripe - rng.random_range(0..3) * field.symbol_bytes())
            .collect_vec();
        data.chunks_mut(stripe)
            .zip(&lengths)
            .for_each(|(stripe, &length)| stripe[length..].fill(0));
        let whole = Shard::from_slice(shape, 0, &data).unwrap();
        let short = data.chunks(stripe).zip(&lengths).map(|(stripe, &length)| &stripe[..length]);
        let ragged = Shard::from_objects(shape, 0, short).unwrap();

        let queries = [(); 3].map(|()| Query::from_bytes(random_query(shape, width, rng)).unwrap());
        let plans = queries.clone().map(|query| query.compile(shape, &Limits::default()).unwrap());
        let mut together = plans.each_ref().map(|plan| vec![0xA5; plan.answer_bytes()]);
        let batch = plans.iter().zip(together.iter_mut().map(|answer| &mut answer[..]));
        Engine::default().answer_batch(batch, &whole).unwrap();
        for (query, expected) in queries.iter().zip(together) {
            let defined = Definition::of(query.as_bytes(), shape).evaluate(shape, &data);
            assert!(expected[ANSWER_HEADER..] == defined, "{shape}");
            for kernel in Kernel::available() {
                let engine = Engine::default().with_kernel(kernel).single_threaded();
                assert!(answer(&engine, query, &ragged) == expected, "{shape}, {kernel}");
            }
            let (engine, split) = (Engine::default(), rng.random_range(0..messages));
            let held = [0..split, split..messages].into_iter().filter(|held| !held.is_empty());
            let narrowed =
                held.map(|held| Shard::from_slice(shape, 0, &data).unwrap().narrow(held).unwrap());
            let partial = narrowed.map(|shard| answer(&engine, query, &shard)).collect_vec();
            let mut added = Vec::new();
            engine.add_answers(partial.iter().map(Vec::as_slice), &mut added).unwrap();
            assert!(added == expected, "{shape}, split at {split}");
        }
    }
}

/// The example in `docs/formats.md`, which was worked out with OpenSSL.
#[test]
fn the_bins_are_those_of_the_format() {
    let seed: [u8; 16] = std::array::from_fn(|place| place as u8);
    assert_eq!(
        (0..6).map(|group| bin(&seed, 1000, group)).collect_vec(),
        [215, 509, 384, 475, 389, 627]
    );
}

#[test]
fn impossible_bins_are_refused() {
    let shape = Shape::new([0; 16], Field::GF256, 1000, 64).unwrap();
    let compile = |bins| {
        let query = bins_query(shape, 64, &[[0, 1000, 2, 2, 2]], &[bins], |_, _| {});
        Query::from_bytes(query)?.compile(shape, &Limits::default())
    };
    compile(100_000).unwrap();
    refused(compile(0), ErrorKind::Malformed, "no bins");
    refused(compile(1 << 20), ErrorKind::Limit, "window");
    // The number of outputs wraps round to 4 in the header.
    refused(compile((1 << 30) + 1), ErrorKind::Malformed, "in each bin");
}
