//! What a client keeps between asking and decoding.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use vsum_engine::unstable::{
    algebra::{CodeExt, FieldExt},
    wire::Cut,
};
use zeroize::Zeroizing;

use super::{
    answers::{Assembly, Audit, Expected},
    column::ColumnFormat,
    parameters::{Geometry, MAX_SUMS, Parameters, Tolerance},
    schemes::{SavedState, key_bytes},
};
use crate::{
    Engine, Result, Scheme,
    error::{Hint, Message, Operation, Setting, Value, ensure, error, message},
    manifest::json::{Base64, HexBytes, StoreJson},
};

/// The most that a window's answers and result may take together.
const MAX_WINDOW_BYTES: u128 = if usize::BITS < 64 { 1 << 30 } else { 4 << 30 };
const IMPOSSIBLE: &str = "the secret describes no possible request";

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Secret {
    pub(super) store: StoreJson,
    pub(super) tolerance: Tolerance,
    /// The width of rows is saved and not derived, so that later releases may choose other widths.
    pub(super) width: usize,
    pub(super) queries: Vec<Sent>,
    #[serde(rename = "key")]
    pub(super) state: SavedState,
    /// One for each sum, unless the store has none.
    pub(super) fingerprint: Zeroizing<Base64>,
    /// Empty unless the result is one message with a hash.
    pub(super) hash: Zeroizing<Base64>,
    /// The part of the padded result that is wanted.
    pub(super) bytes: Range<usize>,
    /// If this is set, only so many bytes of each stripe count towards `bytes`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) stripe_bytes: Option<usize>,
    pub(super) column: Option<ColumnFormat>,
    #[serde(rename = "fetched", default, skip_serializing_if = "Option::is_none")]
    pub(super) audit: Option<Audit>,
    /// How many sums there are, if they were asked for as a list. The result has `bytes` of each.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) sums: Option<usize>,
    /// For the sums after the first. They share the labels of `column`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) more_columns: Vec<ColumnFormat>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) tag_keys: Option<Zeroizing<Base64>>,
    /// It is set if the tags are folded.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) tag_width: Option<usize>,
}

/// What ties an answer to its query. Only the one node sees the id, so no other can answer for it.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Sent {
    pub id: HexBytes<16>,
    pub checksum: HexBytes<8>,
}

impl Secret {
    pub(super) fn parameters(&self) -> Result<Parameters> {
        let (shape, code) = self.store.parse()?;
        let sums = self.sums.unwrap_or(1);
        ensure!((1..=MAX_SUMS).contains(&sums), Malformed, "{IMPOSSIBLE}");
        Ok(Parameters { tolerance: self.tolerance, ..Parameters::new(shape, code) })
    }

    /// The same parameters, with this request's sums and tags.
    pub(super) fn narrow(&self, parameters: &Parameters) -> Parameters {
        let is_folded = self.tag_width.is_some();
        parameters
            .for_request(self.sums.unwrap_or(1), [is_folded, self.tag_keys.is_some() && !is_folded])
    }

    /// Whether hashes or tags show any forgery.
    pub(super) fn is_proven(&self) -> bool {
        self.tag_keys.is_some()
            || self.state.has_tree()
            || !self.hash.0.is_empty()
            || self.audit.is_some_and(|audit| audit.hashed)
    }

    /// How to read each result as decimals, if they can be.
    pub(super) fn columns(&self) -> Vec<ColumnFormat> {
        let Some(first) = &self.column else { return Vec::new() };
        let labelled =
            |own: &ColumnFormat| ColumnFormat { label: first.label.clone(), ..own.clone() };
        [first].into_iter().chain(&self.more_columns).map(labelled).collect()
    }

