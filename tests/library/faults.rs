//! Nodes that lie or keep silent give the right result or an error, and nothing else.

use std::io::Cursor;

use itertools::{Itertools, iproduct};
use rand::RngExt;
use vsum::{Client, Code, Decoder, ErrorKind, Field, Function, Scheme};
use vsum_support::forgery::Forgery;

use crate::{
    bytes_code,
    cluster::{ANSWER_HEADER, Cluster, elements, function},
    seeded,
};

#[derive(Debug, Clone, Copy, PartialEq)]
enum Conduct {
    Honest,
    Lying,
    Silent,
}

#[test]
fn every_set_of_faulty_nodes_is_corrected_and_named_or_refused() {
    let rng = &mut seeded(1);
    let p257 = Field::prime(257).unwrap();
    let cases = [
        (bytes_code(4, 1), 1, 1, 0),
        (Code::cauchy(6, 2).unwrap(), 1, 1, 1),
        (Code::reed_solomon(p257, 5, 2).unwrap(), 2, 0, 1),
        (Code::reed_solomon(Field::P61, 6, 1).unwrap(), 1, 2, 0),
        (Code::reed_solomon(Field::P31, 7, 3).unwrap(), 1, 1, 0),
    ];
    for (code, colluding, lying, silent) in cases {
        let cluster = Cluster::random(&code, 3, 20, rng);
        let weights = elements(code.field(), 3, rng);
        let client =
            cluster.client().scheme(Scheme::Star).colluding(colluding).lying(lying).silent(silent);
        let (queries, decoder) = client.request(&function(&weights)).unwrap();
        let honest = cluster.answers(&queries);
        let conducts = [Conduct::Honest, Conduct::Lying, Conduct::Silent];
        for conduct in std::iter::repeat_n(conducts, code.nodes()).multi_cartesian_product() {
            let with = |kind| conduct.iter().positions(|&found| found == kind).collect_vec();
            let (liars, absent) = (with(Conduct::Lying), with(Conduct::Silent));
            let mut answers = honest.clone();
            for &node in &liars {
                // One bit, at a place of each liar's own.
                let symbol = code.field().symbol_bytes();
                let places = (answers[node].len() - ANSWER_HEADER) / symbol / code.nodes();
                let at = ANSWER_HEADER / symbol + rng.random_range(0..places) * code.nodes() + node;
                answers[node][at * symbol] ^= 1;
            }
            let sent = (0..code.nodes())
                .filter(|node| !absent.contains(node))
                .map(|node| &answers[node][..]);
            let mut result = Cursor::new(Vec::new());
            let outcome = decoder.decode_into(sent, &mut result);
            if liars.len() <= lying && liars.len() + absent.len() <= lying + silent {
                let report = outcome.unwrap();
                assert_eq!(
                    (report.lying, report.silent.into_iter().map(|pair| pair.0).collect()),
                    (liars, absent)
                );
                assert_eq!(result.into_inner(), cluster.sum(&weights));
            } else {
                assert_eq!(outcome.unwrap_err().kind(), ErrorKind::Faulty, "{code:?} {conduct:?}");
            }
        }
    }
}

#[test]
fn liars_in_different_windows_and_a_cut_answer_are_survived() {
    for scheme in [Scheme::Star, Scheme::Everything] {
        let cluster = Cluster::random(&bytes_code(9, 2), 2, 300_000, &mut seeded(2));
        let client = cluster.client().scheme(scheme).lying(2).silent(1);
        let (queries, decoder) = client.request(&Function::message(0)).unwrap();
        let mut answers = cluster.answers(&queries);
        answers[0][ANSWER_HEADER] ^= 0x80;
        *answers[6].last_mut().unwrap() ^= 1;
        answers[3].truncate(100_000);
        let mut result = Cursor::new(b"kept".to_vec());
        result.set_position(4);
        let report = decoder.decode_into(answers.iter().map(Vec::as_slice), &mut result).unwrap();
        assert_eq!(
            (report.lying, report.silent),
            (vec![0, 6], vec![(3, "the answer is truncated".into())])
        );
        assert!(result.into_inner() == [b"kept", &cluster.messages[0][..]].concat());
    }
}

