//! A node whose answers are computed elsewhere, as when its shard is spread over many machines.

use std::{sync::Arc, thread};

use axum::body::Bytes;
use tokio::sync::oneshot;
use vsum_engine::unstable::{
    files::ShardHeader,
    wire::{AnswerHeader, PlanExt},
};

use crate::{
    Manifest, Plan, Result,
    error::{ensure, error},
};

/// Takes a query's bytes, and returns its answer or the cause of a failure.
pub(super) type Answerer = dyn Fn(&[u8]) -> Result<Vec<u8>, String> + Send + Sync;

pub(super) struct Front {
    pub header: ShardHeader,
    pub manifest: Bytes,
    answer: Box<Answerer>,
}

impl Front {
    pub fn new(manifest: &Manifest, node: usize, answer: Box<Answerer>) -> Result<Self> {
        let nodes = manifest.code().nodes();
        ensure!(
            node < nodes,
            Invalid,
            "the store has no node {node}: they are numbered 0 to {}",
            nodes - 1
        );
        let mut json = Vec::new();
        manifest.write_json(&mut json)?;
        Ok(Self { header: manifest.shard_header(json.len(), node), manifest: json.into(), answer })
    }

    /// Runs the callback on a new thread, since it may block for long. `held` is kept until that thread
    /// ends, even if the client has gone, and is returned with the answer.
    pub async fn answer<T: Send + 'static>(
        self: Arc<Self>,
        query: Bytes,
        expected: Expected,
        held: T,
    ) -> Result<(Vec<u8>, T)> {
        let (sender, receiver) = oneshot::channel();
        thread::Builder::new()
            .name("front".into())
            .spawn(move || _ = sender.send(((self.answer)(&query), held)))?;
        let (answer, held) = receiver.await.map_err(|_| error!(Io, "the answer was lost"))?;
        let answer = answer.map_err(|cause| error!(Io, "{}", cause.replace(['\r', '\n'], " ")))?;
        ensure!(
            answer.len() == expected.bytes
                && AnswerHeader::read(&mut &answer[..]).is_ok_and(|found| found == expected.header),
            Io,
            "what was computed is not the whole answer to the query"
        );
        Ok((answer, held))
    }
}

/// The header and length that the answer to a query must have.
#[derive(Clone, Copy)]
pub(super) struct Expected {
    header: AnswerHeader,
    pub bytes: usize,
}

impl Expected {
    pub fn of(plan: &Plan, node: usize) -> Result<Self> {
        Ok(Self { header: plan.answer_header(node)?, bytes: plan.answer_bytes() })
    }
}
