//! The Rust side of a race with another language. For each line on standard input, it answers a query
//! on one thread and prints the seconds.
//!
//! Arguments: a shard, a query, and the file to write the last answer to.

use std::{env, fs, io};

use anyhow::{Result, bail};
use measure::seconds;
use vsum::{Engine, Limits, Query, Shard};

fn main() -> Result<()> {
    let [_, shard, query, output] = &env::args().collect::<Vec<_>>()[..] else {
        bail!("give a shard, a query, and a file for the answer");
    };
    let (shard, query) = (Shard::open(shard)?, fs::read(query)?);
    let compile = || Query::from_bytes(&query)?.compile(shard.shape(), &Limits::default());
    let mut answer = vec![0; compile()?.answer_bytes()];
    let engine = Engine::default().single_threaded();
    for _ in io::stdin().lines() {
        println!(
            "{}",
            seconds(|| engine.answer_into(&compile().unwrap(), &shard, &mut answer).unwrap())
        );
    }
    Ok(fs::write(output, answer)?)
}
