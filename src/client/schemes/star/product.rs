//! The star-product scheme's arithmetic: the coefficients of its queries, and their decoding.

use num_integer::Integer;
use zeroize::Zeroizing;

use crate::{
    Engine, Field, Result,
    client::{
        answers::{Feed, Window, WindowDecoder, WordDecoder},
        parameters::{Geometry, Parameters, Tolerance},
    },
    code::Evaluation,
    engine::{Buffer, extend},
    error::error,
    field::{Matrix, transpose},
    kernel::Write,
};

/// Masks are drawn this many bytes at a time, so that they stay in cache.
const MASK_BYTES: usize = 32 << 10;
/// Weights are added one by one if at most one message in this many has one.
const SPARSE: usize = 32;

#[derive(Clone)]
pub(crate) struct Star {
    field: Field,
    need: usize,
    colluding: usize,
    /// For each node that is asked.
    evaluations: Vec<Evaluation>,
    /// How many low coefficients of the answers' polynomial the masks spoil.
    spoilt: usize,
    /// How many coefficients lie above the spoilt ones, and so how many each round yields (c).
    gain: usize,
    /// The rows in a window, and the rounds that fetch it: the fewest with
    /// `rows * K == rounds * c`.
    pub rows: usize,
    pub rounds: usize,
}

impl Star {
    pub fn new(parameters: &Parameters) -> Result<Self> {
        let code = &parameters.code;
        let Tolerance { colluding, lying, silent } = parameters.tolerance;
        let nodes = code.nodes();
        let need = code.need();
        let evaluations = code.evaluations().ok_or_else(|| {
            error!(
                Invalid,
                "the scheme star needs a Reed-Solomon, Cauchy or zfec code, not a custom generator"
            )
        })?;
        let least = colluding.saturating_add(need).saturating_add(parameters.tolerance.spare());
        if colluding == 0 || least > nodes {
            let way_out = match nodes - need {
                0 => "it takes a code with N > K".to_owned(),
                room => format!("this code allows colluding + 2 * lying + silent <= {room}"),
            };
            return Err(error!(
                Invalid,
                "a {code} code cannot hide from {colluding} colluding nodes (at least 1) with {lying} \
                 lying and {silent} silent: {way_out}, or encode on at least {} nodes",
                least.max(need + 1)
            ));
        }
        let gain = nodes - least + 1;
        let rows = gain.lcm(&need) / need;
        let rounds = gain.lcm(&need) / gain;
        Ok(Self {
            field: code.field(),
            need,
            colluding,
            evaluations,
            spoilt: need + colluding - 1,
            gain,
            rows,
            rounds,
        })
    }

    /// The scheme on as many of the first nodes as make a window one row, which is one group of pages.
    pub fn with_one_row(parameters: &Parameters) -> Result<Self> {
        let mut star = Self::new(parameters)?;
        let gain = (1..=star.gain).rfind(|&gain| star.need.is_multiple_of(gain)).unwrap_or(1);
        star.evaluations.truncate(star.nodes() - (star.gain - gain));
        Ok(Self { gain, rows: 1, rounds: star.need / gain, ..star })
    }

    /// How many nodes are asked.
    pub fn nodes(&self) -> usize {
        self.evaluations.len()
    }

    pub fn geometry(&self, parameters: &Parameters) -> Result<Geometry> {
        let held = self.evaluations.len() * (self.rounds + 3) + self.rows * self.need;
        Geometry::dense(parameters, self.rows, parameters.dense_width(held), self.rounds)
            .admitted(parameters)
    }

