//! What nodes see of real requests, with secrets from the real generator.

use itertools::Itertools;
use vsum::{Client, Code, Field, Function, Scheme};

use crate::{
    bytes_code,
    cluster::{Cluster, function},
    seeded,
};

/// A query's header is 88 bytes, of which 56..72 are its random id. Its checksum is 8.
fn header_and_body(query: &[u8]) -> (Vec<u8>, &[u8]) {
    ([&query[..56], &query[72..88]].concat(), &query[88..query.len() - 8])
}

#[test]
fn sizes_and_headers_never_depend_on_the_function() {
    let cluster = Cluster::random(&bytes_code(5, 2), 3, 700, &mut seeded(1));
    let seen = |client: &Client, function: Function| {
        let (queries, _) = client.request(&function).unwrap();
        let sizes = queries.iter().zip(cluster.answers(&queries)).map(|(query, answer)| {
            let (header, body) = header_and_body(query.as_bytes());
            (header, body.len(), answer.len())
        });
        sizes.collect_vec()
    };
    let functions = [[0, 0, 0], [1, 0, 0], [0, 0, 9], [5, 6, 7]];
    let clients = [Scheme::Auto, Scheme::Mixed, Scheme::Star, Scheme::Everything]
        .map(|s| cluster.client().scheme(s));
    for client in clients.iter().chain([&cluster.client().catalogue(functions)]) {
        assert!(functions.iter().map(|weights| seen(client, function(weights))).all_equal());
    }
    for client in clients.iter().chain([&cluster.client().scheme(Scheme::Listed)]) {
        assert!((0..3).map(|message| seen(client, Function::message(message))).all_equal());
    }
}

/// In cases this small a node has few possible views, and each function must give them all.
/// With 32 draws for each view, a sound scheme misses one less than once in 10^10 runs.
#[test]
fn every_function_gives_a_node_every_possible_query() {
    let code = Code::reed_solomon(Field::prime(2).unwrap(), 2, 1).unwrap();
    let cluster = Cluster::random(&code, 2, 4, &mut seeded(2));
    // Three signed rows of four; three independent rows of GF(2)^4; two bits.
    for (scheme, views) in
        [(Scheme::Listed, 4 * 3 * 2 * 8), (Scheme::Mixed, 15 * 14 * 12), (Scheme::Star, 4)]
    {
        let client = cluster.client().scheme(scheme).unauthenticated();
        let drawn = [0, 1].map(|message| {
            let body = |_| {
                header_and_body(
                    client.request(&Function::message(message)).unwrap().0[1].as_bytes(),
                )
                .1
                .to_vec()
            };
            (0..32 * views).map(body).sorted().dedup().collect_vec()
        });
        assert_eq!(drawn[0].len(), views, "{scheme}");
        assert_eq!(drawn[0], drawn[1]);
    }
}

#[test]
fn debug_output_holds_no_secret() {
    let cluster = Cluster::random(&bytes_code(3, 2), 2, 9, &mut seeded(3));
    let printed = [[171, 205], [1, 0]].map(|weights| {
        let function = function(&weights);
        format!(
            "{function:?} {:?}",
            cluster.client().scheme(Scheme::Mixed).request(&function).unwrap()
        )
    });
    assert_eq!(printed[0], printed[1]);
}
