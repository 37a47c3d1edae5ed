//! Measures what the default proofs cost on a (3,2) code, beside the same requests without. It checks every result.
//!
//! Arguments pick among `paper`, `files`, `tables`, `records` and `pause`.

use std::{fs, time::SystemTime};

use anyhow::{Result, ensure};
use measure::{
    GIB, bench::Bench, exchange::Exchange, memory, node_seconds, race, seconds, warm_up,
};
use vsum::{
    Client, Code, Costs, Engine, Field, Function, Limits, Manifest, Numbers, Query, Scheme, Server,
    Shard, Store, Table, client::Privacy, remote::Driver, session::Cluster, table::TextFile,
};
use vsum_support::reference;

const ROUNDS: usize = 7;
const MIB: usize = 1 << 20;

/// A request whose result has been checked.
struct Checked {
    first_query: Query<'static>,
    costs: Costs,
    client_seconds: f64,
}

impl Checked {
    fn new(store: &Store, client: Client, function: &Function, expected: &[u8]) -> Result<Self> {
        let Exchange { mut queries, decoder, result, client_seconds } =
            Exchange::new(store, client, function)?;
        ensure!(result == expected, "a result is wrong");
        Ok(Self { first_query: queries.swap_remove(0), costs: decoder.costs(), client_seconds })
    }

    fn bytes(&self) -> f64 {
        (self.costs.upload_bytes + self.costs.download_bytes) as f64
    }
}

/// Prints a request's costs with proofs over those without, and gives its bytes with them.
fn compare(
    name: &str,
    store: &Store,
    client: Client,
    function: &Function,
    expected: &[u8],
) -> Result<f64> {
    let proven = Checked::new(store, client.clone(), function, expected)?;
    let plain = Checked::new(store, client.unauthenticated(), function, expected)?;
    let (shard, engine) = (Shard::open(store.shard_path(0))?, Engine::default().single_threaded());
    let mut passes = [&proven, &plain].map(|Checked { first_query, .. }| {
        let plan = first_query.clone().compile(shard.shape(), &Limits::default()).unwrap();
        let (mut output, shard, engine) = (memory(plan.answer_bytes()), &shard, &engine);
        move || node_seconds(engine, first_query, shard, &mut output)
    });
    passes.iter_mut().for_each(warm_up);
    let [first, second] = &mut passes;
    let times = race(ROUNDS, &mut [first, second]);
    println!(
        "  {name:<22}by {:<7}{:>10.1} KiB ({:.3} times); node {:>6.1} ms ({:.2}); client {:>6.1} ms ({:.2})",
        proven.costs.scheme.name(),
        proven.bytes() / 1024.0,
        proven.bytes() / plain.bytes(),
        1e3 * times[0],
        times[0] / times[1],
        1e3 * proven.client_seconds,
        proven.client_seconds / plain.client_seconds,
    );
    Ok(proven.bytes())
}

/// A store of so many files of noise, and the sum of them all.
fn files_of(bench: &Bench, count: usize, bytes: usize) -> Result<(Store, Vec<u8>)> {
    let (folder, mut sum) = (format!("in-{count}-{bytes}"), vec![0; bytes]);
    fs::create_dir(bench.path(&folder))?;
    let mut file = vec![0; bytes];
    for number in 0..count {
        measure::workload::fill(Field::GF256, &mut file, number as u64);
        fs::write(bench.path(&format!("{folder}/{number}")), &file)?;
        sum.iter_mut().zip(&file).for_each(|(sum, &byte)| {
            *sum = reference::add(Field::GF256, (*sum).into(), byte.into()) as u8;
        });
    }
    bench.run(&format!("encode {folder} -o store --force"));
    fs::remove_dir_all(bench.path(&folder))?;
    Ok((Store::open(bench.path("store"))?, sum))
}

fn paper(bench: &Bench) -> Result<()> {
    println!("the paper's example, on two files of 54 MiB");
    let (store, sum) = files_of(bench, 2, 54 * MIB)?;
    let client = Client::new(store.manifest()).catalogue([[1, 0], [0, 1], [1, 1]]);
    let bytes = compare("a + b", &store, client, &Function::sum([(0, 1), (1, 1)]), &sum)?;
    println!(
        "  its rate over the capacity, with tags and queries: {:.4}",
        sum.len() as f64 / bytes / 0.6
    );
    Ok(())
}

fn files(bench: &Bench) -> Result<()> {
    println!("a sum of files, in shards of 1 GiB");
    for count in [2, 16, 256, 4096] {
        let (store, sum) = files_of(bench, count, 2 * GIB / count)?;
        let all = Function::sum((0..count).map(|file| (file, 1)));
        compare(&format!("{count} files"), &store, Client::new(store.manifest()), &all, &sum)?;
    }
    Ok(())
}

