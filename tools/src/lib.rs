//! What the measuring tools share.

pub mod bench;
pub mod entries;
#[cfg(feature = "stores")]
pub mod exchange;
pub mod node;

use std::{fs::File, io::Write, path::Path, time::Instant};

use memmap2::{Mmap, MmapMut};
pub use vsum::unstable::bench::{ceiling, workload};
use vsum::{Engine, Field, Limits, Query, Shard};
pub use vsum_support::{cluster, definition};

pub const GIB: usize = 1 << 30;
/// Files are written in pieces of this size, as `vsum encode` writes them.
pub const PIECE: usize = 8 << 20;

pub fn seconds(work: impl FnOnce()) -> f64 {
    let start = Instant::now();
    work();
    start.elapsed().as_secs_f64()
}

/// The seconds that a node takes from a query's bytes to its finished answer.
pub fn node_seconds(engine: &Engine, query: &Query, shard: &Shard, answer: &mut [u8]) -> f64 {
    seconds(|| {
        let query = Query::from_bytes(query.as_bytes()).unwrap();
        let plan = query.compile(shard.shape(), &Limits::default()).unwrap();
        engine.answer_into(&plan, shard, answer).unwrap();
    })
}

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// Repeats a contender's pass until vsum has found its fastest order.
pub fn warm_up(mut contender: impl FnMut() -> f64) {
    let pass = || {
        contender();
        Ok(())
    };
    vsum::unstable::bench::warm_up(pass).expect("the pass gives no error");
}

/// Runs the contenders in turns, and gives the median of the seconds that each reports.
pub fn race(rounds: usize, contenders: &mut [&mut dyn FnMut() -> f64]) -> Vec<f64> {
    let mut times = vec![Vec::new(); contenders.len()];
    for _ in 0..rounds {
        contenders
            .iter_mut()
            .zip(&mut times)
            .for_each(|(contender, times)| times.push(contender()));
    }
    times.into_iter().map(median).collect()
}

/// Like [`race`], and also gives the seconds of the fastest plain read of `data`.
pub fn race_with_plain_read(
    rounds: usize,
    data: &[u8],
    contenders: Vec<&mut dyn FnMut() -> f64>,
) -> (Vec<f64>, f64) {
    let count = contenders.len();
    let mut reading = ceiling::LOOPS.map(|read| move || seconds(|| read(data, &mut [])));
    let mut all: Vec<&mut dyn FnMut() -> f64> = Vec::new();
    for contender in contenders {
        warm_up(&mut *contender);
        all.push(contender);
    }
    reading.iter_mut().for_each(|contender| all.push(contender));
    let mut times = race(rounds, &mut all);
    let plain = times.split_off(count).into_iter().fold(f64::INFINITY, f64::min);
    (times, plain)
}

/// Aligned memory whose pages are already there.
pub fn memory(bytes: usize) -> MmapMut {
    let mut memory = MmapMut::map_anon(bytes).expect("there is memory");
    memory.fill(0xAA);
    memory
}

pub fn write_symbols(file: &mut File, field: Field, bytes: usize) -> std::io::Result<()> {
    let mut piece = vec![0; PIECE];
    for start in (0..bytes).step_by(PIECE) {
        workload::fill(field, &mut piece, start as u64);
        file.write_all(&piece[..PIECE.min(bytes - start)])?;
    }
    file.sync_all()
}

pub fn map(file: &File) -> std::io::Result<Mmap> {
    // SAFETY: the tools map only their own temporary files, which nothing changes.
    unsafe { Mmap::map(file) }
}

pub fn repository() -> &'static Path {
    Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/.."))
}
