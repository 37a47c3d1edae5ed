//! A client's settings, as one value that does not depend on a store.

use super::{
    Scheme,
    parameters::{Parameters, Tolerance},
};

/// How to hide a request, and which faults of the nodes to allow for.
///
/// [`Client::with_privacy`](crate::Client::with_privacy) takes all of these at once. Each field has
/// a method of the same name on [`Client`](crate::Client), which says more about it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Privacy {
    /// Default: [`Scheme::Auto`].
    pub scheme: Scheme,
    /// How many nodes may pool their queries (T). Default: 1.
    pub colluding: usize,
    /// How many nodes may answer wrongly (B). Default: 0.
    pub lying: usize,
    /// How many more nodes may not answer (U). Default: 0.
    pub silent: usize,
    /// The most multiplies for each stored symbol that `Auto` may ask of a node. Default: 32.
    pub max_work: u32,
    /// The bytes that decoding may take. Default: 256 MiB.
    pub max_memory: usize,
    /// Whether look-up queries are ruled out. Default: no.
    pub basic_queries: bool,
    /// Whether to catch up to T nodes that forge a result. Default: yes.
    pub authenticate: bool,
}

impl Default for Privacy {
    fn default() -> Self {
        let Tolerance { colluding, lying, silent } = Tolerance::default();
        Self {
            scheme: Scheme::Auto,
            colluding,
            lying,
            silent,
            max_work: 32,
            max_memory: Parameters::DEFAULT_MEMORY,
            basic_queries: false,
            authenticate: true,
        }
    }
}

impl Privacy {
    /// How many nodes must answer a request with these settings, on a code of which any `need` shards
    /// hold the data. That is K + T + 2B, since privacy takes answers beyond those that hold the data.
    ///
    /// ```
    /// assert_eq!(vsum::client::Privacy::default().nodes_needed(2), 3);
    /// ```
    pub fn nodes_needed(&self, need: usize) -> usize {
        let hiding = if self.scheme == Scheme::Everything { 0 } else { self.colluding };
        need.saturating_add(hiding).saturating_add(self.lying.saturating_mul(2))
    }

    /// How many of a code's nodes a request can do without. It is at least the number asked for.
    pub(crate) fn most_silent(&self, nodes: usize, need: usize) -> usize {
        let is_fixed = matches!(self.scheme, Scheme::Listed | Scheme::Mixed);
        let spare = if is_fixed { 0 } else { nodes.saturating_sub(self.nodes_needed(need)) };
        spare.max(self.silent)
    }

    pub(crate) fn tolerance(&self) -> Tolerance {
        Tolerance { colluding: self.colluding, lying: self.lying, silent: self.silent }
    }
}
