//! Hides any function at the capacity rate, by mixing the rows with a secret invertible matrix.
//!
//! It runs the [`Layout`] with one function for each message, of which the wanted function takes the
//! place of one, the *pivot*. For `2a + 3b` those functions are `2a + 3b` and `b`. Nodes must not see
//! them, so each instance is rewritten as sums of the stored `a` and `b`, and the secret *mix* hides
//! the rewriting: each row of the layout is a random combination of all of a window's rows.

use rand::{CryptoRng, RngExt};
use serde::{Deserialize, Serialize};
use vsum_engine::unstable::{
    algebra::{FieldExt, Matrix},
    bulk::{Buffer, Circuit, Combination, EngineExt, Rows, Write},
    wire::{Slot, Subset, binomial},
};
use zeroize::{Zeroize, ZeroizeOnDrop, Zeroizing};

use super::{
    SavedState,
    capacity::{self, zero_weight},
    layout::{Form, Layout, add_exchanged},
    peel::{self, Level, Peeler},
    traits::{DecodingState, Definition, Draft, Fitted, Options, QueryWriter, Written},
};
use crate::{
    Field, Result, Scheme,
    client::{
        answers::{Audit, Feed, Window, WindowDecoder},
        parameters::{Geometry, Parameters},
        wanted::Wanted,
    },
    error::ensure,
    manifest::json::Base64,
};

/// The most rows in a window. The mix has `rows^2` elements, and inverting it takes `rows^3` steps.
const MAX_ROWS: usize = 1024;

pub(super) struct Mixed;

impl Definition for Mixed {
    fn preference(&self) -> Option<u8> {
        Some(1)
    }

    fn for_sum<'a>(&self, options: Options<'a>) -> Fitted<'a> {
        capacity::fit(options, || fit(options.parameters))
    }
}

struct Writer<'a> {
    parameters: &'a Parameters,
    layout: Layout,
    geometry: Geometry,
}

fn fit(parameters: &Parameters) -> Fitted<'_> {
    Ok(Box::new(Writer {
        parameters,
        layout: layout(parameters)?,
        geometry: geometry(parameters)?,
    }))
}

impl QueryWriter for Writer<'_> {
    fn geometry(&self) -> Geometry {
        self.geometry
    }

    fn write(
        &self,
        wanted: &Wanted,
        Draft { manifest, rng, queries, .. }: Draft,
    ) -> Result<Written> {
        let weights = wanted.weights()?;
        let field = self.parameters.field();
        let (mix, unmix) = draw_mix(field, self.layout.rows, rng);
        let state = State::new(self.layout.functions, weights, &unmix);
        state.write(self.layout, &mix, queries);
        let first_message = (state.scale == 0).then(|| Matrix::identity(field, 1));
        Ok(capacity::written((manifest, self.parameters), SavedState::Mixed(state), first_message))
    }
}

pub(crate) fn layout(parameters: &Parameters) -> Result<Layout> {
    Layout::new(&parameters.code, parameters.shape.messages(), MAX_ROWS)
}

fn geometry(parameters: &Parameters) -> Result<Geometry> {
    let layout = layout(parameters)?;
    let messages = parameters.shape.messages();
    let outputs = layout.total(|level| binomial(messages, level));
    let width = peel::width(parameters, layout, [outputs, messages], 2);
    let dense = Geometry::dense(parameters, layout.rows, width, outputs);
    // A sum reads only the messages of its type.
    let work = layout.total(|level| binomial(messages, level) * level) as f64 / messages as f64;
    Geometry { work, ..dense }.admitted(parameters)
}

/// A uniform invertible matrix, and its inverse.
pub(crate) fn draw_mix(field: Field, rows: usize, rng: &mut impl CryptoRng) -> (Matrix, Matrix) {
    loop {
        let mix = Matrix::from_fn(field, rows, rows, |_, _| rng.random_range(0..field.order()));
        if let Some(inverse) = mix.inverse() {
            return (mix, inverse);
        }
    }
}

#[derive(Clone, Serialize, Deserialize, Zeroize, ZeroizeOnDrop)]
#[serde(deny_unknown_fields)]
pub(crate) struct State {
    /// The result is `scale` times this function, which is not zero.
    function: Vec<u64>,
    pub scale: u64,
    /// The inverse of the mix, row by row, as symbols.
    unmix: Base64,
}

impl State {
    pub fn new(messages: usize, weights: &[(usize, u64)], unmix: &Matrix) -> Self {
        // The zero function is fetched as message 0, times 0.
        let (scale, weights) = if weights.is_empty() { (0, &[(0, 1)][..]) } else { (1, weights) };
        let mut function = vec![0; messages];
        weights.iter().for_each(|&(message, weight)| function[message] = weight);
        Self { function, scale, unmix: Base64(unmix.field().pack(unmix.elements())) }
    }

    /// The message whose place the function takes: the first that has a weight.
    fn pivot(&self) -> usize {
        self.function.iter().take_while(|&&weight| weight == 0).count()
    }

