//! Batches of answers into uninitialised memory, and over stripes of unequal lengths.

use std::{mem::MaybeUninit, sync::Arc};

use rand::RngExt;
use vsum::{Client, Engine, Function, Limits, Manifest, Plan, Query, Scheme, Shard};
use vsum_engine::unstable::hosting::answer_batch_uninit;

use crate::{bytes_code, seeded};

const SCHEMES: [Scheme; 6] =
    [Scheme::Listed, Scheme::Mixed, Scheme::Star, Scheme::Everything, Scheme::Bits, Scheme::Point];

/// One engine without threads, and one with several.
fn engines() -> [Engine; 2] {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(3).build().unwrap();
    [Engine::default().single_threaded(), Engine::default().with_pool(Arc::new(pool))]
}

/// Random stripes of these lengths, and the same stripes padded to the longest and joined.
fn stripes(lengths: &[usize]) -> (Vec<Vec<u8>>, Vec<u8>) {
    let rng = &mut seeded(1);
    let longest = *lengths.iter().max().unwrap();
    let mut padded = vec![0; longest * lengths.len()];
    let stripes = padded.chunks_mut(longest).zip(lengths).map(|(stripe, &length)| {
        rng.fill(&mut stripe[..length]);
        stripe[..length].to_vec()
    });
    (stripes.collect(), padded)
}

/// Node 0's plans for two requests in each scheme, on a store with stripes of these lengths.
fn plans(lengths: &[usize], schemes: &[Scheme]) -> (Manifest, Vec<Plan<'static>>) {
    let objects = lengths.iter().map(|&length| (vec![0; length], length));
    let longest = *lengths.iter().max().unwrap();
    let manifest = Manifest::of_objects(&bytes_code(3, 2), longest, objects).unwrap();
    let plans = itertools::iproduct!(schemes, 0..2).map(|(&scheme, message)| {
        let client = Client::new(&manifest).scheme(scheme);
        let query = client.request(&Function::message(message)).unwrap().0.remove(0);
        query.compile(manifest.shape(), &Limits::default()).unwrap()
    });
    let plans = plans.collect();
    (manifest, plans)
}

fn one_by_one(plans: &[Plan], shard: &Shard) -> Vec<Vec<u8>> {
    let answer = |plan| {
        let mut answer = Vec::new();
        Engine::default().answer(plan, shard, &mut answer).unwrap();
        answer
    };
    plans.iter().map(answer).collect()
}

#[test]
#[allow(unsafe_code)]
fn every_byte_of_an_uninitialised_buffer_gets_the_answer() {
    // The answers take several steps, and the last window is short.
    let lengths = [2_500_001; 3];
    let (manifest, mut plans) = plans(&lengths, &SCHEMES);
    let no_sums = Query::dense(manifest.shape(), 0, &[[0; 3]; 0]).unwrap();
    plans.push(no_sums.compile(manifest.shape(), &Limits::default()).unwrap());
    let data = stripes(&lengths).1;
    let shard = Shard::from_slice(manifest.shape(), 0, &data).unwrap();
    let expected = one_by_one(&plans, &shard);
    for engine in engines() {
        let mut found: Vec<_> =
            plans.iter().map(|plan| vec![MaybeUninit::new(0xA5); plan.answer_bytes()]).collect();
        let buffers = found.iter_mut().map(Vec::as_mut_slice);
        answer_batch_uninit(&engine, plans.iter().zip(buffers), &shard).unwrap();
        for (found, expected) in found.iter().zip(&expected) {
            // SAFETY: the buffer was filled when it was made, and the engine writes only bytes.
            assert!(unsafe { found.assume_init_ref() } == expected);
        }
    }
}

#[test]
fn a_batch_over_unequal_stripes_overwrites_its_buffers_as_if_they_were_padded() {
    let rng = &mut seeded(2);
    let many: Vec<_> = (0..3000).map(|_| rng.random_range(0..4) * 333).collect();
    for (lengths, schemes) in
        [(&[700_001, 0, 5, 300_000][..], &SCHEMES[..]), (&many, &SCHEMES[2..])]
    {
        let (manifest, plans) = plans(lengths, schemes);
        let (ragged, padded) = stripes(lengths);
        let shape = manifest.shape();
        let expected = one_by_one(&plans, &Shard::from_slice(shape, 0, &padded).unwrap());
        let shard = Shard::from_objects(shape, 0, ragged.iter().map(Vec::as_slice)).unwrap();
        for engine in engines() {
            let mut found: Vec<_> =
                expected.iter().map(|answer| vec![0xA5; answer.len()]).collect();
            let buffers = found.iter_mut().map(Vec::as_mut_slice);
            engine.answer_batch(plans.iter().zip(buffers), &shard).unwrap();
            assert!(found == expected);
        }
    }
}