    /// Appends each round's coefficients for `all_rows` rows, which come message by message. The last
    /// message may lack some. `draw` fills its argument with uniform symbols.
    pub fn write(
        &self,
        engine: &Engine,
        all_rows: usize,
        weights: &[(usize, u64)],
        queries: &mut [Vec<u8>],
        mut draw: impl FnMut(&mut [u8]),
    ) {
        let field = self.field;
        let messages = all_rows.div_ceil(self.rows);
        let message_bytes = self.rows * field.symbol_bytes();
        let excess = (messages * self.rows - all_rows) * field.symbol_bytes();
        let powers = Matrix::from_fn(field, queries.len(), self.colluding, |node, degree| {
            self.power(node, degree)
        });
        let powers = Engine::prepare(&powers);
        let step = messages.min(MASK_BYTES.div_ceil(message_bytes));
        let mut masks = Zeroizing::new(vec![0; self.colluding * step * message_bytes]);
        let mut lifter = Lifter::new(engine, field, step, self.rows);
        for round in 0..self.rounds {
            let lifts: Vec<_> = (0..queries.len()).map(|node| self.lift(round, node)).collect();
            let mut weights = weights;
            for first in (0..messages).step_by(step) {
                let count = step.min(messages - first);
                let bytes = count * message_bytes;
                let masks = &mut masks[..self.colluding * bytes];
                draw(masks);
                let mut parts: Vec<_> =
                    queries.iter_mut().map(|query| extend(query, bytes)).collect();
                engine.apply(field, &powers, &masks.chunks(bytes).collect::<Vec<_>>(), &mut parts);

                let own;
                (own, weights) = weights.split_at(weights.partition_point(|w| w.0 < first + count));
                if own.len() <= count.div_ceil(SPARSE) {
                    // The same work for each weight, whichever run it lies in.
                    for (part, lift) in parts.iter_mut().zip(&lifts) {
                        for &(message, weight) in own {
                            self.add_lifted(
                                weight,
                                lift,
                                &mut part[(message - first) * message_bytes..],
                            );
                        }
                    }
                } else {
                    lifter.load(own, first);
                    parts.iter_mut().zip(&lifts).for_each(|(part, lift)| lifter.add(lift, part));
                }
            }
            queries.iter_mut().for_each(|query| query.truncate(query.len() - excess));
        }
    }

    /// Adds a weight, times each row's factor in `lift`, to one message's coefficients.
    fn add_lifted(&self, weight: u64, lift: &[u8], coefficients: &mut [u8]) {
        let field = self.field;
        for row in 0..self.rows {
            let lifted = field.mul(weight, field.get(lift, row));
            field.set(coefficients, row, field.add(field.get(coefficients, row), lifted));
        }
    }

    /// A power of x, at a node's point.
    fn power(&self, node: usize, exponent: usize) -> u64 {
        self.field.pow(self.evaluations[node].point, exponent as u64)
    }

    /// For each row, the symbol that multiplies a weight in a node's query in this round.
    fn lift(&self, round: usize, node: usize) -> Vec<u8> {
        let power = |exponent| self.power(node, exponent);
        let factors = (0..self.rows).map(|row| self.exponent(round, row).map_or(0, power));
        self.field.pack(&factors.collect::<Vec<_>>())
    }

    /// The power of x that lifts a row of the function above the mask in a round, if any does.
    fn exponent(&self, round: usize, row: usize) -> Option<usize> {
        let top = self.spoilt + (round + 1) * self.gain;
        top.checked_sub((self.rows - row) * self.need)
            .filter(|&exponent| exponent >= self.colluding)
    }

    pub fn into_decoder(self, parameters: &Parameters) -> Box<dyn WindowDecoder> {
        let field = self.field;
        let nodes = self.evaluations.len();
        let dimension = self.spoilt + self.gain;
        let term = |node: usize, degree: usize| {
            field.mul(self.evaluations[node].factor, self.power(node, degree))
        };
        let generator = Matrix::from_fn(field, nodes, dimension, term);
        let carry = Matrix::from_fn(field, nodes, 1 + self.gain, |node, column| match column {
            0 => self.power(node, self.gain),
            _ => term(node, dimension + column - 1),
        });
        // The stripes are what the first K nodes store, since these codes are systematic.
        let to_stripes = Matrix::from_fn(field, parameters.code.need(), self.need, term);
        Box::new(StarDecoder {
            word: WordDecoder::new(
                generator,
                Some(self.evaluations.clone()),
                self.spoilt..dimension,
            ),
            carry: Engine::prepare(&carry),
            to_stripes: Engine::prepare(&to_stripes),
            star: self,
            coefficients: Buffer::default(),
            known: Buffer::default(),
            next_known: Buffer::default(),
            cleaned: Buffer::default(),
        })
    }
}

