//! Starts one node on loopback, puts a bounded load on it, and checks every answer. Linux only.

use std::{
    fs,
    io::{BufRead, BufReader, Read, Write},
    net::TcpStream,
    process::{Child, Stdio},
    sync::atomic::{AtomicUsize, Ordering},
    thread,
};

use anyhow::{Context, Result, bail, ensure};
use measure::{
    GIB,
    bench::{Bench, private_memory},
    memory, race, seconds,
};
use vsum::{Client, Engine, Function, Limits, Manifest, Query, Scheme, Shard};

const MESSAGES: usize = 4096;

/// A query and its right answer.
type Exchange = (Vec<u8>, Vec<u8>);

struct Node {
    child: Child,
    address: String,
}

impl Drop for Node {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

impl Node {
    fn start(bench: &Bench) -> Result<Self> {
        let mut command = bench.command("serve store/shard-0 --listen 127.0.0.1:0 --log error");
        let mut node =
            Self { child: command.stdout(Stdio::piped()).spawn()?, address: String::new() };
        BufReader::new(node.child.stdout.take().context("a pipe")?).read_line(&mut node.address)?;
        node.address = node.address.trim().trim_start_matches("http://").to_owned();
        Ok(node)
    }

    /// Announces `length` bytes, and sends `body`.
    fn post(&self, length: usize, body: &[u8]) -> Result<TcpStream> {
        let mut stream = TcpStream::connect(&self.address)?;
        let head = format!(
            "POST /v1/query HTTP/1.1\r\nHost: node\r\nConnection: close\r\nContent-Length: {length}\r\n\r\n"
        );
        stream.write_all(&[head.as_bytes(), body].concat())?;
        Ok(stream)
    }

    fn expect(&self, query: &[u8], status: &str, ending: &[u8]) -> Result<()> {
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
    fn load(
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

fn answer(engine: &Engine, shard: &Shard, query: &[u8], output: &mut [u8]) -> Result<usize> {
    let plan = Query::from_bytes(query)?.compile(shard.shape(), &Limits::default())?;
    engine.answer_into(&plan, shard, &mut output[..plan.answer_bytes()])?;
    Ok(plan.answer_bytes())
}

fn main() -> Result<()> {
    let bench = Bench::new()?;
    bench.write_noise("data", GIB)?;
    // On a (2,1) code a `star` query has one output.
    bench.run(&format!("encode data --records {} -n 2 -k 1 -o store", GIB / MESSAGES));
    let manifest = Manifest::from_json(&fs::read(bench.path("store/manifest.json"))?)?;
    let (shard, engine, mut output) =
        (Shard::open(bench.path("store/shard-0"))?, Engine::default(), memory(1 << 20));
    let mut exchange = |message| -> Result<Exchange> {
        let query =
            Client::new(&manifest).scheme(Scheme::Star).request(&Function::message(message))?.0[0]
                .as_bytes()
                .to_vec();
        let length = answer(&engine, &shard, &query, &mut output)?;
        Ok((query, output[..length].to_vec()))
    };
    let exchanges = (0..61).map(&mut exchange).collect::<Result<Vec<_>>>()?;
    let mut node = Node::start(&bench)?;
    let ask =
        |number: usize| node.expect(&exchanges[number % 61].0, "200", &exchanges[number % 61].1);

    let each =
        |clients, count: usize| seconds(|| node.load(clients, count, ask).unwrap()) / count as f64;
    let mut in_process = || {
        seconds(|| {
            (0..16)
                .for_each(|number| drop(answer(&engine, &shard, &exchanges[number].0, &mut output)))
        }) / 16.0
    };
    let times = race(7, &mut [&mut in_process, &mut || each(1, 16), &mut || each(16, 160)]);
    let [inside, alone, together] = [0, 1, 2].map(|contender| GIB as f64 / times[contender] / 1e9);
    println!(
        "in process {inside:.1} GB/s; one client {alone:.1} ({:.2} of that); 16 clients {together:.1} ({:.1} times one)",
        alone / inside,
        together / alone
    );

    for round in 1..=5 {
        node.load(64, 2000, |number| {
            let query = &exchanges[number % 61].0;
            match number % 40 {
                0 => node.expect(&query[1..], "400", b"\n")?,
                1 => node.expect(
                    &[&query[..99], &[!query[99]], &query[100..]].concat(),
                    "400",
                    b"\n",
                )?,
                2 => drop(node.post(query.len(), &query[..100])?),
                3 => drop(node.post(query.len(), query)?),
                4 => node.post(query.len(), query)?.read_exact(&mut [0; 1000])?,
                5 => drop(TcpStream::connect(&node.address)?.write_all(query)),
                _ => {}
            }
            ask(number)
        })?;
        println!(
            "{} right answers to 64 clients, with junk between; the node holds {:.0} MiB",
            round * 2000,
            private_memory(node.child.id()).context("the node is gone")?
        );
    }
    if let Some(status) = node.child.try_wait()? {
        bail!("the node ended: {status}");
    }
    Ok(())
}
