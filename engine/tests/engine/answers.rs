//! Dense sums and v-sums, in every way that an engine can answer them.

use std::{
    io::Read,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use itertools::{Itertools, iproduct};
use rand::{RngExt, rngs::StdRng};
use vsum_engine::{
    Engine, ErrorKind, Field, Kernel, Limits, Order, Query, Shape, Shard,
    unstable::{
        algebra::Matrix,
        hosting::{AnswerStream, SteppedAnswer},
        testing::{definition::Definition, reference},
        wire::{Envelope, Kind, Slot, Subset, binomial, tags, vsums},
    },
};

use crate::{ANSWER_HEADER, answer, refused, seeded, symbols};

/// Each kernel on one thread, and the fastest on several.
pub fn engines() -> Vec<Engine> {
    let alone = |kernel| Engine::default().with_kernel(kernel).single_threaded();
    let engines = Kernel::available().into_iter().map(alone);
    #[cfg(feature = "rayon")]
    let engines = engines.chain([2, 5].map(|threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        Engine::default().with_pool(pool.into())
    }));
    engines.collect()
}

#[test]
fn dense_sums_match_the_reference_on_every_kernel_and_thread_count() {
    let (rng, engines) = (&mut seeded(1), engines());
    let sizes =
        [(1, 1, 1), (3, 3000, 7), (19, 257, 2), (70, 2000, 5), (2500, 64, 3), (9000, 33, 1)];
    for (field, (messages, stripe, outputs)) in iproduct!(reference::fields(), sizes) {
        let shape = Shape::new([0; 16], field, messages, stripe * field.symbol_bytes()).unwrap();
        let data = symbols(field, messages * stripe, rng);
        let stripes = data.chunks(shape.stripe_bytes()).collect_vec();
        let weights = (0..outputs).map(|_| symbols(field, messages, rng)).collect_vec();
        let sum = |row: &Vec<u8>| {
            reference::weighted_sum(field, &reference::unpack(field, row), &stripes)
        };
        let expected = weights.iter().map(sum).concat();
        let query = Query::dense(shape, 0, &weights).unwrap();
        let shard = Shard::from_slice(shape, 0, &data).unwrap();
        for engine in &engines {
            assert!(
                answer(engine, &query, &shard)[ANSWER_HEADER..] == expected,
                "{shape} {engine:?}"
            );
        }
    }
}

/// V-sums of a random catalogue over random rows, with two instances at each level, and with two tags.
pub fn random_v_sums(
    shape: Shape,
    [functions, rows, width]: [usize; 3],
    rng: &mut StdRng,
) -> Query<'static> {
    let field = shape.field();
    let catalogue = Matrix::from_fn(field, functions, shape.messages(), |_, _| {
        [0, 1, field.order() - 1, rng.random_range(0..field.order())][rng.random_range(0..6).min(3)]
    });
    // With every function in the basis, an instance has a sum for each set of its level's size.
    let (basis, sets) = (Subset((1 << functions) - 1), (1 << functions) - 1);
    let slots = (0..functions).map(|below| 2 * binomial(functions, below)).sum();
    let slots =
        (0..slots).map(|_| Slot { row: rng.random_range(0..rows as u32), negative: rng.random() });
    let envelope = Envelope {
        shape,
        node: 0,
        id: [0; 16],
        kind: Kind::TaggedVSums,
        rows,
        width,
        outputs: 2 * sets,
    };
    let mut bytes = envelope.begin(0);
    vsums::write(&mut bytes, &catalogue, basis, (0..functions).map(|_| 2), slots);
    let tags = tags::checked_shape(shape, 2, shape.stripe_bytes().min(3 * width)).unwrap();
    bytes.extend(symbols(field, tags.count * shape.messages() * tags.rows, rng));
    tags::end(tags, &mut bytes);
    envelope.finish(bytes)
}

#[test]
fn v_sums_and_their_tags_give_their_definition_in_every_order_on_short_and_long_rows() {
    let (rng, engines) = (&mut seeded(2), engines());
    let fields = [Field::GF256, Field::P31, Field::P61, Field::prime(2_147_483_629).unwrap()];
    let sizes = [
        (3, [3, 9, 1280]),
        (3, [6, 70, 24]),
        (2, [5, 40, 128]),
        (4, [4, 9, 328]),
        (35, [3, 5, 64]),
    ];
    for (field, (messages, sizes @ [_, rows, width])) in iproduct!(fields, sizes) {
        let shape = Shape::new([0; 16], field, messages, 3 * rows * width + 200).unwrap();
        let data = symbols(field, shape.shard_bytes() / field.symbol_bytes(), rng);
        let query = random_v_sums(shape, sizes, rng);
        let expected = Definition::of(query.as_bytes(), shape).evaluate(shape, &data);
        let shard = Shard::from_slice(shape, 0, &data).unwrap();
        for (engine, &order) in iproduct!(&engines, Order::ALL) {
            let found = answer(&engine.clone().with_order(order), &query, &shard);
            assert!(found[ANSWER_HEADER..] == expected, "{shape} {order} {engine:?}");
        }
    }
}