/// Adds the weights, times their powers of x, to the masks of a run of messages. It works on the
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
    fn load(&mut self, weights: &[(usize, u64)], first: usize) {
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

struct StarDecoder {
    star: Star,
    word: WordDecoder,
    /// For each node, one step of Horner's rule: from its entry of `known` and a round's new
    /// coefficients to its entry of `next_known`.
    carry: Vec<Vec<u8>>,
    /// From a polynomial's K coefficients to the message's K stripes.
    to_stripes: Vec<Vec<u8>>,
    /// The coefficients of the result's polynomial.
    coefficients: Buffer,
    /// For each node, what the coefficients of earlier rounds add to its sum in this round.
    known: Buffer,
    /// Like `known`, for the next round.
    next_known: Buffer,
    /// For each node, its sum in this round less what is known.
    cleaned: Buffer,
}

impl WindowDecoder for StarDecoder {
    fn decode(&mut self, feed: &mut Feed, window: Window) -> Result<()> {
        let Window { engine, width, stripes, write } = window;
        let Star { field, need, gain, rows, rounds, .. } = self.star;
        feed.advance(rounds * width)?;
        let (answers, faults) = feed.heard();
        let coefficients = self.coefficients.reuse(rows * need * width);
        let word_bytes = answers.len() * width;
        let mut known = self.known.reuse(word_bytes);
        let mut next_known = self.next_known.reuse(word_bytes);
        let cleaned = self.cleaned.reuse(word_bytes);
        let difference = field.pack(&[1, field.neg(1)]);

        // The rounds yield the coefficients from the top down.
        for (round, learnt) in coefficients.rchunks_mut(gain * width).enumerate() {
            let shares = known.chunks(width).zip(cleaned.chunks_mut(width));
            let word = answers.iter().zip(shares).map(|(answer, (known, cleaned))| {
                let row = &(*answer)?[round * width..][..width];
                if round == 0 {
                    return Some(row);
                }
                engine.multiply(
                    field,
                    &[&difference],
                    &[row, known],
                    &mut [cleaned],
                    Write::Replace,
                );
                Some(&*cleaned)
            });
            let mut outputs: Vec<_> = learnt.chunks_mut(width).collect();
            self.word.decode(engine, &word.collect::<Vec<_>>(), &mut outputs, faults)?;
            if round + 1 < rounds {
                // Nothing is known before the first round.
                let skipped = usize::from(round == 0);
                let shares = known.chunks(width).zip(next_known.chunks_mut(width));
                for (carry, (known, next)) in self.carry.iter().zip(shares) {
                    let inputs: Vec<_> = [known].into_iter().chain(learnt.chunks(width)).collect();
                    let carry = &carry[skipped * field.symbol_bytes()..];
                    engine.multiply(
                        field,
                        &[carry],
                        &inputs[skipped..],
                        &mut [next],
                        Write::Replace,
                    );
                }
                std::mem::swap(&mut known, &mut next_known);
            }
        }

        let to_stripes: Vec<_> = self.to_stripes.iter().map(Vec::as_slice).collect();
        for (row, polynomial) in coefficients.chunks(need * width).enumerate() {
            let inputs: Vec<_> = polynomial.chunks(width).collect();
            let mut outputs: Vec<_> =
                stripes.iter_mut().map(|stripe| &mut stripe[row * width..][..width]).collect();
            engine.multiply(field, &to_stripes, &inputs, &mut outputs, write);
        }
        Ok(())
    }
}
