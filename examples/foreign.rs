//! Private retrieval from shards that `reed-solomon-erasure` wrote, with no re-encoding.
//!
//! `cargo run --example foreign`

use std::error::Error;

use reed_solomon_erasure::galois_8::ReedSolomon;
use vsum::{Client, Code, Engine, Field, Function, Limits, Manifest, Scheme, Shard};

const STRIPE: usize = 4;

fn main() -> Result<(), Box<dyn Error>> {
    // What you have today: each object as 4 data shards and 2 parity shards.
    let objects = [b"the first object", b"and the second..", b"here is a third."];
    let mut stored = Vec::new();
    for object in objects {
        let mut shards: Vec<_> = object.chunks(STRIPE).map(<[u8]>::to_vec).collect();
        shards.resize(6, vec![0; STRIPE]);
        ReedSolomon::new(4, 2)?.encode(&mut shards)?;
        stored.push(shards);
    }

    // Describe them once. For ISA-L's Cauchy matrix the code is `Code::cauchy(6, 4)`.
    let manifest = Manifest::new(&Code::reed_solomon(Field::GF256, 6, 4)?, STRIPE, objects)?;

    let client = Client::new(&manifest).scheme(Scheme::Star);
    let (queries, decoder) = client.request(&Function::message(2))?;
    let mut answers = vec![Vec::new(); 6];
    for (node, query) in queries.into_iter().enumerate() {
        // Each node answers over the bytes that it already has.
        let own = stored.iter().map(|shards| &shards[node][..]);
        let shard = Shard::from_messages(manifest.shape(), node, own)?;
        let plan = query.compile(shard.shape(), &Limits::default())?;
        Engine::default().answer(&plan, &shard, &mut answers[node])?;
    }
    println!("{}", String::from_utf8(decoder.decode(answers)?)?);
    Ok(())
}
