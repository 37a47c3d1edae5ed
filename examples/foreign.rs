//! Private retrieval from shards that `reed-solomon-erasure` wrote, with no re-encoding.
//!
//! `cargo run --example foreign`

use std::error::Error;

use reed_solomon_erasure::galois_8::ReedSolomon;
use vsum::{Client, Code, Engine, Field, Function, Limits, Manifest, Scheme, Shard};

fn main() -> Result<(), Box<dyn Error>> {
    // What you have today: each object as 4 data shards and 2 parity shards.
    let objects = ["the first object", "a second", "and here is a third, the longest"];
    let stripe_of = |object: &str| object.len().div_ceil(4);
    let mut stored = Vec::new();
    for object in objects {
        let mut padded = object.as_bytes().to_vec();
        padded.resize(6 * stripe_of(object), 0);
        let mut shards: Vec<_> = padded.chunks(stripe_of(object)).map(<[u8]>::to_vec).collect();
        ReedSolomon::new(4, 2)?.encode(&mut shards)?;
        stored.push(shards);
    }

    // Describe them once. For ISA-L's Cauchy matrix the code is `Code::cauchy(6, 4)`.
    let code = Code::reed_solomon(Field::GF256, 6, 4)?;
    let longest = objects.map(stripe_of).into_iter().fold(0, usize::max);
    let manifest =
        Manifest::of_objects(&code, longest, objects.map(|object| (object, stripe_of(object))))?;

    let client = Client::new(&manifest).scheme(Scheme::Star);
    let (queries, decoder) = client.request(&Function::message(1))?;
    let mut answers = vec![Vec::new(); 6];
    for (node, query) in queries.into_iter().enumerate() {
        // Each node answers over the bytes that it already has.
        let own = stored.iter().map(|shards| &shards[node][..]);
        let shard = Shard::from_objects(manifest.shape(), node, own)?;
        let plan = query.compile(shard.shape(), &Limits::default())?;
        Engine::default().answer(&plan, &shard, &mut answers[node])?;
    }
    println!("{}", String::from_utf8(decoder.decode(answers)?)?);
    Ok(())
}
