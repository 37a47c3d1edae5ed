//! A store and its nodes, all in memory.

use rand::{RngExt, rngs::StdRng};
use vsum::{Client, Code, Engine, Field, Limits, Manifest, Query, Shard};
pub use vsum_engine::unstable::testing::reference;

pub const ANSWER_HEADER: usize = 128;

pub struct Cluster {
    pub manifest: Manifest,
    pub messages: Vec<Vec<u8>>,
    /// For each node, its stripes one after another.
    pub shards: Vec<Vec<u8>>,
}

pub fn elements(field: Field, count: usize, rng: &mut StdRng) -> Vec<u64> {
    (0..count).map(|_| rng.random_range(0..field.order())).collect()
}

impl Cluster {
    /// Random messages, with stripes of this many symbols.
    pub fn random(code: &Code, messages: usize, stripe: usize, rng: &mut StdRng) -> Self {
        let field = code.field();
        let message = |_| reference::pack(field, elements(field, stripe * code.need(), rng));
        Self::new(code, (0..messages).map(message).collect())
    }

    /// Messages that are all of one length.
    pub fn new(code: &Code, messages: Vec<Vec<u8>>) -> Self {
        let mut shards = vec![Vec::new(); code.nodes()];
        for message in &messages {
            let stripes = code.encode(message).unwrap();
            shards.iter_mut().zip(stripes).for_each(|(shard, stripe)| shard.extend(stripe));
        }
        let manifest = Manifest::new(code, shards[0].len() / messages.len(), &messages).unwrap();
        Self { manifest, messages, shards }
    }

    pub fn client(&self) -> Client<'_> {
        Client::new(&self.manifest)
    }

    pub fn shard(&self, node: usize) -> Shard<'_> {
        Shard::from_slice(self.manifest.shape(), node, &self.shards[node]).unwrap()
    }

    /// Each query's answer, by way of the query's bytes.
    pub fn answers(&self, queries: &[Query]) -> Vec<Vec<u8>> {
        queries
            .iter()
            .map(|query| answer(&Engine::default(), query, &self.shard(query.node())))
            .collect()
    }

    /// The weighted sum, computed in the clear.
    pub fn sum(&self, weights: &[u64]) -> Vec<u8> {
        reference::weighted_sum(self.manifest.shape().field(), weights, &self.messages)
    }
}

pub fn answer(engine: &Engine, query: &Query, shard: &Shard) -> Vec<u8> {
    let query = Query::from_bytes(query.as_bytes()).unwrap();
    let plan = query.compile(shard.shape(), &Limits::default()).unwrap();
    let mut answer = Vec::new();
    engine.answer(&plan, shard, &mut answer).unwrap();
    assert_eq!(answer.len(), plan.answer_bytes());
    answer
}

pub fn function(weights: &[u64]) -> vsum::Function {
    vsum::Function::sum(weights.iter().copied().enumerate())
}
