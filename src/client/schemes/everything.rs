//! Downloading everything: every message, or a basis of the catalogue. No query holds a secret.
//!
//! This is the cheapest scheme on a tiny store, and the capacity schemes reduce to it when K = N.

use vsum_engine::unstable::algebra::FieldExt;

use super::{
    Catalogue, SavedState,
    authentic::or_without,
    download::{State, geometry},
    paths::records,
    traits::{Definition, Draft, Fitted, GroupSource, Options, QueryWriter, Written},
};
use crate::{
    Result, Scheme,
    client::{
        answers::Audit,
        parameters::{Geometry, Parameters},
        wanted::Wanted,
    },
};

pub(super) struct Everything;

impl Definition for Everything {
    fn preference(&self) -> Option<u8> {
        Some(3)
    }

    fn for_sum<'a>(&self, options: Options<'a>) -> Fitted<'a> {
        fit(options)
    }

    fn for_many_sums<'a>(&self, options: Options<'a>) -> Fitted<'a> {
        // Unless all that is fetched is checked, a failure would tell which messages the sums use.
        let parameters = options.parameters;
        Audit::check_room(parameters, parameters.shape.messages() + parameters.sums, false)?;
        self.for_sum(options)
    }

    fn for_groups(&self, _: &Parameters, _: Scheme) -> Result<GroupSource> {
        Ok(GroupSource::WholeStore)
    }
}

struct Writer<'a> {
    parameters: &'a Parameters,
    catalogue: Option<&'a Catalogue>,
    geometry: Geometry,
}

pub(super) fn fit(options: Options) -> Fitted {
    let options = Options { scheme: Scheme::Everything, ..options };
    let Options { parameters, catalogue, tree, .. } = options;
    // The functions of a basis have no hashes, so only a download of the messages can be proven.
    let catalogue = catalogue.filter(|_| parameters.tags == 0);
    if let Some(tree) = tree.filter(|_| catalogue.is_none()) {
        // A proof holds the whole store in memory, and a download without one does not.
        match records::fit(options, tree) {
            Err(_) if parameters.tags == 0 => {}
            proven => return proven.map_err(or_without),
        }
    }
    let geometry = geometry(parameters, catalogue.map(|catalogue| catalogue.basis.len()))?;
    Ok(Box::new(Writer { parameters, catalogue, geometry }))
}

impl QueryWriter for Writer<'_> {
    fn geometry(&self) -> Geometry {
        self.geometry
    }

    fn write(&self, wanted: &Wanted, Draft { manifest, queries, .. }: Draft) -> Result<Written> {
        let Some(catalogue) = self.catalogue else {
            let state = State::of_messages(self.parameters, &wanted.functions()?);
            let audit = Audit::of_messages(manifest, self.parameters);
            return Ok(Written::new(SavedState::Everything(state)).with_audit(audit));
        };
        let field = self.parameters.field();
        let (wanted, scale) = catalogue.find(wanted.weights()?)?;
        let basis = catalogue.functions.select(&catalogue.basis);
        let body = field.pack(basis.elements());
        queries.iter_mut().for_each(|query| query.extend(&body));
        let weights = catalogue.relations.rows().map(|relation| field.mul(scale, relation[wanted]));
        let state = State { rank: Some(basis.height()), weights: weights.enumerate().collect() };
        let audit = Audit::of_functions(manifest, self.parameters, &basis);
        Ok(Written::new(SavedState::Everything(state)).with_audit(audit))
    }
}
