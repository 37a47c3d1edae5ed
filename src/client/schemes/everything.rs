//! Downloading everything: every message, or a basis of the catalogue. No query holds a secret.
//!
//! This is the cheapest scheme on a tiny store, and the capacity schemes reduce to it when K = N.

use serde::{Deserialize, Serialize};
use zeroize::{Zeroize, ZeroizeOnDrop, Zeroizing};

use super::{
    Catalogue, SavedState,
    authentic::or_without,
    paths::records,
    traits::{
        DecodingState, Definition, Draft, Fitted, GroupSource, Options, QueryWriter, Written,
    },
};
use crate::{
    Code, Result, Scheme,
    client::{
        answers::{Audit, Feed, Window, WindowDecoder, WordDecoder},
        parameters::{Geometry, MAX_WEIGHTS, Parameters},
        wanted::{Wanted, Weights},
    },
    error::ensure,
    query::Kind,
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

/// The sizes of a request for a basis of this rank, or with `None` for all the messages.
pub(crate) fn geometry(parameters: &Parameters, rank: Option<usize>) -> Result<Geometry> {
    let code = &parameters.code;
    let messages = parameters.shape.messages();
    let asked = code.need().saturating_add(parameters.tolerance.spare());
    let outputs = rank.unwrap_or(messages);
    ensure!(
        asked <= code.nodes(),
        Invalid,
        "a {code} code has fewer than the K + 2 * lying + silent = {asked} nodes needed"
    );
    ensure!(
        parameters.tolerance.lying == 0 || code.evaluations().is_some(),
        Invalid,
        "liars can be found only in a Reed-Solomon, Cauchy or zfec code, not with a custom generator"
    );
    // One sum is too small to count beside all that is fetched.
    let more_sums = (parameters.sums - 1) * code.need();
    let width = parameters.dense_width(outputs.saturating_mul(2 * asked).saturating_add(more_sums));
    let dense = Geometry { asked, ..Geometry::dense(parameters, 1, width, outputs) };
    let whole = Geometry {
        kind: Kind::Everything,
        body_bytes: 0,
        terms: messages as u128,
        work: 0.0,
        ..dense
    };
    if rank.is_some() { dense } else { whole }.admitted(parameters)
}

#[derive(Clone, Serialize, Deserialize, Zeroize, ZeroizeOnDrop)]
#[serde(deny_unknown_fields)]
pub(crate) struct State {
    /// The size of the basis, if one was asked for.
    rank: Option<usize>,
    /// The function, as weights of what was downloaded. The indices count on through any further sums.
    weights: Vec<(usize, u64)>,
}

impl State {
    /// For a download of every message.
    pub(super) fn of_messages(parameters: &Parameters, functions: &[Weights]) -> Self {
        let messages = parameters.shape.messages();
        // A vector that grew would leave copies behind.
        let mut weights = Vec::with_capacity(functions.iter().map(|own| own.len()).sum());
        for (sum, own) in functions.iter().enumerate() {
            weights.extend(own.iter().map(|&(message, weight)| (sum * messages + message, weight)));
        }
        Self { rank: None, weights }
    }
}

impl DecodingState for State {
    fn scheme(&self) -> Scheme {
        Scheme::Everything
    }

    fn geometry(&self, parameters: &Parameters) -> Result<Geometry> {
        let order = parameters.field().order();
        let outputs = self.fetched(parameters);
        ensure!(
            outputs <= parameters.shape.messages()
                && parameters.sums <= MAX_WEIGHTS / parameters.shape.messages()
                && self
                    .weights
                    .iter()
                    .all(|&(index, weight)| index < parameters.sums * outputs && weight < order),
            Malformed,
            "the secret is not one for this store"
        );
        geometry(parameters, self.rank)
    }

    fn fails_alike(&self, _: &Parameters, has_hash: bool, audit: Option<Audit>) -> bool {
        audit.is_some_and(|audit| audit.hashed || !has_hash)
    }

    fn takes_many_sums(&self) -> bool {
        self.rank.is_none()
    }

    fn fetched(&self, parameters: &Parameters) -> usize {
        self.rank.unwrap_or(parameters.shape.messages())
    }

    fn weights(&self, parameters: &Parameters) -> Option<Zeroizing<Vec<u8>>> {
        let field = parameters.field();
        let count = parameters.sums * self.fetched(parameters);
        let mut symbols = Zeroizing::new(vec![0; count * field.symbol_bytes()]);
        self.weights.iter().for_each(|&(output, weight)| field.set(&mut symbols, output, weight));
        Some(symbols)
    }

    fn decoder(&self, parameters: &Parameters) -> Result<Box<dyn WindowDecoder>> {
        Ok(decoder(&parameters.code))
    }
}

pub(crate) fn decoder(code: &Code) -> Box<dyn WindowDecoder> {
    let word = WordDecoder::new(code.generator().clone(), code.evaluations(), 0..code.need());
    Box::new(StripeDecoder(word))
}

/// Decodes every message, wanted or not, so that a liar is caught whichever one it spoils.
struct StripeDecoder(WordDecoder);

impl WindowDecoder for StripeDecoder {
    fn decode(&mut self, feed: &mut Feed, window: Window) -> Result<()> {
        let bytes = window.stripes[0].len();
        feed.advance(bytes)?;
        let (answers, faults) = feed.heard();
        if bytes > 0 {
            self.0.decode(window.engine, &answers, window.stripes, faults)
        } else {
            Ok(())
        }
    }
}
