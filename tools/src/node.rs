//! One node on loopback, and a bounded load on it.

use std::{
    io::{BufRead, BufReader, Read, Write},
    net::TcpStream,
    process::{Child, Stdio},
    sync::atomic::{AtomicUsize, Ordering},
    thread,
};

use anyhow::{Context, Result, ensure};

use crate::bench::Bench;

pub struct Node {
    pub child: Child,
    pub address: String,
}

impl Drop for Node {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

impl Node {
    pub fn start(bench: &Bench, shard: usize) -> Result<Self> {
        Self::serve(bench, &format!("store/shard-{shard}"))
    }

    /// Runs `vsum serve` with these arguments.
    pub fn serve(bench: &Bench, arguments: &str) -> Result<Self> {
        let mut command =
            bench.command(&format!("serve {arguments} --listen 127.0.0.1:0 --log error"));
        let mut node =
            Self { child: command.stdout(Stdio::piped()).spawn()?, address: String::new() };
        BufReader::new(node.child.stdout.take().context("a pipe")?).read_line(&mut node.address)?;
        node.address = node.address.trim().trim_start_matches("http://").to_owned();
        Ok(node)
    }

    /// One of the node's metrics, or 0 if it has none of that name yet.
    pub fn metric(&self, name: &str) -> Result<u64> {
        let (mut stream, mut text) = (TcpStream::connect(&self.address)?, String::new());
        stream.write_all(b"GET /metrics HTTP/1.1\r\nHost: node\r\nConnection: close\r\n\r\n")?;
        stream.read_to_string(&mut text)?;
        let value = text.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(' '));
        Ok(value.map_or(Ok(0), str::parse)?)
    }

    /// The seconds for which its threads have run.
    pub fn cpu_seconds(&self) -> Result<f64> {
        let stat = std::fs::read_to_string(format!("/proc/{}/stat", self.child.id()))?;
        // The user's and the kernel's time are the 14th and 15th fields, in hundredths of a second.
        let ticks = stat.split(' ').skip(13).take(2).map(str::parse::<f64>);
        Ok(ticks.sum::<Result<f64, _>>()? / 100.0)
    }

    /// Announces `length` bytes, and sends `body`.
    pub fn post(&self, length: usize, body: &[u8]) -> Result<TcpStream> {
        let mut stream = TcpStream::connect(&self.address)?;
        let head = format!(
            "POST /v1/query HTTP/1.1\r\nHost: node\r\nConnection: close\r\nContent-Length: {length}\r\n\r\n"
        );
        stream.write_all(&[head.as_bytes(), body].concat())?;
        Ok(stream)
    }

    pub fn expect(&self, query: &[u8], status: &str, ending: &[u8]) -> Result<()> {
        let mut response = Vec::with_capacity(ending.len() + 1024);
        self.post(query.len(), query)?.read_to_end(&mut response)?;
        let is_right = response.starts_with(format!("HTTP/1.1 {status}").as_bytes())
            && response.ends_with(ending);
        ensure!(
            is_right,
            "a wrong response: {}",
            String::from_utf8_lossy(&response[..response.len().min(60)])
        );
        Ok(())
    }

    /// Has some clients take the numbers below `count` in turn, and does `act` for each.
    pub fn load(
        &self,
        clients: usize,
        count: usize,
        act: impl Fn(usize) -> Result<()> + Sync,
    ) -> Result<()> {
        let next = AtomicUsize::new(0);
        let client = || {
            std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed))
                .take_while(|&number| number < count)
                .try_for_each(&act)
        };
        thread::scope(|scope| {
            let clients: Vec<_> = (0..clients).map(|_| scope.spawn(client)).collect();
            clients
                .into_iter()
                .try_for_each(|client| client.join().expect("a client does not panic"))
        })
    }
}
