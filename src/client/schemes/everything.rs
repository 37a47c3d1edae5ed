//! Downloading everything: every message, or a basis of the catalogue. No query holds a secret.
//!
//! It is the cheapest way on a tiny store, and what the capacity schemes come to when K = N.

use serde::{Deserialize, Serialize};
use zeroize::{Zeroize, ZeroizeOnDrop, Zeroizing};

use super::{Catalogue, Hiding, Method, Undo};
use crate::{
    Code, Result, Scheme,
    client::{
        decode::{Audit, Feed, Window, WindowDecoder, WordDecoder},
        setting::{Geometry, Setting},
    },
    error::ensure,
    query::Kind,
};

struct Everything<'a> {
    setting: &'a Setting,
    catalogue: Option<&'a Catalogue>,
    geometry: Geometry,
}

pub(super) fn fit<'a>(
    setting: &'a Setting,
    catalogue: Option<&'a Catalogue>,
) -> Result<Box<dyn Method + 'a>> {
    let geometry = geometry(setting, catalogue.map(|catalogue| catalogue.basis.len()))?;
    Ok(Box::new(Everything { setting, catalogue, geometry }))
}

impl Method for Everything<'_> {
    fn geometry(&self) -> Geometry {
        self.geometry
    }

    fn hide(
        &self,
        Hiding { manifest, weights, queries, .. }: Hiding,
    ) -> Result<(super::Key, Option<Audit>)> {
        let Some(catalogue) = self.catalogue else {
            let key = Key { rank: None, weights: weights.to_vec() };
            return Ok((super::Key::Everything(key), Audit::of_messages(manifest, self.setting)));
        };
        let field = self.setting.field();
        let (wanted, scale) = catalogue.find(weights)?;
        let basis = catalogue.functions.select(&catalogue.basis);
        let body = field.pack(basis.elements());
        queries.iter_mut().for_each(|query| query.extend(&body));
        let weights = catalogue.relations.rows().map(|relation| field.mul(scale, relation[wanted]));
        let key = Key { rank: Some(basis.height()), weights: weights.enumerate().collect() };
        Ok((super::Key::Everything(key), Audit::of_functions(manifest, self.setting, &basis)))
    }
}

/// The sizes of a request for a basis of this rank, or with `None` for all the messages.
pub(crate) fn geometry(setting: &Setting, rank: Option<usize>) -> Result<Geometry> {
    let code = &setting.code;
    let messages = setting.shape.messages();
    let asked = code.need().saturating_add(setting.tolerance.spare());
    let outputs = rank.unwrap_or(messages);
    ensure!(
        asked <= code.nodes(),
        Invalid,
        "a {code} code has fewer than the K + 2 * lying + silent = {asked} nodes needed"
    );
    ensure!(
        setting.tolerance.lying == 0 || code.evaluations().is_some(),
        Invalid,
        "liars can be found only in a Reed-Solomon, Cauchy or zfec code, not with a custom generator"
    );
    let width = setting.dense_width(outputs.saturating_mul(2 * asked));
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
pub(crate) struct Key {
    /// The size of the basis, if one was asked for.
    rank: Option<usize>,
    /// The function, as weights of what was downloaded.
    weights: Vec<(usize, u64)>,
}

impl Undo for Key {
    fn scheme(&self) -> Scheme {
        Scheme::Everything
    }

    fn geometry(&self, setting: &Setting) -> Result<Geometry> {
        let order = setting.field().order();
        let outputs = self.fetched(setting);
        ensure!(
            outputs <= setting.shape.messages()
                && self.weights.iter().all(|&(index, weight)| index < outputs && weight < order),
            Malformed,
            "the secret is not one for this store"
        );
        geometry(setting, self.rank)
    }

    fn fails_alike(&self, _: &Setting, has_hash: bool, audit: Option<Audit>) -> bool {
        audit.is_some_and(|audit| audit.hashed || !has_hash)
    }

    fn fetched(&self, setting: &Setting) -> usize {
        self.rank.unwrap_or(setting.shape.messages())
    }

    fn weights(&self, setting: &Setting) -> Option<Zeroizing<Vec<u8>>> {
        let field = setting.field();
        let mut symbols = Zeroizing::new(vec![0; self.fetched(setting) * field.symbol_bytes()]);
        self.weights.iter().for_each(|&(output, weight)| field.set(&mut symbols, output, weight));
        Some(symbols)
    }

    fn decoder(&self, setting: &Setting) -> Result<Box<dyn WindowDecoder>> {
        Ok(decoder(&setting.code))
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
