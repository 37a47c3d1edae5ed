//! The sizes and the decoding of a download, which the scheme `everything` and look-ups in small stores share.

use serde::{Deserialize, Serialize};
use vsum_engine::unstable::{
    algebra::{CodeExt, FieldExt},
    wire::Kind,
};
use zeroize::{Zeroize, ZeroizeOnDrop, Zeroizing};

use super::traits::DecodingState;
use crate::{
    Code, Result, Scheme,
    client::{
        answers::{Audit, Feed, Window, WindowDecoder, WordDecoder},
        parameters::{Geometry, MAX_WEIGHTS, Parameters},
        wanted::Weights,
    },
    error::ensure,
};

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
    pub(super) rank: Option<usize>,
    /// The function, as weights of what was downloaded. The indices count on through any further sums.
    pub(super) weights: Vec<(usize, u64)>,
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
