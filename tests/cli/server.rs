//! `vsum serve`, as any HTTP client sees it.

use std::{
    fs,
    io::{BufRead, BufReader, Read, Write},
    net::TcpStream,
    process::{Child, Command, Stdio},
    thread,
    time::Duration,
};

use rustix::process::{Pid, Signal, kill_process};

use crate::shell::Shell;

/// A node on a free loopback port, which ends when this is dropped.
pub struct Server {
    child: Child,
    pub url: String,
}

impl Server {
    pub fn start(shell: &Shell, arguments: &str) -> Self {
        Self::of(&mut shell.command(&format!("serve {arguments}")))
    }

    fn of(command: &mut Command) -> Self {
        command.args(["--listen", "127.0.0.1:0"]);
        let (mut child, mut url) =
            (command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap(), String::new());
        BufReader::new(child.stdout.take().unwrap()).read_line(&mut url).unwrap();
        Self { child, url: url.trim().to_owned() }
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    pub fn connect(&self) -> TcpStream {
        let stream = TcpStream::connect(self.url.split_once("//").unwrap().1).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        stream
    }

    /// Sends a request that announces `length` bytes, and does not read the response.
    fn send(&self, line: &str, length: usize, body: &[u8]) -> TcpStream {
        let (mut stream, head) = (
            self.connect(),
            format!(
                "{line} HTTP/1.1\r\nHost: node\r\nConnection: close\r\nContent-Length: {length}\r\n\r\n"
            ),
        );
        stream.write_all(&[head.as_bytes(), body].concat()).unwrap();
        stream
    }

    fn begin(&self, query: &[u8]) -> TcpStream {
        self.send("POST /v1/query", query.len(), query)
    }

    fn get(&self, route: &str) -> (u16, String) {
        let (status, body) = response(self.send(&format!("GET {route}"), 0, b""));
        (status, String::from_utf8(body).unwrap())
    }

    pub fn metric(&self, name: &str) -> u64 {
        let metrics = self.get("/metrics").1;
        metrics.lines().find_map(|line| line.strip_prefix(name)?.trim().parse().ok()).unwrap_or(0)
    }

    /// Waits for a metric to have a value.
    #[track_caller]
    fn reaches(&self, name: &str, value: u64) {
        let has_value = |_| {
            thread::sleep(Duration::from_millis(10));
            self.metric(name) == value
        };
        assert!((0..6000).any(has_value), "{name} is not {value}");
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.child.kill().unwrap();
        self.child.wait().unwrap();
    }
}

fn response(mut stream: TcpStream) -> (u16, Vec<u8>) {
    let mut bytes = Vec::new();
    // A connection that is cut off gives what came before.
    let _ = stream.read_to_end(&mut bytes);
    let body = bytes.windows(4).position(|four| four == b"\r\n\r\n").unwrap() + 4;
    (String::from_utf8_lossy(&bytes[9..12]).parse().unwrap(), bytes.split_off(body))
}

#[track_caller]
fn refused(stream: TcpStream, status: u16, cause: &str) {
    let (found, body) = response(stream);
    assert!(
        found == status && String::from_utf8_lossy(&body).contains(cause),
        "{found} {:?}",
        String::from_utf8(body).ok()
    );
}

/// A store whose answers are far larger than a socket's buffers, and a query and its answer.
fn large() -> (Shell, Vec<u8>, Vec<u8>) {
    let shell = Shell::with_store(&[48 << 20], "");
    shell.ask("--name 0 --scheme star", 1);
    let (query, answer) = (shell.read("q/query-0"), shell.read("a0"));
    (shell, query, answer)
}

#[test]
fn routes_answer_and_limits_refuse_with_their_cause() {
    let shell = Shell::with_store(&[9000, 9000], "");
    shell.ask("--name 0 --scheme listed", 1);
    let (server, query) = (Server::start(&shell, "store/shard-0"), shell.read("q/query-0"));
    assert_eq!(response(server.begin(&query)), (200, shell.read("a0")));
    assert_eq!(server.get("/healthz"), (200, "ok\n".into()));
    assert!(server.get("/v1/node").1.contains("\"node\":0"));
    assert_eq!(server.get("/v2/node").0, 404);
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
    let server = Server::of(command.env("VSUM_KERNEL", "portable"));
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
    let (server, query, answer) =
        (Server::start(&shell, "store/shard-0"), shell.read("q/query-0"), shell.read("a0"));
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
