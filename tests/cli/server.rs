//! `vsum serve`, as any HTTP client sees it.

use std::{
    fs,
    io::{Read, Write},
    net::Shutdown,
    process::Stdio,
};

use rustix::process::Signal;

use crate::{
    nodes::{Server, refused, request, response},
    shell::Shell,
};

/// A store whose answers are far larger than a socket's buffers, and a query and its answer.
pub fn large() -> (Shell, Vec<u8>, Vec<u8>) {
    let shell = Shell::with_store(&[48 << 20], "");
    shell.ask("--name 0 --scheme star", 1);
    let query = shell.read("q/query-0");
    let answer = shell.read("a0");
    (shell, query, answer)
}

#[test]
fn routes_answer_and_limits_refuse_with_their_cause() {
    let shell = Shell::with_store(&[9000, 9000], "");
    shell.ask("--name 0 --scheme listed", 1);
    let server = Server::start(&shell, "store/shard-0");
    let query = shell.read("q/query-0");
    assert_eq!(response(server.begin(&query)), (200, shell.read("a0")));
    assert_eq!(server.get("/healthz"), (200, "ok\n".into()));
    assert!(server.get("/v1/node").1.contains("\"node\":0"));
    assert_eq!(server.get("/v2/node").0, 404);
    refused(server.send("GET /v1/query", 0, b""), 405, "/v1/query takes POST");
    let mut wrong_method = String::new();
    server.send("PUT /healthz", 0, b"").read_to_string(&mut wrong_method).unwrap();
    assert!(wrong_method.contains("allow: GET") && wrong_method.contains("take GET"));
    refused(server.begin(b"junk"), 400, "not a vsum query");
    refused(server.begin(&shell.read("q/query-1")), 422, "for node 1");
    refused(server.send("POST /v1/query", 1 << 40, b""), 413, "past the limit");
    assert_eq!(server.metric("vsum_queries_total{status=\"200\"}"), 1);

    let limited = |flags: &str| Server::start(&shell, &format!("store/shard-0 {flags}"));
    refused(limited("--max-query-bytes 100").begin(&query), 413, "limit of 100");
    refused(limited("--max-work 0").begin(&query), 422, "multiplies");
    refused(limited("--max-answer-ratio 0").begin(&query), 422, "the answer would be");
    refused(limited("--max-memory 2KiB").begin(&query), 422, "memory");
    refused(limited("--idle-timeout 0.2").send("POST /v1/query", 9, b""), 408, "in time");
    let server = limited("--max-queries 1");
    let _waiting = server.send("POST /v1/query", 9, b"");
    server.reaches("vsum_queries_in_flight", 1);
    refused(server.begin(&query), 429, "1 queries");
    let server = limited("--max-connections 1");
    let _idle = server.connect();
    refused(server.begin(&query), 503, "1 connections");
}

#[test]
fn slow_and_vanished_clients_hold_nothing() {
    let (shell, query, answer) = large();
    let server = Server::start(&shell, "store/shard-0 --threads 1");
    let stalled = [(); 3].map(|()| server.begin(&query));
    server.reaches("vsum_queries_in_flight", 3);
    assert!(response(server.begin(&query)).1 == answer);
    drop(stalled);
    server.reaches("vsum_abandoned_answers_total", 3);
    server.reaches("vsum_queries_in_flight", 0);

    let server = Server::start(&shell, "store/shard-0 --idle-timeout 0.5");
    let _stalled = server.begin(&query);
    server.reaches("vsum_abandoned_answers_total", 1);
}

#[test]
fn the_time_limit_frees_what_a_stalled_client_holds() {
    let (shell, query, _) = large();
    let server = Server::start(&shell, "store/shard-0 --query-timeout 0.5 --idle-timeout 3000");
    let _stalled = server.begin(&query);
    server.reaches("vsum_abandoned_answers_total", 1);
    server.reaches("vsum_queries_in_flight", 0);
}

#[test]
fn a_query_with_one_long_step_does_not_hold_up_others() {
    let shell = Shell::with_store(&[32 << 10; 1024], "-n 2 -k 1");
    shell.ask("--name 0 --scheme star", 1);
    let shape = vsum::Shard::open(shell.path("store/shard-0")).unwrap().shape();
    let heavy = vsum::Query::dense(shape, 0, &[[3; 1024]; 2000]).unwrap();
    let mut command = shell.command("serve store/shard-0");
    let server = Server::of(command.env("VSUM_KERNEL", "portable").stderr(Stdio::null()));
    let hogs = [(); 4].map(|()| server.begin(heavy.as_bytes()));
    server.reaches("vsum_queries_total{status=\"200\"}", 4);
    assert!(response(server.begin(&shell.read("q/query-0"))).1 == shell.read("a0"));
    server.reaches("vsum_answers_total", 1);
    drop(hogs);
    server.reaches("vsum_queries_in_flight", 0);
}

#[test]
fn queries_that_wait_together_share_passes() {
    let shell = Shell::with_store(&[1 << 20; 48], "");
    shell.ask("--name 0 --scheme star", 1);
    let server = Server::start(&shell, "store/shard-0");
    let query = shell.read("q/query-0");
    let answer = shell.read("a0");
    let shares = |_| {
        let streams = [(); 24].map(|()| server.begin(&query));
        assert!(streams.into_iter().all(|stream| response(stream).1 == answer));
        server.metric("vsum_passes_total") < server.metric("vsum_pass_queries_total")
    };
    assert!((0..20).any(shares));
}