fn tables(bench: &Bench) -> Result<()> {
    println!("a sum of all the columns of a table with 2^28 cells");
    let cells: Vec<_> = (0..1 << 28).map(|cell: i64| cell * 2_654_435_761 % 1_000_003).collect();
    for count in [256, 4096, 65_536] {
        let (mut table, mut sum) = (Table::new(), vec![0; cells.len() / count]);
        for (name, column) in cells.chunks(sum.len()).enumerate() {
            table = table.numbers(name.to_string(), Numbers::Integers(column));
            sum.iter_mut().zip(column).for_each(|(sum, &cell)| *sum += cell as u64);
        }
        let (folder, code) = (bench.path("table"), Code::reed_solomon(Field::P61, 3, 2)?);
        let store = Store::encode(table, &folder, &code)?;
        let all = store.manifest().weights((0..count).map(|name| (name.to_string(), 1)))?;
        let client = Client::new(store.manifest());
        compare(
            &format!("{count} columns"),
            &store,
            client,
            &all,
            &reference::pack(Field::P61, sum),
        )?;
        fs::remove_dir_all(folder)?;
    }
    Ok(())
}

fn records(bench: &Bench) -> Result<()> {
    const RECORD: usize = 256;
    bench.write_noise("data", GIB)?;
    let encoding =
        seconds(|| bench.run(&format!("encode data --records {RECORD} -o store --force")));
    let (store, data) = (Store::open(bench.path("store"))?, fs::read(bench.path("data"))?);
    println!(
        "2^22 records of {RECORD} B: encoding takes {encoding:.1} s, the manifest {} B, and the hashes {:.1}% of a shard",
        bench.path("store/manifest.json").metadata()?.len(),
        100.0 - 100.0 * (GIB / 2) as f64 / store.manifest().shape().shard_bytes() as f64
    );
    let numbers = |count| (1..=count).map(|index| index * 2_654_435_761 % (GIB / RECORD));
    for (count, scheme) in [(1, Scheme::Bits), (1, Scheme::Point), (1000, Scheme::Auto)] {
        let expected: Vec<_> =
            numbers(count).flat_map(|own| &data[own * RECORD..][..RECORD]).copied().collect();
        let function = match numbers(count).collect::<Vec<_>>()[..] {
            [only] => Function::message(only),
            ref many => Function::messages(many.iter().copied()),
        };
        let client = Client::new(store.manifest()).scheme(scheme);
        compare(&format!("{count} of them"), &store, client, &function, &expected)?;
    }
    Ok(())
}

/// The time from having a confirmed manifest to having the queries, which is what the nodes can measure.
fn pause(bench: &Bench) -> Result<()> {
    const COLUMNS: usize = 5000;
    let cells: Vec<_> = (0..64).map(|row| 1.0 + f64::from(row) / 7.0).collect();
    let columns = (0..COLUMNS).map(|column| format!("share-{column}"));
    let table =
        columns.fold(Table::new(), |table, name| table.numbers(name, Numbers::Floats(&cells)));
    let store = Store::encode(table, bench.path("wide"), &Code::reed_solomon(Field::P61, 3, 2)?)?;
    let serve = |node| {
        Ok(Server::new(store.shard_path(node))
            .start(std::net::TcpListener::bind("127.0.0.1:0")?)?)
    };
    let servers = (0..3).map(serve).collect::<Result<Vec<_>>>()?;
    let nodes = servers.iter().map(|own| own.url().parse()).collect::<vsum::Result<Vec<_>>>()?;
    let cluster = Cluster::with_source(servers[0].url().parse()?, nodes)?;
    let opening = cluster.open(&Privacy::default(), &Engine::default(), SystemTime::now());
    let manifest: Manifest = Driver::default().run(opening)?.manifest;
    let client = Client::new(&manifest);

    let weights = |count: usize, last: &str| -> Result<Function> {
        let row = |index| format!("share-{},0.{}\n", index * 1237 % COLUMNS, 100_001 + 37 * index);
        let rows: String = (0..count).map(row).collect();
        fs::write(bench.path("weights"), format!("name,weight\n{rows}{last}"))?;
        Ok(TextFile::new(bench.path("weights")).weights()?)
    };
    let cases = [
        ("1 weight", weights(1, "")?),
        ("500", weights(500, "")?),
        ("5,000", weights(COLUMNS, "")?),
        ("an unknown name", weights(500, "gold,1\n")?),
        ("a word for a weight", weights(500, "share-1,some\n")?),
        ("a weight too large", weights(500, "share-1,1e40\n")?),
    ];
    let mut pauses = cases.each_ref().map(|(_, function)| {
        || seconds(|| _ = cluster.fetch(&client, function, SystemTime::now()).unwrap())
    });
    let times = race(101, &mut pauses.each_mut().map(|own| own as &mut dyn FnMut() -> f64));
    println!("the pause before a sum's queries, on {COLUMNS} columns of floats");
    for ((name, function), time) in cases.iter().zip(times) {
        let outcome = Driver::default().run(cluster.fetch(&client, function, SystemTime::now())?);
        ensure!(
            outcome.and_then(|answers| answers.decode()).is_ok() != name.starts_with('a'),
            "{name} is wrong"
        );
        println!("  {name:<22}{:.2} ms", 1e3 * time);
    }
    Ok(())
}

fn main() -> Result<()> {
    let only: Vec<_> = std::env::args().skip(1).collect();
    let bench = Bench::new()?;
    for (name, part) in [
        ("paper", paper as fn(&Bench) -> Result<()>),
        ("files", files),
        ("tables", tables),
        ("records", records),
        ("pause", pause),
    ] {
        if only.is_empty() || only.iter().any(|wanted| wanted == name) {
            part(&bench)?;
        }
    }
    Ok(())
}
