//! Requests with tags, against nodes that forge what the fingerprints cannot see.

use std::sync::Arc;

use itertools::{Itertools, iproduct};
use vsum::{Client, Code, Engine, ErrorKind, Field, Function, Limits, Scheme};
use vsum_support::{definition::Definition, forgery::Forgery};

use crate::{
    bytes_code,
    cluster::{ANSWER_HEADER, Cluster, answer, elements, function},
    refusals::refused,
    seeded,
    sums::{by_secret, sums},
};

/// The first `forgers` nodes each forge another of their sums, since two errors in one could cancel.
fn forged(
    cluster: &Cluster,
    client: &Client,
    wanted: &Function,
    forgers: usize,
) -> vsum::Result<Vec<u8>> {
    let (queries, decoder) = client.request(wanted).unwrap();
    let (shape, need, rows) =
        (cluster.manifest.shape(), cluster.manifest.code().need(), decoder.costs().rows);
    let forgery = Forgery::new(shape, need, need * rows);
    let mut answers = cluster.answers(&queries);
    for (node, answer) in answers[..forgers].iter_mut().enumerate() {
        forgery.apply(&mut answer[ANSWER_HEADER + node * shape.stripe_bytes() / rows..]);
    }
    by_secret(&decoder).decode(answers)
}

#[test]
fn a_forgery_passes_the_fingerprints_and_fails_the_tags_for_every_function() {
    let rng = &mut seeded(1);
    let fields =
        [(Field::P61, 1), (Field::P31, 2), (Field::GF256, 5), (Field::prime(257).unwrap(), 5)];
    for ((field, tags), (nodes, need, colluding)) in
        iproduct!(fields, [(3, 2, 1), (2, 1, 1), (4, 2, 2)])
    {
        let cluster = Cluster::random(&Code::reed_solomon(field, nodes, need).unwrap(), 3, 40, rng);
        let tagged = cluster.client().scheme(Scheme::Star).colluding(colluding);
        let plain = tagged.clone().unauthenticated();
        let all = [elements(field, 3, rng), vec![0; 3], vec![0, 1, 0]];
        let each = all.iter().map(|weights| (function(weights), cluster.sum(weights)));
        let together = (sums(&all), all.iter().flat_map(|weights| cluster.sum(weights)).collect());
        for (wanted, right) in each.chain([together]) {
            assert_eq!([&plain, &tagged].map(|own| own.costs(&wanted).unwrap().tags), [0, tags]);
            assert!(forged(&cluster, &tagged, &wanted, 0).unwrap() == right);
            assert!(forged(&cluster, &plain, &wanted, 1).unwrap() != right);
            for forgers in 1..=colluding {
                let error = forged(&cluster, &tagged, &wanted, forgers).unwrap_err();
                let said = error.to_string();
                assert_eq!(error.kind(), ErrorKind::Faulty);
                assert!(said.contains("its tags") && said.contains("safe to ask again"), "{said}");
            }
        }
    }
}

#[test]
fn the_capacity_schemes_catch_forgeries_too_and_on_any_code() {
    let rng = &mut seeded(5);
    let custom = Code::from_generator(Field::P61, &[[1, 2], [3, 5], [7, 1]]).unwrap();
    for code in [Code::reed_solomon(Field::P61, 3, 2).unwrap(), Code::cauchy(3, 2).unwrap(), custom]
    {
        let cluster = Cluster::random(&code, 2, 9 * 150, rng);
        let clients =
            [cluster.client().scheme(Scheme::Mixed), cluster.client().catalogue([[1, 0], [2, 3]])];
        for (tagged, weights) in iproduct!(&clients, [[0, 0], [1, 0], [2, 3]]) {
            let (wanted, right) = (function(&weights), cluster.sum(&weights));
            assert!(forged(&cluster, tagged, &wanted, 0).unwrap() == right);
            let unseen = forged(&cluster, &tagged.clone().unauthenticated(), &wanted, 1).unwrap();
            assert!((unseen == right) == (weights == [0, 0]));
            refused(forged(&cluster, tagged, &wanted, 1), ErrorKind::Faulty, "its tags");
        }
    }
}

/// The stripes span many windows and rows of tags, and the last of each is short.
#[test]
fn every_way_to_answer_gives_the_tags_of_the_definition() {
    let rng = &mut seeded(6);
    let pool = Arc::new(rayon::ThreadPoolBuilder::new().num_threads(3).build().unwrap());
    let engines = [Engine::default().single_threaded(), Engine::default().with_pool(pool)];
    for (field, (nodes, need), messages, stripe, scheme) in [
        (Field::GF256, (3, 2), 3, 300_001, Scheme::Star),
        (Field::GF256, (5, 2), 40, 20_011, Scheme::Star),
        (Field::GF256, (3, 2), 2, 400_003, Scheme::Listed),
        (Field::P61, (3, 2), 300, 701, Scheme::Star),
        (Field::P61, (3, 1), 70, 3001, Scheme::Star),
        (Field::P31, (4, 2), 2, 90_001, Scheme::Mixed),
        (Field::P31, (3, 2), 4, 50_021, Scheme::Listed),
    ] {
        let code = Code::reed_solomon(field, nodes, need).unwrap();
        let cluster = Cluster::random(&code, messages, stripe, rng);
        let (queries, decoder) =
            cluster.client().scheme(scheme).request(&function(&[0, 2])).unwrap();
        let (shape, data) = (cluster.manifest.shape(), &cluster.shards[0]);
        let definition = Definition::of(queries[0].as_bytes(), shape);
        assert!(definition.tags.0 < shape.stripe_bytes(), "{field}, {scheme}");
        let expected = definition.evaluate(shape, data);
        let plan = queries[0].clone().compile(shape, &Limits::default()).unwrap();
        for engine in &engines {
            let streamed = answer(engine, &queries[0], &cluster.shard(0));
            let mut whole = vec![0xA5; plan.answer_bytes()];
            engine.answer_into(&plan, &cluster.shard(0), &mut whole).unwrap();
            assert!(whole[ANSWER_HEADER..] == expected && streamed == whole, "{field}, {scheme}");

            let parts = [0..1, 1..messages]
                .map(|held| answer(engine, &queries[0], &cluster.shard(0).narrow(held).unwrap()));
            let mut added = Vec::new();
            engine.add_answers(parts.iter().map(Vec::as_slice), &mut added).unwrap();
            assert!(added == whole, "{field}, {scheme}");
        }
        let mut weights = vec![0; messages];
        weights[1] = 2;
        assert!(decoder.decode(cluster.answers(&queries)).unwrap() == cluster.sum(&weights));
    }
}

