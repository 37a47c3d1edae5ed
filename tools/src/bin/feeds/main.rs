//! Measures publishing: how soon a change reaches a client, what nodes fetch from nginx, what layers add to a
//! look-up, and `publish` against `encode`. It checks every look-up, and needs Linux, nginx and 12 GB of disk.
//!
//! With the argument `changes` or `dumps` it measures only those.

mod list;
mod servers;

use std::{
    ops::Range,
    sync::atomic::{AtomicBool, Ordering},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use measure::{bench::Bench, median, seconds};

use self::{
    list::{DOMAINS, List, ROWS, release_of},
    servers::{Followers, WebServer},
};

const KEYS: u64 = 1 << 22;
const DUMP_KEYS: u64 = 1 << 24;
const PUBLISH_CHANGES: &str = "publish feed --put put --delete delete --sign key";

/// The states of so many releases after the first. Each deletes half of `changed` keys and adds as many.
fn states(releases: u64, changed: u64) -> Vec<Range<u64>> {
    (0..=releases).map(|index| index * changed / 2).map(|start| start..start + KEYS).collect()
}

/// A feed at its first release, with its web server and its nodes.
struct Deployment<'a> {
    bench: &'a Bench,
    list: &'a List,
    nodes: Followers,
    web: WebServer,
    shard_bytes: f64,
}

impl<'a> Deployment<'a> {
    fn start(bench: &'a Bench, list: &'a List) -> Result<Self> {
        bench.program("rm", "-rf feed cache nodes")?;
        list.write(bench, "dump", 0..KEYS)?;
        let report =
            bench.json(&format!("publish feed dump {} --name list --sign key", list.flags))?;
        let shard_bytes = report["new_bytes"].as_f64().context("a number")?;
        let web = WebServer::start(bench)?;
        let nodes = Followers::start(bench, "feed", |node| web.url(node))?;
        web.take_bytes(bench)?;
        Ok(Self { bench, list, nodes, web, shard_bytes })
    }

    fn small_changes(&self) -> Result<()> {
        let Self { bench, list, .. } = self;
        let (states, mut times, mut fetched) = (states(15, 1000), Vec::new(), Vec::new());
        for (release, [old, new]) in (2..).zip(states.array_windows()) {
            list.write_changes(bench, old, new)?;
            // The last wait ended at a poll. This spreads the releases over the second between two.
            thread::sleep(Duration::from_millis(67 * release as u64));
            let start = Instant::now();
            bench.run(PUBLISH_CHANGES);
            while release_of(&list.look_up(bench, "feed", &[old.start, old.end], &states)?)
                < release
            {}
            times.push(start.elapsed().as_secs_f64());
            fetched.push(self.web.take_bytes(bench)? / 1024.0);
        }
        let most = |values: &[f64]| values.iter().copied().fold(0.0, f64::max);
        println!(
            "1,000 changes: a client sees them in {:.2} s, at most {:.2}; a node fetches {:.0} KiB for the \
             first, and at most {:.0}",
            median(times.clone()),
            most(&times),
            fetched[0],
            most(&fetched)
        );
        Ok(())
    }

    /// It leaves copies of the feed: `flat` has no layers, and `largest` is from just before a new base.
    fn many_releases(&self) -> Result<Vec<Range<u64>>> {
        let Self { bench, list, .. } = self;
        let (states, is_done) = (states(100, KEYS / 100), AtomicBool::new(false));
        let copy = |from, to| {
            bench.program("rm", &format!("-rf {to}"))?;
            bench.program("cp", &format!("-al {from} {to}"))
        };
        copy("feed", "flat")?;
        let mut bases = 0;
        let mut publish = || {
            for (release, [old, new]) in (2..).zip(states.array_windows()) {
                list.write_changes(bench, old, new)?;
                copy("feed", "before")?;
                if bench.json(PUBLISH_CHANGES)?["layers"] == 0 {
                    copy("before", "largest")?;
                    bases += 1;
                }
                // A node that skipped a release would fetch less.
                self.nodes.reach(release)?;
            }
            anyhow::Ok(())
        };
        let look_up = || {
            let (mut count, mut release) = (0, 1);
            while !is_done.load(Ordering::Relaxed) {
                // These are the keys that the last release and the next one delete or add.
                let Range { start, end } = states[release - 1];
                let numbers = [start.saturating_sub(1), start, end - 1, end];
                release = release_of(&list.look_up(bench, "feed", &numbers, &states)?);
                count += 1;
            }
            anyhow::Ok(count)
        };
        let count = thread::scope(|scope| {
            let client = scope.spawn(look_up);
            let published = publish();
            is_done.store(true, Ordering::Relaxed);
            published.and(client.join().expect("the client does not panic"))
        })?;
        println!(
            "100 releases of 1%, {bases} of them new bases: a node fetches {:.1}% of a shard for each; all {count} \
             look-ups meanwhile were right",
            self.web.take_bytes(bench)? / self.shard_bytes
        );
        Ok(states)
    }
}