    /// Changes the basis of a form whose sets have `size` members, so that the pivot stands for the
    /// sum of `factors[m]` times message `m`. An entry whose set lacks the pivot stays as it is.
    /// Any other becomes a weighted sum of itself and of the entries whose sets have another
    /// message in place of the pivot.
    fn change_basis(&self, field: Field, size: usize, form: &Form, factors: &[u64]) -> Form {
        let messages = self.function.len();
        let pivot = self.pivot();
        let rewrite = |(set, entry): (Subset, &Combination)| {
            if !set.contains(pivot) {
                return entry.clone();
            }
            let mut sum = Combination::default();
            for message in (0..messages).filter(|&message| !set.without(pivot).contains(message)) {
                add_exchanged(field, &mut sum, factors[message], form, set, (pivot, message));
            }
            sum
        };
        Subset::all(messages, size).zip(form).map(rewrite).collect()
    }

    pub fn write(&self, layout: Layout, mix: &Matrix, queries: &mut [Vec<u8>]) {
        let field = mix.field();
        let messages = self.function.len();
        let pivot = self.pivot();
        let inverse = field.inv(self.function[pivot]);
        let ratios = self.function.iter().map(|&weight| field.neg(field.mul(weight, inverse)));
        let mut to_stored = Zeroizing::new(ratios.collect::<Vec<_>>());
        to_stored[pivot] = inverse;

        let nodes = queries.len();
        let mut write_instance = |node: usize, level: usize, instance: usize| {
            let slots = layout.slots(pivot, node, level, instance).map(|slot| {
                let mut signed = Combination::default();
                let row = Combination::row(0, slot.row as usize);
                signed.add(field, field.signed(slot.negative, 1), &row);
                signed
            });
            let slots = self.change_basis(field, level - 1, &slots.collect(), &to_stored);
            for sum_type in Subset::all(messages, level) {
                for message in 0..messages {
                    let mut block = vec![0; layout.rows];
                    if sum_type.contains(message) {
                        for term in slots[sum_type.without(message).rank()].operands() {
                            let factor =
                                field.signed(sum_type.is_odd_below(message), term.coefficient);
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
}

impl DecodingState for State {
    fn scheme(&self) -> Scheme {
        Scheme::Mixed
    }

    fn geometry(&self, parameters: &Parameters) -> Result<Geometry> {
        capacity::check_secret(parameters)?;
        let field = parameters.field();
        let geometry = geometry(parameters)?;
        ensure!(
            self.function.len() == parameters.shape.messages()
                && self.function.iter().any(|&weight| weight != 0)
                && self.function.iter().chain([&self.scale]).all(|&x| x < field.order())
                && self.unmix.0.len() == geometry.rows * geometry.rows * field.symbol_bytes()
                && field.holds(&self.unmix.0),
            Malformed,
            "the secret is not one for this store"
        );
        Ok(geometry)
    }

    fn fails_alike(&self, _: &Parameters, has_hash: bool, _: Option<Audit>) -> bool {
        has_hash
    }

    fn weights(&self, parameters: &Parameters) -> Option<Zeroizing<Vec<u8>>> {
        zero_weight(parameters, self.scale)
    }

    fn decoder(&self, parameters: &Parameters) -> Result<Box<dyn WindowDecoder>> {
        let field = parameters.field();
        let layout = layout(parameters)?;
        let level = |level| {
            let sent = binomial(layout.functions, level);
            let sums = Combination::inputs().take(sent).collect();
            let form = self.change_basis(field, level, &sums, &self.function);
            Level::new(
                &parameters.code,
                layout,
                [level, self.pivot(), sent],
                Circuit::default(),
                form,
            )
        };
        let levels = layout.levels().map(level).collect();
        let wanted = (self.pivot(), self.scale.max(1));
        let in_order = |row| Slot { row: row as u32, negative: false };
        Ok(Box::new(Unmixer {
            field,
            peeler: Peeler::new(&parameters.code, layout, wanted, levels, in_order)?,
            unmix: self.unmix.0.clone().into(),
            mixed: Buffer::default(),
        }))
    }
}

/// Decodes the mixed rows, and then multiplies each stripe's rows by the inverse of the mix.
struct Unmixer {
    field: Field,
    peeler: Peeler,
    unmix: Zeroizing<Vec<u8>>,
    mixed: Buffer,
}

impl WindowDecoder for Unmixer {
    fn decode(&mut self, feed: &mut Feed, window: Window) -> Result<()> {
        let Window { engine, width, stripes, write, tag_keys } = window;
        let stripe_bytes = stripes[0].len();
        let bytes = stripes.len() * stripe_bytes;
        let mut mixed: Vec<_> = self.mixed.reuse(bytes).chunks_mut(stripe_bytes).collect();
        self.peeler.decode(
            feed,
            Window { engine, width, stripes: &mut mixed, write: Write::Replace, tag_keys },
        )?;

        let matrix: Vec<_> = self.unmix.chunks(self.unmix.len() / (stripe_bytes / width)).collect();
        let field = self.field;
        let mut pairs: Vec<_> = mixed.iter().zip(stripes).collect();
        engine.for_each(&mut pairs, bytes, &|(mixed, stripe)| {
            let inputs: Vec<_> = mixed.chunks(width).collect();
            let mut outputs: Vec<_> = stripe.chunks_mut(width).collect();
            engine.multiply(field, &matrix, Rows::Listed(&inputs), &mut outputs, write);
        });
        Ok(())
    }
}
