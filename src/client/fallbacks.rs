//! The settings that stand in for a client's own when nodes are down or lack a scheme.

use super::{Privacy, schemes::Options, wanted::Demand};
use crate::{Client, Function, Scheme, query::Kind};

impl Client<'_> {
    /// The settings to try in turn if a node does not take a query of this kind.
    ///
    /// Any node can claim that, so they must not lead to a scheme in which a failure can depend on
    /// the message. No scheme is such for several messages or keys, and for one only `star` will do.
    pub(crate) fn fallbacks(&self, function: &Function, kind: Kind) -> Vec<Privacy> {
        let without_bins = || {
            let demand = function.demand(self.manifest).ok()?;
            let parameters = self.parameters_for(demand);
            let options = self.options(&parameters, demand, None);
            let (scheme, _) = Options { nodes_have_bins: false, ..options }.choose().ok()?;
            Some(Privacy { scheme, ..self.privacy })
        };
        let basic_star = || {
            let star = self.clone().scheme(Scheme::Star).basic_queries();
            star.costs(function).is_ok().then_some(star.privacy)
        };
        match (self.privacy.scheme, kind) {
            (Scheme::Auto, Kind::Bins) => without_bins().into_iter().chain(basic_star()).collect(),
            (Scheme::Auto | Scheme::Star, Kind::Parts) => basic_star().into_iter().collect(),
            _ => Vec::new(),
        }
    }

    /// The settings that do without as many nodes as the code can spare, if that is more than the client's own.
    ///
    /// Any node can seem to be down. So, as with [`Client::fallbacks`], `Auto` leads to `star` for one message
    /// or a sum.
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
        let costs = match demand {
            Demand::Keys(batch) => client.lookup_costs(batch.keys),
            _ => client.costs(function),
        };
        costs.is_ok().then_some(client.privacy)
    }
}
