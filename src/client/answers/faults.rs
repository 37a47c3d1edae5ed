//! Keeps count of the nodes that failed, against what the request allowed for.

use std::collections::{BTreeMap, BTreeSet};

use crate::{
    Error, ErrorKind, Result,
    client::parameters::Tolerance,
    error::{ErrorExt, Message, Note, error, joined, message},
};

/// A failure message names this many nodes, and counts the rest.
const NAMED: usize = 8;

/// Which nodes misbehaved in a request that succeeded all the same.
#[derive(Debug, Clone, Default, Eq)]
#[non_exhaustive]
pub struct Report {
    /// The nodes whose answers were wrong, and were corrected.
    pub lying: Vec<usize>,
    /// The nodes whose answers were missing, cut short or unreadable, each with the cause.
    pub silent: Vec<(usize, String)>,
    /// The same causes, with their hints.
    causes: BTreeMap<usize, Message>,
}

impl PartialEq for Report {
    fn eq(&self, other: &Self) -> bool {
        (&self.lying, &self.silent) == (&other.lying, &other.silent)
    }
}

impl Report {
    fn new(lying: BTreeSet<usize>, causes: BTreeMap<usize, Message>) -> Self {
        let silent = causes.iter().map(|(&node, cause)| (node, cause.to_string())).collect();
        Self { lying: lying.into_iter().collect(), silent, causes }
    }

    /// Why a node's answer is missing, if it is.
    pub fn cause_of_silence(&self, node: usize) -> Option<&Message> {
        self.causes.get(&node)
    }

    /// A warning for each node that misbehaved. The result has passed its checks all the same.
    pub fn notes(&self) -> impl Iterator<Item = Note> {
        let lie = |node| format!("node {node} lied: its wrong answer was corrected").into();
        let silence = |(node, cause)| message![format!("node {node} was silent: "), cause];
        self.lying.iter().map(lie).chain(self.causes.iter().map(silence)).map(Note::warning)
    }

    /// The nodes that misbehaved in this request or in a later one, each with its first cause.
    pub(crate) fn merged(self, mut later: Self) -> Self {
        later.causes.extend(self.causes);
        let mut lying = BTreeSet::new();
        lying.extend(self.lying.into_iter().chain(later.lying));
        Self::new(lying, later.causes)
    }
}

pub(crate) struct Faults {
    tolerance: Tolerance,
    lying: BTreeSet<usize>,
    silent: BTreeMap<usize, Error>,
    /// The advice to give if the answers are wrong and cannot be corrected.
    advice: Message,
}

impl Faults {
    pub fn new(tolerance: Tolerance) -> Self {
        let advice = Message::default();
        Self { tolerance, lying: BTreeSet::new(), silent: BTreeMap::new(), advice }
    }

    pub fn with_advice(self, advice: Message) -> Self {
        Self { advice, ..self }
    }

    /// Whether a node is known to be silent or lying, so that its answer is no longer used.
    pub fn is_out(&self, node: usize) -> bool {
        self.lying.contains(&node) || self.silent.contains_key(&node)
    }

    /// How many more nodes may fail in any way, or `None` if too many already have.
    fn room(&self) -> Option<usize> {
        self.tolerance.failures().checked_sub(self.lying.len() + self.silent.len())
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
        let allowed = self.tolerance.failures();
        let count = self.silent.len() + self.lying.len();
        let counts = format!(" ({count} failed, and the request allows for {allowed})");
        Err(self.blame(message![self.describe(), counts]))
    }

    /// An error that the nodes which are out have caused.
    pub fn blame(&self, message: Message) -> Error {
        let first = self.silent.values().next();
        let kind = match first {
            // The caller may try another version, so it must learn that some node lacks this one.
            _ if self.silent.values().any(|cause| cause.kind() == ErrorKind::Stale) => {
                ErrorKind::Stale
            }
            // If no failure was allowed for, the first is the whole cause.
            Some(cause) if self.tolerance.failures() == 0 => cause.kind(),
            _ => ErrorKind::Faulty,
        };
        let error = Error::new(kind, message).blaming(self.nodes_out());
        match first {
            Some(cause) => error.caused_by(cause.clone()),
            None => error,
        }
    }

    fn nodes_out(&self) -> Vec<usize> {
        let mut nodes = self.lying.clone();
        nodes.extend(self.silent.keys());
        nodes.into_iter().collect()
    }

    /// The error for answers that are wrong in a way that cannot be put right.
    pub fn beyond_repair(&self, evidence: &str) -> Error {
        let lying = self.tolerance.lying;
        let mut finding = message![format!(
            "{evidence}, so more nodes gave wrong answers than can be corrected with {lying} lying \
             allowed for"
        )];
        let nodes = self.nodes_out();
        if !nodes.is_empty() {
            finding = message![finding, " (already out: ", self.describe(), ")"];
        }
        error!(Faulty, [finding, ". ", &self.advice]).blaming(nodes)
    }

    /// The nodes that are out, each with its cause.
    pub fn describe(&self) -> Message {
        let silence =
            |(node, cause): (_, &Error)| message![format!("node {node}: "), cause.message()];
        let lie = |node| format!("node {node}: its answer is wrong").into();
        let named = self.silent.iter().map(silence).chain(self.lying.iter().map(lie)).take(NAMED);
        let rest = (self.silent.len() + self.lying.len()).saturating_sub(NAMED);
        joined(named.chain((rest > 0).then(|| format!("and {rest} more").into())), "; ")
    }

    pub fn report(self) -> Report {
        let mut causes = BTreeMap::new();
        causes.extend(self.silent.iter().map(|(&node, cause)| (node, cause.message().clone())));
        Report::new(self.lying, causes)
    }
}
