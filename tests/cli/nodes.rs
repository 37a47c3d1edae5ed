//! Real node processes on loopback, and mocks to stand in front of them.

use std::{
    io::{BufRead, BufReader, Read, Write},
    net::{TcpListener, TcpStream},
    process::{Child, Command, Stdio},
    thread,
    time::Duration,
};

use rustix::process::{Pid, Signal, kill_process};

use crate::shell::Shell;

/// A node on a free loopback port, which ends when this is dropped.
pub struct Server {
    pub child: Child,
    pub url: String,
}

impl Server {
    pub fn start(shell: &Shell, arguments: &str) -> Self {
        Self::of(shell.command(&format!("serve {arguments}")).stderr(Stdio::null()))
    }

    pub fn of(command: &mut Command) -> Self {
        command.args(["--listen", "127.0.0.1:0"]);
        let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
        let mut url = String::new();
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
    pub fn send(&self, line: &str, length: usize, body: &[u8]) -> TcpStream {
        let mut stream = self.connect();
        stream.write_all(&request(line, length, body)).unwrap();
        stream
    }

    pub fn begin(&self, query: &[u8]) -> TcpStream {
        self.send("POST /v1/query", query.len(), query)
    }

    pub fn get(&self, route: &str) -> (u16, String) {
        let (status, body) = response(self.send(&format!("GET {route}"), 0, b""));
        (status, String::from_utf8(body).unwrap())
    }

    pub fn metric(&self, name: &str) -> u64 {
        let metrics = self.get("/metrics").1;
        metrics.lines().find_map(|line| line.strip_prefix(name)?.trim().parse().ok()).unwrap_or(0)
    }

    /// Waits for a metric to have a value.
    #[track_caller]
    pub fn reaches(&self, name: &str, value: u64) {
        assert!(eventually(|| self.metric(name) == value), "{name} is not {value}");
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.child.kill().unwrap();
        self.child.wait().unwrap();
    }
}

pub fn response(mut stream: impl Read) -> (u16, Vec<u8>) {
    let mut bytes = Vec::new();
    // A connection that is cut off gives what came before.
    let _ = stream.read_to_end(&mut bytes);
    let body = bytes.windows(4).position(|four| four == b"\r\n\r\n").unwrap() + 4;
    (String::from_utf8_lossy(&bytes[9..12]).parse().unwrap(), bytes.split_off(body))
}

#[track_caller]
pub fn refused(stream: TcpStream, status: u16, cause: &str) {
    let (found, body) = response(stream);
    assert!(
        found == status && String::from_utf8_lossy(&body).contains(cause),
        "{found} {:?}",
        String::from_utf8(body).ok()
    );
}

/// A request that announces `length` bytes of body.
pub fn request(line: &str, length: usize, body: &[u8]) -> Vec<u8> {
    let head = format!(
        "{line} HTTP/1.1\r\nHost: node\r\nConnection: close\r\nContent-Length: {length}\r\n\r\n"
    );
    [head.as_bytes(), body].concat()
}

/// Whether a condition comes to hold. The bound only keeps a failing test from hanging.
pub fn eventually(mut holds: impl FnMut() -> bool) -> bool {
    (0..6000).any(|_| {
        thread::sleep(Duration::from_millis(10));
        holds()
    })
}

/// A server for each shard of `store`.
pub fn start(shell: &Shell, nodes: usize, flags: impl Fn(usize) -> String) -> Vec<Server> {
    (0..nodes)
        .map(|node| Server::start(shell, &format!("store/shard-{node} {}", flags(node))))
        .collect()
}

pub fn urls(servers: &[Server]) -> Vec<String> {
    servers.iter().map(|server| server.url.clone()).collect()
}

/// The arguments that get the message named 1 from these nodes.
pub fn get(urls: &[String], flags: &str) -> String {
    get_named("1", urls, flags)
}

pub fn get_named(name: &str, urls: &[String], flags: &str) -> String {
    format!("get store/manifest.json {name} {flags} --node {}", urls.join(" --node "))
}

/// Runs `serve` on each connection to a new loopback port, and gives that port's URL.
pub fn mock(serve: impl Fn(TcpStream) + Send + 'static) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    thread::spawn(move || listener.incoming().flatten().for_each(serve));
    url
}

/// A query whose head has reached a [`front`].
pub struct Posted {
    pub client: BufReader<TcpStream>,
    length: usize,
    node: String,
}

impl Posted {
    /// Reads the query, and gives the real node's whole response to it.
    pub fn response(&mut self) -> Vec<u8> {
        let mut query = vec![0; self.length];
        self.client.read_exact(&mut query).unwrap();
        relay(&self.node, &request("POST /v1/query", query.len(), &query))
    }

    /// Says whether the client took all of these bytes.
    pub fn send(&mut self, bytes: &[u8]) -> bool {
        self.client.get_mut().write_all(bytes).is_ok()
    }

    /// Waits for the client to close the connection, and says whether it had read all that came.
    pub fn closes_cleanly(&mut self) -> bool {
        self.client.read(&mut [0]).is_ok_and(|count| count == 0)
    }
}

/// The URL of a mock that describes itself as `server` does, and leaves queries to `on_query`.
pub fn front(server: &Server, on_query: impl Fn(Posted) + Send + 'static) -> String {
    let node = server.url.split_once("//").unwrap().1.to_owned();
    mock(move |client| {
        let mut client = BufReader::new(client);
        let lines = client.by_ref().lines().map_while(Result::ok);
        let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
        let length =
            |line: &String| line.to_lowercase().strip_prefix("content-length: ")?.parse().ok();
        match head.iter().find_map(length) {
            Some(length) => on_query(Posted { client, length, node: node.clone() }),
            // The client may already have given up because of another node.
            None => _ = client.get_mut().write_all(&relay(&node, &request("GET /v1/node", 0, b""))),
        }
    })
}

pub fn relay(node: &str, request: &[u8]) -> Vec<u8> {
    let mut stream = TcpStream::connect(node).unwrap();
    stream.write_all(request).unwrap();
    let mut response = Vec::new();
    stream.read_to_end(&mut response).unwrap();
    response
}
