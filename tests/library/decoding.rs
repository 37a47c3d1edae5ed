//! Every way to decode gives the same result: into any sink, on any threads, in any memory.

use std::{io::Cursor, sync::Arc};

use itertools::iproduct;
use vsum::{Client, Code, Engine, ErrorKind, Field, Function, Scheme};

use crate::{
    bytes_code,
    cluster::{ANSWER_HEADER, Cluster, elements, function, reference},
    refusals::refused,
    seeded,
};

fn engines() -> [Engine; 2] {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(3).build().unwrap();
    [Engine::default().single_threaded(), Engine::default().with_pool(Arc::new(pool))]
}

/// Decodes one request in each of the three ways, on one thread and on several.
#[track_caller]
fn check(cluster: &Cluster, client: &Client, function: &Function, expected: &[u8]) {
    let (queries, mut decoder) = client.request(function).unwrap();
    let answers = cluster.answers(&queries);
    for engine in engines() {
        decoder = decoder.with_engine(engine);
        assert!(decoder.decode(&answers).unwrap() == expected);
        let mut result = vec![0xA5; expected.len()];
        decoder.decode_to_slice(&answers, &mut result).unwrap();
        assert!(result == expected);
        let mut output = Cursor::new(Vec::new());
        decoder.decode_into(answers.iter().map(Vec::as_slice), &mut output).unwrap();
        assert!(output.into_inner() == expected);
    }
}

/// The unit vectors, and then random functions.
fn catalogue(field: Field, rank: usize, functions: usize) -> Vec<Vec<u64>> {
    let row = |index: usize| match index {
        _ if index < rank => (0..rank).map(|message| u64::from(message == index)).collect(),
        _ => elements(field, rank, &mut seeded(index as u64)),
    };
    (0..functions).map(row).collect()
}

/// The width of the rows that a client's queries ask for.
fn width(client: &Client) -> u32 {
    let (queries, _) = client.request(&Function::message(0)).unwrap();
    u32::from_le_bytes(queries[0].as_bytes()[80..84].try_into().unwrap())
}

#[test]
fn large_catalogues_decode_over_several_windows() {
    // With one node outside a bundle and with several; with short formulas and with staged ones.
    let cases = [(3, 2, 3, 7), (6, 4, 4, 6), (2, 1, 4, 11), (5, 2, 2, 4)];
    for ((nodes, need, rank, functions), field) in iproduct!(cases, [Field::GF256, Field::P31]) {
        let code = Code::reed_solomon(field, nodes, need).unwrap();
        let stripe = 2_500_001 / field.symbol_bytes();
        let cluster = Cluster::random(&code, rank, stripe, &mut seeded(1));
        let catalogue = catalogue(field, rank, functions);
        let client = cluster.client().catalogue(&catalogue).max_memory(0);
        check(&cluster, &client, &Function::message(1), &cluster.messages[1]);
        let scaled =
            catalogue[functions - 1].iter().map(|&weight| reference::mul(field, 5, weight));
        let weights: Vec<_> = scaled.collect();
        check(&cluster, &client, &function(&weights), &cluster.sum(&weights));
    }
}

#[test]
fn a_short_message_comes_out_of_several_windows_in_every_scheme() {
    let code = bytes_code(3, 2);
    let mut cluster = Cluster::random(&code, 2, 3_000_000, &mut seeded(2));
    // Whole windows lie inside the result, across its end, and past it.
    cluster.messages[1].truncate(4_400_000);
    let padded = [&cluster.messages[1][..], &[0; 1_600_000]].concat();
    let manifest = vsum::Manifest::new(&code, 3_000_000, &cluster.messages).unwrap();
    let shards = Cluster::new(&code, vec![cluster.messages[0].clone(), padded]).shards;
    let cluster = Cluster { manifest, shards, ..cluster };
    for scheme in [Scheme::Listed, Scheme::Mixed, Scheme::Star, Scheme::Everything] {
        check(
            &cluster,
            &cluster.client().scheme(scheme),
            &Function::message(1),
            &cluster.messages[1],
        );
    }
}

#[test]
fn rows_are_short_where_that_pays_and_within_the_memory_and_a_nodes_limits() {
    let shaped = |nodes, need, rank| {
        vsum::Manifest::new(&bytes_code(nodes, need), 1 << 10, vec![[]; rank]).unwrap()
    };
    let listed = |manifest: &vsum::Manifest, functions, memory| {
        let catalogue = catalogue(Field::GF256, manifest.shape().messages(), functions);
        width(&Client::new(manifest).catalogue(catalogue).max_memory(memory))
    };
    let small = shaped(3, 2, 3);
    assert_eq!(
        [3, 5, 7].map(|functions| listed(&small, functions, usize::MAX)),
        [49_920, 2816, 256]
    );
    assert_eq!(
        [usize::MAX, 20 << 20].map(|memory| listed(&shaped(6, 4, 4), 8, memory)),
        [256, 128]
    );
    // So many formulas are written anew for each window, and need long rows.
    assert_eq!(listed(&shaped(2, 1, 2), 16, usize::MAX), 768);
    // A node takes windows of 64 MiB, and this one has 852,930 sums.
    let huge = shaped(3, 2, 4);
    assert_eq!(
        width(&Client::new(&huge).catalogue(catalogue(Field::GF256, 4, 12)).max_memory(usize::MAX)),
        64
    );
}

#[test]
fn a_symbol_past_the_prime_counts_as_its_remainder_wherever_the_answer_lies() {
    let code = Code::reed_solomon(Field::P31, 3, 2).unwrap();
    let cluster = Cluster::random(&code, 2, 270, &mut seeded(3));
    let (queries, decoder) =
        cluster.client().scheme(Scheme::Listed).request(&Function::message(0)).unwrap();
    let mut answers = cluster.answers(&queries);
    for symbol in answers[1][ANSWER_HEADER..].as_chunks_mut().0 {
        *symbol = (u32::from_le_bytes(*symbol) + Field::P31.order() as u32).to_le_bytes();
    }
    assert_eq!(decoder.decode(&answers).unwrap(), cluster.messages[0]);
    refused(decoder.decode_to_slice(&answers, &mut [0; 5]), ErrorKind::Invalid, "result_bytes");
}

#[test]
fn star_weighs_more_messages_than_one_run_of_masks() {
    // Codes whose queries have one row for each message, and several.
    for (field, (nodes, need)) in iproduct!([Field::GF256, Field::P61], [(3, 2), (5, 2)]) {
        let rng = &mut seeded(4);
        let cluster =
            Cluster::random(&Code::reed_solomon(field, nodes, need).unwrap(), 40_000, 2, rng);
        let mut weights = elements(field, 40_000, rng);
        weights[5000..35_000].fill(0);
        let client = cluster.client().scheme(Scheme::Star);
        check(&cluster, &client, &function(&weights), &cluster.sum(&weights));
    }
}
