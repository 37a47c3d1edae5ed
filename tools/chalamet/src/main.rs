//! Races a keyed store against ChalametPIR, on keys of 16 bytes and values of 48, and checks both.
//!
//! Arguments: the `vsum` binary, and the number of keys as a power of two. Build it with
//! `RUSTFLAGS=-Ctarget-cpu=native`, since ChalametPIR does not choose its instructions at run time.

use std::{collections::HashMap, env, fs, hint::black_box, process::Command, time::Instant};

use anyhow::{Context, Result, ensure};
use vsum::{Client, Engine, Function, Limits, Manifest, Query, Row, Scheme, Shard};

const ROUNDS: usize = 15;

fn timed<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let start = Instant::now();
    (work(), start.elapsed().as_secs_f64())
}

fn median_ms<T>(mut work: impl FnMut() -> T) -> f64 {
    let mut times: Vec<_> = (0..ROUNDS).map(|_| timed(|| black_box(work())).1).collect();
    times.sort_by(f64::total_cmp);
    1e3 * times[ROUNDS / 2]
}

fn report(name: &str, set_up: [f64; 2], bytes: [usize; 2], node_ms: f64) {
    let [once, each] = bytes.map(|bytes| bytes as f64 / 1024.0);
    println!(
        "{name:<12} set-up: server {:.2} s, client {:.4} s and {once:.1} KiB; a look-up: {each:.1} KiB, and {node_ms:.2} ms on a node's one thread",
        set_up[0], set_up[1]
    );
}

fn chalamet(rows: &[(String, String)]) -> Result<()> {
    use chalamet_pir::{client::Client, server::Server};
    let seed = [7; chalamet_pir::SEED_BYTE_LEN];
    let map: HashMap<_, _> =
        rows.iter().map(|(key, value)| (key.as_bytes(), value.as_bytes())).collect();
    let (made, server_time) = timed(|| Server::setup::<3>(&seed, map));
    let (server, hint, filter) = made?;
    let (client, client_time) = timed(|| Client::setup(&seed, &hint, &filter));
    let mut client = client?;
    // Its client cannot make a query for some draws of its secrets.
    let ask = |row: &'_ (String, String)| Some((row.clone(), client.query(row.0.as_bytes()).ok()?));
    let ((key, value), query) = rows.iter().find_map(ask).context("no query was made")?;
    let answer = server.respond(&query)?;
    ensure!(
        client.process_response(key.as_bytes(), &answer)? == value.as_bytes(),
        "ChalametPIR is wrong"
    );
    let one_thread = rayon::ThreadPoolBuilder::new().num_threads(1).build()?;
    let node_ms = one_thread.install(|| median_ms(|| server.respond(&query)));
    report(
        "ChalametPIR",
        [server_time, client_time],
        [hint.len() + filter.len(), query.len() + answer.len()],
        node_ms,
    );
    Ok(())
}

fn vsum(binary: &str, rows: &[(String, String)]) -> Result<()> {
    let folder = tempfile::tempdir()?;
    let [input, store] = ["rows.csv", "store"].map(|name| folder.path().join(name));
    let lines: String = rows.iter().map(|(key, value)| format!("{key},{value}\n")).collect();
    fs::write(&input, format!("key,value\n{lines}"))?;
    let mut encode = Command::new(binary);
    encode.args(["encode", "--key", "key"]).arg(input).arg("-o").arg(&store);
    let (output, server_time) = timed(|| encode.output());
    ensure!(output?.status.success(), "encode failed");
    let json = fs::read(store.join("manifest.json"))?;
    let (manifest, client_time) = timed(|| Manifest::from_json(&json));
    let manifest = manifest?;
    let shape = manifest.shape();
    let files = (0..3)
        .map(|node| fs::read(store.join(format!("shard-{node}"))))
        .collect::<Result<Vec<_>, _>>()?;
    // The data follows the header and the blocks' checksums.
    let start = (4096 + shape.shard_bytes().div_ceil(4096) * 8).next_multiple_of(4096);
    let answer = |query: &Query| -> vsum::Result<_> {
        let shard = Shard::from_slice(
            shape,
            query.node(),
            &files[query.node()][start..][..shape.shard_bytes()],
        )?;
        let plan = Query::from_bytes(query.as_bytes())?.compile(shape, &Limits::default())?;
        let mut answer = Vec::new();
        Engine::default().answer(&plan, &shard, &mut answer).map(|()| answer)
    };
    let (key, value) = rows[0].clone();
    for scheme in [Scheme::Bits, Scheme::Point] {
        let (queries, decoder) =
            Client::new(&manifest).scheme(scheme).request(&Function::keys([&key]))?;
        let answers = queries.iter().map(answer).collect::<vsum::Result<Vec<_>>>()?;
        let found = decoder.entries(&decoder.decode(answers)?)?;
        ensure!(found[0].rows == [Row::Cells(vec![key.clone(), value.clone()])], "vsum is wrong");
        let traffic = (decoder.costs().upload_bytes + decoder.costs().download_bytes) as usize;
        let node_ms = median_ms(|| answer(&queries[0]));
        report(
            &format!("vsum, {scheme}"),
            [server_time, client_time],
            [json.len(), traffic],
            node_ms,
        );
    }
    Ok(())
}

fn main() -> Result<()> {
    let [_, binary, power] = &env::args().collect::<Vec<_>>()[..] else {
        anyhow::bail!("give the vsum binary, and the number of keys as a power of two");
    };
    let digits = |number: u64| format!("{:016x}", number.wrapping_mul(0x9E37_79B9_7F4A_7C15));
    let row = |key: u64| (digits(key), [1, 2, 3].map(|part| digits(key + (part << 40))).concat());
    let rows: Vec<_> = (0..1 << power.parse::<u32>()?).map(row).collect();
    vsum(binary, &rows)?;
    chalamet(&rows)
}
