//! Measures whole `vsum` processes: their speed beside plain I/O, and their memory. Linux only.
//!
//! Arguments pick among `speed`, `memory`, `records` and `tables`. It needs 35 GB of disk.

use std::{
    fs::{self, File},
    io::{BufWriter, Read, Write},
    process::Stdio,
    thread,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use measure::{
    GIB, PIECE,
    bench::{Bench, private_memory},
    ceiling::move_bytes,
    map, race, seconds,
};
use rustix::fs::{Advice, fadvise};

fn main() -> Result<()> {
    let only: Vec<_> = std::env::args().skip(1).collect();
    type Part = fn(&Bench) -> Result<()>;
    for (name, part) in
        [("speed", speed as Part), ("memory", memory), ("records", records), ("tables", tables)]
    {
        if only.is_empty() || only.iter().any(|wanted| wanted == name) {
            part(&Bench::new()?)?;
        }
    }
    Ok(())
}

fn compare(
    name: &str,
    bytes: usize,
    mut ours: impl FnMut() -> f64,
    mut plain: impl FnMut() -> f64,
) {
    let [ours, plain] = race(5, &mut [&mut ours, &mut plain]).try_into().expect("two contenders");
    let speed = |seconds: f64| bytes as f64 / seconds / 1e9;
    println!(
        "{name:<48}{:>6.2} GB/s, plain {:>6.2}: {:.2}",
        speed(ours),
        speed(plain),
        plain / ours
    );
}

fn speed(bench: &Bench) -> Result<()> {
    bench.write_noise("data", 2 * GIB)?;
    for messages in [16, 1024, 1 << 22] {
        let encode = || {
            let _ = fs::remove_dir_all(bench.path("store"));
            seconds(|| bench.run(&format!("encode data --records {} -o store", 2 * GIB / messages)))
        };
        encode();
        let shard = bench.path("store/shard-0");
        let bytes = shard.metadata()?.len() as usize;
        let write = || {
            let (piece, mut file) = (vec![1; PIECE], File::create(bench.path("plain")).unwrap());
            let time = seconds(|| {
                (0..3 * bytes / PIECE)
                    .try_for_each(|_| file.write_all(&piece))
                    .and_then(|()| file.sync_all())
                    .unwrap()
            });
            fs::remove_file(bench.path("plain")).unwrap();
            time
        };
        compare(&format!("encode, {messages} messages"), 3 * bytes, encode, write);

        bench.run("query store --name 1 --scheme star -o q --force");
        let answer = || {
            let _ = fs::remove_file(bench.path("a"));
            seconds(|| bench.run("answer store/shard-0 q/query-0 --threads 1 -o a"))
        };
        let map_and_read =
            || seconds(|| move_bytes(&map(&File::open(&shard).unwrap()).unwrap()[..GIB], &mut []));
        compare(&format!("answer, warm, {messages} messages"), GIB, answer, map_and_read);

        let evict = || fadvise(File::open(&shard).unwrap(), 0, None, Advice::DontNeed).unwrap();
        let read = || {
            let (mut piece, mut file) = (vec![0; PIECE], File::open(&shard).unwrap());
            evict();
            seconds(|| (0..GIB / PIECE).try_for_each(|_| file.read_exact(&mut piece)).unwrap())
        };
        let cold = || {
            evict();
            answer()
        };
        compare(&format!("answer, cold, {messages} messages"), GIB, cold, read);
    }
    Ok(())
}

/// Runs a command, and prints its time and the most memory seen in samples a millisecond apart.
fn watch(bench: &Bench, name: &str, arguments: &str) -> Result<()> {
    let (start, mut child, mut peak) =
        (Instant::now(), bench.command(arguments).stderr(Stdio::null()).spawn()?, 0f64);
    while child.try_wait()?.is_none() {
        peak = peak.max(private_memory(child.id()).unwrap_or(0.0));
        thread::sleep(Duration::from_millis(1));
    }
    ensure!(child.wait()?.success(), "{arguments} failed");
    println!("{name:<48}{peak:>6.0} MiB{:>8.2} s", start.elapsed().as_secs_f64());
    Ok(())
}

fn memory(bench: &Bench) -> Result<()> {
    // A (2,1) code stores the least for a shard of a given size.
    fs::write(
        bench.path("catalogue"),
        "function,0,1,2\na,1,0,0\nb,0,1,0\nc,0,0,1\nd,1,1,1\ne,2,3,4\nf,5,6,7\ng,8,9,11\n",
    )?;
    for gibibytes in [1, 10] {
        File::create(bench.path("data"))?.set_len((gibibytes * GIB) as u64)?;
        watch(
            bench,
            &format!("encode, {gibibytes} GiB"),
            &format!(
                "encode data --records {} -n 2 -k 1 -o store --force",
                (gibibytes * GIB).div_ceil(3)
            ),
        )?;
        for (scheme, flags) in [
            ("listed", "--catalogue catalogue"),
            ("mixed", "--scheme mixed"),
            ("star", "--scheme star"),
        ] {
            bench.run(&format!("query store --weights 0=1 {flags} -o q --force"));
            bench.run("answer store/shard-1 q/query-1 -o a1");
            watch(
                bench,
                &format!("answer, {scheme}, {gibibytes} GiB"),
                "answer store/shard-0 q/query-0 -o a0",
            )?;
            watch(
                bench,
                &format!("decode, {scheme}, {gibibytes} GiB"),
                "decode q/secret a0 a1 -o result",
            )?;
            ["a0", "a1", "result"].iter().try_for_each(|name| fs::remove_file(bench.path(name)))?;
        }
    }
    Ok(())
}

fn records(bench: &Bench) -> Result<()> {
    for power in [18, 20, 22] {
        bench.write_noise("data", 256 << power)?;
        watch(
            bench,
            &format!("encode, 2^{power} records"),
            "encode data --records 256 -o store --force",
        )?;
        watch(bench, &format!("get, 2^{power} records"), "get store 77777 -o record --force")?;
        ensure!(
            fs::read(bench.path("record"))?
                == map(&File::open(bench.path("data"))?)?[77_777 * 256..][..256],
            "the record is wrong"
        );
    }
    Ok(())
}

fn tables(bench: &Bench) -> Result<()> {
    for (columns, rows) in [(10, 23_000_000), (100_000, 2000)] {
        let mut csv = BufWriter::new(File::create(bench.path("table.csv"))?);
        writeln!(
            csv,
            "id{}",
            (0..columns).map(|column| format!(",c{column}")).collect::<String>()
        )?;
        let cells: String =
            (0..columns).map(|column| format!(",{}.25", 1000 + column % 9000)).collect();
        (0..rows).try_for_each(|row| writeln!(csv, "r{row}{cells}"))?;
        let name = format!(
            "encode, {columns} columns, {:.1} GB of CSV",
            csv.into_inner()?.metadata()?.len() as f64 / 1e9
        );
        watch(bench, &name, "encode table.csv --table -o store --force")?;
        bench.run("sum store --weights c1=2,c7=-0.5 -o sum.csv --force");
        ensure!(
            fs::read_to_string(bench.path("sum.csv"))?
                .ends_with(&format!("r{},1498.875\n", rows - 1)),
            "the sum is wrong"
        );
    }
    Ok(())
}
