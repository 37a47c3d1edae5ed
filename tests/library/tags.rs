//! Authenticated requests, against nodes that forge what the fingerprints cannot see.

use itertools::{Itertools, iproduct};
use vsum::{Client, Code, ErrorKind, Field, Function, Manifest, Scheme};
use vsum_support::forgery::Forgery;

use crate::{
    bytes_code,
    cluster::{ANSWER_HEADER, Cluster, elements, function},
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
    let forgery = Forgery::new(cluster.manifest.shape(), cluster.manifest.code().need());
    let (queries, decoder) = client.request(wanted).unwrap();
    let mut answers = cluster.answers(&queries);
    for (node, answer) in answers[..forgers].iter_mut().enumerate() {
        forgery
            .apply(&mut answer[ANSWER_HEADER + node * cluster.manifest.shape().stripe_bytes()..]);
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
        let plain = cluster.client().scheme(Scheme::Star).colluding(colluding);
        let tagged = plain.clone().authenticate();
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
fn tags_work_beside_lying_and_silent_nodes() {
    let rng = &mut seeded(2);
    let cluster = Cluster::random(&Code::reed_solomon(Field::P61, 9, 2).unwrap(), 3, 41, rng);
    let client =
        cluster.client().scheme(Scheme::Star).colluding(2).lying(1).silent(1).authenticate();
    let all = [vec![1, 2, 3], vec![0, 0, 9]];
    let right = all.iter().flat_map(|weights| cluster.sum(weights)).collect_vec();
    let (queries, decoder) = client.request(&sums(&all)).unwrap();
    let honest = cluster.answers(&queries);
    // The first byte is in a sum, and the last symbol in the tag.
    for (liar, place) in iproduct!(0..8, [ANSWER_HEADER, honest[0].len() - 8]) {
        let mut answers = honest[..8].to_vec();
        answers[liar][place] ^= 1;
        let mut result = vec![0; right.len()];
        let report = decoder.decode_to_slice(&answers, &mut result).unwrap();
        assert!(result == right && report.lying == [liar] && report.silent.len() == 1);
        answers[(liar + 1) % 8][place] ^= 1;
        assert_eq!(decoder.decode(answers).unwrap_err().kind(), ErrorKind::Faulty);
    }
}

#[test]
fn groups_and_several_messages_carry_tags() {
    let rng = &mut seeded(3);
    for (nodes, need) in [(3, 2), (5, 2)] {
        let cluster = Cluster::random(&bytes_code(nodes, need), 6001, 2, rng);
        let client = cluster.client().scheme(Scheme::Star).authenticate();
        assert!(client.costs(&Function::message(0)).unwrap().group > 1);
        let cases =
            [(Function::message(6000), vec![6000]), (Function::messages([7, 0, 7]), vec![7, 0, 7])];
        for (client, (wanted, numbers)) in
            iproduct!([client.clone().basic_queries(), client], &cases)
        {
            let (queries, decoder) = client.request(wanted).unwrap();
            let (mut answers, decoder) = (cluster.answers(&queries), by_secret(&decoder));
            let right = numbers.iter().flat_map(|&number| cluster.messages[number].clone());
            assert_eq!(decoder.decode(&answers).unwrap(), right.collect_vec());
            answers[1][ANSWER_HEADER] ^= 1;
            refused(decoder.decode(answers), ErrorKind::Faulty, "its tags");
        }
    }
}

#[test]
fn a_scheme_that_cannot_carry_tags_is_refused_and_auto_passes_over_it() {
    use Scheme::*;
    let code = bytes_code(3, 2);
    let wanted = [Function::message(0), function(&[1]), Function::messages([0, 0])];
    for (messages, bytes) in [(1, 9), (2, 99_999), (9999, 4)] {
        let manifest = Manifest::new(&code, bytes, vec![[]; messages]).unwrap();
        let client = Client::new(&manifest).authenticate();
        for (scheme, wanted) in iproduct!([Listed, Mixed, Bits, Point, Bins], &wanted) {
            refused(
                client.clone().scheme(scheme).request(wanted),
                ErrorKind::Invalid,
                "cannot carry",
            );
        }
        for wanted in &wanted {
            let costs = client.costs(wanted).unwrap();
            assert!(matches!((costs.scheme, costs.tags), (Star, 5) | (Everything, 0)));
        }
        let listed = client.catalogue([vec![1; messages]]);
        refused(listed.request(&wanted[1]), ErrorKind::Invalid, "with no catalogue");
    }
}

#[test]
fn a_download_is_authentic_by_its_hashes() {
    let cluster = Cluster::random(&bytes_code(3, 2), 2, 40, &mut seeded(4));
    let client = cluster.client().authenticate();
    for wanted in [function(&[0, 0]), function(&[0, 3]), sums(&[vec![0, 1], vec![0, 2]])] {
        let (_, decoder) = client.request(&wanted).unwrap();
        assert_eq!(decoder.scheme(), Scheme::Everything);
        refused(forged(&cluster, &client, &wanted, 1), ErrorKind::Faulty, "safe to ask again");
    }
}
