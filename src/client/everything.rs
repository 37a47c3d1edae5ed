//! Downloading everything: every message, or a basis of the catalogue. No query holds a secret.
//!
//! It is the cheapest way on a tiny store, and what the capacity schemes come to when K = N.

use serde::{Deserialize, Serialize};
use zeroize::{Zeroize, ZeroizeOnDrop, Zeroizing};

use super::{
    catalogue::Catalogue,
    faults::Faults,
    setting::{Geometry, Setting},
    window::{Window, WindowDecoder},
    word::WordDecoder,
};
use crate::{
    Field, Result,
    engine::Buffer,
    error::ensure,
    query::{Kind, dense_width},
};

/// The sizes for a basis of this rank, or for all the messages.
pub(super) fn geometry(setting: &Setting, rank: Option<usize>) -> Result<Geometry> {
    let (code, messages) = (&setting.code, setting.shape.messages());
    let (asked, outputs) =
        (code.need().saturating_add(setting.tolerance.spare()), rank.unwrap_or(messages));
    ensure!(
        asked <= code.nodes(),
        Invalid,
        "a {code} code has fewer than the K + 2 * lying + silent = {asked} nodes needed"
    );
    ensure!(
        setting.tolerance.lying == 0 || code.multipliers().is_some(),
        Invalid,
        "liars can be found only in a Reed-Solomon or Cauchy code, not with a custom generator"
    );
    let width = dense_width(setting.shape, outputs * 2 * asked);
    let dense = Geometry { asked, ..Geometry::dense(setting, 1, width, outputs) };
    let whole = Geometry {
        kind: Kind::Everything,
        body_bytes: 0,
        terms: messages as u128,
        work: 0.0,
        ..dense
    };
    if rank.is_some() { dense } else { whole }.admitted(setting)
}

#[derive(Clone, Serialize, Deserialize, Zeroize, ZeroizeOnDrop)]
#[serde(deny_unknown_fields)]
pub(super) struct Key {
    /// The size of the basis, if one was asked for.
    rank: Option<usize>,
    /// The function, as weights of what was downloaded.
    weights: Vec<(usize, u64)>,
}

impl Key {
    pub fn of_messages(weights: &[(usize, u64)]) -> Self {
        Self { rank: None, weights: weights.to_vec() }
    }

    /// Asks each node for the catalogue's basis.
    pub fn of_basis(
        catalogue: &Catalogue,
        (wanted, scale): (usize, u64),
        queries: &mut [Vec<u8>],
    ) -> Self {
        let field = catalogue.functions.field();
        let body = field.pack(catalogue.functions.select(&catalogue.basis).elements());
        queries.iter_mut().for_each(|query| query.extend(&body));
        let weights = catalogue.relations.rows().map(|relation| field.mul(scale, relation[wanted]));
        Self { rank: Some(catalogue.basis.len()), weights: weights.enumerate().collect() }
    }

    pub fn geometry(&self, setting: &Setting) -> Result<Geometry> {
        let (order, outputs) =
            (setting.field().order(), self.rank.unwrap_or(setting.shape.messages()));
        ensure!(
            outputs <= setting.shape.messages()
                && self.weights.iter().all(|&(index, weight)| index < outputs && weight < order),
            Malformed,
            "the secret is not one for this store"
        );
        geometry(setting, self.rank)
    }

    pub fn decoder(&self, setting: &Setting) -> Box<dyn WindowDecoder> {
        let (code, outputs) = (&setting.code, self.rank.unwrap_or(setting.shape.messages()));
        let mut weights = Zeroizing::new(vec![0; outputs * code.field().symbol_bytes()]);
        self.weights
            .iter()
            .for_each(|&(output, weight)| code.field().set(&mut weights, output, weight));
        Box::new(Combiner {
            field: code.field(),
            weights,
            need: code.need(),
            word: WordDecoder::new(code.generator().clone(), code.multipliers(), 0..code.need()),
            stripes: Buffer::default(),
            result: Buffer::default(),
        })
    }
}

struct Combiner {
    field: Field,
    /// A symbol for each sum that comes, so that the time taken does not show which are zero.
    weights: Zeroizing<Vec<u8>>,
    need: usize,
    word: WordDecoder,
    stripes: Buffer,
    result: Buffer,
}

impl WindowDecoder for Combiner {
    /// Decodes all that came before weighing it, so that who is caught lying tells nothing.
    fn decode(&mut self, window: Window, faults: &mut Faults) -> Result<&[u8]> {
        let Window { engine, answers, width } = window;
        let result = self.result.reuse(self.need * width);
        result.fill(0);
        let Some(bytes) =
            answers.iter().flatten().map(|answer| answer.len()).find(|&bytes| bytes > 0)
        else {
            return Ok(result);
        };
        let mut stripes: Vec<_> = self.stripes.reuse(self.need * bytes).chunks_mut(bytes).collect();
        self.word.decode(engine, answers, &mut stripes, faults)?;
        for (stripe, output) in stripes.iter().zip(result.chunks_mut(width)) {
            engine.weigh(self.field, &self.weights, stripe, output);
        }
        Ok(result)
    }
}
