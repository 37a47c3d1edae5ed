//! Decides when to send queries and when to stop waiting. It does no I/O, and reads no clock.

use std::{
    net::SocketAddr,
    time::{Duration, Instant},
};

use super::{address::repeated, connect::Peer};
use crate::{Error, Result, client::setting::Tolerance};

/// How long to wait for a node that the request could do without. An extra answer may expose a
/// liar, so it is worth a short wait; but no node is waited for twice.
const GRACE: Duration = Duration::from_millis(250);
/// In a long download healthy nodes drift further apart, so the wait grows to the time so far
/// divided by this.
const GRACE_DIVISOR: u32 = 4;

/// How far the client has come with one node.
pub(super) enum Stage {
    /// It is being asked which shard it holds.
    Identifying,
    /// It holds the right shard, and has not been sent its query.
    Identified,
    Answering,
    /// Its whole answer has arrived.
    Answered,
    Failed(Error),
}

struct Node {
    stage: Stage,
    /// Known once it is identified.
    peer: Option<Peer>,
    /// Whether the client has already waited [`GRACE`] for this node once.
    is_slow: bool,
}

#[derive(Debug, PartialEq)]
pub(super) enum Next {
    /// Send this node its query, at this socket.
    Ask(usize, SocketAddr),
    /// Wait for news of a node, but not past this time.
    Wait(Option<Instant>),
    /// Close every connection: enough nodes have answered, or too many have failed.
    Stop,
}

pub(super) struct Quorum {
    tolerance: Tolerance,
    nodes: Vec<Node>,
    /// Whether queries may be sent: only once enough nodes are known to hold the right shards.
    may_ask: bool,
    start: Instant,
    grace_ends: Option<Instant>,
}

impl Quorum {
    pub fn new(nodes: usize, tolerance: Tolerance, start: Instant) -> Self {
        let node = |_| Node { stage: Stage::Identifying, peer: None, is_slow: false };
        Self {
            tolerance,
            nodes: (0..nodes).map(node).collect(),
            may_ask: false,
            start,
            grace_ends: None,
        }
    }

    /// Notes who a node is. Two names may lead to one server, which must not get two queries.
    pub fn identified(&mut self, node: usize, peer: Peer) -> Result<()> {
        if let Some(other) = self.nodes.iter().position(|other| other.peer == Some(peer)) {
            return Err(repeated(peer.socket, [other, node]));
        }
        self.nodes[node].peer = Some(peer);
        self.nodes[node].stage = Stage::Identified;
        Ok(())
    }

    pub fn answered(&mut self, node: usize) {
        self.nodes[node].stage = Stage::Answered;
    }

    pub fn failed(&mut self, node: usize, cause: Error) {
        self.nodes[node].stage = Stage::Failed(cause);
    }

    pub fn has_too_many_failures(&self) -> bool {
        // The allowance for lying nodes covers silent ones too.
        self.failures() > self.tolerance.lying + self.tolerance.silent
    }

    fn failures(&self) -> usize {
        self.nodes.iter().filter(|node| matches!(node.stage, Stage::Failed(_))).count()
    }

    pub fn next(&mut self, now: Instant) -> Next {
        if self.has_too_many_failures() {
            return Next::Stop;
        }
        if !self.may_ask {
            if let Some(wait) = self.wait_for(now, |stage| matches!(stage, Stage::Identifying)) {
                return wait;
            }
            self.may_ask = true;
        }
        for (index, node) in self.nodes.iter_mut().enumerate() {
            if let (Stage::Identified, Some(peer)) = (&node.stage, node.peer) {
                node.stage = Stage::Answering;
                return Next::Ask(index, peer.socket);
            }
        }
        let is_unfinished = |stage: &Stage| !matches!(stage, Stage::Answered | Stage::Failed(_));
        self.wait_for(now, is_unfinished).unwrap_or(Next::Stop)
    }

