//! Measures a keyed store of 2^24 keys of 16 bytes and values of 48, and checks every result. It needs
//! Linux, `sort`, `rsync` and 12 GB of disk.
//!
//! With the argument `lookups` it measures only those.

use std::{
    fs::{self, File},
    io::{BufWriter, Write},
    ops::Range,
};

use anyhow::{Result, ensure};
use measure::{
    bench::Bench,
    cluster::answer,
    entries::{digits, value},
    map, median,
    node::Node,
    node_seconds, race_with_plain_read, seconds,
};
use vsum::{Client, Engine, Function, Manifest, Row, Scheme, Shard};

const KEYS: u64 = 1 << 24;
const ENTRY_BYTES: u64 = 64;

fn write_rows(bench: &Bench, name: &str, keys: Range<u64>, version: u64) -> Result<()> {
    let mut file = BufWriter::new(File::create(bench.path(name))?);
    writeln!(file, "key,value")?;
    keys.into_iter()
        .try_for_each(|key| writeln!(file, "{},{}", digits(key), value(key, version)))?;
    Ok(file.into_inner()?.sync_all()?)
}

fn encode(bench: &Bench) -> Result<f64> {
    let mut time = 0.0;
    for power in 21..=24 {
        write_rows(bench, "rows.csv", 0..1 << power, 0)?;
        let sort =
            bench.timed("sorted", || _ = bench.program("sort", "rows.csv -o sorted").unwrap());
        time = bench.timed("store", || bench.run("encode rows.csv --key key -o store"));
        println!(
            "2^{power} keys: encode {time:.2} s, which is {:.2} times sort's {sort:.2} s",
            time / sort
        );
    }
    bench.watch("encode", "encode rows.csv --key key -o store --force")?;
    Ok(time)
}

fn update(bench: &Bench, encode_time: f64) -> Result<()> {
    // Half are new values of old keys, and half are new keys.
    write_rows(bench, "put.csv", KEYS - 500..KEYS + 500, 1)?;
    let time = bench.timed("new", || bench.run("update store --put put.csv -o new"));
    let copy = bench.timed("copy", || {
        bench.program("cp", "-r store copy").and_then(|_| bench.program("sync", "-f .")).unwrap();
    });
    println!(
        "update {time:.2} s, which is {:.2} of encode; cp and sync take {copy:.2} s",
        time / encode_time
    );
    let shard = bench.path("new/shard-2").metadata()?.len() as f64;
    for flags in ["--stats", "--stats --block-size=2048"] {
        fs::copy(bench.path("store/shard-2"), bench.path("copy/shard-2"))?;
        let report = bench.program(
            "rsync",
            &format!("{flags} --no-whole-file --ignore-times new/shard-2 copy/shard-2"),
        )?;
        bench.program("cmp", "new/shard-2 copy/shard-2")?;
        let totals =
            report.lines().filter_map(|line| line.strip_prefix("Total bytes ")?.split_once(": "));
        let carried: f64 =
            totals.map(|(_, bytes)| bytes.replace(',', "").parse::<f64>().unwrap()).sum();
        println!("rsync {flags}: {:.2}% of a shard, both ways together", 100.0 * carried / shard);
    }
    Ok(())
}

fn lookups(bench: &Bench) -> Result<()> {
    let json = fs::read(bench.path("store/manifest.json"))?;
    let manifest = Manifest::from_json(&json)?;
    let shape = manifest.shape();
    let stored = (2 * shape.shard_bytes()) as f64 / (KEYS * ENTRY_BYTES) as f64;
    println!(
        "manifest {:.1} KiB; stored bytes over the entries' {stored:.3}",
        json.len() as f64 / 1024.0
    );
    let path = |node| bench.path(&format!("store/shard-{node}"));
    let shards = (0..3).map(|node| Shard::open(path(node))).collect::<vsum::Result<Vec<_>>>()?;
    let file = map(&File::open(path(0))?)?;
    let engine = Engine::default().single_threaded();
    let few =
        [Scheme::Bits, Scheme::Point].into_iter().flat_map(|scheme| [(scheme, 1), (scheme, 16)]);
    for (scheme, count) in
        few.chain([(Scheme::Bins, 16), (Scheme::Auto, 1000), (Scheme::Auto, 10_000)])
    {
        // The later half of the keys are absent.
        let keys: Vec<_> = (0..count).map(|index| index * 2 * KEYS / count + 7).collect();
        let function = Function::keys(keys.iter().copied().map(digits));
        let client = Client::new(&manifest).scheme(scheme).with_engine(engine.clone());
        let (queries, decoder) = client.request(&function)?;
        let mut answers: Vec<_> = queries
            .iter()
            .zip(&shards)
            .map(|(query, shard)| answer(&engine, query, shard))
            .collect();
        let mut node = || node_seconds(&engine, &queries[0], &shards[0], &mut answers[0]);
        let (times, plain) =
            race_with_plain_read(15, &file[..shape.shard_bytes()], vec![&mut node]);

        let decode = || decoder.entries(&decoder.decode(&answers)?);
        for (entry, &key) in decode()?.iter().zip(&keys) {
            let row = (key < KEYS).then(|| Row::Cells(vec![digits(key), value(key, 0)]));
            ensure!(entry.rows == row.as_slice(), "a look-up is wrong");
        }
        let own = |_| seconds(|| _ = (client.request(&function).unwrap(), decode().unwrap()));
        let costs = decoder.costs();
        println!(
            "{}, {count} keys: {:.1} KiB; client {:.2} ms; node {:.1} ms, which is {:.2} plain reads at {:.1} GB/s",
            costs.scheme,
            (costs.upload_bytes + costs.download_bytes) as f64 / 1024.0,
            1e3 * median((0..9).map(own).collect()),
            1e3 * times[0],
            times[0] / plain,
            shape.shard_bytes() as f64 / plain / 1e9
        );
    }
    Ok(())
}

/// The whole command, against three nodes on loopback.
fn over_http(bench: &Bench) -> Result<()> {
    let nodes = (0..3).map(|shard| Node::start(bench, shard)).collect::<Result<Vec<_>>>()?;
    let flags: String =
        nodes.iter().map(|node| format!(" --node http://{}", node.address)).collect();
    for count in [1000, 10_000] {
        let keys = (0..count).map(|index| index * KEYS / count);
        fs::write(
            bench.path("keys"),
            keys.clone().map(|key| digits(key) + "\n").collect::<String>(),
        )?;
        let arguments =
            format!("lookup store/manifest.json --keys-file keys -o found --force{flags}");
        // The first look-up has each node map its shard.
        bench.run(&arguments);
        bench.watch(&format!("lookup of {count} keys over HTTP"), &arguments)?;
        let rows: String = keys.map(|key| format!("{},{}\n", digits(key), value(key, 0))).collect();
        ensure!(
            fs::read_to_string(bench.path("found"))? == format!("key,value\n{rows}"),
            "a look-up is wrong"
        );
    }
    Ok(())
}

fn main() -> Result<()> {
    let bench = Bench::new()?;
    if std::env::args().any(|argument| argument == "lookups") {
        write_rows(&bench, "rows.csv", 0..KEYS, 0)?;
        bench.run("encode rows.csv --key key -o store");
    } else {
        update(&bench, encode(&bench)?)?;
    }
    lookups(&bench)?;
    over_http(&bench)
}
