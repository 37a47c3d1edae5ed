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
        let mut command =
            bench.command(&format!("serve store/shard-{shard} --listen 127.0.0.1:0 --log error"));
        let mut node =
            Self { child: command.stdout(Stdio::piped()).spawn()?, address: String::new() };
        BufReader::new(node.child.stdout.take().context("a pipe")?).read_line(&mut node.address)?;
        node.address = node.address.trim().trim_start_matches("http://").to_owned();
        Ok(node)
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
