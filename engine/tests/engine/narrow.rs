//! Every kind of plan on a shard of narrow cells.

use itertools::{Itertools, iproduct};
use rand::{Rng, RngExt};
use vsum_engine::{
    Cells, Engine, ErrorKind, Field, Order, Query, Shape, Shard,
    unstable::{
        testing::{
            definition::{Definition, bins_query},
            reference,
        },
        wire::{Envelope, Kind},
    },
};

use crate::{
    ANSWER_HEADER, answer,
    answers::{engines, random_v_sums},
    refused, seeded, symbols,
};

const FIELD: Field = Field::P61;

#[test]
fn every_kind_of_query_gives_its_definition_whole_and_in_parts() {
    let (rng, engines) = (&mut seeded(1), engines());
    for (messages, stripe, width) in [(1, 1, 1), (5, 2100, 2100), (70, 301, 130), (1500, 35, 35)] {
        let shape = Shape::new([0; 16], FIELD, messages, 8 * stripe).unwrap();
        let cell = |_| [i32::MIN, i32::MAX, -1, rng.random()][rng.random_range(0..8).min(3)] as u32;
        let elements = (0..messages * stripe).map(cell).map(u64::from).collect();
        let (wide, narrow) = reference::stored(FIELD, Cells::Narrow, elements);

        let weights = (0..3).map(|_| symbols(FIELD, messages, rng)).collect_vec();
        let everything = Envelope {
            shape,
            node: 0,
            id: [0; 16],
            kind: Kind::Everything,
            rows: 1,
            width: 8 * width,
            outputs: messages,
        };
        let mut queries = vec![
            Query::dense(shape, 0, &weights).unwrap(),
            random_v_sums(shape, [3, 4, 8 * width.div_ceil(5).min(stripe / 3).max(1)], rng),
            everything.finish(everything.begin(0)),
        ];
        for bins in [&[][..], &[3, 1, 2]] {
            let parts = [1, 2, 3].map(|form| [0, messages, form.min(messages), 2, form]);
            let fill = |form, bytes: &mut [u8]| match form {
                1 => bytes.copy_from_slice(&symbols(FIELD, bytes.len() / 8, rng)),
                _ => rng.fill_bytes(bytes),
            };
            queries
                .push(Query::from_bytes(bins_query(shape, 8 * width, &parts, bins, fill)).unwrap());
        }

        let whole = || Shard::from_cells(shape, 0, Cells::Narrow, &narrow).unwrap();
        assert!(whole().to_vec().unwrap() == wide && whole().to_cells().unwrap() == narrow);
        for query in &queries {
            let expected = Definition::of(query.as_bytes(), shape).evaluate(shape, &wide);
            for (engine, order) in iproduct!(&engines, [Order::Streams, Order::Sequential]) {
                let found = answer(&engine.clone().with_order(order), query, &whole());
                assert!(
                    found[ANSWER_HEADER..] == expected,
                    "{shape}, kind {}, {engine:?}",
                    query.kind()
                );
            }
            let (engine, mut sum) = (Engine::default(), Vec::new());
            let ranges =
                [0..messages / 3, messages / 3..messages].into_iter().filter(|own| !own.is_empty());
            let parts = ranges
                .map(|own| answer(&engine, query, &whole().narrow(own).unwrap()))
                .collect_vec();
            engine.add_answers(parts.iter().map(Vec::as_slice), &mut sum).unwrap();
            assert!(sum[ANSWER_HEADER..] == expected, "{shape}, kind {} in parts", query.kind());
        }
    }
}

#[test]
fn narrow_cells_need_their_field_and_whole_stripes() {
    let shard = |field, bytes: usize| {
        let shape = Shape::new([0; 16], field, 2, 16).unwrap();
        Shard::from_cells(shape, 0, Cells::Narrow, &[0; 32][..bytes]).map(|own| own.stored_bytes())
    };
    assert_eq!(shard(FIELD, 16).unwrap(), 16);
    refused(shard(Field::P31, 16), ErrorKind::Invalid, "only GF(2^61-1) has narrow cells");
    refused(shard(FIELD, 12), ErrorKind::Mismatch, "12 bytes are not a shard");
    refused(shard(FIELD, 32), ErrorKind::Mismatch, "32 bytes are not a shard");
}