#[test]
fn no_flipped_byte_gives_a_wrong_result() {
    let schemes = [Scheme::Listed, Scheme::Mixed, Scheme::Star, Scheme::Everything];
    for (scheme, field) in iproduct!(schemes, [Field::GF256, Field::P31, Field::prime(3).unwrap()])
    {
        let cluster =
            Cluster::random(&Code::reed_solomon(field, 3, 2).unwrap(), 2, 9, &mut seeded(3));
        let (queries, decoder) =
            cluster.client().scheme(scheme).request(&function(&[0, 2])).unwrap();
        let (honest, mut caught) = (cluster.answers(&queries), 0);
        for (node, at) in (0..3).flat_map(|node| (0..honest[node].len()).map(move |at| (node, at)))
        {
            let mut answers = honest.clone();
            answers[node][at] ^= 0x81;
            match decoder.decode(answers) {
                Ok(result) => assert_eq!(result, cluster.sum(&[0, 2])),
                Err(_) => caught += 1,
            }
        }
        assert!(caught > 3 * ANSWER_HEADER, "{scheme} {field}");
    }
}

#[test]
fn a_corrupt_shard_fails_the_fingerprint() {
    let mut cluster = Cluster::random(&bytes_code(3, 2), 2, 50_000, &mut seeded(4));
    cluster.shards.iter_mut().for_each(|shard| shard[49_999] ^= 4);
    let (queries, decoder) =
        cluster.client().scheme(Scheme::Everything).request(&function(&[3, 5])).unwrap();
    let error = decoder.decode(cluster.answers(&queries)).unwrap_err();
    assert!(error.to_string().contains("fingerprint"), "{error}");
}

/// For each byte of a node's answer, whether flipping it makes the request fail.
fn failures(cluster: &Cluster, client: &Client, function: &Function, node: usize) -> Vec<bool> {
    let (queries, decoder) = client.request(function).unwrap();
    let mut secret = Vec::new();
    decoder.write_secret(&mut secret).unwrap();
    let decoder = Decoder::from_secret(&secret).unwrap();
    let honest = cluster.answers(&queries);
    let fails = |at: usize| {
        let mut answers = honest.clone();
        answers[node][at] ^= 1;
        decoder.decode(answers).is_err()
    };
    (ANSWER_HEADER..honest[node].len()).map(fails).collect()
}

#[test]
fn a_flipped_bit_fails_every_function_alike() {
    let schemes = [Scheme::Auto, Scheme::Listed, Scheme::Mixed, Scheme::Star, Scheme::Everything];
    let catalogue = [[1, 0], [0, 1], [1, 1], [0, 0]];
    let functions = catalogue.map(|weights| function(&weights));
    let messages = [0, 1].map(Function::message);
    for (field, need) in iproduct!([Field::GF256, Field::P31], [2, 3]) {
        // Five symbols fill few of the capacity schemes' rows, so most flips land in padding.
        let code = Code::reed_solomon(field, 3, need).unwrap();
        let cluster = Cluster::random(&code, 2, 5, &mut seeded(5));
        let usable = schemes.into_iter().filter(|&scheme| need < 3 || scheme != Scheme::Star);
        let clients = usable.map(|scheme| (cluster.client().scheme(scheme), scheme));
        for (client, scheme) in
            clients.chain([(cluster.client().catalogue(catalogue), Scheme::Auto)])
        {
            let sums = functions.iter().filter(|_| scheme != Scheme::Listed);
            for (function, node) in iproduct!(sums.chain(&messages), 0..3) {
                let failures = failures(&cluster, &client, function, node);
                assert!(!failures.contains(&false), "{field} K = {need} {scheme}, node {node}");
            }
        }
    }
}

#[test]
fn a_forged_file_with_the_right_fingerprint_fails_every_function_alike() {
    let cluster = Cluster::random(&bytes_code(1, 1), 2, 9, &mut seeded(6));
    let forgery = Forgery::new(cluster.manifest.shape(), 1, 1);
    let forged = |client: Client, function: Function| {
        let (queries, decoder) = client.request(&function).unwrap();
        let mut answers = cluster.answers(&queries);
        forgery.apply(&mut answers[0][ANSWER_HEADER..]);
        decoder.decode(answers).map_err(|error| error.to_string())
    };
    for function in [Function::message(0), Function::message(1), function(&[0, 7])] {
        assert!(forged(cluster.client(), function).unwrap_err().contains("safe to ask again"));
    }
    let listed = || cluster.client().catalogue([[1, 0], [0, 1]]);
    for message in 0..2 {
        assert!(forged(listed(), Function::message(message)).unwrap_err().contains("safe to ask"));
    }
    // A catalogue's functions have no hashes, so without proofs the forgery does tell them apart.
    let listed = || listed().unauthenticated();
    assert!(forged(listed(), Function::message(0)).unwrap_err().contains("Do not ask"));
    assert_eq!(forged(listed(), Function::message(1)).unwrap(), cluster.messages[1]);
}
