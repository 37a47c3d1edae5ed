//! Measures look-ups among 2^22 records of 256 bytes, and checks every result. Linux only.
//!
//! Arguments pick among `node`, `server` and `scale`. The last needs 30 GB of disk.

use std::{
    cell::RefCell,
    fs::{self, File},
    sync::Mutex,
};

use anyhow::{Result, ensure};
use measure::{
    GIB, bench::Bench, cluster::answer, map, median, memory, node::Node, race,
    race_with_plain_read, seconds,
};
use memmap2::Mmap;
use vsum::{Client, Decoder, Engine, Function, Limits, Manifest, Query, Scheme, Shard};

const RECORD: usize = 256;
const ROUNDS: usize = 9;

struct Records {
    manifest: Manifest,
    shards: Vec<Shard<'static>>,
    original: Mmap,
    /// The first shard's file, for the plain read.
    first_file: Mmap,
}

type Request = (usize, Vec<Query<'static>>, Decoder);

impl Records {
    fn encode(bench: &Bench, name: &str, bytes: usize, nodes: usize) -> Result<Self> {
        let input = format!("data-{bytes}");
        if !bench.path(&input).exists() {
            bench.write_noise(&input, bytes)?;
        }
        bench.run(&format!("encode {input} --records {RECORD} -n {nodes} -o {name} --force"));
        let shard = |node| bench.path(&format!("{name}/shard-{node}"));
        Ok(Self {
            manifest: Manifest::from_json(&fs::read(bench.path(name).join("manifest.json"))?)?,
            shards: (0..nodes).map(|node| Shard::open(shard(node))).collect::<vsum::Result<_>>()?,
            original: map(&File::open(bench.path(&input))?)?,
            first_file: map(&File::open(shard(0))?)?,
        })
    }

    fn client(&self, scheme: Scheme) -> Client<'_> {
        Client::new(&self.manifest).scheme(scheme).with_engine(Engine::default().single_threaded())
    }

    fn requests(&self, client: &Client, count: usize) -> Result<Vec<Request>> {
        let request = |index: usize| {
            let record = (index + 1) * 2_654_435_761 % self.manifest.items().len();
            let (queries, decoder) = client.request(&Function::message(record))?;
            Ok((record, queries, decoder))
        };
        (0..count).map(request).collect()
    }

    /// Checks the first node's answer, by decoding it with the others'.
    fn check(&self, (record, queries, decoder): &Request, first: &[u8]) -> Result<Vec<Vec<u8>>> {
        let others = queries.iter().zip(&self.shards).skip(1);
        let others = others.map(|(query, shard)| answer(&Engine::default(), query, shard));
        let answers: Vec<_> = [first.to_vec()].into_iter().chain(others).collect();
        ensure!(
            decoder.decode(&answers)? == self.original[record * RECORD..][..RECORD],
            "a record is wrong"
        );
        Ok(answers)
    }
}

/// The first node's work on some requests, from their bytes to their answers, in one pass.
struct NodeWork<'a> {
    records: &'a Records,
    requests: Vec<Request>,
    answers: RefCell<Vec<memmap2::MmapMut>>,
}

impl<'a> NodeWork<'a> {
    fn new(records: &'a Records, client: &Client, count: usize) -> Result<Self> {
        Ok(Self {
            records,
            requests: records.requests(client, count)?,
            answers: RefCell::default(),
        })
    }

