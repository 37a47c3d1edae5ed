//! Bad input gets an error that names the cause.

use std::fmt::Debug;

use vsum::{Code, Decoder, Engine, ErrorKind, Field, Function, Limits, Manifest, Query, Scheme};

use crate::{
    bytes_code,
    cluster::{Cluster, function},
    seeded,
};

#[track_caller]
pub fn refused<T: Debug>(outcome: vsum::Result<T>, kind: ErrorKind, cause: &str) {
    let error = outcome.unwrap_err();
    assert!(error.kind() == kind && error.to_string().contains(cause), "{error:?}");
}

fn small() -> Cluster {
    Cluster::random(&bytes_code(3, 2), 2, 30, &mut seeded(1))
}

#[test]
fn a_truncated_damaged_foreign_or_misdirected_query() {
    let (cluster, other, limits) = (small(), small(), Limits::default());
    let (queries, _) =
        cluster.client().scheme(Scheme::Listed).request(&Function::message(0)).unwrap();
    let bytes = queries[0].as_bytes();
    for at in 0..bytes.len() {
        refused(Query::from_bytes(&bytes[..at]), ErrorKind::Malformed, "truncated");
        let mut damaged = bytes.to_vec();
        damaged[at] ^= 0x10;
        assert!(Query::from_bytes(damaged).is_err());
    }
    refused(
        Query::from_bytes(&cluster.answers(&queries)[0]),
        ErrorKind::Mismatch,
        "is a vsum answer",
    );
    refused(
        queries[0].clone().compile(other.manifest.shape(), &limits),
        ErrorKind::Mismatch,
        "another store",
    );
    let plan = queries[0].clone().compile(cluster.manifest.shape(), &limits).unwrap();
    refused(
        Engine::default().answer(&plan, &cluster.shard(1), &mut Vec::new()),
        ErrorKind::Mismatch,
        "for node 0",
    );
}

#[test]
fn a_missing_repeated_foreign_cut_or_long_answer() {
    let (cluster, other) = (small(), small());
    let ask = |cluster: &Cluster| {
        let (queries, decoder) =
            cluster.client().scheme(Scheme::Mixed).request(&Function::message(0)).unwrap();
        (cluster.answers(&queries), decoder)
    };
    let (answers, decoder) = ask(&cluster);
    let with = |last: &[u8]| decoder.decode([&answers[0], &answers[1], last]);
    refused(decoder.decode(&answers[..2]), ErrorKind::Faulty, "node 2: its answer is missing");
    refused(with(&answers[1]), ErrorKind::Mismatch, "given twice");
    refused(with(&ask(&cluster).0[2]), ErrorKind::Mismatch, "another request");
    refused(with(&ask(&other).0[2]), ErrorKind::Mismatch, "another store");
    refused(with(&[&answers[2][..], &[0]].concat()), ErrorKind::Malformed, "past its end");
    for length in 0..answers[2].len() {
        refused(with(&answers[2][..length]), ErrorKind::Malformed, "truncated");
    }
}

#[test]
fn impossible_requests_say_what_would_work() {
    let cluster = small();
    let (client, first) = (cluster.client(), Function::message(0));
    let request = |client: vsum::Client| client.request(&first);
    refused(request(client.clone().lying(1)), ErrorKind::Invalid, "at least 5 nodes");
    refused(
        request(client.clone().colluding(usize::MAX).silent(usize::MAX)),
        ErrorKind::Invalid,
        "<= 1",
    );
    refused(
        request(client.clone().colluding(0).scheme(Scheme::Everything)),
        ErrorKind::Invalid,
        "at least 1",
    );
    refused(
        request(client.clone().scheme(Scheme::Mixed).colluding(2)),
        ErrorKind::Invalid,
        "use the scheme star",
    );
    refused(
        request(client.clone().catalogue([[1, 0]; 13])),
        ErrorKind::Limit,
        "3^13 = 1594323 rows",
    );
    refused(request(client.clone().catalogue([[1, 1]])), ErrorKind::Invalid, "no multiple");
    refused(request(client.clone().catalogue([[1, 256]])), ErrorKind::Invalid, "function 0");
    refused(
        request(client.clone().catalogue([[1, 0]]).scheme(Scheme::Star)),
        ErrorKind::Invalid,
        "takes none",
    );
    refused(client.request(&Function::message(2)), ErrorKind::Invalid, "2 messages");
    refused(client.request(&function(&[1, 256])), ErrorKind::Invalid, "GF(2^8)");
    refused(client.request(&Function::sum([(0, 1), (0, 1)])), ErrorKind::Invalid, "two weights");
    let custom = Code::from_generator(Field::GF256, &[[1, 0], [0, 1], [1, 1]]).unwrap();
    let cluster = Cluster::random(&custom, 2, 1, &mut seeded(2));
    refused(request(cluster.client().scheme(Scheme::Star)), ErrorKind::Invalid, "custom generator");
}

#[test]
fn an_edited_or_newer_manifest_or_secret() {
    let cluster = small();
    let (mut manifest, mut secret) = (Vec::new(), Vec::new());
    cluster.manifest.write_json(&mut manifest).unwrap();
    cluster.client().request(&Function::message(0)).unwrap().1.write_secret(&mut secret).unwrap();
    refused(Manifest::from_json(&secret), ErrorKind::Mismatch, "not a vsum manifest");
    type Open = fn(&[u8]) -> vsum::Result<()>;
    let formats: [(_, Open); 2] = [
        (manifest, |json| Manifest::from_json(json).map(drop)),
        (secret, |json| Decoder::from_secret(json).map(drop)),
    ];
    for (json, open) in formats {
        let json = String::from_utf8(json).unwrap();
        open(json.replace('\n', "\r\n").as_bytes()).unwrap();
        refused(
            open(json.replace("\"version\": 4", "\"version\": 5").as_bytes()),
            ErrorKind::Version,
            "upgrade",
        );
        refused(
            open(json.replace("\"need\": 2", "\"need\": 1").as_bytes()),
            ErrorKind::Malformed,
            "checksum",
        );
        refused(open(&json.as_bytes()[..json.len() / 2]), ErrorKind::Malformed, "truncated");
    }
}
