//! `vsum bench`

use std::{io::Write, time::Instant};

use indicatif::HumanBytes;
use memmap2::MmapMut;
use rayon::prelude::*;
use serde::Serialize;
use vsum::{
    Engine, Field, Kernel, Limits, Query, Shard,
    engine::Order,
    unstable::bench::{
        ceiling::LOOPS,
        warm_up,
        workload::{self, ANSWER_HEADER, Kind, PAPER, Workload},
    },
};

use super::{
    failure::{Result, ensure},
    options,
    output::{print, print_json},
};

const ROUNDS: usize = 5;

/// Measure this machine's GB/s, beside the speed of its memory
#[derive(clap::Args)]
#[command(after_help = "Example:\n  vsum bench --size 1GiB")]
pub(super) struct Bench {
    /// The size of the shard, 1MiB to 16GiB. It should be well past the CPU's caches
    #[arg(long, value_name = "BYTES", default_value = "256MiB", value_parser = options::size)]
    size: u64,
    /// Report in JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Measurement {
    field: String,
    work: String,
    kernel: String,
    threads: usize,
    gb_per_s: f64,
    ceiling_gb_per_s: f64,
}

impl Bench {
    pub fn run(self, engine: &Engine) -> Result<()> {
        ensure!((1 << 20..=16 << 30).contains(&self.size), "--size must be 1MiB to 16GiB");
        let mut data = MmapMut::map_anon(self.size as usize)?;
        // Use huge pages, as a mapped shard file does. With small pages, each stream of reads
        // stalls at every page boundary.
        #[cfg(target_os = "linux")]
        let _ = data.advise(memmap2::Advice::HugePage);
        let mut all = Vec::new();
        self.line(format_args!(
            "GB/s of shard read, from a query's bytes to its checked answer, on {} in memory.\n\
             The ceiling is the fastest of several loops that only move as many bytes.\n\
             The default code sends dense queries with 2 outputs. A look-up's speed is for all of its keys.\n\n{:<12}{:<28}{:<13}{:>7}{:>8}{:>9}{:>7}",
            HumanBytes(self.size), "field", "work", "kernel", "threads", "GB/s", "ceiling", "ratio"
        ))?;
        for field in [Field::GF256, Field::P31, Field::P61] {
            data.par_chunks_mut(1 << 20)
                .enumerate()
                .for_each(|(seed, part)| workload::fill(field, part, seed as u64));
            for (kind, engines) in cases(engine, field, data.len()) {
                let workload = kind.workload(field, data.len())?;
                let shard =
                    Shard::from_slice(workload.shape, 0, &data[..workload.shape.shard_bytes()])?;
                let plan = workload.query.clone().compile(shard.shape(), &Limits::default())?;
                let mut expected = vec![0; plan.answer_bytes()];
                answer(
                    &Engine::default()
                        .with_kernel("portable".parse()?)
                        .with_order(Order::Sequential),
                    &workload,
                    &shard,
                    &mut expected,
                )?;
                for engine in engines {
                    let [speed, ceiling] = measure(&engine, &workload, &shard, &data, &expected)?;
                    let field = field.to_string();
                    let kernel = engine.kernel().to_string();
                    let threads = engine.threads();
                    self.line(format_args!("{field:<12}{kind:<28}{kernel:<13}{threads:>7}{speed:>8.1}{ceiling:>9.1}{:>7.2}", speed / ceiling))?;
                    all.push(Measurement {
                        field,
                        work: kind.to_string(),
                        kernel,
                        threads,
                        gb_per_s: speed,
                        ceiling_gb_per_s: ceiling,
                    });
                }
            }
        }
        if self.json {
            print_json(&serde_json::json!({ "shard_bytes": self.size, "results": all }))
        } else {
            Ok(())
        }
    }

    fn line(&self, text: std::fmt::Arguments) -> Result<()> {
        if self.json { Ok(()) } else { print(|out| Ok(writeln!(out, "{text}")?)) }
    }
}

/// The cases to time: each kind of work on one thread, and the first kind also with every other
/// kernel and with all threads.
fn cases(engine: &Engine, field: Field, bytes: usize) -> impl Iterator<Item = (Kind, Vec<Engine>)> {
    let single = engine.clone().single_threaded();
    let others = Kernel::available().into_iter().filter(|&kernel| kernel != engine.kernel());
    let mut every = vec![single.clone()];
    every.extend(
        others
            .map(|kernel| single.clone().with_kernel(kernel))
            .chain((engine.threads() > 1).then(|| engine.clone())),
    );
    let dense = |rows, outputs| Kind::Dense { rows, outputs };
    let sums =
        [dense(1024, 2), dense(1024, 4), dense(16, 1), dense(bytes / 256, 1), PAPER, Kind::Mixed];
    let look_ups = [1, 16, 1000].map(Kind::Keys).into_iter().filter(move |_| field == Field::GF256);
    let rest = sums.into_iter().chain(look_ups).map(move |kind| (kind, vec![single.clone()]));
    [(dense(1024, 1), every)].into_iter().chain(rest)
}

fn answer(
    engine: &Engine,
    workload: &Workload,
    shard: &Shard,
    output: &mut [u8],
) -> vsum::Result<()> {
    let plan =
        Query::from_bytes(workload.query.as_bytes())?.compile(shard.shape(), &Limits::default())?;
    engine.answer_into(&plan, shard, output)
}

/// The median GB/s of the engine, and of the fastest loop that only moves bytes. Their runs
/// alternate.
fn measure(
    engine: &Engine,
    workload: &Workload,
    shard: &Shard,
    data: &[u8],
    expected: &[u8],
) -> Result<[f64; 2]> {
    let input = &data[..workload.read_bytes];
    let mut output = MmapMut::map_anon(expected.len())?;
    warm_up(|| answer(engine, workload, shard, &mut output))?;
    let mut answering = Vec::new();
    let mut moving = LOOPS.map(|_| Vec::new());
    for _ in 0..ROUNDS {
        for (move_bytes, times) in LOOPS.iter().zip(&mut moving) {
            let sums = &mut output[ANSWER_HEADER..];
            let start = Instant::now();
            match engine.threads() {
                1 => move_bytes(input, sums),
                threads => {
                    let parts = input
                        .par_chunks(input.len().div_ceil(threads))
                        .zip(sums.par_chunks_mut(sums.len().div_ceil(threads)));
                    parts.for_each(|(input, sums)| move_bytes(input, sums));
                }
            }
            times.push(start.elapsed().as_secs_f64());
        }
        let start = Instant::now();
        answer(engine, workload, shard, &mut output)?;
        answering.push(start.elapsed().as_secs_f64());
        ensure!(
            *output == *expected,
            "the kernel {} disagrees with the portable one: please report this",
            engine.kernel()
        );
    }
    let speed = |mut times: Vec<f64>| {
        times.sort_by(f64::total_cmp);
        input.len() as f64 / times[ROUNDS / 2] / 1e9
    };
    Ok([speed(answering), moving.map(speed).into_iter().fold(0.0, f64::max)])
}
