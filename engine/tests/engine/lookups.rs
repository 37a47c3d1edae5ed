//! Look-ups, whose sums are of whole groups of messages.

use itertools::iproduct;
use rand::{Rng, RngExt, rngs::StdRng};
use vsum_engine::{
    Engine, ErrorKind, Field, Kernel, Limits, Query, Shape, Shard,
    unstable::testing::definition::{Definition, parts_query},
};

use crate::{ANSWER_HEADER, answer, refused, seeded, symbols};

fn random_query(shape: Shape, width: usize, parts: &[[usize; 5]], rng: &mut StdRng) -> Vec<u8> {
    let field = shape.field();
    parts_query(shape, width, parts, |form, bytes| match form {
        1 => bytes.copy_from_slice(&symbols(field, bytes.len() / field.symbol_bytes(), rng)),
        _ => rng.fill_bytes(bytes),
    })
}

#[test]
fn any_parts_give_their_definition_alone_in_batches_and_in_pieces() {
    let rng = &mut seeded(5);
    let sizes = [(1, 1), (7, 300), (700, 3), (300, 16), (40_000, 2), (3000, 200)];
    for (field, (messages, stripe)) in iproduct!([Field::GF256, Field::P31, Field::P61], sizes) {
        let symbol = field.symbol_bytes();
        let shape = Shape::new([0; 16], field, messages, stripe * symbol).unwrap();
        let data = symbols(field, messages * stripe, rng);
        let stripes = data.chunks(stripe * symbol);
        for width in [stripe, stripe.div_ceil(3)] {
            let mut part = |form| {
                let first = rng.random_range(0..messages.div_ceil(3));
                let count = rng.random_range((messages - first).div_ceil(2)..=messages - first);
                [first, count, rng.random_range(1..=count.min(9)), rng.random_range(1..4), form]
            };
            let shared = part(3);
            let lists = [
                vec![part(1), shared, part(2)],
                vec![[shared[0], shared[1], shared[2], 2, 2], [0, messages, 1, 1, 3]],
            ];
            let queries = lists.map(|parts| random_query(shape, width * symbol, &parts, rng));
            let expected =
                queries.each_ref().map(|query| Definition::of(query, shape).evaluate(shape, &data));
            let plans = queries.each_ref().map(|query| {
                Query::from_bytes(query).unwrap().compile(shape, &Limits::default()).unwrap()
            });

            let packed = Shard::from_slice(shape, 0, &data).unwrap();
            for kernel in Kernel::available() {
                let mut answers = plans.each_ref().map(|plan| vec![0xA5; plan.answer_bytes()]);
                let batch = plans.iter().zip(answers.iter_mut().map(Vec::as_mut_slice));
                Engine::default().with_kernel(kernel).answer_batch(batch, &packed).unwrap();
                assert!(
                    answers
                        .iter()
                        .zip(&expected)
                        .all(|(answer, sums)| answer[ANSWER_HEADER..] == *sums),
                    "{kernel} {shape}"
                );
            }
            let engine = Engine::default().single_threaded();
            let piece = messages.div_ceil(3);
            let pieces = (0..messages).step_by(piece).map(|first| {
                let shard =
                    Shard::partial(shape, 0, first, stripes.clone().skip(first).take(piece))
                        .unwrap();
                std::io::Cursor::new(answer(
                    &engine,
                    &Query::from_bytes(&queries[0]).unwrap(),
                    &shard,
                ))
            });
            let mut whole = Vec::new();
            engine.add_answers(pieces, &mut whole).unwrap();
            assert!(whole[ANSWER_HEADER..] == expected[0], "{shape}");
        }
    }
}

#[test]
fn a_small_key_buys_no_more_than_the_limits_allow() {
    let rng = &mut seeded(6);
    let messages = Shape::MAX_MESSAGES;
    let shape = Shape::new([0; 16], Field::GF256, messages, 128).unwrap();
    let mut compile = |parts: &[[usize; 5]]| {
        let query = Query::from_bytes(random_query(shape, 128, parts, rng)).unwrap();
        let mut limits = Limits::default();
        limits.work_ratio = 32;
        query.compile(shape, &limits)
    };
    compile(&[[0, messages, 4, 31, 3]]).unwrap();
    refused(compile(&[[0, messages, 4, 33, 3]]), ErrorKind::Limit, "multiplies");
    refused(compile(&[[0, messages, 4, 1, 3]; 33]), ErrorKind::Limit, "multiplies");
    refused(compile(&[[0, messages, messages, 1, 3]]), ErrorKind::Limit, "a window");
    refused(compile(&[[0, 1, 1, 1, 3]; 257]), ErrorKind::Limit, "256 parts");
    refused(compile(&[[0, 1, 1, 16385, 2]]), ErrorKind::Limit, "16384 sums");
    refused(compile(&[[1, messages, 1, 1, 3]]), ErrorKind::Malformed, "within the store's");
    refused(compile(&[[0, 3, 4, 1, 2]]), ErrorKind::Malformed, "one whole group");

    // Windows of one byte would take a call of the kernel for every stored byte.
    let shape = Shape::new([0; 16], Field::GF256, 1 << 15, 1 << 15).unwrap();
    let narrow =
        Query::from_bytes(random_query(shape, 1, &[[0, 1 << 15, 1 << 15, 1, 2]], rng)).unwrap();
    refused(narrow.compile(shape, &Limits::default()), ErrorKind::Limit, "multiplies");
}