/// Compares one look-up in the feeds `flat` and `largest`.
fn cost_of_layers(bench: &Bench, list: &List, states: &[Range<u64>]) -> Result<()> {
    const LOOKUPS: u64 = 100;
    let mut feeds = Vec::new();
    for name in ["flat", "largest"] {
        feeds.push((name, Followers::start(bench, name, |_| name.into())?, Vec::new()));
    }
    for _ in 0..7 {
        for (name, Followers(nodes), times) in &mut feeds {
            // Both are releases of one list, so the earlier would otherwise be refused.
            bench.program("rm", "-rf cache")?;
            let busy = || nodes.iter().map(|node| node.cpu_seconds()).sum::<Result<f64>>();
            let before = busy()?;
            for index in 0..LOOKUPS {
                list.look_up(bench, name, &[2 * index * KEYS / LOOKUPS], states)?;
            }
            times.push(1e3 * (busy()? - before) / (3 * LOOKUPS) as f64);
        }
    }
    let mut costs = Vec::new();
    for (name, _, times) in feeds {
        let report = bench.json(&format!("explain {name}"))?;
        let mut schemes = report["schemes"].as_array().into_iter().flatten();
        let used = schemes.find(|costs| costs["scheme"] == report["lookup"]).context("a scheme")?;
        let bytes = ["upload_bytes", "download_bytes"].map(|way| used[way].as_f64());
        costs.push((
            median(times),
            bytes.into_iter().sum::<Option<f64>>().context("bytes")? / 1024.0,
        ));
    }
    let [(flat_time, flat_bytes), (time, bytes)] = costs[..] else { unreachable!() };
    println!(
        "a look-up with the largest layers: a node's CPU {time:.1} ms, {:.2} times; {bytes:.0} KiB, {:.2} times",
        time / flat_time,
        bytes / flat_bytes
    );
    Ok(())
}

fn dumps(bench: &Bench, list: &List) -> Result<()> {
    let first = format!("publish feed dump {} --name list --sign key", list.flags);
    let (later, encode) =
        ("publish feed next --sign key", format!("encode dump {} -o store", list.flags));
    list.write(bench, "dump", 0..DUMP_KEYS)?;
    bench.program("rm", "-rf feed")?;
    bench.run(&first);
    bench.program("mv", "feed published")?;
    for (name, shift) in [("the first", None), ("1% changed", Some(200)), ("40% changed", Some(5))]
    {
        if let Some(start) = shift.map(|part| DUMP_KEYS / part) {
            list.write(bench, "next", start..start + DUMP_KEYS)?;
        }
        let publish = if shift.is_some() { later } else { &first };
        let reset = || {
            bench.program("rm", "-rf feed store")?;
            shift.map(|_| bench.program("cp", "-al published feed")).transpose()?;
            bench.program("sync", "-f .")
        };
        let time = |arguments| reset().map(|_| seconds(|| bench.run(arguments)));
        let ratios = (0..3).map(|_| Ok(time(publish)? / time(&encode)?));
        let ratio = median(ratios.collect::<Result<_>>()?);
        reset()?;
        bench.watch(&format!("a dump, {name}: {ratio:.2} times encode"), publish)?;
    }
    bench.program("rm", "-r published").map(drop)
}

fn main() -> Result<()> {
    let bench = Bench::new()?;
    let wants = |part| std::env::args().nth(1).is_none_or(|wanted| wanted == part);
    bench.run("keygen -o key");
    for list in [&ROWS, &DOMAINS] {
        println!("{}", list.name);
        if wants("changes") {
            Deployment::start(&bench, list)?.small_changes()?;
            let states = Deployment::start(&bench, list)?.many_releases()?;
            cost_of_layers(&bench, list, &states)?;
        }
        if wants("dumps") {
            dumps(&bench, list)?;
        }
    }
    Ok(())
}
