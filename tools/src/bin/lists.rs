//! Measures ordered stores of 2^22 domains, CIDR blocks and ranges with rows, and checks every result. It
//! needs Linux and `sort`.
//!
//! With the argument `lookups` it measures only those.

use std::{
    fs::{self, File},
    io::{BufWriter, Write},
    net::Ipv4Addr,
};

use anyhow::{Result, ensure};
use measure::{bench::Bench, cluster::answer, entries, node_seconds, race, warm_up};
use rand::{SeedableRng, rngs::SmallRng, seq::SliceRandom};
use vsum::{Client, Engine, Function, Manifest, Scheme, Shard};

const POWER: u32 = 22;

struct List {
    name: &'static str,
    header: &'static str,
    flags: &'static str,
    /// The line for an entry, and a key that it holds. Each number gives another entry.
    entry: fn(u32) -> (String, String),
}

impl List {
    fn encode(&self) -> String {
        format!("encode list {} -o store --force", self.flags)
    }
}

const LISTS: [List; 3] = [
    List { name: "domains", header: "", flags: "--as domain", entry: domain },
    List { name: "blocks", header: "", flags: "--as ip", entry: block },
    List {
        name: "ranges with rows",
        header: "first,last,country\n",
        flags: "--key first --to last --as ip",
        entry: range,
    },
];

fn domain(number: u32) -> (String, String) {
    let name = entries::domain(number.into());
    (name.clone(), format!("https://a.b.{name}/page"))
}

/// Blocks of 4 to 256 addresses, with one in 64 that is wide enough to hold its neighbours.
fn block(number: u32) -> (String, String) {
    let length = if number.is_multiple_of(64) { 18 } else { 24 + number % 7 };
    let first = Ipv4Addr::from_bits(number << 8);
    (format!("{first}/{length}"), first.to_string())
}

fn range(number: u32) -> (String, String) {
    let [first, last] = [1, 200 + number % 50].map(|end| Ipv4Addr::from_bits(number * 250 + end));
    (format!("{first},{last},C{}", number % 10), last.to_string())
}

/// Writes so many entries in a random order.
fn write_list(bench: &Bench, list: &List, count: u32) -> Result<()> {
    let mut numbers: Vec<_> = (0..count).collect();
    numbers.shuffle(&mut SmallRng::seed_from_u64(1));
    let mut file = BufWriter::new(File::create(bench.path("list"))?);
    file.write_all(list.header.as_bytes())?;
    numbers.into_iter().try_for_each(|number| writeln!(file, "{}", (list.entry)(number).0))?;
    Ok(file.into_inner()?.sync_all()?)
}

fn encode(bench: &Bench, list: &List) -> Result<()> {
    let arguments = list.encode();
    for power in [POWER - 2, POWER - 1, POWER] {
        write_list(bench, list, 1 << power)?;
        let sort = bench.timed("sorted", || _ = bench.program("sort", "list -o sorted").unwrap());
        let time = bench.timed("store", || bench.run(&arguments));
        println!(
            "2^{power} entries: encode {time:.2} s, which is {:.2} times sort's {sort:.2} s",
            time / sort
        );
    }
    bench.watch("encode", &arguments)?;
    fs::write(bench.path("put"), format!("{}{}\n", list.header, (list.entry)(1 << POWER).0))?;
    bench.watch("update", "update store --put put -o new --force")
}

/// Encodes a hashed store whose shards are about as long as these.
fn encode_hashed(bench: &Bench, shard_bytes: usize) -> Result<()> {
    // A key of 16 digits takes 18 bytes in its page, and the pages about a tenth more.
    let keys = (0..shard_bytes as u64 * 2 / 20).map(|key| format!("{key:016}\n"));
    fs::write(bench.path("keys"), keys.collect::<String>())?;
    bench.run("encode keys --lines -o hashed --force");
    Ok(())
}

/// A store's manifest and shards.
fn open(bench: &Bench, store: &str) -> Result<(Manifest, Vec<Shard<'static>>)> {
    let manifest = Manifest::from_json(&fs::read(bench.path(&format!("{store}/manifest.json")))?)?;
    let shard = |node| Shard::open(bench.path(&format!("{store}/shard-{node}")));
    Ok((manifest, (0..3).map(shard).collect::<vsum::Result<_>>()?))
}

/// Answers fresh queries for one key, and gives the node's seconds for each byte of its shard.
fn node<'a>(client: Client<'a>, shard: &'a Shard, key: &'a str) -> impl FnMut() -> f64 + 'a {
    let engine = Engine::default().single_threaded();
    move || {
        let (queries, decoder) = client.request(&Function::keys([key])).unwrap();
        let mut answer = vec![0; decoder.answer_bytes(0) as usize];
        node_seconds(&engine, &queries[0], shard, &mut answer) / shard.shape().shard_bytes() as f64
    }
}

fn look_up(bench: &Bench, list: &List) -> Result<()> {
    let (manifest, shards) = open(bench, "store")?;
    let info = manifest.keyed_info().expect("the store is keyed");
    let stored = (2 * manifest.shape().shard_bytes()) as f64;
    println!(
        "manifest {:.0} KiB; pages of {} B; stored bytes over the entries' {:.3}, and over the file's {:.3}",
        bench.path("store/manifest.json").metadata()?.len() as f64 / 1024.0,
        info.page_bytes,
        stored / info.entry_bytes as f64,
        stored / bench.path("list").metadata()?.len() as f64,
    );
    encode_hashed(bench, manifest.shape().shard_bytes())?;
    let (hashed, hashed_shards) = open(bench, "hashed")?;
    let key = (list.entry)(1_234_567).1;
    for scheme in [Scheme::Auto, Scheme::Point] {
        let client = Client::new(&manifest).scheme(scheme);
        let (queries, decoder) = client.request(&Function::keys([&key]))?;
        let answers = queries
            .iter()
            .zip(&shards)
            .map(|(query, shard)| answer(&Engine::default(), query, shard));
        ensure!(
            !decoder.entries(&decoder.decode(answers)?)?[0].rows.is_empty(),
            "a look-up is wrong"
        );

        let mut in_order = node(client, &shards[0], &key);
        let mut by_hash = node(Client::new(&hashed).scheme(scheme), &hashed_shards[0], &key);
        warm_up(&mut in_order);
        warm_up(&mut by_hash);
        let times = race(201, &mut [&mut in_order, &mut by_hash]);
        let costs = decoder.costs();
        println!(
            "{}: {:.1} KiB; node {:.2} ms, which is {:.2} of a hashed store's for as many bytes",
            costs.scheme,
            (costs.upload_bytes + costs.download_bytes) as f64 / 1024.0,
            1e3 * times[0] * stored / 2.0,
            times[0] / times[1],
        );
    }
    Ok(())
}

fn main() -> Result<()> {
    let bench = Bench::new()?;
    for list in &LISTS {
        println!("\n{}", list.name);
        if std::env::args().any(|argument| argument == "lookups") {
            write_list(&bench, list, 1 << POWER)?;
            bench.run(&list.encode());
        } else {
            encode(&bench, list)?;
        }
        look_up(&bench, list)?;
    }
    Ok(())
}
