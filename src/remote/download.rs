//! The phase of a request in which connections are open. It uses no secret.

use std::{
    net::SocketAddr,
    time::{Duration, Instant},
};

use futures_util::{StreamExt, stream::FuturesUnordered};
use rustix::process::{Resource, getrlimit};
use tokio::{sync::Semaphore, time::timeout_at};

use super::{
    Remote,
    connect::Peer,
    quorum::{Next, Quorum},
    runtime::block_on,
    spool::Spool,
};
use crate::{
    Decoder, Error, Query, Result,
    engine::Progress,
    error::{ensure, error},
    query::{AnswerHeader, Hex},
};

/// File descriptors kept free for uses other than connections to nodes.
const SPARE_FILES: u64 = 32;

/// How often to look whether the caller has cancelled.
const CANCEL_CHECK: Duration = Duration::from_millis(50);

enum Task {
    Identify { query_bytes: usize, kind: u32 },
    Ask(SocketAddr, Query<'static>),
}

enum Outcome {
    Identified(Peer),
    /// It holds the right shard, but does not take this kind of query.
    Outdated,
    Answered,
    NodeFailed(Error),
    /// The answer could not be written to the spool, or the caller cancelled. That is no fault of
    /// the node's.
    ClientFailed(Error),
}

pub(super) struct Download<'a> {
    pub remote: &'a Remote<'a>,
    /// Only for the sizes and headers that the answers must have.
    pub decoder: &'a Decoder,
    pub spool: &'a Spool,
    pub progress: &'a Progress<'a>,
    /// Whether the request can be made again with basic queries.
    pub may_fall_back: bool,
}

