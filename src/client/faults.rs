//! Keeps count of the nodes that failed, against what the request allowed for.

use std::collections::{BTreeMap, BTreeSet};

use super::setting::Tolerance;
use crate::{Error, ErrorKind, Result, error::error};

/// A failure message names this many nodes, and counts the rest.
const NAMED: usize = 8;

/// Which nodes misbehaved in a request that succeeded all the same.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Report {
    /// The nodes whose answers were wrong, and were corrected.
    pub lying: Vec<usize>,
    /// The nodes whose answers were missing, cut short or unreadable, each with the cause.
    pub silent: Vec<(usize, String)>,
}

pub(crate) struct Faults {
    tolerance: Tolerance,
    lying: BTreeSet<usize>,
    silent: BTreeMap<usize, Error>,
    /// How many nodes the current window goes without, only because they are slow.
    pub(super) late: usize,
}

impl Faults {
    pub(super) fn new(tolerance: Tolerance) -> Self {
        Self { tolerance, lying: BTreeSet::new(), silent: BTreeMap::new(), late: 0 }
    }

    pub fn is_out(&self, node: usize) -> bool {
        self.lying.contains(&node) || self.silent.contains_key(&node)
    }

    /// How many more nodes may fail in any way. A liar may also keep silent.
    fn room(&self) -> Option<usize> {
        (self.tolerance.lying + self.tolerance.silent)
            .checked_sub(self.lying.len() + self.silent.len())
    }

    /// How many slow nodes a window may go without, and still withstand the liars allowed for.
    pub fn may_skip(&self) -> usize {
        self.tolerance.silent.saturating_sub(self.silent.len())
    }

    /// How many more liars may be named.
    pub(super) fn may_accuse(&self) -> usize {
        let room = self.room().unwrap_or(0).saturating_sub(self.late);
        room.min(self.tolerance.lying - self.lying.len())
    }

    pub(super) fn accuse(&mut self, node: usize) {
        self.lying.insert(node);
    }

    /// Gives up on a node.
    pub fn silence(&mut self, node: usize, cause: Error) {
        if !self.is_out(node) {
            self.silent.insert(node, cause);
        }
    }

    /// Fails, naming the nodes, if too many are out.
    pub fn check(&self) -> Result<()> {
        if self.room().is_some() {
            return Ok(());
        }
        let allowed = self.tolerance.lying + self.tolerance.silent;
        let causes = self.silent.iter().map(|(node, cause)| format!("node {node}: {cause}"));
        let lies = self.lying.iter().map(|node| format!("node {node}: its answer is wrong"));
        let mut faults: Vec<_> = causes.chain(lies).collect();
        let count = faults.len();
        if count > NAMED {
            faults.splice(NAMED.., [format!("and {} more", count - NAMED)]);
        }
        // With no allowance, the first cause is the cause.
        let first = self.silent.values().next().filter(|_| allowed == 0);
        let message =
            format!("{} ({count} failed, and the request allows for {allowed})", faults.join("; "));
        Err(Error::new(first.map_or(ErrorKind::Faulty, Error::kind), message))
    }

    /// The error for answers that are wrong in a way that cannot be put right.
    pub(super) fn beyond_repair(&self, evidence: &str) -> Error {
        let allowed = self.tolerance.lying;
        error!(
            Faulty,
            "{evidence}, so more than the {allowed} lying nodes allowed for gave wrong answers: \
             verify the shards, or allow for more"
        )
    }

    pub(super) fn report(self) -> Report {
        let silent = self.silent.into_iter().map(|(node, cause)| (node, cause.to_string()));
        Report { lying: self.lying.into_iter().collect(), silent: silent.collect() }
    }
}