#[test]
fn sigterm_lets_an_answer_finish() {
    let (shell, query, answer) = large();
    let mut server = Server::start(&shell, "store/shard-0");
    let stream = server.begin(&query);
    server.reaches("vsum_queries_total{status=\"200\"}", 1);
    server.signal(Signal::TERM);
    assert!(response(stream).1 == answer);
    assert!(server.child.wait().unwrap().success());
}

#[test]
fn a_shard_may_be_replaced_and_a_cut_one_gives_errors() {
    let (shell, query, answer) = large();
    let sound = shell.read("store/shard-0");
    let replace = |bytes: &[u8]| {
        shell.write("next", bytes);
        fs::rename(shell.path("next"), shell.path("live")).unwrap();
    };
    let resize = |length| {
        fs::File::options().write(true).open(shell.path("live")).unwrap().set_len(length).unwrap()
    };
    for flags in ["", "--no-mmap"] {
        replace(&sound);
        let server = Server::start(&shell, &format!("live {flags}"));
        let under_way = server.begin(&query);
        server.reaches("vsum_queries_total{status=\"200\"}", 1);
        replace(&shell.read("store/shard-1"));
        assert!(server.get("/v1/node").1.contains("\"node\":1"));
        assert!(response(under_way).1 == answer);

        replace(&sound);
        assert!(response(server.begin(&query)).1 == answer);
        resize(1 << 20);
        refused(server.begin(&query), 503, "truncated");
        resize(sound.len() as u64);
        refused(server.begin(&query), 503, "damaged");
        assert_eq!(server.get("/healthz").0, 503);
        replace(&sound);
        assert_eq!(server.get("/healthz").0, 200);
    }

    let server = Server::start(&shell, "live --no-mmap");
    let under_way = server.begin(&query);
    server.reaches("vsum_queries_total{status=\"200\"}", 1);
    resize(1 << 20);
    let received = response(under_way).1;
    assert!(received.len() < answer.len() && answer.starts_with(&received));
}

#[test]
fn a_client_that_closes_its_sending_half_gets_its_answer() {
    let (shell, query, answer) = large();
    let server = Server::start(&shell, "store/shard-0");
    let closing = request("POST /v1/query", query.len(), &query);
    let head = format!("POST /v1/query HTTP/1.1\r\nContent-Length: {}\r\n\r\n", query.len());
    for request in [closing, [head.as_bytes(), &query].concat()] {
        let mut stream = server.connect();
        stream.write_all(&request).unwrap();
        stream.shutdown(Shutdown::Write).unwrap();
        assert!(response(stream).1 == answer);
    }
}

#[test]
fn a_client_that_uploads_before_it_reads_still_sees_a_refusal() {
    let shell = Shell::with_store(&[9000], "");
    let server = Server::start(&shell, "store/shard-0 --max-query-bytes 100");
    refused(server.begin(&vec![0; 32 << 20]), 413, "limit of 100");
}

#[test]
fn a_shard_that_could_not_be_opened_is_served_once_its_mode_is_mended() {
    let shell = Shell::with_store(&[9000], "");
    let serve = r#"exec "$0" serve store/shard-0 "$@" 2>/dev/null"#;
    let server = shell.unprivileged(serve, Server::of);
    shell.write("next", shell.read("store/shard-0"));
    shell.set_mode("next", 0o000);
    fs::rename(shell.path("next"), shell.path("store/shard-0")).unwrap();
    refused(server.send("GET /healthz", 0, b""), 503, "Permission denied");
    shell.set_mode("store/shard-0", 0o644);
    assert_eq!(server.get("/healthz").0, 200);
}

#[test]
fn pages_may_ask_only_from_allowed_origins_and_never_for_metrics() {
    let shell = Shell::with_store(&[100], "");
    let allowed = |server: &Server, line: &str, origin: &str| {
        let mut stream = server.connect();
        write!(
            stream,
            "{line} HTTP/1.1\r\nHost: node\r\nOrigin: {origin}\r\nConnection: close\r\n\r\n"
        )
        .unwrap();
        let mut head = String::new();
        stream.read_to_string(&mut head).unwrap();
        assert!(!head.contains("allow-credentials"));
        head.lines()
            .find_map(|line| Some(line.strip_prefix("access-control-allow-origin: ")?.to_owned()))
    };
    let start = |flags| Server::start(&shell, &format!("store/shard-0 {flags}"));
    let closed = start("");
    let listed = start("--allow-origin https://A.example/ --allow-origin https://b.example");
    let open = start("--allow-origin * --allow-origin https://b.example");
    // The query is empty, so this also shows that a page can read a refusal.
    for line in ["GET /v1/node", "GET /v1/manifest", "OPTIONS /v1/query", "POST /v1/query"] {
        assert_eq!(allowed(&closed, line, "https://a.example"), None);
        assert_eq!(allowed(&listed, line, "https://a.example").unwrap(), "https://a.example");
        assert_eq!(allowed(&listed, line, "https://a.example.org"), None);
        assert_eq!(allowed(&open, line, "https://a.example").unwrap(), "*");
    }
    assert_eq!(allowed(&open, "GET /metrics", "https://b.example"), None);
}
