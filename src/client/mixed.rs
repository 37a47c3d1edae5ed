//! Hides any function at the capacity rate, by mixing the rows with a secret invertible matrix.

use rand::{CryptoRng, RngExt};
use serde::{Deserialize, Serialize};
use zeroize::{Zeroize, ZeroizeOnDrop};

use super::{
    layout::{Form, Layout, add_exchanged},
    setting::{Geometry, Setting},
    window::{CircuitDecoder, WindowDecoder},
};
use crate::{
    Field, Result,
    error::ensure,
    field::Matrix,
    manifest::json::Base64,
    plan::{CircuitBuilder, Combination},
    query::subsets::{binomial, members, odd_below, rank, subsets},
};

/// The mix has the square of this many elements, and inverting it takes the cube.
const MAX_ROWS: usize = 1024;

pub(super) fn layout(setting: &Setting) -> Result<Layout> {
    Layout::new(&setting.code, setting.shape.messages(), MAX_ROWS)
}

pub(super) fn geometry(setting: &Setting) -> Result<Geometry> {
    let (layout, messages) = (layout(setting)?, setting.shape.messages());
    let outputs = layout.total(|level| binomial(messages, level));
    let dense =
        Geometry::dense(setting, layout.rows, CircuitDecoder::width(setting, layout), outputs);
    // A sum reads only the messages of its type.
    let work = layout.total(|level| binomial(messages, level) * level) as f64 / messages as f64;
    Geometry { work, ..dense }.admitted(setting)
}

/// A uniform invertible matrix, and its inverse.
pub(super) fn draw_mix(field: Field, rows: usize, rng: &mut impl CryptoRng) -> (Matrix, Matrix) {
    loop {
        let mix = Matrix::from_fn(field, rows, rows, |_, _| rng.random_range(0..field.order()));
        if let Some(inverse) = mix.inverse() {
            return (mix, inverse);
        }
    }
}

#[derive(Clone, Serialize, Deserialize, Zeroize, ZeroizeOnDrop)]
#[serde(deny_unknown_fields)]
pub(super) struct Key {
    /// The result is `scale` times this function, which is not zero.
    function: Vec<u64>,
    scale: u64,
    /// The inverse of the mix, row by row, as symbols.
    unmix: Base64,
}

impl Key {
    pub fn new(messages: usize, weights: &[(usize, u64)], unmix: &Matrix) -> Self {
        // The zero function is fetched as message 0, times 0.
        let (scale, weights) = if weights.is_empty() { (0, &[(0, 1)][..]) } else { (1, weights) };
        let mut function = vec![0; messages];
        weights.iter().for_each(|&(message, weight)| function[message] = weight);
        Self { function, scale, unmix: Base64(unmix.field().pack(unmix.elements())) }
    }

    pub fn geometry(&self, setting: &Setting) -> Result<Geometry> {
        let (field, geometry) = (setting.field(), geometry(setting)?);
        ensure!(
            self.function.len() == setting.shape.messages()
                && self.function.iter().any(|&weight| weight != 0)
                && self.function.iter().chain([&self.scale]).all(|&x| x < field.order())
                && self.unmix.0.len() == geometry.rows * geometry.rows * field.symbol_bytes()
                && field.holds(&self.unmix.0),
            Malformed,
            "the secret is not one for this store"
        );
        Ok(geometry)
    }

    /// The message whose place the function takes among the virtual messages.
    fn pivot(&self) -> usize {
        self.function.iter().take_while(|&&weight| weight == 0).count()
    }

    /// Rewrites a form on subsets of `size`: an entry with the pivot becomes the sum, over the pivot
    /// and the messages that it lacks, of `factors` times the entry with that message in its place.
    fn change_basis(&self, field: Field, size: usize, form: &Form, factors: &[u64]) -> Form {
        let (messages, pivot) = (self.function.len(), self.pivot());
        let rewrite = |(set, entry): (u32, &Combination)| {
            if set >> pivot & 1 == 0 {
                return entry.clone();
            }
            let mut sum = Combination::default();
            for message in members(!set & ((1 << messages) - 1) | 1 << pivot) {
                add_exchanged(field, &mut sum, factors[message], form, set, (pivot, message));
            }
            sum
        };
        subsets(messages, size).zip(form).map(rewrite).collect()
    }

    pub fn write(&self, layout: Layout, mix: &Matrix, queries: &mut [Vec<u8>]) {
        let (field, messages, pivot) = (mix.field(), self.function.len(), self.pivot());
        let inverse = field.inv(self.function[pivot]);
        let mut to_stored: Vec<_> =
            self.function.iter().map(|&w| field.neg(field.mul(w, inverse))).collect();
        to_stored[pivot] = inverse;

        let nodes = queries.len();
        let mut write_instance = |node: usize, level: usize, instance: usize| {
            let slots = layout.slots(pivot, node, level, instance).map(|slot| {
                Combination::sum(
                    field,
                    [(field.signed(slot.negative, 1), &Combination::row(0, slot.row as usize))],
                )
            });
            let slots = self.change_basis(field, level - 1, &slots.collect(), &to_stored);
            for kind in subsets(messages, level) {
                for message in 0..messages {
                    let mut block = vec![0; layout.rows];
                    if kind >> message & 1 == 1 {
                        for term in slots[rank(kind ^ 1 << message)].terms() {
                            let factor = field.signed(odd_below(kind, message), term.coefficient);
                            field.add_multiple(&mut block, factor, &mix[term.row as usize]);
                        }
                    }
                    queries[node].extend(field.pack(&block));
                }
            }
        };
        for level in layout.levels() {
            for instance in 0..layout.instances(level) {
                (0..nodes).for_each(|node| write_instance(node, level, instance));
            }
        }
    }

    pub fn decoder(&self, setting: &Setting) -> Result<Box<dyn WindowDecoder>> {
        let (field, code, layout) = (setting.field(), &setting.code, layout(setting)?);
        let mut builder = CircuitBuilder::new(code.nodes());
        let mut answers: Vec<_> = (0..code.nodes()).map(Combination::rows).collect();
        let peeled = layout.peel(code, self.pivot(), &mut builder, |builder, node, level, _| {
            let sums = answers[node].by_ref().take(binomial(layout.functions, level)).collect();
            let sums = self.change_basis(field, level, &sums, &self.function);
            sums.into_iter().map(|sum| builder.store(sum)).collect()
        })?;
        let stripes =
            (0..code.need()).flat_map(|stripe| peeled.iter().map(move |row| &row[stripe]));
        let circuit =
            builder.finish(stripes.map(|value| Combination::sum(field, [(self.scale, value)])));
        Ok(Box::new(CircuitDecoder::new(field, circuit, Some((layout.rows, self.unmix.0.clone())))))
    }
}
