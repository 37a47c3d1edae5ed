//! One round with the nodes: each says what it holds, and may then be sent its query.
//!
//! Nothing here depends on the function. The decoder is asked only for the sizes and headers that
//! the answers must have, so the work and the time of a round follow from public sizes alone.

use std::{mem, sync::Arc, time::Duration};

use vsum_engine::unstable::wire::{AnswerHeader, QueryExt};

use super::{
    address::repeated,
    answers::Received,
    claim::{Claim, Listed, Subject},
    endpoint::Endpoint,
    exchange::{Exchange, Peer},
    quorum::{Allowance, Next, Quorum, Stage},
    transfer::{Expecting, Reply},
    wire::Wire,
};
use crate::{
    Decoder, Error, ErrorKind, Query, Result,
    client::{answers::Faults, parameters::Tolerance},
    error::{ErrorExt, Note, Setting, ensure, error, message},
    session::protocol::{LIST_ROUTE, NODE_ROUTE, QUERY_ROUTE, SHARD_HEADER},
};

/// A query for each node, and their decoder. The requests of one round have the same tolerance.
pub(super) type Request = (Vec<Query<'static>>, Decoder);

pub(super) struct Round {
    wire: Wire,
    endpoints: Arc<[Endpoint]>,
    subject: Subject,
    quorum: Quorum,
    /// Who answered for each node, if the driver can tell.
    peers: Vec<Option<Peer>>,
    /// How many nodes have said that they hold their shard of this very manifest.
    pub witnesses: usize,
    /// How many nodes have said that they hold something else.
    pub dissenters: usize,
    /// A node that holds a later version too, and that version's id.
    pub newer: Option<(usize, [u8; 16])>,
    /// The highest number of a release that any node has named, and that node.
    highest: Option<(u64, usize)>,
}

impl Round {
    /// Asks every node what it holds. Nothing is sent until the round first waits.
    pub fn start(wire: &Wire, endpoints: &Arc<[Endpoint]>, subject: Subject) -> Self {
        for (node, endpoint) in endpoints.iter().enumerate() {
            let exchange = match &subject {
                Subject::Store(manifest) => Exchange {
                    shard: Some((
                        SHARD_HEADER,
                        format!("{}/{node}", hex::encode(manifest.shape().store_id())),
                    )),
                    ..Exchange::get(endpoint, Some(node), NODE_ROUTE)
                },
                Subject::Newest(_) => Exchange::get(endpoint, Some(node), NODE_ROUTE),
                Subject::List(name, _) => {
                    Exchange::get(endpoint, Some(node), &format!("{LIST_ROUTE}/{name}"))
                }
            };
            wire.start(exchange, Expecting::Description);
        }
        Self {
            wire: wire.clone(),
            endpoints: endpoints.clone(),
            subject,
            quorum: Quorum::new(endpoints.len()),
            peers: vec![None; endpoints.len()],
            witnesses: 0,
            dissenters: 0,
            newer: None,
            highest: None,
        }
    }

    /// Begins another round about the same thing. No exchange may be open.
    pub fn start_again(&mut self) {
        *self = Self::start(&self.wire, &self.endpoints, self.subject.clone());
    }

    /// How many nodes have not yet said what they hold.
    pub fn unheard(&self) -> usize {
        self.quorum.count(Stage::is_identifying)
    }

    /// What a node has said that it holds, or why it has failed. It is `None` until the node is heard.
    pub fn claim(&self, node: usize) -> Option<Result<&Claim, &Error>> {
        match &self.quorum.stages[node] {
            Stage::Identified(claim) => Some(Ok(claim)),
            Stage::Failed(cause) => Some(Err(cause)),
            _ => None,
        }
    }

    /// Settles which of a list's releases is wanted. Nodes that lack it have failed.
    pub fn want(&mut self, release: Listed) {
        let Subject::List(_, wanted) = &mut self.subject else { return };
        *wanted = Some(release);
        for (node, stage) in self.quorum.stages.iter_mut().enumerate() {
            let Stage::Identified(claim) = stage else { continue };
            claim
                .vouch_for(&self.subject, node)
                .unwrap_or_else(|cause| *stage = Stage::Failed(cause));
        }
    }

    /// Waits for the next node to say what it holds, or to fail.
    pub async fn hear_one(&mut self) -> Result<()> {
        self.hear(None, &[]).await
    }

    /// Waits for the nodes that have not been heard. Those that can be done without get only a short while.
    pub async fn hear_enough(&mut self, allowance: Allowance) -> Result<()> {
        while let Next::Wait(until) = self.next(allowance, Stage::is_identifying).await {
            self.hear(until, &[]).await?;
        }
        Ok(())
    }

    /// How many silent nodes a request must allow for, to go on without those that are down. If the code has
    /// none to spare, nothing is sent or waited for.
    pub async fn count_silent(&mut self, allowance: Allowance) -> Result<usize> {
        while allowance.most > allowance.asked
            && self.quorum.failures().count() <= allowance.most
            && let Next::Wait(until) = self.next(allowance, Stage::is_identifying).await
        {
            self.hear(until, &[]).await?;
        }
        // A node with another version of a store is up, and there may be a version that suits all. Of a
        // list, the best release has already been chosen.
        let is_down = |(_, cause): &(usize, &Error)| {
            matches!(cause.kind(), ErrorKind::Io | ErrorKind::Faulty)
                || matches!(self.subject, Subject::List(..))
        };
        let down = self.unheard() + self.quorum.failures().filter(is_down).count();
        Ok(down.clamp(allowance.asked, allowance.most))
    }

    /// Waits until enough nodes are known to hold the right shards, and to take these queries.
    pub async fn identify(&mut self, requests: &[Request]) -> Result<()> {
        let tolerance = requests[0].1.parameters.tolerance;
        loop {
            for (queries, _) in requests {
                for (stage, query) in self.quorum.stages.iter_mut().zip(queries) {
                    let Stage::Identified(claim) = stage else { continue };
                    claim.admit(query).unwrap_or_else(|cause| *stage = Stage::Failed(cause));
                }
            }
            self.check(tolerance)?;
            match self.next(tolerance.silent.into(), Stage::is_identifying).await {
                Next::Wait(until) => self.hear(until, &[]).await?,
                Next::GoOn => return Ok(()),
            }
        }
    }

    /// Sends each identified node its query of every request, and receives the answers. Every exchange
    /// is over when this succeeds.
    pub async fn ask(&mut self, requests: Vec<Request>) -> Result<Vec<Received>> {
        let mut unsent: Vec<_> = self.endpoints.iter().map(|_| Vec::new()).collect();
        let (mut decoders, mut spools, mut total) = (Vec::new(), Vec::new(), 0);
        for (queries, decoder) in requests {
            unsent.iter_mut().zip(queries).for_each(|(unsent, query)| unsent.push(query));
            let (mut spool, bytes) = (self.wire.new_spool(), place_of(&decoder, unsent.len()));
            spool.reserve(bytes)?;
            total += bytes;
            spools.push(spool);
            decoders.push(decoder);
        }
        self.wire.lock().spools = spools;
        self.wire.lock().progress = Some((0, total));

        let tolerance = decoders[0].parameters.tolerance;
        loop {
            // A node that was too slow to wait for is still asked, if it turns up in time.
            for (node, queries) in unsent.iter_mut().enumerate() {
                self.send_if_identified(node, queries, &decoders);
            }
            self.check(tolerance)?;
            match self.next(tolerance.silent.into(), Stage::is_unfinished).await {
                Next::Wait(until) => self.hear(until, &decoders).await?,
                Next::GoOn => break,
            }
        }
        self.wire.close_all().await;
        self.wire.lock().progress = None;
        for stage in self.quorum.stages.iter_mut().filter(|stage| stage.is_unfinished()) {
            *stage = Stage::Failed(error!(Io, "it was too slow to wait for"));
        }

        let spools = mem::take(&mut self.wire.lock().spools);
        let answers = decoders.into_iter().zip(spools).map(|(decoder, spool)| {
            let sums = |(node, stage): (usize, &Stage)| {
                let start = place_of(&decoder, node);
                let sums = start + AnswerHeader::BYTES as u64..start + decoder.answer_bytes(node);
                matches!(stage, Stage::Answered).then_some(sums)
            };
            let places = self.quorum.stages.iter().enumerate().map(sums).collect();
            Received { decoder, spool, places, faults: self.faults(tolerance) }
        });
        Ok(answers.collect())
    }

    fn send_if_identified(&mut self, node: usize, queries: &mut Vec<Query>, decoders: &[Decoder]) {
        let stage = &mut self.quorum.stages[node];
        let Stage::Identified(claim) = stage else { return };
        if let Err(cause) = queries.iter().try_for_each(|query| claim.admit(query)) {
            *stage = Stage::Failed(cause);
            return;
        }
        *stage = Stage::Answering(queries.len());
        for (request, (query, decoder)) in queries.drain(..).zip(decoders).enumerate() {
            let Decoder { geometry, parameters, .. } = decoder;
            let window_bytes = geometry.outputs_of(node) * geometry.cut(parameters).widest();
            let exchange = Exchange {
                query: Some(query.into_bytes()),
                peer: self.peers[node],
                ..Exchange::get(&self.endpoints[node], Some(node), QUERY_ROUTE)
            };
            let (place, bytes) = (place_of(decoder, node), decoder.answer_bytes(node));
            self.wire.start(exchange, Expecting::Answer { request, place, bytes, window_bytes });
        }
    }

    async fn next(&mut self, allowance: Allowance, is_behind: fn(&Stage) -> bool) -> Next {
        // The grace period must not grow with the time that it took to make the queries.
        if !self.quorum.has_started() {
            self.wire.pause().await;
        }
        let now = self.wire.lock().now;
        self.quorum.next(now, allowance, is_behind)
    }

    /// Takes in the next reply, unless the time `until` comes first.
    async fn hear(&mut self, until: Option<Duration>, decoders: &[Decoder]) -> Result<()> {
        let Some(reply) = self.wire.reply(until).await else { return Ok(()) };
        let node = reply.node.expect("a download takes its own reply");
        let stage = match self.quorum.stages[node] {
            Stage::Answering(left) => check_answer(&decoders[reply.request], node, reply)
                .map(|()| if left > 1 { Stage::Answering(left - 1) } else { Stage::Answered }),
            Stage::Identifying => {
                let peer = reply.peer;
                let claim = self.read_claim(node, reply);
                if claim.is_ok() {
                    self.meet(node, peer)?;
                }
                claim.map(Stage::Identified)
            }
            // One of its other answers has failed already.
            _ => return Ok(()),
        };
        self.quorum.stages[node] = stage.unwrap_or_else(Stage::Failed);
        Ok(())
    }

    fn read_claim(&mut self, node: usize, reply: Reply) -> Result<Claim> {
        reply.outcome?;
        let claim = Claim::parse(&reply.start)?;
        self.highest = self.highest.max(claim.newest_release().map(|(number, _)| (number, node)));
        claim.vouch_for(&self.subject, node).inspect_err(|_| self.dissenters += 1)?;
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

    /// A warning, if a node says that it holds a later version or release than the one that is wanted. It is
    /// only one node's word, and a node must not be able to fail every request by that.
    pub fn newer_note(&self) -> Option<Note> {
        Some(Note::warning(match &self.subject {
            Subject::Store(manifest) | Subject::Newest(manifest) => {
                let ((node, newer), id) = (self.newer?, manifest.shape().store_id());
                let (id, newer) = (hex::encode(id), hex::encode(newer));
                format!("this is from version {id}, and node {node} holds a newer one, {newer}")
            }
            Subject::List(_, wanted) => {
                let (number, _) = (*wanted)?;
                let (highest, node) = self.highest.filter(|(highest, _)| *highest > number)?;
                format!(
                    "this is from release {number}, and node {node} holds a newer one, {highest}"
                )
            }
        }))
    }

    /// Fails if a store must be the nodes' newest, and more of them name another than may lie.
    pub fn expect_newest(&self, tolerance: Tolerance) -> Result<()> {
        let Subject::Newest(manifest) = &self.subject else { return Ok(()) };
        let dissents = |(_, cause): &(usize, &Error)| cause.kind() == ErrorKind::Stale;
        if self.quorum.failures().filter(dissents).count() <= tolerance.lying {
            return Ok(());
        }
        let (faults, id) = (self.faults(tolerance), manifest.shape().store_id());
        Err(faults.blame(message![
            format!(
                "the manifest is of store {}, which not every node names as its newest: ",
                hex::encode(id)
            ),
            faults.describe(),
            "; ask again once all have the same, or choose a version with its manifest's file or ",
            Setting::Checksum,
        ]))
    }

    /// Fails, naming the nodes, if more have failed than the request allows for. Nodes that the
    /// client then gives up on are not blamed.
    pub fn check(&self, tolerance: Tolerance) -> Result<()> {
        self.expect_newest(tolerance)?;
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

/// Where a node's answer starts in its request's spool.
fn place_of(decoder: &Decoder, node: usize) -> u64 {
    (0..node).map(|earlier| decoder.answer_bytes(earlier)).sum()
}

/// Checks an answer's header and length. A wrong header explains more than whatever followed it.
fn check_answer(decoder: &Decoder, node: usize, reply: Reply) -> Result<()> {
    if reply.start.len() >= AnswerHeader::BYTES {
        ensure!(decoder.sender(&reply.start)? == node, Mismatch, "it sent another node's answer");
    }
    ensure!(reply.outcome? == decoder.answer_bytes(node), Malformed, "the answer is truncated");
    Ok(())
}