    fn time(&self) -> f64 {
        let shard = &self.records.shards[0];
        let compile = |(_, queries, _): &'_ Request| -> usize {
            queries[0].clone().compile(shard.shape(), &Limits::default()).unwrap().answer_bytes()
        };
        let mut answers = self.answers.borrow_mut();
        if answers.is_empty() {
            answers.extend(self.requests.iter().map(compile).map(memory));
        }
        seconds(|| {
            let queries = self
                .requests
                .iter()
                .map(|(_, queries, _)| Query::from_bytes(queries[0].as_bytes()).unwrap());
            let plans: Vec<_> = queries
                .map(|query| query.compile(shard.shape(), &Limits::default()).unwrap())
                .collect();
            let batch = plans.iter().zip(answers.iter_mut().map(|answer| &mut answer[..]));
            Engine::default().single_threaded().answer_batch(batch, shard).unwrap();
        })
    }

    fn check(&self) -> Result<()> {
        let answers = self.answers.borrow();
        self.requests
            .iter()
            .zip(answers.iter())
            .try_for_each(|(request, answer)| self.records.check(request, answer).map(drop))
    }
}

/// Races the passes, and gives the seconds of each and of the fastest plain read.
fn race_passes(records: &Records, passes: &[&NodeWork]) -> Result<(Vec<f64>, f64)> {
    let data = &records.first_file[..records.manifest.shape().shard_bytes()];
    let mut answering: Vec<_> = passes.iter().map(|pass| || pass.time()).collect();
    let contenders = answering.iter_mut().map(|pass| pass as &mut dyn FnMut() -> f64);
    let (times, plain) = race_with_plain_read(ROUNDS, data, contenders.collect());
    passes.iter().try_for_each(|pass| pass.check())?;
    Ok((times, plain))
}

fn node(bench: &Bench) -> Result<()> {
    for nodes in [3, 4] {
        let records = Records::encode(bench, "store", GIB, nodes)?;
        let star = records.client(Scheme::Star).colluding(nodes - 2);
        let clients = [
            ("bits", records.client(Scheme::Bits)),
            ("point", records.client(Scheme::Point)),
            ("star with groups", star.clone()),
            ("star without", star.basic_queries()),
        ];
        let mut passes = Vec::new();
        for (_, client) in &clients {
            passes.extend([
                NodeWork::new(&records, client, 1)?,
                NodeWork::new(&records, client, 16)?,
            ]);
        }
        let (times, plain) = race_passes(&records, &passes.iter().collect::<Vec<_>>())?;
        let speed = records.manifest.shape().shard_bytes() as f64 / plain / 1e9;
        println!(
            "({nodes},2), star with T = {}; a plain read takes {:.1} ms, at {speed:.1} GB/s",
            nodes - 2,
            1e3 * plain
        );
        for (((name, client), times), passes) in
            clients.iter().zip(times.chunks(2)).zip(passes.chunks(2))
        {
            let request = &passes[0].requests[0];
            let answers = records.check(request, &passes[0].answers.borrow()[0])?;
            let own_time = || {
                seconds(|| {
                    client.request(&Function::message(request.0)).unwrap();
                    request.2.decode(&answers).unwrap();
                })
            };
            let costs = request.2.costs();
            println!(
                "  {name:<18}{:>9.1} KiB; client {:>7.3} ms; over a plain read: one {:.2}, 16 in all {:.1}",
                (costs.upload_bytes + costs.download_bytes) as f64 / 1024.0,
                1e3 * median((0..ROUNDS).map(|_| own_time()).collect()),
                plain / times[0],
                16.0 * plain / times[1]
            );
        }
        many(&records)?;
    }
    Ok(())
}

/// A thousand records in one request.
fn many(records: &Records) -> Result<()> {
    let shape = records.manifest.shape();
    let numbers = (1..=1000).map(|index| index * 2_654_435_761 % records.manifest.items().len());
    let (client, wanted) = (records.client(Scheme::Auto), Function::messages(numbers.clone()));
    let (queries, decoder) = client.request(&wanted)?;
    let engine = Engine::default().single_threaded();
    let answers =
        queries.iter().zip(&records.shards).map(|(query, shard)| answer(&engine, query, shard));
    let answers: Vec<_> = answers.collect();
    let expected = numbers.flat_map(|record| &records.original[record * RECORD..][..RECORD]);
    ensure!(decoder.decode(&answers)?.iter().eq(expected), "a record is wrong");
    let node = &mut || seconds(|| _ = answer(&engine, &queries[0], &records.shards[0]));
    let own = &mut || {
        seconds(|| _ = (client.request(&wanted).unwrap(), decoder.decode(&answers).unwrap()))
    };
    let (times, plain) =
        race_with_plain_read(ROUNDS, &records.first_file[..shape.shard_bytes()], vec![node, own]);
    let costs = decoder.costs();
    println!(
        "  1000 by {:<10}{:>9.1} KiB; client {:>7.3} ms; a node takes {:.1} plain reads",
        costs.scheme,
        (costs.upload_bytes + costs.download_bytes) as f64 / 1024.0,
        1e3 * times[1],
        times[0] / plain
    );
    Ok(())
}

