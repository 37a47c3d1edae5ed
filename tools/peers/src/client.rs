//! Times the client, with its check, against all the nodes' answers together.

use std::io::Cursor;

use anyhow::Result;
use measure::{
    cluster::Cluster,
    median, memory, seconds,
    workload::{Kind, fill},
};
use serde::Serialize;
use vsum::{Code, Engine, Field, Limits, Query};

#[derive(Serialize)]
pub struct ClientOutcome {
    pub name: String,
    pub client_seconds: f64,
    pub nodes_seconds: f64,
}

pub fn run(
    name: String,
    field: Field,
    kind: Kind,
    shard_bytes: usize,
    rounds: usize,
) -> Result<ClientOutcome> {
    let (nodes, need, messages) = kind.store();
    let message = |seed| {
        let mut message = vec![0; need * (shard_bytes / messages / 64 * 64)];
        fill(field, &mut message, seed as u64);
        message
    };
    let cluster = Cluster::new(
        &Code::reed_solomon(field, nodes, need)?,
        (0..messages).map(message).collect(),
    );
    let (client, function) = kind.request(&cluster.manifest);
    let (engine, mut result) =
        (Engine::default().single_threaded(), memory(cluster.messages[0].len()));
    // As a shard file's are, these are aligned.
    let shards: Vec<_> = cluster
        .shards
        .iter()
        .map(|shard| {
            let mut copy = memory(shard.len());
            copy.copy_from_slice(shard);
            copy
        })
        .collect();
    let (mut answers, mut times) = (Vec::new(), (Vec::new(), Vec::new()));
    for _ in 0..rounds {
        let mut request = None;
        let asking = seconds(|| request = Some(client.request(&function)));
        let (queries, decoder) = request.expect("it was just made")?;
        let mut answering = 0.0;
        for (node, query) in queries.iter().enumerate() {
            let shard = vsum::Shard::from_slice(cluster.manifest.shape(), node, &shards[node])?;
            let compile =
                || Query::from_bytes(query.as_bytes())?.compile(shard.shape(), &Limits::default());
            if answers.len() == node {
                answers.push(memory(compile()?.answer_bytes()));
            }
            answering += seconds(|| {
                engine.answer_into(&compile().unwrap(), &shard, &mut answers[node]).unwrap()
            });
        }
        // The decoder checks the result against the manifest, and fails if it is wrong.
        let decoding = seconds(|| {
            decoder
                .decode_into(
                    answers.iter().map(|answer| &answer[..]),
                    &mut Cursor::new(&mut result[..]),
                )
                .unwrap();
        });
        times.0.push(asking + decoding);
        times.1.push(answering);
    }
    Ok(ClientOutcome { name, client_seconds: median(times.0), nodes_seconds: median(times.1) })
}
