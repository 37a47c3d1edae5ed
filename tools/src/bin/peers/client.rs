//! Times the client, with its check, against all the nodes' answers together.

use std::io::Cursor;

use anyhow::Result;
use measure::{
    median, memory, seconds,
    workload::{Kind, fill},
};
use memmap2::{Advice, MmapMut};
use serde::Serialize;
use vsum::{Code, Engine, Field, Limits, Manifest, Query, Shard, unstable::bench::warm_up};

/// Medians, in seconds. The client's include making the queries.
#[derive(Serialize)]
pub struct ClientOutcome {
    pub name: String,
    pub nodes: f64,
    /// From and into the caller's memory, on one thread.
    pub client: f64,
    pub on_two_threads: f64,
    /// Through `Read` and `Write`, on one thread.
    pub streaming: f64,
}

/// A manifest, and every node's shard on huge pages, as a shard file's are.
fn store(field: Field, kind: Kind, shard_bytes: usize) -> Result<(Manifest, Vec<MmapMut>)> {
    let (nodes, need, messages) = kind.store();
    let code = Code::reed_solomon(field, nodes, need)?;
    let stripe = shard_bytes / messages / 64 * 64;
    let mut shards = Vec::new();
    for _ in 0..nodes {
        shards.push(MmapMut::map_anon(messages * stripe)?);
        shards[shards.len() - 1].advise(Advice::HugePage)?;
    }
    // The code treats every column alike, so whole shards can be coded as one message's stripes.
    const PIECE: usize = 1 << 20;
    let mut data = vec![0; need * PIECE];
    for start in (0..messages * stripe).step_by(PIECE) {
        fill(field, &mut data, start as u64);
        for (shard, coded) in shards.iter_mut().zip(code.encode(&data)?) {
            let length = PIECE.min(shard.len() - start);
            shard[start..][..length].copy_from_slice(&coded[..length]);
        }
    }
    let message = |index: usize| {
        let stripes = shards[..need].iter().map(|shard| &shard[index * stripe..][..stripe]);
        stripes.collect::<Vec<_>>().concat()
    };
    Ok((Manifest::new(&code, stripe, (0..messages).map(message))?, shards))
}

pub fn run(
    name: String,
    field: Field,
    kind: Kind,
    shard_bytes: usize,
    rounds: usize,
) -> Result<ClientOutcome> {
    let (manifest, shards) = store(field, kind, shard_bytes)?;
    let shape = manifest.shape();
    let engine = Engine::default().single_threaded();
    let pool = rayon::ThreadPoolBuilder::new().num_threads(2).build()?;
    let two_threads = Engine::default().with_pool(pool.into());
    let (client, function) = kind.request(&manifest);
    let client = client.with_engine(engine.clone());
    let mut result = memory(manifest.code().need() * shape.stripe_bytes());
    let mut answers = Vec::new();
    let mut times = [(); 4].map(|()| Vec::new());
    for _ in 0..rounds {
        let mut request = None;
        let asking = seconds(|| request = Some(client.request(&function)));
        let (queries, decoder) = request.expect("it was just made")?;
        let mut answering = 0.0;
        for (node, query) in queries.iter().enumerate() {
            let shard = Shard::from_slice(shape, node, &shards[node])?;
            let compile =
                || Query::from_bytes(query.as_bytes())?.compile(shape, &Limits::default());
            if answers.len() == node {
                answers.push(memory(compile()?.answer_bytes()));
                warm_up(|| engine.answer_into(&compile()?, &shard, &mut answers[node]))?;
            }
            answering += seconds(|| {
                engine.answer_into(&compile().unwrap(), &shard, &mut answers[node]).unwrap()
            });
        }
        // The decoder checks the result against the manifest, and fails if it is wrong.
        let in_memory = seconds(|| _ = decoder.decode_to_slice(&answers, &mut result).unwrap());
        let streaming = seconds(|| {
            let readers = answers.iter().map(|answer| &answer[..]);
            decoder.decode_into(readers, &mut Cursor::new(&mut result[..])).unwrap();
        });
        let decoder = decoder.with_engine(two_threads.clone());
        let parallel = seconds(|| _ = decoder.decode_to_slice(&answers, &mut result).unwrap());
        let round = [answering, asking + in_memory, asking + parallel, asking + streaming];
        times.iter_mut().zip(round).for_each(|(times, time)| times.push(time));
    }
    let [nodes, client, on_two_threads, streaming] = times.map(median);
    Ok(ClientOutcome { name, nodes, client, on_two_threads, streaming })
}
