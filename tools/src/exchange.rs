//! One request to a store's own shards, with the client's part of it timed.

use anyhow::Result;
use vsum::{Client, Decoder, Engine, Function, Query, Shard, Store};

use crate::{cluster::answer, median, memory, seconds};

/// A request that has been answered and decoded.
pub struct Exchange {
    pub queries: Vec<Query<'static>>,
    pub decoder: Decoder,
    pub result: Vec<u8>,
    /// Making the queries, and the median of three decodings, on one thread.
    pub client_seconds: f64,
}

impl Exchange {
    pub fn new(store: &Store, client: Client, function: &Function) -> Result<Self> {
        let (client, mut made) = (client.with_engine(Engine::default().single_threaded()), None);
        let asking = seconds(|| made = Some(client.request(function)));
        let (queries, decoder) = made.expect("it has run")?;
        let mut answers = Vec::new();
        for query in &queries {
            let shard = Shard::open(store.shard_path(query.node()))?;
            answers.push(answer(&Engine::default(), query, &shard));
        }
        let mut result = memory(decoder.result_bytes());
        let decode = |_| seconds(|| _ = decoder.decode_to_slice(&answers, &mut result).unwrap());
        let client_seconds = asking + median((0..3).map(decode).collect());
        Ok(Self { queries, decoder, result: result.to_vec(), client_seconds })
    }
}