fn server(bench: &Bench) -> Result<()> {
    let records = Records::encode(bench, "store", GIB, 3)?;
    let node = Node::start(bench, 0)?;
    for scheme in [Scheme::Bits, Scheme::Point] {
        let pass = NodeWork::new(&records, &records.client(scheme), 16)?;
        pass.time();
        pass.check()?;
        let exchanges: Vec<_> = pass
            .requests
            .iter()
            .zip(pass.answers.take())
            .map(|(request, answer)| (request.1[0].as_bytes(), answer))
            .collect();
        let waits = [(); 2].map(|()| Mutex::new(Vec::new()));
        let each = |clients, count: usize, waits: &Mutex<Vec<f64>>| {
            let ask = |number: usize| {
                let (query, answer) = &exchanges[number % exchanges.len()];
                let mut outcome = Ok(());
                let wait = seconds(|| outcome = node.expect(query, "200", answer));
                waits.lock().unwrap().push(wait);
                outcome
            };
            seconds(|| node.load(clients, count, ask).unwrap()) / count as f64
        };
        let times =
            race(5, &mut [&mut || each(1, 50, &waits[0]), &mut || each(64, 1024, &waits[1])]);
        for ((clients, time), waits) in [1, 64].into_iter().zip(&times).zip(waits) {
            let mut waits = waits.into_inner()?;
            waits.sort_by(f64::total_cmp);
            let [middle, high] = [50, 99].map(|percent| 1e3 * waits[waits.len() * percent / 100]);
            println!(
                "{scheme:<6}{clients:>3} clients: {:>5.0} look-ups a second ({:.1} times one); wait {middle:.1} ms, and {high:.1} at the 99th percentile",
                1.0 / time,
                times[0] / time
            );
        }
    }
    Ok(())
}

fn scale(bench: &Bench) -> Result<()> {
    let stores =
        [Records::encode(bench, "store", GIB, 3)?, Records::encode(bench, "large", 10 * GIB, 3)?];
    for scheme in [Scheme::Bits, Scheme::Point] {
        let [small, large] =
            [0, 1].map(|size| NodeWork::new(&stores[size], &stores[size].client(scheme), 1));
        let [small, large] = [small?, large?];
        let times = race(ROUNDS, &mut [&mut || small.time(), &mut || large.time()]);
        println!("{scheme}: ten times the records take {:.1} times as long", times[1] / times[0]);
        for (name, pass) in [("store", &small), ("large", &large)] {
            pass.check()?;
            fs::write(bench.path("query"), pass.requests[0].1[0].as_bytes())?;
            bench.watch(
                &format!("  answer, {name}"),
                &format!("answer {name}/shard-0 query --threads 1 -o answer --force"),
            )?;
        }
    }
    Ok(())
}

fn main() -> Result<()> {
    let only: Vec<_> = std::env::args().skip(1).collect();
    let bench = Bench::new()?;
    for (name, part) in
        [("node", node as fn(&Bench) -> Result<()>), ("server", server), ("scale", scale)]
    {
        if only.is_empty() || only.iter().any(|wanted| wanted == name) {
            part(&bench)?;
        }
    }
    Ok(())
}
