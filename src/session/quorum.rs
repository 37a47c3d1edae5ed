//! How far each node has come, and when to go on without those that are behind.

use std::time::Duration;

use super::claim::Claim;
use crate::Error;

/// How long to wait for a node that the request could do without. An extra answer may expose a
/// liar, so it is worth a short wait; but no node is waited for twice.
pub(super) const GRACE: Duration = Duration::from_millis(250);
/// How long to wait for a node that the user did not say could be done without, before it is taken to be
/// down. A distant node's handshake fits well within this.
pub(super) const PATIENCE: Duration = Duration::from_secs(3);
/// In a long download healthy nodes drift further apart, so the wait grows to the time so far
/// divided by this.
const GRACE_DIVISOR: u32 = 4;

/// How far the client has come with one node.
pub(super) enum Stage {
    /// It is being asked which shard it holds.
    Identifying,
    /// It holds the right shard, and has not been sent its query.
    Identified(Claim),
    /// So many of its answers are still to come.
    Answering(usize),
    /// Its whole answer has arrived.
    Answered,
    Failed(Error),
}

impl Stage {
    pub fn is_identifying(&self) -> bool {
        matches!(self, Self::Identifying)
    }

    pub fn is_unfinished(&self) -> bool {
        !matches!(self, Self::Answered | Self::Failed(_))
    }
}

/// How many nodes a request can do without.
#[derive(Clone, Copy)]
pub(super) struct Allowance {
    /// As many as the user asked for. They are waited for only briefly.
    pub asked: usize,
    /// As many as the code has to spare.
    pub most: usize,
}

impl From<usize> for Allowance {
    fn from(silent: usize) -> Self {
        Self { asked: silent, most: silent }
    }
}

pub(super) enum Next {
    /// Wait for news of a node, but not past this time.
    Wait(Option<Duration>),
    GoOn,
}

pub(super) struct Quorum {
    pub stages: Vec<Stage>,
    /// For each node, whether the client has already waited for it in vain.
    is_slow: Vec<bool>,
    /// The time of the first decision.
    start: Option<Duration>,
    grace_ends: Option<Duration>,
}

impl Quorum {
    pub fn new(nodes: usize) -> Self {
        let stages = (0..nodes).map(|_| Stage::Identifying).collect();
        Self { stages, is_slow: vec![false; nodes], start: None, grace_ends: None }
    }

    pub fn has_started(&self) -> bool {
        self.start.is_some()
    }

    pub fn count(&self, is_counted: fn(&Stage) -> bool) -> usize {
        self.stages.iter().filter(|stage| is_counted(stage)).count()
    }

    pub fn failures(&self) -> impl Iterator<Item = (usize, &Error)> {
        self.stages.iter().enumerate().filter_map(|(node, stage)| match stage {
            Stage::Failed(cause) => Some((node, cause)),
            _ => None,
        })
    }

    /// Whether to wait for the nodes that are behind.
    ///
    /// The allowance for lying nodes does not count here: skipping more nodes would leave too few
    /// answers to correct a liar.
    pub fn next(
        &mut self,
        now: Duration,
        allowance: Allowance,
        is_behind: fn(&Stage) -> bool,
    ) -> Next {
        let start = *self.start.get_or_insert(now);
        let fits =
            |silent: usize| self.count(is_behind) <= silent.saturating_sub(self.failures().count());
        if !fits(allowance.most) {
            self.grace_ends = None;
            return Next::Wait(None);
        }
        let least = if fits(allowance.asked) { GRACE } else { PATIENCE };
        let end = now.saturating_add(least.max(now.saturating_sub(start) / GRACE_DIVISOR));
        let grace_ends = *self.grace_ends.insert(self.grace_ends.map_or(end, |set| set.min(end)));
        let behind =
            self.stages.iter().zip(&mut self.is_slow).filter(|(stage, _)| is_behind(stage));
        let are_slow: Vec<_> = behind.map(|(_, is_slow)| is_slow).collect();
        if now < grace_ends && are_slow.iter().any(|is_slow| !**is_slow) {
            return Next::Wait(Some(grace_ends));
        }
        are_slow.into_iter().for_each(|is_slow| *is_slow = true);
        self.grace_ends = None;
        Next::GoOn
    }
}
