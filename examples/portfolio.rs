//! Encodes a table, starts three nodes, and gets an exact sum whose weights no node learns.
//!
//! `cargo run --example portfolio`

use std::{error::Error, fs, net::TcpListener};

use vsum::{Client, Code, Csv, Field, Remote, Running, Server, Store};

fn portfolio() -> Result<Vec<String>, Box<dyn Error>> {
    let folder = tempfile::tempdir()?;
    let prices = folder.path().join("prices.csv");
    fs::write(&prices, "day,gold,oil\nMon,1890.5,71.25\nTue,1902,70.1\n")?;

    // The data's owner: any 2 of the 3 shards hold the whole table.
    let code = Code::reed_solomon(Field::P61, 3, 2)?;
    let store = Store::encode(Csv::new(prices), folder.path().join("store"), &code)?;

    // Each operator: one shard, on a machine of its own. These stop when they are dropped.
    let start = |node| Server::new(store.shard_path(node)).start(TcpListener::bind("127.0.0.1:0")?);
    let nodes = (0..3).map(start).collect::<Result<Vec<_>, _>>()?;

    // The client: it needs only the manifest and the nodes' URLs.
    let manifest = store.manifest();
    let remote = Remote::new(manifest, nodes.iter().map(Running::url))?;
    let weights = manifest.weights([("gold", "0.25"), ("oil", "-1.5")])?;
    let total = remote.fetch(&Client::new(manifest), &weights)?;

    let days = manifest.labels().ok_or("the table has labels")?.iter();
    let values = total.values().ok_or("a table gives decimals")?;
    Ok(days.zip(values).map(|(day, value)| format!("{day} {value}")).collect())
}

fn main() -> Result<(), Box<dyn Error>> {
    println!("{}", portfolio()?.join("\n"));
    Ok(())
}

#[test]
fn the_sum_is_exact() {
    assert_eq!(portfolio().unwrap(), ["Mon 365.75", "Tue 370.35"]);
}
