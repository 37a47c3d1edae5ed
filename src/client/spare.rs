//! The settings that stand in for a client's own when nodes are down.

use super::{Privacy, wanted::Demand};
use crate::{Client, Function, Scheme};

impl Client<'_> {
    /// The settings that do without as many nodes as the code can spare, if that is more than the client's own.
    ///
    /// Any node can seem to be down. So for one message or a sum, `Auto` leads to `star`, in which no
    /// failure depends on the function even without tags.
    pub(crate) fn with_fewest_nodes(&self, function: &Function) -> Option<Privacy> {
        let (code, demand) = (&self.parameters.code, function.demand(self.manifest).ok()?);
        let silent = self.privacy.most_silent(code.nodes(), code.need());
        if silent == self.privacy.silent || self.catalogue.is_some() {
            return None;
        }
        let scheme = match (self.privacy.scheme, demand) {
            (Scheme::Auto, Demand::Message | Demand::Sum) => Scheme::Star,
            (scheme, _) => scheme,
        };
        let client = self.clone().scheme(scheme).silent(silent);
        let is_possible = match demand {
            Demand::Keys(batch) => client.lookup_costs(batch.count).is_ok(),
            // Any number of messages can be divided among requests.
            Demand::Messages(_) => client.costs(&Function::messages([0, 0])).is_ok(),
            _ => client.costs(function).is_ok(),
        };
        is_possible.then_some(client.privacy)
    }
}
