//! Writes the coefficients of one of `star`'s rounds, or of a tag: fresh masks, with the weights added on top.
//!
//! The work is the same for every message, whatever its weight.

use vsum_engine::unstable::{
    algebra::{CodeExt, FieldExt, Matrix},
    bulk::{EngineExt, Rows, Write, extend, transpose},
};
use zeroize::Zeroizing;

use super::{parameters::Parameters, wanted::Weights};
use crate::{Engine, Field, client::symbols};

/// Masks are drawn this many bytes at a time, so that they stay in cache.
const MASK_BYTES: usize = 32 << 10;

/// What a function adds to a round's masks: each weight times each factor.
pub(super) struct Signal<'a> {
    pub weights: Weights<'a>,
    /// A symbol for each node and row.
    pub factors: &'a [u8],
}

pub(super) struct MaskWriter<'a> {
    engine: &'a Engine,
    field: Field,
    colluding: usize,
    /// The rows of one message.
    rows: usize,
    /// The rows of all the messages. The last message may lack some.
    all_rows: usize,
    /// How many messages are masked at a time.
    run: usize,
    /// Takes a mask's coefficients to its value at each node.
    powers: Vec<Vec<u8>>,
    masks: Zeroizing<Vec<u8>>,
    lifter: Lifter<'a>,
}

impl<'a> MaskWriter<'a> {
    /// For the first `nodes` nodes, and coefficients that come message by message.
    pub fn new(
        engine: &'a Engine,
        Parameters { code, tolerance, .. }: &Parameters,
        nodes: usize,
        [rows, all_rows]: [usize; 2],
    ) -> Self {
        let (field, colluding, evaluations) =
            (code.field(), tolerance.colluding, code.evaluations());
        let message_bytes = rows * field.symbol_bytes();
        let run = all_rows.div_ceil(rows).min(MASK_BYTES.div_ceil(message_bytes));
        // A custom generator has no points. It hides only from single nodes, for which a mask is a constant.
        let power = |node: usize, degree: usize| {
            evaluations.as_ref().map_or(1, |all| field.pow(all[node].point, degree as u64))
        };
        Self {
            engine,
            field,
            colluding,
            rows,
            all_rows,
            run,
            powers: Matrix::from_fn(field, nodes, colluding, power).packed_rows(),
            masks: Zeroizing::new(vec![0; colluding * run * message_bytes]),
            lifter: Lifter::new(engine, field, run, rows),
        }
    }

    /// Appends a round to each query, and uses up the signals. `draw` fills its argument with uniform symbols.
    pub fn append(
        &mut self,
        signals: &mut [Signal],
        queries: &mut [Vec<u8>],
        draw: &mut dyn FnMut(&mut [u8]),
    ) {
        let Self { field, colluding, rows, .. } = *self;
        let messages = self.all_rows.div_ceil(rows);
        for first in (0..messages).step_by(self.run) {
            let count = self.run.min(messages - first);
            let bytes = count * rows * field.symbol_bytes();
            let masks = &mut self.masks[..colluding * bytes];
            draw(masks);
            let masks: Vec<_> = masks.chunks(bytes).collect();
            let mut parts: Vec<_> = queries.iter_mut().map(|query| extend(query, bytes)).collect();
            self.engine.apply(field, &self.powers, &masks, &mut parts);
            for Signal { weights, factors } in &mut *signals {
                let own;
                (own, *weights) =
                    weights.split_at(weights.partition_point(|w| w.0 < first + count));
                self.lifter.load(own, first);
                for (part, factors) in
                    parts.iter_mut().zip(factors.chunks(rows * field.symbol_bytes()))
                {
                    self.lifter.add(factors, part);
                }
            }
        }
        let excess = (messages * rows - self.all_rows) * field.symbol_bytes();
        queries.iter_mut().for_each(|query| query.truncate(query.len() - excess));
    }
}

/// Adds the weights, times their factors, to the masks of a run of messages. It works on the
/// whole run at once, so that the kernels can vectorise.
struct Lifter<'a> {
    engine: &'a Engine,
    field: Field,
    /// A symbol for each message of the run.
    weights: Zeroizing<Vec<u8>>,
    /// The weights times each row's factor: row by row, and then message by message.
    by_row: Zeroizing<Vec<u8>>,
    by_message: Zeroizing<Vec<u8>>,
}

impl<'a> Lifter<'a> {
    fn new(engine: &'a Engine, field: Field, messages: usize, rows: usize) -> Self {
        let symbols = |count: usize| Zeroizing::new(vec![0; count * field.symbol_bytes()]);
        let products = || symbols(if rows > 1 { messages * rows } else { 0 });
        Self {
            engine,
            field,
            weights: symbols(messages),
            by_row: products(),
            by_message: products(),
        }
    }

    /// Takes the weights of the run that starts at message `first`.
    fn load(&mut self, weights: Weights, first: usize) {
        self.weights.fill(0);
        symbols::scatter(self.field, weights.iter().map(|w| (w.0 - first, w.1)), &mut self.weights);
    }

    /// Adds `factors[row] * weight[message]` to each of a node's coefficients.
    fn add(&mut self, factors: &[u8], coefficients: &mut [u8]) {
        let Self { engine, field, .. } = *self;
        let symbol = field.symbol_bytes();
        let rows = factors.len() / symbol;
        let weights = [&self.weights[..]];
        let factors: Vec<_> = factors.chunks(symbol).collect();
        if rows == 1 {
            return engine.multiply(
                field,
                &factors,
                Rows::Listed(&weights),
                &mut [coefficients],
                Write::Add,
            );
        }
        let row_bytes = coefficients.len() / rows;
        let mut by_row: Vec<_> = self.by_row.chunks_mut(row_bytes).take(rows).collect();
        engine.multiply(field, &factors, Rows::Listed(&weights), &mut by_row, Write::Replace);
        let size = [rows, row_bytes / symbol];
        transpose(symbol, (&self.by_row, row_bytes), size, (&mut self.by_message, rows * symbol));
        engine.add(field, &self.by_message, coefficients);
    }
}