#[test]
fn tags_work_beside_lying_and_silent_nodes() {
    let rng = &mut seeded(2);
    let cluster = Cluster::random(&Code::reed_solomon(Field::P61, 9, 2).unwrap(), 3, 900, rng);
    let client = cluster.client().scheme(Scheme::Star).colluding(2).lying(1).silent(1);
    let all = [vec![1, 2, 3], vec![0, 0, 9]];
    let right = all.iter().flat_map(|weights| cluster.sum(weights)).collect_vec();
    let (queries, decoder) = client.request(&sums(&all)).unwrap();
    let honest = cluster.answers(&queries);
    // Only the first K + T + 2B + U nodes have tags.
    assert!(honest[6].len() > honest[7].len());
    // The first byte is in a sum, and the last symbol in the tag.
    for (liar, place) in iproduct!(1..7, [ANSWER_HEADER, honest[0].len() - 8]) {
        let mut answers = honest.clone();
        answers[liar][place] ^= 1;
        let mut result = vec![0; right.len()];
        let report = decoder.decode_to_slice(&answers[1..], &mut result).unwrap();
        assert!(result == right && report.lying == [liar] && report.silent.len() == 1);
        answers[liar % 6 + 1][place] ^= 1;
        assert_eq!(decoder.decode(&answers[1..]).unwrap_err().kind(), ErrorKind::Faulty);
    }
}

#[test]
fn a_message_carries_tags_wherever_it_could_pass_for_a_sum() {
    let cluster = Cluster::random(&bytes_code(3, 2), 3, 5000, &mut seeded(3));
    let headers = |client: &Client, wanted: &Function| {
        let (queries, decoder) = client.request(wanted).unwrap();
        assert!(decoder.is_proven() && decoder.decode(cluster.answers(&queries)).is_ok());
        let query = queries[0].as_bytes();
        (
            decoder.costs().tags,
            query.len(),
            query[72..88].to_vec(),
            query[query.len() - 16..][..8].to_vec(),
        )
    };
    let (client, units) = (cluster.client(), [[1, 0, 0], [0, 1, 0]]);
    let basic = client.clone().basic_queries();
    let alike = [Scheme::Mixed, Scheme::Star].map(|scheme| client.clone().scheme(scheme));
    assert_eq!(headers(&basic, &function(&[0, 7])), headers(&basic, &Function::message(0)));
    for client in alike.iter().chain([&client.clone().catalogue(units)]) {
        let of_sum = headers(client, &function(&[0, 7]));
        assert_eq!(of_sum, headers(client, &Function::message(0)));
        assert_eq!(of_sum.0, 5);
    }
    let (basic, two_sums) = (basic.scheme(Scheme::Star), sums(&units.map(Vec::from)));
    assert!(headers(&basic, &Function::messages([2, 0])) == headers(&basic, &two_sums));
    for scheme in [Scheme::Listed, Scheme::Bits, Scheme::Point, Scheme::Bins, Scheme::Everything] {
        assert_eq!(headers(&client.clone().scheme(scheme), &Function::message(1)).0, 0);
    }
}

#[test]
fn a_download_is_authentic_by_its_hashes() {
    let cluster = Cluster::random(&bytes_code(3, 2), 2, 40, &mut seeded(4));
    let no_spare = Cluster::random(&bytes_code(2, 2), 2, 40, &mut seeded(4));
    for wanted in [function(&[0, 0]), function(&[0, 3]), sums(&[vec![0, 1], vec![0, 2]])] {
        let (_, decoder) = cluster.client().request(&wanted).unwrap();
        assert_eq!(decoder.scheme(), Scheme::Everything);
        refused(
            forged(&cluster, &cluster.client(), &wanted, 1),
            ErrorKind::Faulty,
            "safe to ask again",
        );
    }
    // With K = N there can be no tags, and a catalogue's functions have no hashes.
    let (listed, wanted) = (no_spare.client().catalogue([[1, 1]]), function(&[1, 1]));
    refused(forged(&no_spare, &listed, &wanted, 1), ErrorKind::Faulty, "safe to ask again");
    assert!(
        forged(&no_spare, &listed.unauthenticated(), &wanted, 1).unwrap() != no_spare.sum(&[1, 1])
    );
}
