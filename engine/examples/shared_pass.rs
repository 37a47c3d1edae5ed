//! A storage node that keeps its shard in its own memory, and answers all the waiting queries in one pass.
//!
//! `cargo run --release --package vsum-engine --example shared_pass`

use std::time::Instant;

use vsum_engine::{Engine, Field, Limits, Query, Result, Shape, Shard};

const MESSAGES: usize = 200;
const STRIPE_BYTES: usize = 1 << 20;

fn main() -> Result<()> {
    // The node holds a stripe of each message. Here every byte of stripe `m` is `m`.
    let shape = Shape::new([7; 16], Field::GF256, MESSAGES, STRIPE_BYTES)?;
    let stripes: Vec<_> = (0..MESSAGES).map(|message| vec![message as u8; STRIPE_BYTES]).collect();
    let shard = Shard::from_messages(shape, 0, stripes.iter().map(Vec::as_slice))?;

    // A real client's queries come from the crate `vsum`, and look random. These ask in the clear
    // for the sum of the first 10, 20, 30 and 40 stripes.
    let counts = [10, 20, 30, 40];
    let mut received = Vec::new();
    for count in counts {
        let weights: Vec<_> = (0..MESSAGES).map(|message| u8::from(message < count)).collect();
        received.push(Query::dense(shape, 0, &[weights])?.as_bytes().to_vec());
    }

    // Compiling refuses a query that is damaged, is for another store, or would cost too much.
    let compile = |bytes| Query::from_bytes(bytes)?.compile(shape, &Limits::default());
    let plans = received.iter().map(compile).collect::<Result<Vec<_>>>()?;
    let mut answers: Vec<_> = plans.iter().map(|plan| vec![0; plan.answer_bytes()]).collect();

    let (engine, start) = (Engine::default(), Instant::now());
    engine.answer_batch(plans.iter().zip(answers.iter_mut().map(Vec::as_mut_slice)), &shard)?;
    println!(
        "{} answers in {:.1?}, by the {} kernel",
        plans.len(),
        start.elapsed(),
        engine.kernel()
    );

    // An answer is a header and then the sums. In GF(2^8), adding is xor.
    for (answer, count) in answers.iter().zip(counts) {
        let sum = (0..count as u8).fold(0, |sum, byte| sum ^ byte);
        assert!(answer.ends_with(&vec![sum; STRIPE_BYTES]));
    }
    Ok(())
}
