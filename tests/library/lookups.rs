//! Look-ups: `bits`, `point`, and `star` with groups.

use itertools::{Itertools, iproduct};
use rand::{Rng, RngExt};
use vsum::{Client, Code, Decoder, ErrorKind, Field, Function, Scheme};

use crate::{
    bytes_code,
    cluster::{ANSWER_HEADER, Cluster},
    codes,
    refusals::refused,
    seeded,
};

/// Gets a message by way of the saved secret, and gives the size of its group.
#[track_caller]
fn get(cluster: &Cluster, client: &Client, message: usize) -> usize {
    let (queries, decoder) = client.request(&Function::message(message)).unwrap();
    let mut secret = Vec::new();
    decoder.write_secret(&mut secret).unwrap();
    let answers = cluster.answers(&queries);
    let found = Decoder::from_secret(&secret).unwrap().decode(&answers).unwrap();
    assert!(found == cluster.messages[message], "{client:?}, message {message}");
    let costs = decoder.costs();
    assert_eq!(
        costs.upload_bytes,
        queries.iter().map(|query| query.as_bytes().len() as u128).sum()
    );
    assert_eq!(costs.download_bytes, answers.concat().len() as u128);
    costs.group
}

#[test]
fn the_first_the_last_and_any_message_come_back_in_every_field_and_code() {
    let rng = &mut seeded(1);
    let sizes = [(2, 1), (3, 2), (4, 2), (5, 3), (7, 2), (14, 10)];
    let own = Code::from_generator(Field::GF256, &[[1, 2], [3, 1], [1, 1]]).unwrap();
    let mut ragged = 0;
    for code in sizes
        .into_iter()
        .flat_map(|(nodes, need)| codes(nodes, need))
        .chain([Code::cauchy(6, 4).unwrap(), own])
    {
        for (messages, stripe) in
            [(1, 5), (2, 700), (rng.random_range(3..3000), rng.random_range(1..9))]
        {
            let cluster = Cluster::random(&code, messages, stripe, rng);
            for (scheme, message) in iproduct!(
                [Scheme::Bits, Scheme::Point],
                [0, rng.random_range(0..messages), messages - 1]
            ) {
                ragged += usize::from(
                    messages % get(&cluster, &cluster.client().scheme(scheme), message) != 0,
                );
            }
        }
    }
    assert!(ragged > 100);
    let long = Cluster::random(&bytes_code(3, 2), 3, 300_001, rng);
    [Scheme::Bits, Scheme::Point]
        .into_iter()
        .for_each(|scheme| _ = get(&long, &long.client().scheme(scheme), 2));
}

#[test]
fn star_groups_a_large_store_for_any_tolerance() {
    let rng = &mut seeded(2);
    for (field, (nodes, need, colluding)) in iproduct!(
        [Field::GF256, Field::P31, Field::P61],
        [(3, 2, 1), (4, 2, 2), (7, 2, 3), (6, 3, 2)]
    ) {
        let messages = 12_007 / field.symbol_bytes();
        let cluster =
            Cluster::random(&Code::reed_solomon(field, nodes, need).unwrap(), messages, 3, rng);
        let client = cluster.client().scheme(Scheme::Star).colluding(colluding);
        for message in [0, rng.random_range(0..messages), messages - 1] {
            assert!(get(&cluster, &client, message) > 1);
        }
        // Without groups, a message and a sum look alike.
        let basic = client.basic_queries();
        assert_eq!(get(&cluster, &basic, 1), 1);
        assert_eq!(
            basic.costs(&Function::message(0)).unwrap(),
            basic.costs(&Function::sum([])).unwrap()
        );
    }
}

