//! The engine by itself, against the plain reference.

mod answers;
mod bins;
mod codes;
mod kernels;
mod lookups;
mod narrow;

use std::fmt::Debug;

use rand::{RngExt, SeedableRng, rngs::StdRng};
use vsum_engine::{Engine, ErrorKind, Field, Limits, Query, Shard, unstable::testing::reference};

const ANSWER_HEADER: usize = 128;

fn seeded(seed: u64) -> StdRng {
    StdRng::seed_from_u64(seed)
}

/// This many random symbols.
fn symbols(field: Field, count: usize, rng: &mut StdRng) -> Vec<u8> {
    reference::pack(field, (0..count).map(|_| rng.random_range(0..field.order())))
}

fn answer(engine: &Engine, query: &Query, shard: &Shard) -> Vec<u8> {
    let plan = query.clone().compile(shard.shape(), &Limits::default()).unwrap();
    let mut answer = Vec::new();
    engine.answer(&plan, shard, &mut answer).unwrap();
    answer
}

#[track_caller]
fn refused<T: Debug>(outcome: vsum_engine::Result<T>, kind: ErrorKind, cause: &str) {
    let error = outcome.unwrap_err();
    assert!(error.kind() == kind && error.to_string().contains(cause), "{error:?}");
}
