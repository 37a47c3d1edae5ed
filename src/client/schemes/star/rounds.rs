//! Writes each round's coefficients: fresh masks, with the weights added on top.

use zeroize::Zeroizing;

use super::Star;
use crate::{
    Engine, Field,
    client::wanted::Weights,
    engine::extend,
    field::{Matrix, transpose},
    kernel::Write,
};

/// Masks are drawn this many bytes at a time, so that they stay in cache.
const MASK_BYTES: usize = 32 << 10;
/// Weights are added one by one if at most one message in this many has one.
const SPARSE: usize = 32;

impl Star {
    /// Appends each output's coefficients for `all_rows` rows, which come message by message. The last
    /// message may lack some. `draw` fills its argument with uniform symbols.
    pub fn write(
        &self,
        engine: &Engine,
        all_rows: usize,
        (functions, tag_keys): (&[Weights], &[u8]),
        queries: &mut [Vec<u8>],
        draw: &mut dyn FnMut(&mut [u8]),
    ) {
        let mut writer = RoundWriter::new(self, engine, all_rows);
        let lifts: Vec<_> = (0..self.rounds).map(|round| self.lifts(round)).collect();
        for &weights in functions {
            for factors in &lifts {
                writer.append(&mut [Signal { weights, factors }], queries, draw);
            }
        }
        for tag in 0..self.tags {
            let signal =
                |(sum, &weights)| Signal { weights, factors: self.keys(tag_keys, sum, tag) };
            let mut signals: Vec<_> = functions.iter().enumerate().map(signal).collect();
            writer.append(&mut signals, queries, draw);
        }
    }
}

/// What a function adds to a round's masks: each weight times each factor.
struct Signal<'a> {
    weights: Weights<'a>,
    /// A symbol for each node and row.
    factors: &'a [u8],
}

struct RoundWriter<'a> {
    star: &'a Star,
    engine: &'a Engine,
    /// The rows of all the messages. The last message may lack some.
    all_rows: usize,
    /// How many messages are masked at a time.
    run: usize,
    /// Takes a mask's coefficients to its value at each node.
    powers: Vec<Vec<u8>>,
    masks: Zeroizing<Vec<u8>>,
    lifter: Lifter<'a>,
}

impl<'a> RoundWriter<'a> {
    fn new(star: &'a Star, engine: &'a Engine, all_rows: usize) -> Self {
        let Star { field, colluding, rows, .. } = *star;
        let message_bytes = rows * field.symbol_bytes();
        let run = all_rows.div_ceil(rows).min(MASK_BYTES.div_ceil(message_bytes));
        let power = |node, degree| star.power(node, degree);
        Self {
            star,
            engine,
            all_rows,
            run,
            powers: Engine::prepare(&Matrix::from_fn(field, star.nodes(), colluding, power)),
            masks: Zeroizing::new(vec![0; colluding * run * message_bytes]),
            lifter: Lifter::new(engine, field, run, rows),
        }
    }

    /// Appends a round to each query, and uses up the signals. `draw` fills its argument with uniform symbols.
    fn append(
        &mut self,
        signals: &mut [Signal],
        queries: &mut [Vec<u8>],
        draw: &mut dyn FnMut(&mut [u8]),
    ) {
        let Star { field, colluding, rows, .. } = *self.star;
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
                self.add(&Signal { weights: own, factors }, (first, count), &mut parts);
            }
        }
        let excess = (messages * rows - self.all_rows) * field.symbol_bytes();
        queries.iter_mut().for_each(|query| query.truncate(query.len() - excess));
    }

    /// Adds a signal to each node's masks for the `count` messages from `first` on.
    fn add(&mut self, signal: &Signal, (first, count): (usize, usize), parts: &mut [&mut [u8]]) {
        let Star { field, rows, .. } = *self.star;
        let nodes = parts.iter_mut().zip(signal.factors.chunks(rows * field.symbol_bytes()));
        if signal.weights.len() > count.div_ceil(SPARSE) {
            self.lifter.load(signal.weights, first);
            return nodes.for_each(|(part, factors)| self.lifter.add(factors, part));
        }
        // The same work for each weight, whichever run it lies in.
        for (part, factors) in nodes {
            for &(message, weight) in signal.weights {
                for (row, at) in ((message - first) * rows..).take(rows).enumerate() {
                    let lifted = field.mul(weight, field.get(factors, row));
                    field.set(part, at, field.add(field.get(part, at), lifted));
                }
            }
        }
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
        self.field.scatter(weights.iter().map(|w| (w.0 - first, w.1)), &mut self.weights);
    }

    /// Adds `factors[row] * weight[message]` to each of a node's coefficients.
    fn add(&mut self, factors: &[u8], coefficients: &mut [u8]) {
        let Self { engine, field, .. } = *self;
        let symbol = field.symbol_bytes();
        let rows = factors.len() / symbol;
        let weights = [&self.weights[..]];
        let factors: Vec<_> = factors.chunks(symbol).collect();
        if rows == 1 {
            return engine.multiply(field, &factors, &weights, &mut [coefficients], Write::Add);
        }
        let row_bytes = coefficients.len() / rows;
        let mut by_row: Vec<_> = self.by_row.chunks_mut(row_bytes).take(rows).collect();
        engine.multiply(field, &factors, &weights, &mut by_row, Write::Replace);
        let size = [rows, row_bytes / symbol];
        transpose(symbol, (&self.by_row, row_bytes), size, (&mut self.by_message, rows * symbol));
        engine.add(field, &self.by_message, coefficients);
    }
}