#[test]
fn every_set_of_faulty_nodes_is_survived_and_named() {
    let rng = &mut seeded(3);
    let cases = [(4, 2, 0, 1), (5, 2, 1, 0), (6, 2, 1, 1), (8, 1, 1, 0), (8, 3, 2, 0)];
    for (field, (nodes, need, lying, silent)) in iproduct!([Field::GF256, Field::P31], cases) {
        let messages = 9001 / field.symbol_bytes();
        let cluster =
            Cluster::random(&Code::reed_solomon(field, nodes, need).unwrap(), messages, 2, rng);
        for (scheme, faulty) in iproduct!(
            [Scheme::Bits, Scheme::Point, Scheme::Star],
            (0..nodes).permutations(lying + silent)
        ) {
            let message = rng.random_range(0..messages);
            let client = cluster.client().scheme(scheme).lying(lying).silent(silent);
            let (queries, decoder) = client.request(&Function::message(message)).unwrap();
            assert!(decoder.costs().group > 1);
            let mut answers = cluster.answers(&queries);
            let (liars, quiet) = faulty.split_at(lying);
            let asked = liars.iter().copied().filter(|&node| answers[node].len() > ANSWER_HEADER);
            let liars = asked.sorted().collect_vec();
            for &liar in &liars {
                // In one round only, or in all of them.
                let body = &mut answers[liar][ANSWER_HEADER..];
                let at = rng.random_range(0..body.len() / 4) * 4;
                if rng.random() { body[at] ^= 1 } else { rng.fill_bytes(body) }
            }
            let heard = answers.iter().enumerate().filter(|(node, _)| !quiet.contains(node));
            let mut found = vec![0; decoder.result_bytes()];
            let report =
                decoder.decode_to_slice(heard.map(|(_, answer)| answer), &mut found).unwrap();
            assert_eq!(
                (&found, report.lying),
                (&cluster.messages[message], liars),
                "{scheme} {faulty:?}"
            );
        }
    }
}

#[test]
fn a_changed_byte_fails_a_look_up_whichever_message_was_wanted() {
    let rng = &mut seeded(4);
    for (field, scheme, messages) in [
        (Field::GF256, Scheme::Bits, 301),
        (Field::GF256, Scheme::Point, 301),
        (Field::GF256, Scheme::Star, 6007),
        (Field::P31, Scheme::Bits, 1201),
    ] {
        let cluster = Cluster::random(&Code::reed_solomon(field, 3, 2).unwrap(), messages, 2, rng);
        for message in [0, 1, messages / 2, messages - 1] {
            let (queries, decoder) =
                cluster.client().scheme(scheme).request(&Function::message(message)).unwrap();
            let group = decoder.costs().group;
            assert!(group > 1 && messages % group != 0, "{scheme} {group}");
            let mut answers = cluster.answers(&queries);
            for (node, at) in iproduct!(0..3, 0..answers[0].len()) {
                answers[node][at] ^= 4;
                assert!(decoder.decode(&answers).is_err(), "{scheme}: byte {at} of node {node}");
                answers[node][at] ^= 4;
            }
        }
    }
}

#[test]
fn auto_takes_up_look_ups_for_one_message_but_never_point() {
    let bytes = |nodes, scheme, colluding, function: Function| {
        let client = Client::without_store(&bytes_code(nodes, 2), 1 << 22, 256).unwrap();
        let costs = client.scheme(scheme).colluding(colluding).costs(&function)?;
        Ok::<_, vsum::Error>((
            costs.scheme,
            (costs.upload_bytes + costs.download_bytes).div_ceil(1024),
        ))
    };
    let one = || Function::message(0);
    assert_eq!(bytes(3, Scheme::Auto, 1, one()).unwrap(), (Scheme::Bits, 97));
    assert_eq!(bytes(3, Scheme::Point, 1, one()).unwrap(), (Scheme::Point, 6));
    assert_eq!(bytes(4, Scheme::Auto, 2, one()).unwrap(), (Scheme::Star, 363));
    assert_eq!(bytes(3, Scheme::Auto, 1, Function::sum([])).unwrap(), (Scheme::Star, 86_020));
    refused(bytes(3, Scheme::Bits, 1, Function::sum([])), ErrorKind::Invalid, "no sum");
    refused(bytes(4, Scheme::Point, 2, one()), ErrorKind::Invalid, "use the scheme star");
    let wide =
        Client::without_store(&bytes_code(256, 1), 9, 9).unwrap().scheme(Scheme::Bits).silent(254);
    refused(wide.costs(&one()), ErrorKind::Limit, "255 rounds");
    refused(bytes(2, Scheme::Bits, 1, one()), ErrorKind::Invalid, "at least 3 nodes");
}

#[test]
fn point_keys_are_those_of_the_documented_example() {
    let roots =
        [0, 16].map(|first| u128::from_le_bytes(std::array::from_fn(|at| first + at as u8)));
    let (keys, _) = vsum_engine::unstable::wire::point::key_pair(300, 201, roots);
    let page: String = include_str!("../../docs/formats.md").split_whitespace().collect();
    for (side, key) in keys.iter().enumerate() {
        let to_byte = |bits: &[u64]| bits.iter().rev().fold(0, |byte, &bit| byte << 1 | bit as u8);
        let bits = vsum_support::definition::point_bits(key, 384)
            .chunks(8)
            .map(to_byte)
            .collect::<Vec<_>>();
        let vector = format!("key{side}{}bits{side}{}", hex::encode(key), hex::encode(bits));
        assert!(page.contains(&vector), "{vector}");
    }
}
