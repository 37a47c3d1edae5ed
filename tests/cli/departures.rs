//! A node stops working for clients that have gone, and only for those.

use std::{
    io::{Read, Write},
    net::Shutdown,
    process::Stdio,
    sync::Arc,
};

use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

use crate::{
    nodes::{Server, eventually, request, response},
    shell::{Shell, noise},
};

/// One pass for this many sums takes seconds.
const MANY_SUMS: usize = 128;
/// The fewest sums that go to the slow lane.
const SLOW_LANE_SUMS: usize = 257;

/// A store of 32 MiB on each node, whose stripes are one window. They are short, which keeps each
/// kernel call short, and so a pass is soon cancelled.
pub fn store() -> Shell {
    let shell = Shell::new();
    shell.write("data", noise(32 << 20, 1));
    shell.ok("encode data --records 512 -n 2 -k 1 -o store");
    shell
}

/// A node that computes as slowly as it can.
pub fn slow_node(shell: &Shell, arguments: &str, log: impl Into<Stdio>) -> Server {
    let mut command = shell.command(&format!("serve {arguments} --threads 1"));
    Server::of(command.env("VSUM_KERNEL", "portable").stderr(log))
}

/// A query for node 0 with this many sums.
pub fn query(shell: &Shell, sums: usize) -> Vec<u8> {
    let shape = vsum::Shard::open(shell.path("store/shard-0")).unwrap().shape();
    vsum::Query::dense(shape, 0, &vec![vec![3; shape.messages()]; sums])
        .unwrap()
        .as_bytes()
        .to_vec()
}

pub fn answer(shell: &Shell, query: &[u8]) -> Vec<u8> {
    shell.write("query", query);
    shell.ok("answer store/shard-0 query -o answer --force");
    shell.read("answer")
}

/// Sends a query and reads all that comes before its first pass. Closing a socket with unread bytes
/// would reset the connection, which is easier for a node to notice than a FIN.
fn wait_for_pass<S: Read + Write>(mut stream: S, query: &[u8]) -> S {
    stream.write_all(&request("POST /v1/query", query.len(), query)).unwrap();
    let mut head = [0; 4096];
    let length = stream.read(&mut head).unwrap();
    assert!(head[..length].starts_with(b"HTTP/1.1 200"));
    stream
}

/// In each lane, one client's pass begins and two wait behind it. Then those two leave, and then the first.
fn leave_in_both_lanes<S: Read + Write>(shell: &Shell, connect: impl Fn() -> S, leave: impl Fn(S)) {
    let reaches = |line: String| {
        let has_line = || {
            let mut stream = connect();
            stream.write_all(&request("GET /metrics", 0, b"")).unwrap();
            String::from_utf8(response(stream).1).unwrap().lines().any(|found| found == line)
        };
        assert!(eventually(has_line), "no {line}");
    };
    for (sums, abandoned) in [(MANY_SUMS, 3), (SLOW_LANE_SUMS, 6)] {
        let query = query(shell, sums);
        let [first, queued @ ..] = [(); 3].map(|()| wait_for_pass(connect(), &query));
        queued.into_iter().for_each(&leave);
        reaches("vsum_queries_in_flight 1".into());
        leave(first);
        reaches("vsum_queries_in_flight 0".into());
        reaches(format!("vsum_abandoned_answers_total {abandoned}"));
        reaches("vsum_passes_total 0".into());
    }
}

#[test]
fn no_pass_is_finished_for_a_client_that_closed_its_socket() {
    let shell = store();
    let server = slow_node(&shell, "store/shard-0", Stdio::null());
    leave_in_both_lanes(&shell, || server.connect(), drop);
}

#[test]
fn no_pass_is_finished_for_a_tls_client_that_closed_its_socket() {
    let shell = store();
    let own = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    shell.write("own.pem", own.cert.pem());
    shell.write("own.key", own.signing_key.serialize_pem());
    let mut roots = RootCertStore::empty();
    roots.add(own.cert.der().clone()).unwrap();
    #[allow(deprecated)]
    let config =
        ClientConfig::builder_with_provider(rustls::crypto::ring::default_provider().into());
    let config = config.with_safe_default_protocol_versions().unwrap();
    let config = Arc::new(config.with_root_certificates(roots).with_no_client_auth());
    for says_so_in_tls in [true, false] {
        let arguments = "store/shard-0 --tls-cert own.pem --tls-key own.key";
        let server = slow_node(&shell, arguments, Stdio::null());
        let connect = || {
            let tls = ClientConnection::new(config.clone(), "127.0.0.1".try_into().unwrap());
            StreamOwned::new(tls.unwrap(), server.connect())
        };
        leave_in_both_lanes(&shell, connect, |mut stream| {
            if says_so_in_tls {
                stream.conn.send_close_notify();
                stream.flush().unwrap();
            }
        });
    }
}

#[test]
fn a_client_that_closed_its_sending_half_may_stay_or_leave_later() {
    let shell = store();
    let server = slow_node(&shell, "store/shard-0", Stdio::null());
    let half_closed = |query: &[u8]| {
        let mut stream = wait_for_pass(server.connect(), query);
        stream.shutdown(Shutdown::Write).unwrap();
        let mut probes = vec![0; 3];
        stream.read_exact(&mut probes).unwrap();
        (stream, probes)
    };
    let leaving = half_closed(&query(&shell, MANY_SUMS));
    let short = query(&shell, 1);
    let (mut staying, mut received) = half_closed(&short);
    drop(leaving);
    staying.read_to_end(&mut received).unwrap();
    assert!(received == answer(&shell, &short));
    assert_eq!(server.metric("vsum_abandoned_answers_total"), 1);
    assert_eq!(server.metric("vsum_passes_total"), 1);
}

#[test]
fn a_shared_pass_starts_again_without_the_client_that_left() {
    let shell = store();
    let server = slow_node(&shell, "store/shard-0", Stdio::null());
    let [blocker, large, small] = [MANY_SUMS, 63, 1].map(|sums| query(&shell, sums));
    // The other two wait behind the blocker, and so share the next pass.
    let [blocker, leaving, mut staying] =
        [&blocker, &large, &small].map(|query| wait_for_pass(server.connect(), query));
    drop(blocker);
    server.reaches("vsum_abandoned_answers_total", 1);
    drop(leaving);
    let mut received = Vec::new();
    staying.read_to_end(&mut received).unwrap();
    assert!(received == answer(&shell, &small));
    assert_eq!(server.metric("vsum_pass_queries_total"), 1);
}