    /// How long to wait for the nodes that are behind, or `None` to go on without them.
    fn wait_for(&mut self, now: Instant, is_behind: impl Fn(&Stage) -> bool) -> Option<Next> {
        // Only the allowance for silent nodes counts here: skipping more nodes would leave too few
        // answers to correct a liar.
        let may_skip = self.tolerance.silent.saturating_sub(self.failures());
        let behind: Vec<_> = self.nodes.iter_mut().filter(|node| is_behind(&node.stage)).collect();
        if behind.len() > may_skip {
            self.grace_ends = None;
            return Some(Next::Wait(None));
        }
        let grace = GRACE.max((now - self.start) / GRACE_DIVISOR);
        let grace_ends = *self.grace_ends.get_or_insert(now + grace);
        if now < grace_ends && behind.iter().any(|node| !node.is_slow) {
            return Some(Next::Wait(Some(grace_ends)));
        }
        behind.into_iter().for_each(|node| node.is_slow = true);
        self.grace_ends = None;
        None
    }

    pub fn into_stages(self) -> impl Iterator<Item = Stage> {
        self.nodes.into_iter().map(|node| node.stage)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::error;

    fn peer(node: usize) -> Peer {
        Peer { socket: ([127, 0, 0, 1], node as u16).into(), certificate: None }
    }

    /// Four nodes, of which the first three have been identified.
    fn quorum(lying: usize, silent: usize) -> Quorum {
        let mut quorum = Quorum::new(4, Tolerance { colluding: 1, lying, silent }, Instant::now());
        (0..3).for_each(|node| quorum.identified(node, peer(node)).unwrap());
        quorum
    }

    fn all_three_answer(quorum: &mut Quorum, now: Instant) {
        (0..3).for_each(|node| assert_eq!(quorum.next(now), Next::Ask(node, peer(node).socket)));
        assert_eq!(quorum.next(now), Next::Wait(None));
        (0..3).for_each(|node| quorum.answered(node));
    }

    #[test]
    fn a_node_that_can_be_spared_is_waited_for_once() {
        let mut quorum = quorum(0, 1);
        let start = Instant::now();
        assert_eq!(quorum.next(start), Next::Wait(Some(start + GRACE)));
        all_three_answer(&mut quorum, start + GRACE);
        assert_eq!(quorum.next(start + GRACE), Next::Stop);
    }

    #[test]
    fn the_last_node_of_a_long_download_gets_longer() {
        let mut quorum = quorum(0, 1);
        quorum.identified(3, peer(3)).unwrap();
        let start = quorum.start;
        (0..4).for_each(|node| assert_eq!(quorum.next(start), Next::Ask(node, peer(node).socket)));
        (0..3).for_each(|node| quorum.answered(node));
        let after = |seconds| start + Duration::from_secs(seconds);
        assert_eq!(quorum.next(after(40)), Next::Wait(Some(after(50))));
    }

    #[test]
    fn a_slow_node_is_not_taken_for_a_liar_until_it_fails() {
        let mut quorum = quorum(1, 0);
        let now = Instant::now();
        assert_eq!(quorum.next(now), Next::Wait(None));
        quorum.failed(3, error!(Io, "it timed out"));
        all_three_answer(&mut quorum, now);
        assert_eq!(quorum.next(now), Next::Stop);
        assert!(!quorum.has_too_many_failures());
    }

    #[test]
    fn a_failure_during_the_grace_period_makes_the_last_node_needed() {
        let mut quorum = quorum(0, 1);
        let start = Instant::now();
        assert_eq!(quorum.next(start), Next::Wait(Some(start + GRACE)));
        quorum.failed(0, error!(Io, "it is gone"));
        assert_eq!(quorum.next(start + GRACE), Next::Wait(None));
        quorum.failed(3, error!(Io, "it is gone"));
        assert_eq!(quorum.next(start + GRACE), Next::Stop);
    }

    #[test]
    fn two_nodes_at_one_socket_need_certificates_of_their_own() {
        let certified = Peer { certificate: Some(blake3::hash(b"own")), ..peer(1) };
        quorum(0, 1).identified(3, certified).unwrap();
        let refusal = quorum(0, 1).identified(3, peer(1)).unwrap_err();
        assert!(refusal.to_string().contains("repeated, as nodes 1 and 3"));
    }
}