    /// Checks everything that decoding relies on, and gives the sizes.
    pub(super) fn geometry(&self, parameters: &Parameters) -> Result<Geometry> {
        let state = self.state.get();
        let geometry = Geometry { width: self.width, ..state.geometry(parameters)? };
        let code = &parameters.code;
        let room = state.result_room(parameters);
        let symbol = parameters.field().symbol_bytes();
        let rows = geometry.asked as u128 * geometry.outputs as u128
            + (code.need() * geometry.rows) as u128
                * geometry.group as u128
                * parameters.sums as u128;
        ensure!(
            (1..=u32::MAX as usize).contains(&self.width)
                && self.width.is_multiple_of(symbol)
                && rows * geometry.cut(parameters).widest() as u128 <= MAX_WINDOW_BYTES
                && self.queries.len() == code.nodes()
                && self.bytes.start <= self.bytes.end
                && self.bytes.end <= room
                && self.stripe_bytes.is_none_or(|own| own < parameters.shape.stripe_bytes()
                    && self.bytes.end <= code.need() * own)
                && (self.bytes.len() == room || !self.state.has_own_result())
                && (self.column.iter().chain(&self.more_columns))
                    .all(|column| column.fits(self.bytes.len() / symbol))
                && self.has_sound_sums(parameters)
                && self
                    .audit
                    .is_none_or(|audit| audit.is_possible(parameters, state.fetched(parameters))),
            Malformed,
            "{IMPOSSIBLE}"
        );
        self.with_tags(parameters, geometry).ok_or_else(|| error!(Malformed, "{IMPOSSIBLE}"))
    }

    fn has_sound_sums(&self, &Parameters { sums, .. }: &Parameters) -> bool {
        let is_for_sums = !self.state.has_own_result() && self.hash.0.is_empty();
        (self.sums.is_none() || is_for_sums)
            && (sums == 1 || self.state.get().takes_many_sums())
            && self.more_columns.len() == self.column.as_ref().map_or(0, |_| sums - 1)
    }

    /// Adds any folded tags to the sizes, and checks the keys against them.
    fn with_tags(&self, parameters: &Parameters, mut geometry: Geometry) -> Option<Geometry> {
        if let Some(width) = self.tag_width {
            geometry = geometry.with_folded_tags(parameters, width).ok()?;
        }
        let keys = self.tag_keys.as_ref().map_or(&[][..], |keys| &keys.0);
        let is_sound = key_bytes(parameters, geometry, self.state.get().fetched(parameters))
            .ok()?
            == keys.len()
            && self.tag_keys.is_some() == (geometry.tags.count() > 0)
            && parameters.field().holds(keys);
        is_sound.then_some(geometry)
    }

    pub(super) fn assembly<'a>(
        &'a self,
        parameters: &'a Parameters,
        engine: &'a Engine,
        cut: Cut,
    ) -> Result<Box<dyn Assembly + 'a>> {
        self.state.get().assembly(Expected {
            parameters,
            engine,
            cut,
            fingerprint: &self.fingerprint.0,
            hash: &self.hash.0,
            bytes: &self.bytes,
            stripe_bytes: self.stripe_bytes,
            audit: self.audit,
            tag_keys: self.tag_keys.as_ref().map_or(&[], |keys| &keys.0),
        })
    }

    /// For answers that cannot be corrected: whether it is safe to ask again, and what would help.
    pub(super) fn advice(&self, parameters: &Parameters) -> Message {
        let has_hash = !self.hash.0.is_empty();
        let retry = if self.tag_keys.is_some()
            || self.state.get().fails_alike(parameters, has_hash, self.audit)
        {
            message![
                "If the manifest is honest, that did not depend on what was asked for, so it is \
                 safe to ask again. ",
                Operation::Verify,
                " finds a damaged shard",
            ]
        } else {
            message![
                "Do not ask these nodes again because of this, nor tell them: a node can spoil its \
                 answer so that only some functions fail, and would learn about yours. In future, leave out ",
                Setting::Authenticate.off(),
                ", and then no failure depends on the function",
            ]
        };
        let Parameters { code, tolerance, .. } = parameters;
        let more = Tolerance { lying: tolerance.lying + 1, ..*tolerance };
        let least = (code.need() + more.spare()).saturating_add(more.colluding);
        let remedy = if least <= code.nodes() && code.evaluations().is_some() {
            let lying = Hint::Set(Setting::Lying, Value::Number(more.lying as u64));
            message![Scheme::Star.hint(), " ", lying, ", with no catalogue, corrects one more liar"]
        } else {
            format!("to correct one more liar, encode the store on at least {least} nodes").into()
        };
        message![retry, "; ", remedy]
    }
}
