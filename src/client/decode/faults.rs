//! Keeps count of the nodes that failed, against what the request allowed for.

use std::collections::{BTreeMap, BTreeSet};

use super::Decoder;
use crate::{Error, ErrorKind, Result, client::setting::Tolerance, error::error};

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

impl Report {
    /// Adds the nodes that misbehaved in a further request.
    #[cfg(feature = "store")]
    pub(crate) fn merge(&mut self, more: Self) {
        self.lying.extend(more.lying);
        self.lying.sort_unstable();
        self.lying.dedup();
        self.silent.extend(more.silent);
        self.silent.sort_by_key(|(node, _)| *node);
        self.silent.dedup_by_key(|(node, _)| *node);
    }
}

pub(crate) struct Faults {
    tolerance: Tolerance,
    lying: BTreeSet<usize>,
    silent: BTreeMap<usize, Error>,
    /// The advice to give if the answers are wrong and cannot be corrected.
    advice: String,
}

impl Faults {
    pub fn new(decoder: &Decoder) -> Self {
        Self {
            tolerance: decoder.setting.tolerance,
            lying: BTreeSet::new(),
            silent: BTreeMap::new(),
            advice: advice(decoder),
        }
    }

    /// Whether a node is known to be silent or lying, so that its answer is no longer used.
    pub fn is_out(&self, node: usize) -> bool {
        self.lying.contains(&node) || self.silent.contains_key(&node)
    }

    /// How many more nodes may fail in any way, or `None` if too many already have. The allowance
    /// for lying nodes covers silent ones too.
    fn room(&self) -> Option<usize> {
        (self.tolerance.lying + self.tolerance.silent)
            .checked_sub(self.lying.len() + self.silent.len())
    }

    /// How many more liars the request can correct.
    pub(super) fn may_accuse(&self) -> usize {
        self.room().unwrap_or(0).min(self.tolerance.lying - self.lying.len())
    }

    pub(super) fn accuse(&mut self, node: usize) {
        self.lying.insert(node);
    }

    /// Counts a node as silent from now on.
    pub fn silence(&mut self, node: usize, cause: Error) {
        if !self.is_out(node) {
            self.silent.insert(node, cause);
        }
    }

    /// Fails, naming the nodes, if too many are out.
    pub fn check(&self) -> Result<()> {
        // If the client cancelled, report that and blame no node.
        if let Some(cause) = self.silent.values().find(|cause| cause.kind() == ErrorKind::Cancelled)
        {
            return Err(cause.clone());
        }
        if self.room().is_some() {
            return Ok(());
        }
        let allowed = self.tolerance.lying + self.tolerance.silent;
        let count = self.silent.len() + self.lying.len();
        let message =
            format!("{} ({count} failed, and the request allows for {allowed})", self.describe());
        let first = self.silent.values().next();
        // If no failure was allowed for, the first is the whole cause, so the error takes its kind.
        let kind = first.filter(|_| allowed == 0).map_or(ErrorKind::Faulty, Error::kind);
        let is_stale = self.silent.values().any(|cause| cause.kind() == ErrorKind::Stale);
        let kind = if is_stale { ErrorKind::Stale } else { kind };
        let error = Error::new(kind, message).blaming(self.nodes_out());
        Err(first.into_iter().cloned().fold(error, Error::caused_by))
    }

    fn nodes_out(&self) -> Vec<usize> {
        let nodes: BTreeSet<_> = self.silent.keys().chain(&self.lying).copied().collect();
        nodes.into_iter().collect()
    }

    /// The error for answers that are wrong in a way that cannot be put right.
    pub fn beyond_repair(&self, evidence: &str) -> Error {
        let Self { tolerance: Tolerance { lying, .. }, advice, .. } = self;
        let out = match self.describe() {
            faults if faults.is_empty() => faults,
            faults => format!(" (already out: {faults})"),
        };
        error!(
            Faulty,
            "{evidence}, so more nodes gave wrong answers than can be corrected with {lying} lying \
             allowed for{out}. {advice}"
        )
        .blaming(self.nodes_out())
    }

    /// The nodes that are out, each with its cause.
    fn describe(&self) -> String {
        let causes = self.silent.iter().map(|(node, cause)| format!("node {node}: {cause}"));
        let lies = self.lying.iter().map(|node| format!("node {node}: its answer is wrong"));
        let mut faults: Vec<_> = causes.chain(lies).collect();
        let count = faults.len();
        if count > NAMED {
            faults.splice(NAMED.., [format!("and {} more", count - NAMED)]);
        }
        faults.join("; ")
    }

    pub fn report(self) -> Report {
        let silent = self.silent.into_iter().map(|(node, cause)| (node, cause.to_string()));
        Report { lying: self.lying.into_iter().collect(), silent: silent.collect() }
    }
}

/// Says whether it is safe to ask again, and what would help with this store's code.
fn advice(Decoder { secret, setting, .. }: &Decoder) -> String {
    let retry = if secret.fails_alike(setting) {
        "That did not depend on what was asked for, so it is safe to ask again. `vsum verify` finds \
         a damaged shard"
    } else {
        "Do not ask these nodes again because of this, nor tell them: a node can spoil its answer \
         so that only some functions fail, and would learn about yours. In future, use --scheme \
         star from the start, where no failure depends on the function"
    };
    let Tolerance { colluding, lying, silent } = setting.tolerance;
    let more = Tolerance { colluding, lying: lying + 1, silent };
    let least = (setting.code.need() + more.spare()).saturating_add(colluding);
    let remedy = if least <= setting.code.nodes() && setting.code.evaluations().is_some() {
        format!("--scheme star --lying {}, with no catalogue, corrects one more liar", more.lying)
    } else {
        format!("to correct one more liar, encode the store on at least {least} nodes")
    };
    format!("{retry}; {remedy}")
}
