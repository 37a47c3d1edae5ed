//! The requests of a Rust program, over HTTP.

use std::fs;

use anyhow::{Result, ensure};
use measure::{bench::Bench, seconds};
use vsum::{Client, Function, Manifest, Remote};

use crate::{
    Timings, Urls,
    inputs::{Inputs, WANTED},
    repeated,
};

/// Says whether a result is right. It is called after the clock has stopped.
type Check = Box<dyn Fn() -> bool>;

pub fn requests(bench: &Bench, inputs: &Inputs, urls: &Urls, timings: &mut Timings) -> Result<()> {
    let lines = |name: &str| {
        Ok::<Vec<_>, std::io::Error>(
            fs::read_to_string(bench.path(name))?.lines().map(String::from).collect(),
        )
    };
    // `ask` makes the request, and gives a check of its result that is not timed.
    let mut time = |call, store: &str, ask: &dyn Fn(&Remote, &Client) -> Result<Check>| {
        let manifest = Manifest::open(bench.path(store))?;
        let (remote, client) = (Remote::new(&manifest, &urls[store])?, Client::new(&manifest));
        let once = || {
            let mut outcome = None;
            let time = seconds(|| outcome = Some(ask(&remote, &client)));
            ensure!(outcome.expect("it has run")?(), "{call} is wrong in Rust");
            Ok(time)
        };
        timings.record("Rust", call, repeated(once)?)
    };

    let sum = |manifest: &Manifest, weights: &[i64]| {
        manifest.weights(
            weights.iter().enumerate().map(|(column, &weight)| (format!("c{column}"), weight)),
        )
    };
    let sums = |manifest: &Manifest| {
        let each = inputs
            .weights
            .iter()
            .enumerate()
            .map(|(index, own)| Ok((format!("s{index}"), sum(manifest, own)?)));
        Ok(Function::sums(each.collect::<vsum::Result<Vec<_>>>()?))
    };
    type Choice<'a> = &'a dyn Fn(&Manifest) -> vsum::Result<Function>;
    let columns: [(_, Choice, _); 3] = [
        ("sum", &|manifest| sum(manifest, &inputs.weights[0]), "sum.csv"),
        ("16 sums", &sums, "sums.csv"),
        ("get a column", &|manifest| manifest.select(&format!("c{WANTED}")), "column.csv"),
    ];
    for (call, choose, expected) in columns {
        time(call, "table", &|remote, client| {
            let (fetched, path) =
                (remote.fetch(client, &choose(remote.manifest())?)?, bench.path(expected));
            Ok(Box::new(move || {
                let mut text = Vec::new();
                vsum::Column::write_all_csv(
                    &fetched.columns,
                    std::io::Cursor::new(&fetched.result),
                    &mut text,
                )
                .is_ok()
                    && fs::read(&path).is_ok_and(|own| own == text)
            }))
        })?;
    }

    for (call, store, names, expected) in [
        ("get a file", "files", vec![format!("{WANTED}.bin")], format!("folder/{WANTED}.bin")),
        ("get a record", "records", vec![WANTED.to_string()], "record.bin".into()),
        ("get many records", "records", lines("many-records.txt")?, "many-records.bin".into()),
        (
            "get half of the records",
            "records",
            lines("half-records.txt")?,
            "half-records.bin".into(),
        ),
    ] {
        time(call, store, &|remote, client| {
            let wanted = match &names[..] {
                [name] => remote.manifest().select(name)?,
                _ => remote.manifest().select_many(&names)?,
            };
            let (found, path) = (remote.fetch(client, &wanted)?.result, bench.path(&expected));
            Ok(Box::new(move || fs::read(&path).is_ok_and(|own| own == found)))
        })?;
    }

    for (call, store, file) in [
        ("look up a key", "keys", "one-of-keys.txt"),
        ("look up many keys", "keys", "many-keys.txt"),
        ("look up a host", "hosts", "one-of-hosts.txt"),
        ("look up many hosts", "hosts", "many-hosts.txt"),
    ] {
        let keys = lines(file)?;
        time(call, store, &|remote, client| {
            let (entries, count) = (remote.lookup(client, &keys)?.result, keys.len());
            Ok(Box::new(move || {
                entries.iter().filter(|own| own.found() == Some(true)).count() == count
            }))
        })?;
    }
    Ok(())
}