#[test]
fn answers_that_are_stepped_together_are_those_given_alone() {
    let (rng, engine) = (&mut seeded(3), Engine::default().single_threaded());
    let shape = Shape::new([0; 16], Field::GF256, 3, 1_500_001).unwrap();
    let data = symbols(shape.field(), shape.shard_bytes(), rng);
    let shard = Shard::from_slice(shape, 0, &data).unwrap();
    let dense = |weights: &[[u8; 3]]| Query::dense(shape, 0, weights).unwrap();
    let sharing = vec![dense(&[[1, 2, 3]]), dense(&[[0, 9, 8], [7, 7, 7]])];
    for queries in [sharing, vec![random_v_sums(shape, [3, 4, 4096], rng)]] {
        let plans = queries.iter().map(|query| query.clone().compile(shape, &Limits::default()));
        let (mut answers, mut found): (Vec<_>, Vec<_>) =
            plans.map(|plan| SteppedAnswer::start(plan.unwrap(), &shard).unwrap()).unzip();
        let mut rounds = 0;
        while !answers[0].is_finished() {
            let steps = SteppedAnswer::step(&engine, &mut answers.iter_mut().collect_vec(), &shard);
            found.iter_mut().zip(steps.unwrap()).for_each(|(found, step)| found.extend(&*step));
            rounds += 1;
        }
        assert!(rounds > 1 && queries.iter().map(|query| answer(&engine, query, &shard)).eq(found));
    }
}

#[test]
fn a_step_that_fails_gives_no_bytes_and_can_be_taken_again() {
    let shape = Shape::new([0; 16], Field::GF256, 2, 3).unwrap();
    let [shard, foreign] =
        [0, 1].map(|node| Shard::from_slice(shape, node, &[1, 2, 3, 4, 4, 4]).unwrap());
    let plan =
        || Query::dense(shape, 0, &[[2, 1]]).unwrap().compile(shape, &Limits::default()).unwrap();
    let is_cancelled = Arc::new(AtomicBool::new(true));
    let (engine, streamed_plan) =
        (Engine::default().with_cancel_flag(is_cancelled.clone()), plan());

    let (mut stream, mut found) =
        (AnswerStream::new(&engine, &streamed_plan, &shard).unwrap(), Vec::new());
    stream.read_to_end(&mut found).unwrap_err();
    is_cancelled.store(false, Ordering::Relaxed);
    stream.read_to_end(&mut found).unwrap();
    assert_eq!(found[ANSWER_HEADER..], [2 ^ 4, 4 ^ 4, 6 ^ 4]);

    let mut stepped = SteppedAnswer::start(plan(), &shard).unwrap().0;
    let mut step = |shard| {
        SteppedAnswer::step(&engine, &mut [&mut stepped], shard).map(|steps| steps[0].to_vec())
    };
    refused(step(&foreign), ErrorKind::Mismatch, "for node 0");
    assert_eq!(step(&shard).unwrap(), found[ANSWER_HEADER..]);
}

#[test]
fn a_product_matches_the_reference() {
    let rng = &mut seeded(1);
    for (field, kernel) in iproduct!(reference::fields(), Kernel::available()) {
        let engine = Engine::default().with_kernel(kernel);
        for (height, inner, width) in
            [(1, 1, 1), (5, 3, 77), (2, 2500, 3), (0, 2, 4), (2, 2, 0), (1, 17, 35_000)]
        {
            let matrix = symbols(field, height * inner, rng);
            let rows: Vec<_> = (0..inner).map(|_| symbols(field, width, rng)).collect();
            let expected: Vec<_> = matrix
                .chunks(inner * field.symbol_bytes())
                .flat_map(|weights| {
                    reference::weighted_sum(field, &reference::unpack(field, weights), &rows)
                })
                .collect();
            let mut output = vec![0xAA; expected.len()];
            engine.product(field, &matrix, &rows.concat(), inner, &mut output).unwrap();
            assert!(output == expected, "{field}, {kernel}, {height} by {inner} by {width}");
        }
    }
    let engine = Engine::default();
    refused(
        engine.product(Field::GF256, &[1, 2], &[1, 2, 3], 2, &mut [0]),
        ErrorKind::Invalid,
        "sizes",
    );
    refused(
        engine.product(Field::P31, &[0; 4], &[255; 4], 1, &mut [0; 4]),
        ErrorKind::Invalid,
        "not in",
    );
}

#[test]
fn an_order_goes_by_its_name() {
    assert!(Order::ALL.iter().all(|&order| order.to_string().parse().ok() == Some(order)));
    refused("fastest".parse::<Order>(), ErrorKind::Invalid, "the orders are streams, ");
}

#[test]
fn each_limit_is_enforced() {
    let shape = Shape::new([0; 16], Field::GF256, 4, 1 << 30).unwrap();
    let query = Query::dense(shape, 0, &[[1; 4]; 12]).unwrap();
    let limited = |change: fn(&mut Limits), cause| {
        let mut limits = Limits::default();
        change(&mut limits);
        refused(query.clone().compile(shape, &limits), ErrorKind::Limit, cause);
    };
    limited(|limits| limits.query_bytes = 100, "a query of 144 bytes");
    limited(|limits| limits.window_bytes = 1000, "a window");
    limited(|limits| limits.work_ratio = 11, "multiplies");
    limited(|limits| limits.answer_ratio = 2, "the answer would be");
}
