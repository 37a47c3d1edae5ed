//! Tags, which expose a forged result. `docs/privacy.md` has the argument.
//!
//! A tag is one more sum for a node. Each of its coefficients is a fresh mask, plus a weight times a secret,
//! uniform *key*. So the node's answer is the masks' noise, plus each key times the node's own coded copy of a row
//! of a result. The client takes the second part away, and checks that only noise is left. T nodes know nothing of
//! the keys, so if they change a result, they cannot tell how to change their tags to match.
//!
//! Tags do not depend on how the result was fetched. *Folded* ones go beside any dense query or v-sums. A group of
//! messages is short already, so where `star` fetches groups its tags are simply further rounds.

use vsum_engine::unstable::wire::{TagShape, row_width, tags};

use super::{
    masks::{MaskWriter, Signal},
    parameters::{Parameters, checked_nodes},
    wanted::Weights,
};
use crate::{Engine, Field, Result, error::ensure};

/// The keys are held in memory, and saved in the secret.
const MAX_KEY_BYTES: u128 = 256 << 20;
/// A node is slower on narrower rows. So a tag is widened towards this, while all of them stay within
/// [`SMALL_SHARE`] of a stripe.
const FAST_WIDTH: usize = 32 << 10;
const SMALL_SHARE: usize = 64;
/// Narrower rows would cost more time than their bytes are worth.
const LEAST_WIDTH: usize = 1 << 10;

/// The width of folded tags. They move the fewest bytes where a tag is as long as its coefficients.
pub(super) fn best_width(&Parameters { shape, tags, .. }: &Parameters) -> usize {
    let (stripe, symbol) = (shape.stripe_bytes(), shape.field().symbol_bytes());
    let balanced = (stripe as u64 * shape.messages() as u64 * symbol as u64).isqrt() as usize;
    let affordable = (stripe / (SMALL_SHARE * tags)).clamp(LEAST_WIDTH, FAST_WIDTH);
    let aim = balanced.max(affordable);
    match (stripe + aim / 2) / aim {
        0 | 1 => stripe,
        // Rounding down may take off up to 512 bytes, and must not leave a sliver for one more row.
        rows => row_width(shape, 1, usize::MAX, stripe.div_ceil(rows) + 511).min(stripe),
    }
}

/// The width of a dense query's windows, which could be `widest`. It is no wider than a row of any folded tags, so
/// that a node can compute those in the same products.
pub(super) fn window_width(parameters: &Parameters, widest: usize) -> usize {
    if parameters.tags > 0 { widest.min(best_width(parameters)) } else { widest }
}

/// A request's keys: a symbol for each sum, tag, node and row, with the row changing fastest.
#[derive(Clone, Copy)]
pub(crate) struct KeyLayout {
    pub field: Field,
    pub tags: usize,
    pub nodes: usize,
    pub rows: usize,
}

impl KeyLayout {
    pub(super) fn folded(parameters: &Parameters, shape: TagShape) -> Self {
        let (field, nodes) = (parameters.field(), checked_nodes(parameters));
        Self { field, tags: shape.count, nodes, rows: shape.rows }
    }

    /// The length of the keys for so many sums.
    pub fn bytes(self, sums: usize) -> Result<usize> {
        let counts = [sums, self.tags, self.nodes, self.rows, self.field.symbol_bytes()];
        let bytes = counts.into_iter().fold(1u128, |all, count| all.saturating_mul(count as u128));
        ensure!(bytes <= MAX_KEY_BYTES, Limit, "the keys of so many tags would take {bytes} bytes");
        Ok(bytes as usize)
    }

    /// The keys of one sum in one tag, for each node and row.
    pub(super) fn of(self, keys: &[u8], sum: usize, tag: usize) -> &[u8] {
        let bytes = self.nodes * self.rows * self.field.symbol_bytes();
        &keys[(sum * self.tags + tag) * bytes..][..bytes]
    }

    /// Appends each tag's coefficients to the queries.
    pub(super) fn write(
        self,
        writer: &mut MaskWriter,
        (functions, keys): (&[Weights], &[u8]),
        queries: &mut [Vec<u8>],
        draw: &mut dyn FnMut(&mut [u8]),
    ) {
        for tag in 0..self.tags {
            let signal = |(sum, &weights)| Signal { weights, factors: self.of(keys, sum, tag) };
            let mut signals: Vec<_> = functions.iter().enumerate().map(signal).collect();
            writer.append(&mut signals, queries, draw);
        }
    }
}

/// Appends folded tags to the queries of the nodes that are checked. `draw` fills its argument with uniform symbols.
pub(super) fn write_folded(
    (engine, parameters, shape): (&Engine, &Parameters, TagShape),
    functions_and_keys: (&[Weights], &[u8]),
    queries: &mut [Vec<u8>],
    draw: &mut dyn FnMut(&mut [u8]),
) {
    let layout = KeyLayout::folded(parameters, shape);
    let queries = &mut queries[..layout.nodes];
    let sizes = [shape.rows, parameters.shape.messages() * shape.rows];
    let writer = &mut MaskWriter::new(engine, parameters, layout.nodes, sizes);
    layout.write(writer, functions_and_keys, queries, draw);
    queries.iter_mut().for_each(|query| tags::end(shape, query));
}
