//! One round with the nodes: each says what it holds, and may then be sent its query.
//!
//! Nothing here depends on the function. The decoder is asked only for the sizes and headers that
//! the answers must have, so the work and the time of a round follow from public sizes alone.

use std::{sync::Arc, time::Duration};

use super::{
    address::repeated,
    answers::Answers,
    claim::Claim,
    endpoint::Endpoint,
    exchange::{Exchange, Peer},
    quorum::{Next, Quorum, Stage},
    transfer::{Expecting, Reply},
    wire::Wire,
};
use crate::{
    Decoder, Manifest, Query, Result,
    client::{answers::Faults, parameters::Tolerance},
    error::{Note, ensure, error},
    protocol::{NODE_ROUTE, QUERY_ROUTE, SHARD_HEADER},
    query::{AnswerHeader, Hex},
};

/// A query for each node, and their decoder.
pub(super) type Request = (Vec<Query<'static>>, Decoder);

pub(super) struct Round {
    wire: Wire,
    endpoints: Arc<[Endpoint]>,
    manifest: Manifest,
    quorum: Quorum,
    /// Who answered for each node, if the driver can tell.
    peers: Vec<Option<Peer>>,
    /// How many nodes have said that they hold their shard of this very manifest.
    pub witnesses: usize,
    /// How many nodes have said that they hold something else.
    pub dissenters: usize,
    /// A node that holds a later version too, and that version's id.
    pub newer: Option<(usize, [u8; 16])>,
}

impl Round {
    /// Asks every node what it holds. Nothing is sent until the round first waits.
    pub fn start(wire: &Wire, endpoints: &Arc<[Endpoint]>, manifest: &Manifest) -> Self {
        for (node, endpoint) in endpoints.iter().enumerate() {
            let shard =
                Some((SHARD_HEADER, format!("{}/{node}", Hex(&manifest.shape().store_id()))));
            let exchange = Exchange { shard, ..Exchange::get(endpoint, Some(node), NODE_ROUTE) };
            wire.start(exchange, Expecting::Description);
        }
        Self {
            wire: wire.clone(),
            endpoints: endpoints.clone(),
            manifest: manifest.clone(),
            quorum: Quorum::new(endpoints.len()),
            peers: vec![None; endpoints.len()],
            witnesses: 0,
            dissenters: 0,
            newer: None,
        }
    }

    /// How many nodes have not yet said what they hold.
    pub fn unheard(&self) -> usize {
        self.quorum.count(Stage::is_identifying)
    }

    /// Waits for the next node to say what it holds, or to fail.
    pub async fn hear_one(&mut self) -> Result<()> {
        self.hear(None, None).await
    }

    /// Gives the nodes that have not been heard a short while more.
    pub async fn hear_the_rest(&mut self) -> Result<()> {
        while let Next::Wait(until) = self.next(usize::MAX, Stage::is_identifying).await {
            self.hear(until, None).await?;
        }
        Ok(())
    }

    /// Waits until enough nodes are known to hold the right shards, and to take these queries.
    ///
    /// If `may_fall_back` is set, it stops and gives `false` as soon as a node turns out not to know
    /// their kind.
    pub async fn identify(
        &mut self,
        (queries, decoder): &Request,
        may_fall_back: bool,
    ) -> Result<bool> {
        let tolerance = decoder.parameters.tolerance;
        loop {
            for (stage, query) in self.quorum.stages.iter_mut().zip(queries) {
                let Stage::Identified(claim) = stage else { continue };
                if may_fall_back && !claim.knows_kind_of(query) {
                    return Ok(false);
                }
                claim.admit(query).unwrap_or_else(|cause| *stage = Stage::Failed(cause));
            }
            self.check(tolerance)?;
            match self.next(tolerance.silent, Stage::is_identifying).await {
                Next::Wait(until) => self.hear(until, None).await?,
                Next::GoOn => return Ok(true),
            }
        }
    }

    /// Sends each identified node its query, and receives the answers. Every exchange is over when
    /// this succeeds.
    pub async fn ask(&mut self, (queries, decoder): Request) -> Result<Answers> {
        let tolerance = decoder.parameters.tolerance;
        let mut total = 0;
        let place = |node| {
            let start = total;
            total += decoder.answer_bytes(node);
            start
        };
        let starts: Vec<_> = (0..queries.len()).map(place).collect();
        let mut spool = self.wire.new_spool();
        spool.reserve(total)?;
        self.wire.lock().spool = Some(spool);
        self.wire.lock().progress = Some((0, total));

        let mut unsent: Vec<_> = queries.into_iter().map(Some).collect();
        loop {
            // A node that was too slow to wait for is still asked, if it turns up in time.
            for (node, query) in unsent.iter_mut().enumerate() {
                self.send_if_identified(node, query, &decoder, starts[node]);
            }
            self.check(tolerance)?;
            match self.next(tolerance.silent, Stage::is_unfinished).await {
                Next::Wait(until) => self.hear(until, Some(&decoder)).await?,
                Next::GoOn => break,
            }
        }
        self.wire.close_all().await;
        self.wire.lock().progress = None;

        let mut places = Vec::new();
        for (node, stage) in self.quorum.stages.iter_mut().enumerate() {
            let sums = starts[node] + AnswerHeader::BYTES as u64
                ..starts[node] + decoder.answer_bytes(node);
            places.push(matches!(stage, Stage::Answered).then_some(sums));
            if stage.is_unfinished() {
                *stage = Stage::Failed(error!(Io, "it was too slow to wait for"));
            }
        }
        let spool = self.wire.lock().spool.take().expect("it was put there above");
        Ok(Answers {
            faults: self.faults(tolerance),
            decoder,
            spool,
            places,
            version_notes: Vec::new(),
        })
    }

    fn send_if_identified(
        &mut self,
        node: usize,
        query: &mut Option<Query>,
        decoder: &Decoder,
        place: u64,
    ) {
        let stage = &mut self.quorum.stages[node];
        let Stage::Identified(claim) = stage else { return };
        let Some(query) = query.take() else { return };
        if let Err(cause) = claim.admit(&query) {
            *stage = Stage::Failed(cause);
            return;
        }
        *stage = Stage::Answering;
        let Decoder { geometry, parameters, .. } = decoder;
        let window_bytes = geometry.outputs_of(node) * geometry.cut(parameters).widest();
        let exchange = Exchange {
            query: Some(query.into_bytes()),
            peer: self.peers[node],
            ..Exchange::get(&self.endpoints[node], Some(node), QUERY_ROUTE)
        };
        let bytes = decoder.answer_bytes(node);
        self.wire.start(exchange, Expecting::Answer { place, bytes, window_bytes });
    }

    async fn next(&mut self, silent: usize, is_behind: fn(&Stage) -> bool) -> Next {
        // The grace period must not grow with the time that it took to make the queries.
        if !self.quorum.has_started() {
            self.wire.pause().await;
        }
        let now = self.wire.lock().now;
        self.quorum.next(now, silent, is_behind)
    }

    /// Takes in the next reply, unless the time `until` comes first.
    async fn hear(&mut self, until: Option<Duration>, decoder: Option<&Decoder>) -> Result<()> {
        let Some(reply) = self.wire.reply(until).await else { return Ok(()) };
        let node = reply.node.expect("a round talks only to nodes");
        let stage = match (&self.quorum.stages[node], decoder) {
            (Stage::Answering, Some(decoder)) => {
                check_answer(decoder, node, reply).map(|()| Stage::Answered)
            }
            _ => {
                let peer = reply.peer;
                let claim = self.read_claim(node, reply);
                if claim.is_ok() {
                    self.meet(node, peer)?;
                }
                claim.map(Stage::Identified)
            }
        };
        self.quorum.stages[node] = stage.unwrap_or_else(Stage::Failed);
        Ok(())
    }

    fn read_claim(&mut self, node: usize, reply: Reply) -> Result<Claim> {
        reply.outcome?;
        let claim = Claim::parse(&reply.start)?;
        claim.vouch_for(&self.manifest, node).inspect_err(|_| self.dissenters += 1)?;
        self.witnesses += 1;
        self.newer = self.newer.or(claim.newest_store_id.map(|id| (node, id.0)));
        Ok(claim)
    }

    /// Notes who a node is. Two names may lead to one server, which must not get two queries, nor
    /// count as two witnesses.
    fn meet(&mut self, node: usize, peer: Option<Peer>) -> Result<()> {
        let Some(peer) = peer else { return Ok(()) };
        if let Some(other) = self.peers.iter().position(|other| *other == Some(peer)) {
            return Err(repeated(peer.socket, [other, node]));
        }
        self.peers[node] = Some(peer);
        Ok(())
    }

    /// A warning, if a node says that it holds a later version than the one that it was asked about.
    pub fn newer_note(&self) -> Option<Note> {
        let ((node, newer), id) = (self.newer?, self.manifest.shape().store_id());
        let (id, newer) = (Hex(&id), Hex(&newer));
        Some(Note::warning(format!(
            "this is from version {id}, and node {node} holds a newer one, {newer}"
        )))
    }

    /// Fails, naming the nodes, if more have failed than the request allows for. Nodes that the
    /// client then gives up on are not blamed.
    pub fn check(&self, tolerance: Tolerance) -> Result<()> {
        let is_hopeless = self.quorum.failures().count() > tolerance.failures();
        if is_hopeless { self.faults(tolerance).check() } else { Ok(()) }
    }

    pub fn faults(&self, tolerance: Tolerance) -> Faults {
        let mut faults = Faults::new(tolerance);
        for (node, cause) in self.quorum.failures() {
            faults.silence(node, cause.clone().about(&self.endpoints[node].address));
        }
        faults
    }
}

/// Checks an answer's header and length. A wrong header explains more than whatever followed it.
fn check_answer(decoder: &Decoder, node: usize, reply: Reply) -> Result<()> {
    if reply.start.len() >= AnswerHeader::BYTES {
        ensure!(decoder.sender(&reply.start)? == node, Mismatch, "it sent another node's answer");
    }
    ensure!(reply.outcome? == decoder.answer_bytes(node), Malformed, "the answer is truncated");
    Ok(())
}
