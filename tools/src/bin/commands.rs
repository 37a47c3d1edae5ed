//! Measures whole `vsum` processes: their speed beside plain I/O, and their memory. Linux only.
//!
//! Arguments pick among `speed`, `cpu`, `memory`, `catalogues`, `records` and `tables`. It needs 35 GB of disk.

use std::{
    fs::{self, File},
    io::{BufWriter, Read, Write},
};

use anyhow::{Result, ensure};
use measure::{
    GIB, PIECE,
    bench::Bench,
    ceiling::{LOOPS, Loop},
    map, median, race, seconds,
};
use rustix::fs::{Advice, fadvise};

fn main() -> Result<()> {
    let only: Vec<_> = std::env::args().skip(1).collect();
    type Part = fn(&Bench) -> Result<()>;
    for (name, part) in [
        ("speed", speed as Part),
        ("cpu", cpu),
        ("memory", memory),
        ("catalogues", catalogues),
        ("records", records),
        ("tables", tables),
    ] {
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
            let piece = vec![1; PIECE];
            let mut file = File::create(bench.path("plain")).unwrap();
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

        bench.run("query store --name 1 --scheme star --no-authenticate -o q --force");
        let answer = || {
            let _ = fs::remove_file(bench.path("a"));
            seconds(|| bench.run("answer store/shard-0 q/query-0 --threads 1 -o a"))
        };
        let map_and_read = || {
            let time = |move_bytes: Loop| {
                seconds(|| move_bytes(&map(&File::open(&shard).unwrap()).unwrap()[..GIB], &mut []))
            };
            LOOPS.map(time).into_iter().fold(f64::INFINITY, f64::min)
        };
        compare(&format!("answer, warm, {messages} messages"), GIB, answer, map_and_read);

        let evict = || fadvise(File::open(&shard).unwrap(), 0, None, Advice::DontNeed).unwrap();
        let read = || {
            let mut piece = vec![0; PIECE];
            let mut file = File::open(&shard).unwrap();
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

/// The CPU seconds of the children that have ended: in their own code, and in the kernel.
fn children_seconds() -> [f64; 2] {
    let status = fs::read_to_string("/proc/self/stat").expect("this is Linux");
    let fields: Vec<_> = status.rsplit_once(") ").expect("the name ends so").1.split(' ').collect();
    // The fields `cutime` and `cstime`, in hundredths of a second.
    [13, 14].map(|field| fields[field].parse::<f64>().expect("a number") / 100.0)
}

/// The CPU time of encoding 2 GiB as small records, over that for 16 files.
fn cpu(bench: &Bench) -> Result<()> {
    bench.write_noise("data", 2 * GIB)?;
    (0..16).try_for_each(|file| bench.write_noise(&format!("files/{file}"), GIB / 8))?;
    let inputs = ["files", "data --records 256", "data --records 64"];
    let mut times = inputs.map(|_| [Vec::new(), Vec::new()]);
    for _ in 0..3 {
        for (input, [own, all]) in inputs.iter().zip(&mut times) {
            let _ = fs::remove_dir_all(bench.path("store"));
            let before = children_seconds();
            bench.run(&format!("encode {input} -o store"));
            let after = children_seconds();
            own.push(after[0] - before[0]);
            all.push(after[0] - before[0] + after[1] - before[1]);
        }
    }
    let times = times.map(|times| times.map(median));
    for (input, [own, all]) in inputs.iter().zip(times) {
        println!(
            "encode {input:<41}{own:>6.2} s of CPU ({:.2}), and {all:.2} s with the kernel's ({:.2})",
            own / times[0][0],
            all / times[0][1]
        );
    }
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
        bench.watch(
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
            bench.run(&format!("query store --weights 0=1 {flags} --no-authenticate -o q --force"));
            bench.run("answer store/shard-1 q/query-1 -o a1");
            bench.watch(
                &format!("answer, {scheme}, {gibibytes} GiB"),
                "answer store/shard-0 q/query-0 -o a0",
            )?;
            bench.watch(
                &format!("decode, {scheme}, {gibibytes} GiB"),
                "decode q/secret a0 a1 -o result",
            )?;
            ["a0", "a1", "result"].iter().try_for_each(|name| fs::remove_file(bench.path(name)))?;
        }
    }
    Ok(())
}

/// The client's memory for the largest catalogues, whose rows are as wide as it allows.
fn catalogues(bench: &Bench) -> Result<()> {
    for (nodes, need, rank, functions) in [(3, 2, 3, 7), (6, 4, 4, 8), (3, 2, 4, 12), (2, 1, 4, 20)]
    {
        let names: String = (0..rank).map(|message| format!(",{message}")).collect();
        let mut catalogue = format!("function{names}\n");
        for function in 0..functions {
            let weight = |message| match function {
                _ if function < rank => usize::from(message == function),
                _ => (function * 37 + message * message * function * 11) % 255 + 1,
            };
            let weights: String =
                (0..rank).map(|message| format!(",{}", weight(message))).collect();
            catalogue += &format!("f{function}{weights}\n");
        }
        fs::write(bench.path("catalogue"), catalogue)?;
        let message = need * (GIB / 4 / rank);
        bench.write_noise("data", rank * message)?;
        bench
            .run(&format!("encode data --records {message} -n {nodes} -k {need} -o store --force"));
        bench.run("query store --catalogue catalogue --function f5 --no-authenticate -o q --force");
        for node in 0..nodes {
            bench.run(&format!("answer store/shard-{node} q/query-{node} -o a{node} --force"));
        }
        let answers: String = (0..nodes).map(|node| format!(" a{node}")).collect();
        let queries = nodes as f64 * bench.path("q/query-0").metadata()?.len() as f64 / 1048576.0;
        let name = format!("decode, ({nodes},{need}) V = {functions}, {queries:.1} MiB of queries");
        bench.watch(&name, &format!("decode q/secret{answers} -o result --force"))?;
    }
    Ok(())
}

fn records(bench: &Bench) -> Result<()> {
    for power in [18, 20, 22] {
        bench.write_noise("data", 256 << power)?;
        bench.watch(
            &format!("encode, 2^{power} records"),
            "encode data --records 256 -o store --force",
        )?;
        bench.watch(&format!("get, 2^{power} records"), "get store 77777 -o record --force")?;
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
        bench.watch(&name, "encode table.csv --table -o store --force")?;
        bench.run("sum store --weights c1=2,c7=-0.5 -o sum.csv --force");
        ensure!(
            fs::read_to_string(bench.path("sum.csv"))?
                .ends_with(&format!("r{},1498.875\n", rows - 1)),
            "the sum is wrong"
        );
    }
    Ok(())
}