impl Download<'_> {
    /// Fills the spool, and says how each node did. Every connection is closed when this returns.
    ///
    /// It gives `None` if no query was sent, because a node needs basic ones.
    pub fn run(&self, queries: Vec<Query<'static>>) -> Result<Option<Quorum>> {
        block_on(async || self.converse(queries).await)
    }

    async fn converse(&self, queries: Vec<Query<'static>>) -> Result<Option<Quorum>> {
        let files = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
        let sockets = files.saturating_sub(SPARE_FILES).clamp(1, queries.len() as u64);
        let sockets = Semaphore::new(sockets as usize);
        let perform = async |node: usize, task: Task| {
            let _socket = sockets.acquire().await;
            (node, self.perform(node, task).await)
        };

        let mut quorum = Quorum::new(queries.len(), self.decoder.setting.tolerance, Instant::now());
        let mut tasks = FuturesUnordered::new();
        for (node, query) in queries.iter().enumerate() {
            tasks.push(perform(
                node,
                Task::Identify { query_bytes: query.as_bytes().len(), kind: query.kind() },
            ));
        }
        let mut unsent: Vec<_> = queries.into_iter().map(Some).collect();
        loop {
            self.decoder.engine.check_cancelled()?;
            let news = match quorum.next(Instant::now()) {
                Next::Stop => return Ok(Some(quorum)),
                Next::Ask(node, peer) => {
                    tasks.extend(
                        unsent[node].take().map(|query| perform(node, Task::Ask(peer, query))),
                    );
                    continue;
                }
                Next::Wait(end) => {
                    let next_check = Instant::now() + CANCEL_CHECK;
                    let end = end.map_or(next_check, |end| end.min(next_check));
                    timeout_at(end.into(), tasks.next()).await.ok().flatten()
                }
            };
            match news {
                Some((node, Outcome::Identified(peer))) => quorum.identified(node, peer)?,
                Some((_, Outcome::Outdated))
                    if self.may_fall_back && unsent.iter().all(Option::is_some) =>
                {
                    return Ok(None);
                }
                Some((node, Outcome::Outdated)) => {
                    let advice = "its operator must upgrade vsum; until then, use --scheme auto or --basic-queries";
                    quorum.failed(
                        node,
                        error!(Version, "it does not take this kind of query: {advice}"),
                    );
                }
                Some((node, Outcome::Answered)) => quorum.answered(node),
                Some((node, Outcome::NodeFailed(cause))) => quorum.failed(node, cause),
                Some((_, Outcome::ClientFailed(cause))) => return Err(cause),
                None => {}
            }
        }
    }

    async fn perform(&self, node: usize, task: Task) -> Outcome {
        match task {
            Task::Identify { query_bytes, kind } => {
                self.identify(node, query_bytes, kind).await.unwrap_or_else(Outcome::NodeFailed)
            }
            Task::Ask(peer, query) => self.ask(node, peer, query).await,
        }
    }

    /// Checks that a node holds its shard of this store, and would take such a query.
    async fn identify(&self, node: usize, query_bytes: usize, kind: u32) -> Result<Outcome> {
        let manifest = self.remote.manifest;
        let (found, peer) =
            self.remote.links[node].describe(manifest.shape().store_id(), node).await?;
        ensure!(
            found.store_id.0 == manifest.shape().store_id(),
            Stale,
            "it holds a shard of another store, {}, and none of this manifest's: if the store was \
             updated, get the manifest of the version that all the nodes hold",
            Hex(&found.store_id.0)
        );
        ensure!(
            found.manifest_checksum.0 == manifest.checksum(),
            Mismatch,
            "its shard belongs to another manifest"
        );
        ensure!(
            found.node == node,
            Mismatch,
            "it holds shard {}: give each node once, in shard order",
            found.node
        );
        let limit = found.max_query_bytes;
        ensure!(
            query_bytes as u64 <= limit,
            Limit,
            "it takes queries of {limit} bytes, and this one has {query_bytes}"
        );
        Ok(if found.query_kinds.contains(&kind) {
            Outcome::Identified(peer)
        } else {
            Outcome::Outdated
        })
    }

    async fn ask(&self, node: usize, peer: SocketAddr, query: Query<'static>) -> Outcome {
        let Decoder { geometry, setting, .. } = self.decoder;
        let window_bytes = geometry.outputs_of(node) * geometry.cut(setting).widest();
        let mut arrival = Arrival { decoder: self.decoder, node, header: Vec::new(), bytes: 0 };
        let mut is_own_fault = false;
        let receive = |part: &[u8]| {
            let offset = arrival.admit(part)?;
            let kept = self
                .spool
                .write(node, offset, part)
                .and_then(|()| self.progress.advance(part.len()));
            kept.inspect_err(|_| is_own_fault = true)
        };
        let link = &self.remote.links[node];
        let outcome = link.ask(peer, query.into_bytes().into(), window_bytes, receive).await;
        match outcome.and_then(|()| arrival.finish()) {
            Ok(()) => Outcome::Answered,
            Err(cause) if is_own_fault => Outcome::ClientFailed(cause),
            Err(cause) => Outcome::NodeFailed(cause),
        }
    }
}

/// Checks an answer's header and length as its parts arrive.
struct Arrival<'a> {
    decoder: &'a Decoder,
    node: usize,
    header: Vec<u8>,
    bytes: u64,
}

impl Arrival<'_> {
    /// Accepts the next part, and gives its offset in the answer.
    fn admit(&mut self, part: &[u8]) -> Result<u64> {
        let missing = AnswerHeader::BYTES - self.header.len();
        self.header.extend(part.iter().take(missing));
        if (1..=part.len()).contains(&missing) {
            let sender = self.decoder.sender(&self.header)?;
            ensure!(sender == self.node, Mismatch, "it sent another node's answer");
        }
        let offset = self.bytes;
        self.bytes += part.len() as u64;
        let expected = self.decoder.answer_bytes(self.node);
        ensure!(self.bytes <= expected, Malformed, "the answer has bytes past its end");
        Ok(offset)
    }

    fn finish(self) -> Result<()> {
        let is_whole = self.bytes == self.decoder.answer_bytes(self.node);
        is_whole.then_some(()).ok_or_else(|| error!(Malformed, "the answer is truncated"))
    }
}
