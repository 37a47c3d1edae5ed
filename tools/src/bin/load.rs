//! Starts one node on loopback, puts a bounded load on it, and checks every answer. Linux only.

use std::{
    fs,
    io::{Read, Write},
    net::TcpStream,
};

use anyhow::{Context, Result, bail};
use measure::{
    GIB,
    bench::{Bench, private_memory},
    memory,
    node::Node,
    race, seconds,
};
use vsum::{Client, Engine, Function, Limits, Manifest, Query, Scheme, Shard};

const MESSAGES: usize = 4096;

/// A query and its right answer.
type Exchange = (Vec<u8>, Vec<u8>);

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
    let shard = Shard::open(bench.path("store/shard-0"))?;
    let engine = Engine::default();
    let mut output = memory(1 << 20);
    let mut exchange = |message| -> Result<Exchange> {
        let query = Client::new(&manifest)
            .scheme(Scheme::Star)
            .unauthenticated()
            .request(&Function::message(message))?
            .0[0]
            .as_bytes()
            .to_vec();
        let length = answer(&engine, &shard, &query, &mut output)?;
        Ok((query, output[..length].to_vec()))
    };
    let exchanges = (0..61).map(&mut exchange).collect::<Result<Vec<_>>>()?;
    let mut node = Node::start(&bench, 0)?;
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
