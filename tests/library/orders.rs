//! Every order gives the same answers, and so does an engine that tries them all in one pass.

use itertools::iproduct;
use rand::Rng;
use vsum::{
    Client, Code, Engine, Field, Function, Limits, Manifest, Query, Scheme, Shape, Shard,
    engine::Order,
};
use vsum_support::definition::{Definition, parts_query};

use crate::{
    bytes_code,
    cluster::{ANSWER_HEADER, Cluster, answer, elements},
    seeded,
};

#[test]
fn catalogues_give_their_definition_in_every_order_on_long_and_short_rows() {
    let rng = &mut seeded(1);
    let sizes = [
        (3, 2, 3, 27 * 1500),
        (2, 1, 6, 64 * 1100 + 8),
        (3, 2, 6, 729 * 24 + 40),
        (2, 1, 9, 512 * 64),
    ];
    for (field, (nodes, need, functions, bytes)) in iproduct!([Field::GF256, Field::P31], sizes) {
        let code = Code::reed_solomon(field, nodes, need).unwrap();
        let cluster = Cluster::random(&code, 3, bytes / field.symbol_bytes(), rng);
        let catalogue: Vec<_> = (0..functions).map(|_| elements(field, 3, rng)).collect();
        let wanted = Function::sum(catalogue[1].iter().copied().enumerate());
        let query = cluster.client().catalogue(&catalogue).request(&wanted).unwrap().0.remove(0);
        let shape = cluster.manifest.shape();
        let expected = Definition::of(query.as_bytes(), shape).evaluate(shape, &cluster.shards[0]);
        for &order in Order::ALL {
            let found = answer(&Engine::default().with_order(order), &query, &cluster.shard(0));
            assert!(found[ANSWER_HEADER..] == expected, "{shape}, {functions} functions, {order}");
        }
    }
}

/// The shard is large enough to be timed, so each pass is cut into pieces: by windows or by messages.
#[test]
fn a_pass_that_is_timed_gives_the_same_answer() {
    let rng = &mut seeded(2);
    let mut data = vec![0; 1_000_003];
    rng.fill_bytes(&mut data);
    let data = &data.repeat(100)[..90 << 20];
    let shape =
        |messages| Shape::new([0; 16], Field::GF256, messages, data.len() / messages).unwrap();
    let dense = |messages: usize, outputs| {
        let weights: Vec<_> = data[7..].chunks(messages).take(outputs).collect();
        (shape(messages), Query::dense(shape(messages), 0, &weights).unwrap())
    };
    let records = shape(data.len() / 180);
    let bits = parts_query(records, 180, &[[3, records.messages() - 5, 2, 18, 2]], |_, bits| {
        rng.fill_bytes(bits)
    });
    let manifest = Manifest::new(&bytes_code(3, 2), data.len() / 3, [[]; 3]).unwrap();
    let listed = Client::new(&manifest)
        .scheme(Scheme::Listed)
        .request(&Function::message(1))
        .unwrap()
        .0
        .remove(0);
    let cases = [
        dense(640, 2),
        dense(9216, 1),
        dense(data.len() / 288, 4),
        (records, Query::from_bytes(bits).unwrap()),
        (manifest.shape(), listed),
    ];
    for (shape, query) in cases {
        let (plan, shard) = (
            query.compile(shape, &Limits::default()).unwrap(),
            Shard::from_slice(shape, 0, data).unwrap(),
        );
        let answer = |engine: Engine| {
            let mut found = vec![0xA5; plan.answer_bytes()];
            engine.answer_into(&plan, &shard, &mut found).unwrap();
            found
        };
        let expected = answer(Engine::default().with_order(Order::Sequential));
        for engine in [Engine::default().single_threaded(), Engine::default()] {
            assert!((0..2).all(|_| answer(engine.clone()) == expected), "{shape}");
        }
        assert!(answer(Engine::default().with_order(Order::Sorted)) == expected, "{shape}");
    }
}
